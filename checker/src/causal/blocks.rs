//! Takes the sessions a few at a time.
//!
//! A whole clock has a column for each session, and time-outs make thousands of those. So the
//! sessions are taken in blocks, each only over the stretch of the history in which something asks
//! about it. Memory does not depend on the number of sessions, and time only on how many matter at
//! once.

use std::ops::Range;

use super::execution::{Execution, Id};
use crate::meter::{Meter, Stop};
use crate::sorting::sort_by_rank;

/// One cache line of columns.
pub(super) const LANES: usize = 16;

/// Stretches are alike in length if they round down to the same power of this.
const LENGTH_CLASS_BASE: usize = 4;

/// A node for each session of a block.
pub(super) type Row = [Id; LANES];

/// For each session, the stretch in which its column is needed.
pub(super) struct Demand(Vec<Range<Id>>);

pub(super) struct Block {
    pub sessions: Vec<u32>,
    pub range: Range<Id>,
}

impl Demand {
    pub fn new(execution: &Execution) -> Self {
        Self(vec![Range { start: Id::MAX, end: 0 }; execution.session_count])
    }

    /// Announces the question whether `cause`, of `session`, is in the past of `effect`.
    pub fn add(&mut self, session: u32, cause: Id, effect: Id) {
        let range = &mut self.0[session as usize];
        *range = range.start.min(cause)..range.end.max(effect + 1);
    }

    /// Groups sessions whose stretches are alike in length and place. Early blocks come first, so
    /// that early violations are found first.
    pub fn into_blocks(self) -> Vec<Block> {
        let mut needed: Vec<_> = (0..).zip(self.0).filter(|(_, range)| !range.is_empty()).collect();
        let length_class = |range: &Range<Id>| range.len().ilog(LENGTH_CLASS_BASE);
        needed.sort_by_key(|(_, range)| (length_class(range), range.start));
        let block = |members: &[(u32, Range<Id>)]| Block {
            sessions: members.iter().map(|&(session, _)| session).collect(),
            range: members.iter().fold(members[0].1.clone(), |all, (_, range)| {
                all.start.min(range.start)..all.end.max(range.end)
            }),
        };
        let mut blocks: Vec<_> = needed.chunks(LANES).map(block).collect();
        sort_by_rank(&mut blocks, |block| block.range.start as usize);
        blocks
    }
}

/// A row for each node of one block's range. Its memory serves one block after another.
pub(super) struct Table {
    pub rows: Vec<Row>,
    /// The first node of the block's range.
    pub start: Id,
    /// Each session's lane in the block; `LANES` for those outside it.
    lanes: Vec<u8>,
    /// The sessions that have a lane.
    sessions: Vec<u32>,
}

impl Table {
    pub fn new(execution: &Execution) -> Self {
        let lanes = vec![LANES as u8; execution.session_count];
        Self { rows: Vec::new(), start: 0, lanes, sessions: Vec::new() }
    }

    /// Gives the lanes to the block's sessions. Leaves no rows, but room for one more than the
    /// block has nodes.
    pub fn turn_to(&mut self, block: &Block, meter: &mut Meter) -> Result<(), Stop> {
        let new_rows = block.range.len().saturating_sub(self.rows.capacity());
        meter.reserve(new_rows * size_of::<Row>())?;
        self.start = block.range.start;
        self.rows.clear();
        self.rows.reserve_exact(block.range.len() + 1);
        for &session in &self.sessions {
            self.lanes[session as usize] = LANES as u8;
        }
        self.sessions.clone_from(&block.sessions);
        for (lane, &session) in (0..).zip(&self.sessions) {
            self.lanes[session as usize] = lane;
        }
        Ok(())
    }

    /// `LANES` for a session outside the block.
    #[inline]
    pub fn lane(&self, session: u32) -> usize {
        self.lanes[session as usize].into()
    }
}
