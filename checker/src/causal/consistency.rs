//! Causal consistency (CC): no read returns a value that its causal past has overwritten.

use super::blocks::Demand;
use super::clocks::Clocks;
use super::execution::{Constraint, INITIAL};
use super::rivals::{Finder, Writes};
use crate::groups::Groups;
use crate::meter::{Meter, Stop};

/// The constraints so far are judged once the clocks have covered this many times the nodes.
const SWEEPS_BEFORE_JUDGING: usize = 16;
/// That interval then grows by this factor.
const INTERVAL_GROWTH: usize = 4;

pub(super) enum Consistency {
    /// Holds, if they were asked for, the constraints that run against the order of the nodes.
    Holds(Vec<Constraint>),
    /// Constraints whose `later` is causally before their `earlier`; earliest read first.
    Broken(Vec<Constraint>),
}

/// Looks for the patterns WriteCORead and WriteCOInitRead, in at most `wanted` reads.
pub(super) fn search(
    writes: &Writes,
    wanted: usize,
    keep_constraints: bool,
    meter: &mut Meter,
) -> Result<Consistency, Stop> {
    let execution = writes.execution;
    meter.charge(2 * execution.nodes.len())?;
    let mut windows: Vec<_> =
        execution.reads().filter_map(|read| writes.newer_window(read, read)).collect();
    let mut finder = Finder::new(writes);
    let (mut kept, mut broken) = (Vec::new(), Vec::new());
    let mut scan = || {
        let mut blocks = writes.plan(&windows, meter)?.into_iter();
        let mut batch = Vec::new();
        let mut swept = 0;
        let mut sweep_limit = SWEEPS_BEFORE_JUDGING * execution.nodes.len();
        while let Some(block) = blocks.next() {
            finder.constrain(&windows, &block, &mut batch, meter)?;
            swept += block.range.len();
            // A badly broken history has wide windows and rivals without number. Judging them now
            // and then finds that out, and only earlier reads matter from there on.
            if swept > sweep_limit {
                sweep_limit *= INTERVAL_GROWTH;
            } else if batch.len() < execution.nodes.len() && blocks.len() > 0 {
                continue;
            }
            find_overwritten(writes, &mut batch, &mut finder.clocks, &mut broken, meter)?;
            keep_earliest(&mut broken, wanted);
            if let Some(last) = broken.get(wanted - 1)
                && windows.last().is_some_and(|window| window.read >= last.read)
                && blocks.len() > 0
            {
                windows.truncate(windows.partition_point(|window| window.read < last.read));
                blocks = writes.plan(&windows, meter)?.into_iter();
            }
            if keep_constraints && broken.is_empty() {
                kept.append(&mut batch);
            }
            batch.clear();
        }
        Ok(())
    };
    let scanned = scan();
    keep_earliest(&mut broken, wanted);
    if broken.is_empty() {
        scanned.map(|()| Consistency::Holds(kept))
    } else {
        Ok(Consistency::Broken(broken))
    }
}

fn keep_earliest(broken: &mut Vec<Constraint>, wanted: usize) {
    broken.sort_unstable();
    broken.dedup_by_key(|constraint| constraint.read);
    broken.truncate(wanted);
}

/// Copies to `broken` the constraints that the causal order contradicts.
fn find_overwritten(
    writes: &Writes,
    constraints: &mut Vec<Constraint>,
    clocks: &mut Clocks,
    broken: &mut Vec<Constraint>,
    meter: &mut Meter,
) -> Result<(), Stop> {
    let execution = writes.execution;
    broken.extend(constraints.extract_if(.., |constraint| constraint.later == INITIAL));
    meter.charge(4 * constraints.len())?;
    let session_of = |constraint: &Constraint| execution.node(constraint.later).session;
    let mut demand = Demand::new(execution);
    for constraint in constraints.iter() {
        demand.add(session_of(constraint), constraint.later, constraint.earlier);
    }
    let members = constraints.iter().map(|constraint| (session_of(constraint), *constraint));
    let by_session = Groups::new(execution.session_count, members);
    for block in demand.into_blocks() {
        clocks.compute(execution, &block, meter)?;
        for (lane, &session) in block.sessions.iter().enumerate() {
            let asked = by_session.of(session).iter();
            broken.extend(asked.filter(|asked| clocks.at(asked.earlier)[lane] > asked.later));
        }
    }
    Ok(())
}
