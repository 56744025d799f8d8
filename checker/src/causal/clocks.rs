//! Vector clocks, computed a few columns at a time.
//!
//! A whole clock has a column for each session, and time-outs make thousands of those. So the
//! sessions are taken in blocks, each only over the stretch of the history in which something asks
//! about it. Memory does not depend on the number of sessions, and time only on how many matter at
//! once.

use std::ops::Range;

use super::execution::{Execution, Id};
use crate::meter::{Meter, Stop};

/// One cache line of columns.
pub(super) const LANES: usize = 16;

/// For each session of a block: its nodes below this id are in the past, and no others.
pub(super) type Clock = [Id; LANES];

/// A mask for each lane, and an empty one. With these, a tick compiles to vector instructions.
static OWN_LANE: [Clock; LANES + 1] = {
    let mut masks = [[0; LANES]; LANES + 1];
    let mut lane = 0;
    while lane < LANES {
        masks[lane][lane] = Id::MAX;
        lane += 1;
    }
    masks
};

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
        let power_of_four = |range: &Range<Id>| range.len().ilog2() / 2;
        needed.sort_by_key(|(_, range)| (power_of_four(range), range.start));
        let block = |members: &[(u32, Range<Id>)]| Block {
            sessions: members.iter().map(|&(session, _)| session).collect(),
            range: members.iter().fold(members[0].1.clone(), |all, (_, range)| {
                all.start.min(range.start)..all.end.max(range.end)
            }),
        };
        let mut blocks: Vec<_> = needed.chunks(LANES).map(block).collect();
        blocks.sort_by_key(|block| block.range.start);
        blocks
    }
}

/// The clocks of one block at a time.
pub(super) struct Clocks {
    /// Row 0 is the empty past, and row 1 belongs to `start`.
    rows: Vec<Clock>,
    start: Id,
    /// Each session's lane in the block; `LANES` for those outside it.
    lanes: Vec<u8>,
}

impl Clocks {
    pub fn new(execution: &Execution) -> Self {
        Self { rows: Vec::new(), start: 0, lanes: vec![LANES as u8; execution.session_count] }
    }

    pub fn compute(
        &mut self,
        execution: &Execution,
        block: &Block,
        meter: &mut Meter,
    ) -> Result<(), Stop> {
        meter.charge(block.range.len() / 2)?;
        let new_rows = block.range.len().saturating_sub(self.rows.capacity());
        meter.reserve(new_rows * size_of::<Clock>())?;
        self.start = block.range.start;
        self.rows.clear();
        self.rows.reserve_exact(block.range.len() + 1);
        self.rows.push([0; LANES]);
        for (lane, &session) in (0..).zip(&block.sessions) {
            self.lanes[session as usize] = lane;
        }
        for id in block.range.clone() {
            let node = execution.node(id);
            let own = &OWN_LANE[usize::from(self.lanes[node.session as usize])];
            let (mut clock, source) = (*self.at(node.previous), self.at(node.source));
            for lane in 0..LANES {
                let inherited = clock[lane].max(source[lane]);
                clock[lane] = (inherited & !own[lane]) | ((id + 1) & own[lane]);
            }
            self.rows.push(clock);
        }
        for &session in &block.sessions {
            self.lanes[session as usize] = LANES as u8;
        }
        Ok(())
    }

    /// The past of a node, itself included. It is empty for markers and before the block's range.
    #[inline]
    pub fn at(&self, id: Id) -> &Clock {
        let row = id.wrapping_sub(self.start) as usize + 1;
        &self.rows[if row < self.rows.len() { row } else { 0 }]
    }
}
