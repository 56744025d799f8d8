//! One lane of the schedule: a round of faults whenever the system has served for a while.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::join_all;
use qcjepsen_nemeses::schedule::{Fault, Lane, Round, Until};
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

use super::Executor;
use super::fault::LiveFault;
use crate::error::Error;
use crate::plan::{LEAST_ROUNDS, Overtime};
use crate::run::events::Seen;
use crate::store::Note;

/// For so many times the calm, a round also waits for each node that served before the last one.
/// No longer, since some serve only while they lead.
const CALMS_FOR_STRAGGLERS: u32 = 4;
const INTERVALS_BEFORE_GIVING_UP: u32 = 2;

pub(super) struct LiveLane<'a> {
    executor: &'a Executor<'a>,
    /// How many rounds have been, and when they were planned to end.
    rounds: usize,
    planned_end: Duration,
    /// How many each nemesis has had.
    turns: BTreeMap<&'static str, usize>,
    /// When the last round had healed.
    calm_since: Instant,
    /// The nodes that served in the calm before.
    serving: Vec<String>,
    /// The last wait for service was in vain, so the next is a short one.
    is_down: bool,
}

impl<'a> LiveLane<'a> {
    pub fn new(executor: &'a Executor<'a>) -> Self {
        Self {
            executor,
            rounds: 0,
            planned_end: Duration::ZERO,
            turns: BTreeMap::new(),
            calm_since: executor.start,
            serving: Vec::new(),
            is_down: false,
        }
    }

    /// `number` is that of its first fault.
    pub async fn run(mut self, lane: Lane, mut number: usize, last_calm: Duration) {
        let Executor { testbed, stop, rules, end, .. } = *self.executor;
        for round in &lane.rounds {
            if !self.run_round(round, number).await {
                return;
            }
            number += round.faults.len();
        }
        for round in lane.later.into_iter().flatten().take_while(|_| Instant::now() < end) {
            let place = (lane.name.as_str(), self.rounds, self.planned_end);
            let first_number = match round.stored(place, &rules.topology, rules.interval) {
                Ok(stored) => testbed.store(&stored),
                Err(error) => return stop.fail(Error::Usage(error.to_string())),
            };
            if !self.run_round(&round, first_number).await {
                return;
            }
        }
        if self.rounds > 0 && !last_calm.is_zero() && self.serves_within(1).await {
            stop.unless_asked(sleep(last_calm)).await;
        }
    }

    /// Says whether the lane goes on.
    async fn run_round(&mut self, round: &Round, first_number: usize) -> bool {
        let Executor { stop, rules, end, .. } = *self.executor;
        // A written schedule that can do without its later rounds does not wait out a long outage.
        let can_do_without = rules.overtime == Overtime::AllRounds
            && !(self.turns.is_empty() || round.calm.is_zero())
            && round.faults.iter().all(|fault| !fault.nemesis.is_listed());
        if can_do_without && !self.serves_within(INTERVALS_BEFORE_GIVING_UP).await {
            return false;
        }
        stop.unless_asked(self.await_calm(round)).await;
        let is_due = |(_, fault): &(_, &Fault)| Instant::now() < end || self.is_owed(round, fault);
        let faults: Vec<_> = (first_number..).zip(&round.faults).filter(is_due).collect();
        if !faults.is_empty() && !stop.is_asked() {
            self.carry_out(round, faults).await;
        }
        self.rounds += 1;
        self.planned_end += round.length();
        !stop.is_asked()
    }

    /// A short wait will do: a system that stays down is judged after the load, by `--recovery-limit`.
    async fn serves_within(&self, intervals: u32) -> bool {
        let Executor { events, stop, rules, .. } = *self.executor;
        let deadline = Instant::now() + intervals * rules.usual_interval;
        let is_back = |seen: &Seen| seen.has_worked_since(self.calm_since, |_| true);
        stop.unless_asked(events.wait_until(deadline, is_back)).await == Some(true)
    }

    /// All the steps of an upgrade count as one turn.
    fn is_first_turn(&self, fault: &Fault) -> bool {
        let turns = self.turns.get(fault.name()).copied().unwrap_or(0);
        turns < fault.nemesis.turns_needed(&self.executor.rules.topology)
    }

    /// Whether the fault takes place in full even when the run has become too long for it.
    fn is_owed(&self, round: &Round, fault: &Fault) -> bool {
        let is_first_turn = self.is_first_turn(fault);
        round.calm.is_zero()
            || match self.executor.rules.overtime {
                Overtime::AllRounds => true,
                Overtime::FirstRounds => is_first_turn || self.rounds < LEAST_ROUNDS as usize,
                Overtime::FirstTurns => is_first_turn && fault.nemesis.is_listed(),
            }
    }

    async fn await_calm(&mut self, round: &Round) {
        let Executor { events, rules, start, end, .. } = *self.executor;
        let (since, calm) = (self.calm_since, round.calm);
        let is_owed = round.faults.iter().any(|fault| self.is_owed(round, fault));
        let bounded = |moment: Instant| if is_owed { moment } else { moment.min(end) };
        let after = |wait: Duration| bounded(Instant::now() + wait);
        if !calm.is_zero() {
            events.wait_until(after(rules.recovery_limit), |seen| !seen.awaits_a_replica()).await;
            let limit = if self.is_down { calm } else { rules.recovery_limit };
            let has_waited_in_full = after(limit) < end || is_owed;
            let earlier_failures = events.seen().failures();
            let is_back = |seen: &Seen| seen.has_worked_since(since, |_| true);
            let is_down = !events.wait_until(after(limit), is_back).await;
            if is_down && !self.is_down && has_waited_in_full {
                let failures = events.seen().failures() - earlier_failures;
                self.report_outage(failures);
            }
            self.is_down = is_down;
            if !is_down {
                let all_are_back = |seen: &Seen| {
                    let served: BTreeSet<_> = seen.nodes_served_since(since).collect();
                    self.serving.iter().all(|node| served.contains(node))
                };
                events.wait_until(after(calm * CALMS_FOR_STRAGGLERS), all_are_back).await;
                sleep_until(after(calm)).await;
            }
        }
        // A fault that is due at once must stand before the first request, so it waits for no timer.
        let due = bounded(start + self.planned_end + calm + round.first_start());
        if due > Instant::now() {
            sleep_until(due).await;
        }
        // A cluster that is short of a member can spare no other, and soon gets one back.
        if !calm.is_zero() && round.faults.iter().any(|it| it.minority_taken(&rules.topology) > 0) {
            events.wait_until(after(rules.recovery_limit), |_| !rules.lacks_a_member()).await;
        }
        self.serving = events.seen().nodes_served_since(since).cloned().collect();
    }

    /// A later fault may cure the outage, and the end of the run would then not show it.
    fn report_outage(&self, failures: u64) {
        let (Executor { testbed, rules, .. }, coverage) = (self.executor, self.executor.coverage());
        let is_explained = coverage.standing > 0 || coverage.last_heal > Some(self.calm_since);
        if !is_explained && failures >= rules.clients.conclusive_failures() {
            testbed.note(Note::Doubt(format!(
                "with no fault standing, the system did not serve for {:?} (--recovery-limit)",
                rules.recovery_limit
            )));
        }
    }

    /// `faults` are those of the round that take place, each with its number.
    async fn carry_out(&mut self, round: &Round, faults: Vec<(usize, &Fault)>) {
        let (executor, rules) = (self.executor, self.executor.rules);
        let mut missing = executor.events.seen().missing_replicas();
        missing.retain(|replica| rules.members.is_serving(replica));
        let mut room = rules.members.minority().saturating_sub(missing.len());
        let shortage = match missing.is_empty() {
            true => rules.lacks_a_member().then(|| "a member removed".into()),
            false => Some(format!("{} not back", missing.join(", "))),
        };
        let topology = &rules.topology_now();
        let (began, others_healed) = (Instant::now(), CancellationToken::new());
        let timed_ones_healed = CancellationToken::new();
        let (mut overlays, mut timed, mut triggered) = (Vec::new(), Vec::new(), Vec::new());
        for (number, fault) in faults {
            let mut live = LiveFault::new(executor, number, fault, round.calm);
            live.timed_ones_healed = Some(&timed_ones_healed);
            let taken = fault.among(topology).as_ref().unwrap_or(fault).minority_taken(topology);
            let is_owed = self.is_owed(round, fault);
            let is_first_turn = self.is_first_turn(fault);
            *self.turns.entry(fault.name()).or_default() += 1;
            let moment = began + fault.start - round.first_start();
            if let Some(shortage) = shortage.as_ref().filter(|_| taken > room) {
                if is_first_turn {
                    live.leave_out(format!("with {shortage}, it would have hit a majority"));
                }
            } else if fault.until == Some(Until::OthersHealed) {
                overlays.push(live.outlast(moment, &others_healed));
            } else {
                room = room.saturating_sub(taken);
                let others = if fault.awaits_an_event() { &mut triggered } else { &mut timed };
                others.push(live.carry_out(moment, is_owed));
            }
        }
        let others = async {
            let timed = join_all(timed).map(|_| timed_ones_healed.cancel());
            // In this order, a trigger is set before the faults that may fire it begin.
            tokio::join!(biased; join_all(triggered), timed);
            others_healed.cancel();
        };
        tokio::join!(others, join_all(overlays));
        self.calm_since = Instant::now();
    }
}
