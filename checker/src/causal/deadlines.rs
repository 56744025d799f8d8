//! For each node and client, the client's first read that has the node in its past.
//!
//! These are the clocks run backwards, and like them they are computed one block at a time.

use super::blocks::{Block, LANES, Table};
use super::execution::{Execution, Id, NONE};
use crate::meter::{Meter, Stop};

/// The deadlines of one block at a time.
pub(super) struct Deadlines(Table);

impl Deadlines {
    pub fn new(execution: &Execution) -> Self {
        Self(Table::new(execution))
    }

    pub fn compute(
        &mut self,
        execution: &Execution,
        block: &Block,
        meter: &mut Meter,
    ) -> Result<(), Stop> {
        meter.charge(2 * block.range.len())?;
        let table = &mut self.0;
        table.turn_to(block, meter)?;
        table.rows.resize(block.range.len(), [NONE; LANES]);
        for id in block.range.clone().rev() {
            let node = execution.node(id);
            let lane = table.lane(node.session);
            let row = &mut table.rows[(id - table.start) as usize];
            if lane < LANES && !node.is_write() {
                row[lane] = id;
            }
            let row = *row;
            for cause in execution.causes(id, table.start) {
                let earlier = &mut table.rows[(cause - table.start) as usize];
                *earlier = std::array::from_fn(|lane| earlier[lane].min(row[lane]));
            }
        }
        Ok(())
    }

    /// The read by which the lane's client has seen a node, or `NONE` if it never does. It is 0 for
    /// the initial value and before the block's range: those may come ahead of every read.
    #[inline]
    pub fn of(&self, id: Id, lane: usize) -> Id {
        self.0.rows.get(id.wrapping_sub(self.0.start) as usize).map_or(0, |row| row[lane])
    }
}
