//! Causal memory (CM): each client's reads fit one sequence of the writes in its causal past.
//!
//! The order of the nodes is nearly such a sequence. [`floors`] and [`stretches`] narrow down where
//! it may not be, and a [`Pass`] decides there.

use super::bisect::shortest_failing;
use super::blocks::{Block, Demand};
use super::deadlines::Deadlines;
use super::execution::{Constraint, Execution, Id, NONE};
use super::floors::{self, Floors};
use super::pass::Pass;
use super::rivals::Writes;
use super::stretches;
use crate::groups::Groups;
use crate::meter::{Meter, Stop};
use crate::sorting::sort_by_rank;

/// A node's place among the reads, its count of unplaced effects, and its place in a client's past.
const BYTES_PER_NODE: usize = 3 * size_of::<Id>();

/// Looks for the patterns CyclicHB and WriteHBInitRead. For each of the `wanted` clients that go
/// wrong first, returns constraints that contradict each other. With `wanted` 0, returns those of
/// any one client.
pub(super) fn search(
    writes: &Writes,
    wanted: usize,
    meter: &mut Meter,
) -> Result<Vec<Vec<Constraint>>, Stop> {
    let execution = writes.execution;
    meter.charge(2 * execution.nodes.len())?;
    meter.reserve(execution.nodes.len() * BYTES_PER_NODE)?;
    let reads = (0..).zip(&execution.nodes).filter(|(_, node)| !node.is_write());
    let reads = Groups::new(execution.session_count, reads.map(|(id, node)| (node.session, id)));
    let floors = floors::of_sessions(writes, &reads, meter)?;
    let mut pass = Pass::new(execution);
    let mut deadlines = Deadlines::new(execution);
    // Each with the last read that it takes.
    let mut failures = Vec::<(Id, Vec<Constraint>)>::new();
    let mut scan = || {
        let mut cutoff = NONE;
        for block in plan(execution, &reads, &floors) {
            if block.range.start >= cutoff {
                break;
            }
            deadlines.compute(execution, &block, meter)?;
            for (lane, &session) in block.sessions.iter().enumerate() {
                let (reads, floors) = (reads.of(session), floors[session as usize]);
                let reads = &reads[..reads.partition_point(|&read| read < cutoff)];
                let failing =
                    failing_prefix(writes, reads, floors, &deadlines, lane, &mut pass, meter)?;
                let Some((reads, constraints)) = failing else { continue };
                let place = failures.len();
                failures.push((reads[reads.len() - 1], constraints));
                if wanted == 0 {
                    return Ok(());
                }
                shortest_failing(reads.len() - 1, |length| {
                    let refuted = pass.refute(&reads[..length], floors, |_| true, meter)?;
                    let Some(found) = refuted else { return Ok(false) };
                    failures[place] = (reads[length - 1], found);
                    Ok(true)
                })?;
                sort_by_rank(&mut failures, |&(read, _)| read as usize);
                failures.truncate(wanted);
                cutoff = failures.get(wanted - 1).map_or(NONE, |&(read, _)| read);
            }
        }
        Ok(())
    };
    match scan() {
        Err(stop) if failures.is_empty() => Err(stop),
        _ => Ok(failures.into_iter().map(|(_, constraints)| constraints).collect()),
    }
}

/// The blocks of deadlines, earliest first, for the clients in whose view a write may have to move.
/// None of a client's reads goes wrong before its block starts.
fn plan(execution: &Execution, reads: &Groups<Id>, floors: &[Floors]) -> Vec<Block> {
    let mut demand = Demand::new(execution);
    for (session, floors) in (0..).zip(floors) {
        let reads = reads.of(session);
        if let (Some(&first), Some(&last)) = (reads.first(), reads.last())
            && floors.sure <= last
        {
            demand.add(session, first.max(floors.sure), last);
        }
    }
    demand.into_blocks()
}

/// Reads of one client, with the constraints that leave no sequence for them.
type Refuted<'a> = (&'a [Id], Vec<Constraint>);

/// The client's reads up to the end of the first stretch that has no sequence.
fn failing_prefix<'a>(
    writes: &Writes,
    reads: &'a [Id],
    floors: Floors,
    deadlines: &Deadlines,
    lane: usize,
    pass: &mut Pass,
    meter: &mut Meter,
) -> Result<Option<Refuted<'a>>, Stop> {
    for stretch in stretches::contested(writes, reads, deadlines, lane, meter)? {
        let prefix = &reads[..stretch.reads.end];
        let is_open = |id| stretch.holds(id, deadlines, lane);
        if let Some(constraints) =
            pass.refute(&reads[stretch.reads.clone()], floors, is_open, meter)?
        {
            return Ok(Some((prefix, constraints)));
        }
    }
    Ok(None)
}
