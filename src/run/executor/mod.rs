//! Carries out a schedule: each [`lane`] waits for calm and runs its rounds, each [`fault`] leaves
//! its evidence, and [`coverage`] says whether they amounted to a test.
//!
//! It acts on a [`Testbed`], hears of the run through its [`Events`], and keeps tokio's time.

mod coverage;
mod failover;
mod fault;
mod lane;
mod promised_progress;
#[cfg(test)]
mod tests;
mod trigger;

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::join_all;
use qcjepsen_nemeses::breakpoint::Breakpoint;
use qcjepsen_nemeses::schedule::{Schedule, Source};
use qcjepsen_nemeses::{FaultError, PlannedFault, Scope, Target};
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use super::events::Events;
use super::gate::Gate;
use super::limit::Limit;
use super::stop::Stop;
use crate::plan::{Overtime, Rules};
use crate::store::Note;
use crate::workloads::Milestone;
use coverage::Coverage;
use fault::LiveFault;
use lane::LiveLane;

/// The cluster that faults act on, and the records that they go into.
#[async_trait]
pub(super) trait Testbed: Sync {
    fn target(&self) -> &dyn Target;

    /// Those that say they lead, asked once.
    async fn leaders(&self) -> Vec<String>;

    /// On the node's log, calls or frames, whichever are awaited.
    fn set_breakpoint(
        &self,
        node: &str,
        source: Source,
        breakpoint: &Arc<Breakpoint>,
    ) -> Result<(), FaultError>;

    /// So much of the time in which no node is starved.
    fn limit(&self, length: Duration) -> Limit;

    /// Whether something serves one of the node's ports.
    async fn is_attended(&self, node: &str) -> bool;

    /// Nanoseconds on the history's clock.
    fn now(&self) -> i64;

    fn note(&self, note: Note);

    fn mark_history(&self, f: &str, targets: &[String]);

    fn tell_the_workload(&self, milestone: Milestone);

    /// Keeps faults that were drawn during the run, and gives the number of the first.
    fn store(&self, faults: &[PlannedFault]) -> usize;
}

pub(super) struct Executor<'a> {
    testbed: &'a dyn Testbed,
    events: &'a Events,
    gate: &'a Gate,
    stop: &'a Stop,
    rules: &'a Rules,
    /// When the load began, and when it ends if no fault is late.
    start: Instant,
    end: Instant,
    coverage: Mutex<Coverage>,
}

impl<'a> Executor<'a> {
    /// For a load that begins now.
    pub fn new(
        testbed: &'a dyn Testbed,
        events: &'a Events,
        gate: &'a Gate,
        stop: &'a Stop,
        rules: &'a Rules,
    ) -> Self {
        let start = Instant::now();
        let (end, coverage) = (start + rules.length, Mutex::default());
        Self { testbed, events, gate, stop, rules, start, end, coverage }
    }

    /// Returns when the load is to end, with every fault healed. Says whether any was confirmed.
    pub async fn run(&self, schedule: Schedule) -> bool {
        let upgrades = schedule.faults().filter(|it| it.nemesis.scope() == Scope::Rolling).count();
        let Schedule { background, lanes, last_calm } = schedule;
        let (mut number, load_is_over) = (background.len(), CancellationToken::new());
        let background = background.iter().enumerate().map(|(number, fault)| {
            LiveFault::new(self, number, fault, Duration::ZERO).outlast(self.start, &load_is_over)
        });
        let lanes = lanes.into_iter().map(|lane| {
            let first_number = number;
            number += lane.rounds.iter().map(|round| round.faults.len()).sum::<usize>();
            LiveLane::new(self).run(lane, first_number, last_calm)
        });
        let load = async {
            tokio::join!(join_all(lanes), self.stop.unless_asked(self.outlast_the_load()));
            load_is_over.cancel();
        };
        tokio::join!(biased; join_all(background), load);
        let coverage = self.coverage();
        let doubts = [coverage.doubt(), self.unfinished_upgrade(upgrades)];
        for doubt in doubts.into_iter().flatten().filter(|_| !self.stop.is_asked()) {
            self.testbed.note(Note::Doubt(doubt));
        }
        coverage.has_confirmed
    }

    /// A written schedule may mean to leave the cluster mixed. A drawn one has `steps` for all of it.
    fn unfinished_upgrade(&self, steps: usize) -> Option<String> {
        let Rules { topology, members, overtime, .. } = self.rules;
        let is_whole = steps >= topology.replicas.len() * topology.upgrades;
        (is_whole
            && *overtime != Overtime::AllRounds
            && members.version_reached() < topology.upgrades)
            .then(|| "the upgrade never brought all members to the last version".into())
    }

    /// The time in which no client had started yet does not count. The clients bound that themselves.
    async fn outlast_the_load(&self) {
        sleep_until(self.end).await;
        self.events.wait_for(|seen| seen.start_up().is_some()).await;
        let start_up = self.events.seen().start_up().unwrap_or_default();
        sleep_until(self.end + start_up).await;
    }

    fn coverage(&self) -> MutexGuard<'_, Coverage> {
        self.coverage.lock().expect("a panic ends the process")
    }
}
