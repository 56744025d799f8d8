//! Bounds the part of the history in which a client's view can differ from the order of the nodes.
//!
//! A read is contested if a newer write to its key is in the past of the client's last read. Only
//! such a write can be forced backwards, and only to just before the write that the read returned.

use super::execution::{Id, NONE};
use super::rivals::{Finder, Writes};
use crate::groups::Groups;
use crate::meter::{Meter, Stop};

/// Both also serve for any prefix of the client's reads, and are `NONE` when nothing has to move.
#[derive(Clone, Copy)]
pub(super) struct Floors {
    /// No write below this has to move.
    pub sure: Id,
    /// No write below this contests a read. It often suffices, and may be far more recent.
    pub hopeful: Id,
}

impl Floors {
    const UNCONTESTED: Self = Self { sure: NONE, hopeful: NONE };

    fn lower(&mut self, source: Id, rival: Id) {
        self.sure = self.sure.min(source).min(rival);
        self.hopeful = self.hopeful.min(rival);
    }
}

pub(super) fn of_sessions(
    writes: &Writes,
    reads: &Groups<Id>,
    meter: &mut Meter,
) -> Result<Vec<Floors>, Stop> {
    let execution = writes.execution;
    let mut all = vec![Floors::UNCONTESTED; execution.session_count];
    let mut windows = Vec::new();
    for (session, floors) in (0..).zip(&mut all) {
        let reads = reads.of(session);
        meter.charge(6 * reads.len())?;
        let (Some(&first), Some(&last)) = (reads.first(), reads.last()) else { continue };
        // The order of the nodes is itself the client's view, with each read just after its past.
        if reads.iter().all(|&read| writes.next_write(read, read).is_none()) {
            continue;
        }
        for &read in reads {
            if let Some(rival) = writes.next_write(read, last) {
                floors.lower(execution.node(read).source, rival);
            }
        }
        // That was a guess from positions alone. Where it reaches far back from a short life, as
        // across a partition, asking the clocks is cheaper than a pass over all of that.
        if first.saturating_sub(floors.hopeful) > last - first {
            *floors = Floors::UNCONTESTED;
            windows.extend(reads.iter().filter_map(|&read| writes.newer_window(read, last)));
        }
    }
    windows.sort_by_key(|window| window.vantage);
    let mut finder = Finder::new(writes);
    for block in writes.plan(&windows, meter)? {
        finder.find_oldest(&windows, &block, meter, |window, rival| {
            let read = execution.node(window.read);
            all[read.session as usize].lower(read.source, rival);
        })?;
    }
    Ok(all)
}
