//! One fault, from its aim to its heal, with its evidence.

use std::future::pending;
use std::time::Duration;

use fastrand::Rng;
use qcjepsen_nemeses::schedule::{Fault, PATIENCE_INTERVALS, Selector, Trigger, Until};
use qcjepsen_nemeses::{Action, FaultError, Nemesis, Observation, SpecError, Victims};
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

use super::Executor;
use super::failover::Failover;
use super::promised_progress::takes_nodes_out;
use super::trigger::Firing;
use crate::error::Error;
use crate::plan::{INTERVALS_FOR_UPDATES, Overtime};
use crate::run::events::{Answers, RunEvent, Seen};
use crate::run::gate::Closure;
use crate::store::{FaultNote, Note};
use crate::workloads::Milestone;

pub(super) struct LiveFault<'a> {
    executor: &'a Executor<'a>,
    /// Its place in the schedule.
    number: usize,
    fault: &'a Fault,
    /// The calm of its round. The system gets as long to serve under the fault, once it can.
    calm: Duration,
    /// Tells when the faults of its round that wait for no event have healed.
    pub timed_ones_healed: Option<&'a CancellationToken>,
    /// Where there is one for each shard, those that led when it aimed.
    shard_leaders: Vec<String>,
    /// Of its trigger, until the fault stands.
    firing: Option<Firing>,
    /// Its injection did not take effect.
    has_missed: bool,
    observation: Observation,
    record: qcjepsen_reports::Fault,
}

impl<'a> LiveFault<'a> {
    pub fn new(
        executor: &'a Executor<'a>,
        number: usize,
        fault: &'a Fault,
        calm: Duration,
    ) -> Self {
        let mut record = qcjepsen_reports::Fault::default();
        record.nemesis = fault.name().into();
        let (timed_ones_healed, shard_leaders, firing, has_missed, observation) =
            Default::default();
        Self {
            executor,
            number,
            fault,
            calm,
            timed_ones_healed,
            shard_leaders,
            firing,
            has_missed,
            observation,
            record,
        }
    }

    /// Records that it did not take place.
    pub fn leave_out(&mut self, problem: String) {
        self.observation.note_problem(problem);
        self.record.start = self.executor.testbed.now();
        self.publish(true);
    }

    /// One that `is_owed` waits for the failover even beyond `--time-limit`.
    pub async fn carry_out(mut self, moment: Instant, is_owed: bool) {
        let Executor { events, stop, rules, .. } = *self.executor;
        while self.waits_until(moment).await {
            let Some((action, mut nemesis)) = self.aim(moment).await else { return };
            let was_serving = events.seen().is_serving();
            let stood = self.inject(&action, &mut *nemesis, was_serving).await;
            let aims_again = self.has_lost_its_victims();
            if !aims_again {
                stop.unless_asked(self.stand(&action, stood, was_serving, is_owed)).await;
                self.waits_until(stood + nemesis.least_length()).await;
            }
            let mut again = Self::new(self.executor, self.number, self.fault, self.calm);
            again.timed_ones_healed = self.timed_ones_healed;
            self.heal(&mut *nemesis, stood).await;
            let deadline = Instant::now() + rules.recovery_limit;
            let settles = events.wait_until(deadline, |_| rules.has_settled_members());
            if !aims_again || stop.unless_asked(settles).await != Some(true) {
                return;
            }
            self = again;
        }
    }

    /// Whether it missed because a change of membership took away those that it drew.
    fn has_lost_its_victims(&self) -> bool {
        let (Executor { testbed, rules, .. }, seen) = (self.executor, &self.observation);
        self.fault.nemesis.takes_nodes_out()
            && self.fault.among(&rules.topology_now()).is_some()
            && self.has_missed
            && !seen.targets.is_empty()
            && seen.targets.iter().all(|node| testbed.target().is_outside(node))
    }

    /// For an overlay or a background fault. It aims before the others strike, so that all mean the same leader, and it outlasts them.
    pub async fn outlast(mut self, moment: Instant, others_healed: &CancellationToken) {
        let Some((action, mut nemesis)) = self.aim(moment).await else { return };
        if !self.waits_until(moment).await {
            return;
        }
        let stood = self.inject(&action, &mut *nemesis, false).await;
        let least_length = nemesis.least_length();
        let stand = async {
            // A slow disk can make the restart that it outlasts take minutes.
            let may_end_early = self.fault.until.is_some() && !self.fault.nemesis.is_listed();
            let patience = PATIENCE_INTERVALS * self.executor.rules.interval;
            tokio::select! {
                () = others_healed.cancelled() => {}
                () = sleep(patience), if may_end_early => {}
            }
            sleep(self.calm).await;
            sleep_until(stood + self.fault.length.max(least_length)).await;
        };
        self.executor.stop.unless_asked(stand).await;
        self.heal(&mut *nemesis, stood).await;
    }

    /// False if the run is stopping.
    async fn waits_until(&self, moment: Instant) -> bool {
        if moment > Instant::now() {
            self.executor.stop.unless_asked(sleep_until(moment)).await;
        }
        !self.executor.stop.is_asked()
    }

    /// Among the members and the leaders of the moment.
    async fn action(&self) -> Result<Action, SpecError> {
        let (Executor { testbed, events, rules, .. }, fault) = (self.executor, self.fault);
        let leader =
            if fault.avoids_the_leader() { testbed.target().leader().await.ok() } else { None };
        let (now, leaders) = (rules.topology_now(), events.seen().leaders().to_vec());
        match fault.among(&now) {
            Some(redrawn) if leader.is_some() && leaders.len() > 1 => {
                let followers =
                    Vec::from_iter(now.replicas.iter().filter(|it| !leaders.contains(it)));
                let follower = Rng::with_seed(redrawn.seed.into()).choice(followers).cloned();
                let who = follower.map_or(Selector::Follower, |it| Selector::Nodes(vec![it]));
                Fault { who, ..redrawn }.action(&now, leader.as_deref())
            }
            Some(redrawn) if now.replicas != rules.topology.replicas => {
                redrawn.action(&now, leader.as_deref())
            }
            _ => fault.action(&rules.topology, leader.as_deref()),
        }
    }

    /// `None` if the fault cannot take place. Nothing may be asked of the nodes once one is held.
    async fn aim(&mut self, moment: Instant) -> Option<(Action, Box<dyn Nemesis>)> {
        let (Executor { testbed, stop, .. }, fault) = (self.executor, self.fault);
        let action = self.action().await;
        let action = action.map_err(|problem| stop.fail(Error::Usage(problem.to_string()))).ok()?;
        self.ask_for_the_leaders(&action).await;
        let action = self.await_its_trigger(action, moment).await?;
        let Some(mut nemesis) = fault.nemesis.entry.nemesis(&action) else {
            stop.fail(Error::Usage(format!("the schedule's {} has no such action", fault.name())));
            return None;
        };
        let (gives_up, is_at_a_point) = (self.gives_up(), fault.nemesis.names_its_point());
        let aiming = async {
            tokio::select! {
                biased;
                aimed = nemesis.aim(testbed.target()) => aimed,
                () = gives_up, if is_at_a_point => Err(FaultError::Missed("no replica came to its point".into())),
            }
        };
        if let Err(error) = stop.unless_asked(aiming).await? {
            self.leave_out(self.absorb(error));
            return None;
        }
        let seen = self.executor.events.seen();
        self.shard_leaders = if seen.shards() > 1 { seen.leaders().to_vec() } else { Vec::new() };
        Some((action, nemesis))
    }

    /// The answer goes into the run's events, which count the shards by it. The first calm is the last
    /// chance for that, but a trigger must be set before the other faults of its round begin.
    async fn ask_for_the_leaders(&self, action: &Action) {
        let Executor { testbed, events, rules, .. } = *self.executor;
        let counts = !events.seen().has_met_a_fault() && !self.calm.is_zero();
        let awaits_one = events.seen().shards() > 1 && self.fault.until == Some(Until::Failover);
        let will_ask = action.victims() == Victims::Leader;
        if rules.topology.has_leader
            && !will_ask
            && (counts || awaits_one)
            && self.fault.event_trigger().is_none()
        {
            testbed.leaders().await;
        }
    }

    /// Gives the action for the node where it fired, if the fault follows it.
    async fn await_its_trigger(&mut self, planned: Action, moment: Instant) -> Option<Action> {
        let (executor, fault) = (self.executor, self.fault);
        let Some(trigger) = fault.event_trigger() else { return Some(planned) };
        self.waits_until(moment).await;
        let firing =
            executor.await_trigger(trigger, fault.nemesis.scope(), moment, self.gives_up());
        let aimed = executor.stop.unless_asked(firing).await?.and_then(|firing| {
            let topology = &executor.rules.topology_now();
            let action = match firing.node.as_ref().filter(|_| fault.follows_its_trigger()) {
                Some(node) => fault.on(node, topology).action(topology, None),
                None => Ok(planned),
            };
            Ok((action.map_err(|it| FaultError::Missed(it.to_string()))?, firing))
        });
        match aimed {
            Ok((action, mut firing)) => {
                firing.breakpoint.take_if(|_| fault.nemesis.entry.family().needs_running_nodes());
                self.firing = Some(firing);
                Some(action)
            }
            Err(error) => {
                let problem = self.absorb(error);
                if fault.nemesis.is_listed() {
                    self.doubt(&format!("did not take place: {problem}"));
                }
                self.leave_out(problem);
                None
            }
        }
    }

    /// Ends when an optional fault has waited for its event an interval longer than its round lasts.
    fn gives_up(&self) -> impl Future<Output = ()> + use<'a> {
        let is_optional = self.fault.awaits_an_event() && !self.fault.nemesis.is_listed();
        let (healed, interval) =
            (self.timed_ones_healed.filter(|_| is_optional), self.executor.rules.interval);
        async move {
            match healed {
                Some(token) => token.cancelled().await,
                None => pending().await,
            }
            sleep(interval).await;
        }
    }

    async fn inject(
        &mut self,
        action: &Action,
        nemesis: &mut dyn Nemesis,
        was_serving: bool,
    ) -> Instant {
        let Executor { testbed, events, .. } = *self.executor;
        testbed.tell_the_workload(Milestone::Upheaval);
        let held = match self.fault.when {
            Some(Trigger::Write) => self.await_a_write(action).await,
            _ => None,
        };
        let follows_a_write = held.as_ref().is_some_and(|closure| closure.written);
        events.publish(RunEvent::FaultBegins(self.fault.name(), action.victims()));
        self.record.start = testbed.now();
        if let Err(error) = nemesis.inject(testbed.target(), &mut self.observation).await {
            self.has_missed = true;
            self.observation.note_problem(self.absorb(error));
        }
        if let Some(Firing { words, .. }) = self.firing.take() {
            self.observation.description += &format!(", struck {words}");
            self.observation.note("trigger", words);
        }
        testbed.tell_the_workload(Milestone::Upheaval);
        if follows_a_write {
            self.observation.note("right_after_a_write", true);
        }
        self.record.stood_from = Some(testbed.now());
        let stood = Instant::now();
        let stops_all_service = (was_serving || follows_a_write) && self.stops_all_service();
        self.executor.coverage().fault_stands(stops_all_service);
        self.executor.coverage().taking_nodes_out +=
            usize::from(takes_nodes_out(&self.observation));
        self.publish(false);
        // The history's two events enclose only the time in which the whole fault stood.
        testbed.mark_history(nemesis.event_names()[0], &self.observation.targets);
        stood
    }

    /// Prefers a write through one of the victims, which may be all that knows of it.
    async fn await_a_write(&self, action: &Action) -> Option<Closure<'a>> {
        let Executor { events, gate, stop, rules, .. } = *self.executor;
        let victims = events.seen().nodes_among(action.victims());
        if !events.seen().has_acknowledged_an_update(|_| true) {
            return None;
        }
        let clients = rules.clients_now();
        let writers = (0..clients.count).filter(|&worker| !clients.only_reads(worker));
        let (near, far): (Vec<_>, Vec<_>) = writers.partition(|&worker| {
            let own = clients.entry_point_of(worker);
            victims.contains(own) && events.seen().has_acknowledged_an_update(|node| node == own)
        });
        let writers = if near.is_empty() { far } else { near };
        let limit = rules.operation_timeout.min(self.fault.length);
        stop.unless_asked(gate.close_after_a_write(writers, limit)).await
    }

    fn stops_all_service(&self) -> bool {
        let (rules, is_silent) =
            (self.executor.rules, |node: &String| self.observation.silenced.contains(node));
        let replicas = rules.members.serving();
        2 * replicas.iter().filter(|node| is_silent(node)).count() >= replicas.len()
            || rules.clients_now().served_entry_points().iter().all(is_silent)
    }

    /// Lets it stand, and reports if it took the leader out and no other node took over.
    async fn stand(&mut self, action: &Action, stood: Instant, was_serving: bool, is_owed: bool) {
        let failover = Failover::new(self.executor, &self.observation, &self.shard_leaders, stood);
        let waits = self.fault.until == Some(Until::Failover) && was_serving && failover.can_show();
        let takes_the_leader_out =
            action.victims() == Victims::Leader && takes_nodes_out(&self.observation);
        let is_hidden = failover.is_hidden(&self.executor.events.seen());
        let watching = async {
            if (takes_the_leader_out || (waits && (is_hidden || failover.hits_a_shard())))
                && self.executor.rules.topology.has_leader
            {
                failover.watch_for_a_leader().await;
            }
            pending().await
        };
        let standing = async {
            if waits {
                self.await_failover(&failover, stood, is_owed).await;
            } else if let Some(count) = self.fault.updates_awaited() {
                self.await_updates(count, stood).await;
            }
            sleep_until(stood + self.fault.length).await;
        };
        tokio::select! {
            () = standing => {}
            () = watching => {}
        }
        if takes_the_leader_out {
            let new_leader = failover.new_leader().await;
            if new_leader.is_none() {
                self.warn("changed no leader, so it tested no failover");
            }
            self.observation.note("new_leader", new_leader);
        }
    }

    /// Until the rest of the cluster has taken over and served for a while, or the patience is at
    /// an end: a fault that heals before the failover tests none.
    async fn await_failover(&self, failover: &Failover<'_>, stood: Instant, is_owed: bool) {
        let Executor { events, rules, end, .. } = *self.executor;
        let latest = stood + self.fault.length + PATIENCE_INTERVALS * rules.interval;
        let may_be_cut_short = !is_owed && rules.overtime == Overtime::FirstTurns;
        let out_of_time =
            if may_be_cut_short { end.clamp(stood + self.fault.length, latest) } else { latest };
        let has_served = |seen: &Seen| seen.nodes_served_since(stood).next().is_some();
        if events.wait_until(out_of_time, |seen| failover.has_happened(seen)).await
            || (!may_be_cut_short && self.executor.await_progress(&self.observation, stood).await)
        {
            return sleep(self.calm).await;
        }
        if out_of_time < latest && events.wait_until(latest, has_served).await {
            if !failover.has_happened(&events.seen()) {
                self.warn(
                    "was healed at --time-limit, before the other nodes were seen to take over",
                );
            }
        } else if failover.is_hidden(&events.seen()) && !rules.topology.has_leader {
            self.warn(
                "stood as long as it may, since no answer named its `node` to show the failover",
            );
        }
    }

    async fn await_updates(&self, count: u64, stood: Instant) {
        let Executor { events, rules, .. } = *self.executor;
        let earlier = events.seen().successful_updates();
        let latest = stood + self.fault.length + INTERVALS_FOR_UPDATES * rules.interval;
        if !events.wait_until(latest, |seen| seen.successful_updates() - earlier >= count).await {
            self.warn("was healed before its `until-updates` had succeeded");
        }
    }

    async fn heal(mut self, nemesis: &mut dyn Nemesis, stood: Instant) {
        let Executor { testbed, events, stop, .. } = *self.executor;
        let answering = self.silenced_node_that_answered(stood).await;
        self.executor.coverage().heal_begins(&events.seen());
        self.executor.coverage().taking_nodes_out -=
            usize::from(takes_nodes_out(&self.observation));
        testbed.tell_the_workload(Milestone::Upheaval);
        testbed.mark_history(nemesis.event_names()[1], &self.observation.targets);
        self.record.stood_until = Some(testbed.now());
        if let Err(error) = nemesis.heal(testbed.target(), &mut self.observation).await {
            let problem = self.absorb(error);
            if self.observation.confirmed && !stop.is_asked() {
                self.doubt(&format!("did not heal: {problem}"));
            }
            self.observation.note("heal_problem", problem.clone());
            self.record.heal_failure = Some(problem);
        }
        if let Some(node) = answering {
            let problem =
                format!("{node} answered a client, so the fault did not reach its server");
            self.doubt(&format!("was disproved: {problem}"));
            self.observation.note_problem(problem);
            self.observation.confirmed = false;
        }
        testbed.tell_the_workload(Milestone::Healed);
        self.executor.coverage().healed(self.observation.confirmed);
        self.publish(true);
    }

    /// The fault must still stand.
    async fn silenced_node_that_answered(&self, stood: Instant) -> Option<String> {
        for node in &self.observation.silenced {
            let answers = self.executor.events.seen().answers_since(stood, node);
            if answers == Answers::Own
                || (answers == Answers::Unnamed && self.executor.testbed.is_attended(node).await)
            {
                return Some(node.clone());
            }
        }
        None
    }

    fn doubt(&self, what: &str) {
        self.executor.testbed.note(Note::Doubt(format!("{} {what}", self.fault.name())));
    }

    fn warn(&self, what: &str) {
        self.executor
            .testbed
            .note(Note::Warning(format!("a fault of {} {what}", self.fault.name())));
    }

    /// Ends the run if the tool is to blame, and gives the error in words.
    fn absorb(&self, error: FaultError) -> String {
        if !matches!(error, FaultError::Missed(_)) {
            self.executor.stop.fail(Error::Failed(error.to_string()));
        }
        error.to_string()
    }

    /// Tells the journal what is known so far.
    fn publish(&mut self, is_over: bool) {
        let (testbed, record, observed) =
            (self.executor.testbed, &mut self.record, &self.observation);
        record.end = testbed.now();
        record.confirmed = observed.confirmed;
        record.targets.clone_from(&observed.targets);
        record.description.clone_from(&observed.description);
        record.evidence.clone_from(&observed.evidence);
        record.cut_links.clone_from(&observed.cut_links);
        record.disabled.clone_from(&observed.disabled);
        testbed.note(Note::Fault(FaultNote {
            number: self.number,
            is_over,
            fault: record.clone(),
        }));
    }
}
