//! For each node and client, the client's first read that has the node in its past.
//!
//! These are the clocks run backwards, and like them they are computed one block at a time.

use super::clocks::{Block, LANES};
use super::execution::{Execution, Id, NONE};
use crate::meter::{Meter, Stop};

type Row = [Id; LANES];

/// The deadlines of one block at a time.
pub(super) struct Deadlines {
    /// Row 0 belongs to `start`.
    rows: Vec<Row>,
    start: Id,
    /// Each session's lane in the block; `LANES` for those outside it.
    lanes: Vec<u8>,
}

impl Deadlines {
    pub fn new(execution: &Execution) -> Self {
        Self { rows: Vec::new(), start: 0, lanes: vec![LANES as u8; execution.session_count] }
    }

    pub fn compute(
        &mut self,
        execution: &Execution,
        block: &Block,
        meter: &mut Meter,
    ) -> Result<(), Stop> {
        meter.charge(2 * block.range.len())?;
        let new_rows = block.range.len().saturating_sub(self.rows.capacity());
        meter.reserve(new_rows * size_of::<Row>())?;
        self.start = block.range.start;
        self.rows.clear();
        self.rows.reserve_exact(block.range.len());
        self.rows.resize(block.range.len(), [NONE; LANES]);
        for (lane, &session) in (0..).zip(&block.sessions) {
            self.lanes[session as usize] = lane;
        }
        for id in block.range.clone().rev() {
            let node = execution.node(id);
            let row = &mut self.rows[(id - self.start) as usize];
            let lane = usize::from(self.lanes[node.session as usize]);
            if lane < LANES && !node.is_write() {
                row[lane] = id;
            }
            let row = *row;
            for cause in execution.causes(id, self.start) {
                let earlier = &mut self.rows[(cause - self.start) as usize];
                *earlier = std::array::from_fn(|lane| earlier[lane].min(row[lane]));
            }
        }
        for &session in &block.sessions {
            self.lanes[session as usize] = LANES as u8;
        }
        Ok(())
    }

    /// The read by which the lane's client has seen a node, or `NONE` if it never does. It is 0 for
    /// the initial value and before the block's range: those may come ahead of every read.
    #[inline]
    pub fn of(&self, id: Id, lane: usize) -> Id {
        self.rows.get(id.wrapping_sub(self.start) as usize).map_or(0, |row| row[lane])
    }
}
