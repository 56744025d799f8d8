//! Carries out the fault schedule: each [`lane`] waits for calm and runs its rounds, each [`fault`]
//! leaves its evidence, and [`coverage`] says whether they amounted to a test.

mod coverage;
mod fault;
mod lane;
mod silence;

use std::collections::BTreeMap;

use futures_util::future::join_all;
use qcjepsen_nemeses::PlannedFault;
use tokio::time::Instant;

use super::context::Run;
use super::nodes::Nodes;
use crate::store::Note;
use fault::Stage;
use lane::{Lane, Round};

/// Returns once the last fault has healed, and says whether any was confirmed.
pub(super) async fn inject_all(
    run: &Run,
    nodes: &Nodes,
    schedule: &[PlannedFault],
    start: Instant,
) -> bool {
    let mut lanes: BTreeMap<&str, BTreeMap<u64, Round>> = BTreeMap::new();
    for (number, fault) in schedule.iter().enumerate() {
        lanes.entry(&fault.lane).or_default().entry(fault.round).or_default().push((number, fault));
    }
    let stage = Stage { run, nodes, start, end: start + run.length, coverage: Default::default() };
    join_all(lanes.into_values().map(|rounds| Lane::new(&stage).run(rounds.into_values()))).await;
    let coverage = stage.coverage();
    if let Some(doubt) = coverage.doubt().filter(|_| !run.is_stopping()) {
        run.note(Note::Doubt(doubt));
    }
    coverage.has_confirmed
}
