//! Waits for what a fault's `when` names.

use std::sync::Arc;
use std::time::Duration;

use qcjepsen_nemeses::breakpoint::Breakpoint;
use qcjepsen_nemeses::schedule::{Awaited, EventTrigger, PATIENCE_INTERVALS, is_meant};
use qcjepsen_nemeses::{FaultError, Scope};
use qcjepsen_support::nearest;
use tokio::time::{Instant, sleep, timeout_at};

use super::Executor;
use crate::run::events::Seen;

const PAUSE_BETWEEN_QUESTIONS: Duration = Duration::from_millis(25);
const NEAREST_SHOWN: usize = 3;

pub(super) struct Firing {
    /// `None` for a fault without victims.
    pub node: Option<String>,
    /// Such as "before n2 renamed snapshot.tmp".
    pub words: String,
    /// The thread or the frame is held until this is dropped.
    pub breakpoint: Option<Arc<Breakpoint>>,
}

impl Executor<'_> {
    /// From `moment` until the load ends, or for the patience if that is later, unless it `gives_up`
    /// before. `scope` is the fault's.
    pub(super) async fn await_trigger(
        &self,
        trigger: &EventTrigger,
        scope: Scope,
        moment: Instant,
        gives_up: impl Future<Output = ()>,
    ) -> Result<Firing, FaultError> {
        let deadline = self.end.max(Instant::now() + PATIENCE_INTERVALS * self.rules.interval);
        let (nodes, breakpoint) = (self.watched_nodes(trigger, scope), trigger.breakpoint());
        if let Some((source, breakpoint)) = trigger.source().zip(breakpoint.as_ref()) {
            nodes.iter().try_for_each(|it| self.testbed.set_breakpoint(it, source, breakpoint))?;
        }
        let firing = async {
            match (&breakpoint, &trigger.awaited) {
                (Some(breakpoint), _) => {
                    let hit = breakpoint.hits(1).await.swap_remove(0);
                    (Some(hit.node), hit.text)
                }
                (None, Awaited::Fault(name)) => {
                    self.await_a_fault(name, trigger.node.as_ref(), moment).await
                }
                (None, _) => (Some(self.await_a_new_leader(&nodes).await), String::new()),
            }
        };
        let fired = tokio::select! {
            biased;
            fired = timeout_at(deadline, firing) => fired.ok(),
            () = gives_up => None,
        };
        let Some((node, met)) = fired else {
            let misses = match (&breakpoint, &trigger.awaited) {
                (Some(breakpoint), _) => breakpoint.misses(),
                (None, Awaited::Fault(_)) => self
                    .events
                    .seen()
                    .faults_begun_from(self.start)
                    .map(|(it, _)| it.into())
                    .collect(),
                (None, _) => {
                    self.events.seen().leaders().iter().map(|it| format!("{it} led")).collect()
                }
            };
            return Err(FaultError::Missed(never_fired(trigger, &misses)));
        };
        let words = trigger.as_it_fired(node.as_deref().unwrap_or_default(), Some(&met));
        Ok(Firing { node, words, breakpoint })
    }

    /// A replica that has yet to join is among them, since what it does then is rare.
    fn watched_nodes(&self, trigger: &EventTrigger, scope: Scope) -> Vec<String> {
        let topology = &self.rules.topology;
        match (&trigger.node, scope) {
            (Some(node), _) => vec![node.clone()],
            (None, Scope::FrontEnd) => topology.front_ends.clone(),
            (None, Scope::Service) => topology.services.clone(),
            (None, _) => [topology.replicas.as_slice(), &topology.standbys].concat(),
        }
    }

    /// Gives one of its victims, and its nemesis.
    async fn await_a_fault(
        &self,
        name: &str,
        on: Option<&String>,
        moment: Instant,
    ) -> (Option<String>, String) {
        let find = |seen: &Seen| {
            let (nemesis, victims) =
                seen.faults_begun_from(moment).find(|(nemesis, victims)| {
                    is_meant(name, nemesis) && on.is_none_or(|node| victims.contains(node))
                })?;
            Some((on.or(victims.first()).cloned(), nemesis.to_owned()))
        };
        loop {
            self.events.wait_for(|seen| find(seen).is_some()).await;
            if let Some(found) = find(&self.events.seen()) {
                return found;
            }
        }
    }

    /// One of `nodes` that leads, and did not at the question before.
    async fn await_a_new_leader(&self, nodes: &[String]) -> String {
        let mut before = self.testbed.leaders().await;
        loop {
            sleep(PAUSE_BETWEEN_QUESTIONS).await;
            let now = self.testbed.leaders().await;
            if let Some(new) = now.iter().find(|it| nodes.contains(it) && !before.contains(it)) {
                return new.clone();
            }
            // A check that fails once has deposed nobody.
            before = if now.is_empty() { before } else { now };
        }
    }
}

fn never_fired(trigger: &EventTrigger, misses: &[String]) -> String {
    let nearest = nearest(&trigger.sample(), misses, NEAREST_SHOWN);
    let instead = match Vec::from_iter(nearest.iter().map(|it| format!("{it:?}"))).as_slice() {
        [] => "nothing of the kind happened".into(),
        nearest => format!("the nearest that happened: {}", nearest.join(", ")),
    };
    format!("its trigger never fired, which was to be {}; {instead}", trigger.in_words())
}
