//! Keeps a fault standing for as long as the system has promised to get over it. The judge then
//! finds the outage in the history; a fault that healed sooner would hide it.

use std::time::Duration;

use qcjepsen_nemeses::Observation;
use tokio::time::Instant;

use super::Executor;
use crate::run::events::Seen;

const LOOK_PAUSE: Duration = Duration::from_millis(100);
/// Beyond the time-outs: an outage is measured only from its first request to its last.
const MARGIN: Duration = Duration::from_secs(1);

impl Executor<'_> {
    /// Says whether the system came to serve updates only in this wait.
    pub(super) async fn await_progress(&self, fault: &Observation, stood: Instant) -> bool {
        let Self { testbed, events, rules, .. } = *self;
        let Some(promised) = rules.promises.progress_limit(rules.recovery_limit) else {
            return false;
        };
        let is_served = |seen: &Seen| seen.has_worked_since(stood, |_| true);
        if !self.is_bearable(fault) || is_served(&events.seen()) {
            return false;
        }
        let limit = testbed.limit(promised + 2 * rules.operation_timeout + MARGIN);
        loop {
            let (is_alone, last_heal) = {
                let coverage = self.coverage();
                (coverage.taking_nodes_out == 1, coverage.last_heal)
            };
            if !is_alone || limit.expiry(last_heal.map_or(stood, |it| it.max(stood))).is_some() {
                return false;
            }
            if events.wait_until(Instant::now() + LOOK_PAUSE, is_served).await {
                return true;
            }
        }
    }

    fn is_bearable(&self, fault: &Observation) -> bool {
        let (replicas, promises) = (self.rules.members.serving(), &self.rules.promises);
        let missing = self.events.seen().missing_replicas();
        let is_out = |node: &String| fault.targets.contains(node) || missing.contains(node);
        takes_nodes_out(fault)
            && replicas.iter().filter(|node| is_out(node)).count()
                <= promises.bearable_losses(replicas.len(), self.events.seen().shards())
            && !promises.primary.as_ref().is_some_and(is_out)
    }
}

pub(super) fn takes_nodes_out(fault: &Observation) -> bool {
    !(fault.silenced.is_empty() && fault.cut_links.is_empty())
}
