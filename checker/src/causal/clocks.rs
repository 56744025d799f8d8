//! Vector clocks, computed one block of columns at a time.

use super::blocks::{Block, LANES, Row, Table};
use super::execution::{Execution, Id};
use crate::meter::{Meter, Stop};

/// For each session of a block: its nodes below this id are in the past, and no others.
type Clock = Row;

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

/// The clocks of one block at a time. Row 0 is the empty past, and the nodes' rows follow it.
pub(super) struct Clocks(Table);

impl Clocks {
    pub fn new(execution: &Execution) -> Self {
        Self(Table::new(execution))
    }

    pub fn compute(
        &mut self,
        execution: &Execution,
        block: &Block,
        meter: &mut Meter,
    ) -> Result<(), Stop> {
        meter.charge(block.range.len() / 2)?;
        self.0.turn_to(block, meter)?;
        self.0.rows.push([0; LANES]);
        for id in block.range.clone() {
            let node = execution.node(id);
            let own = &OWN_LANE[self.0.lane(node.session)];
            let (mut clock, source) = (*self.at(node.previous), self.at(node.source));
            for lane in 0..LANES {
                let inherited = clock[lane].max(source[lane]);
                clock[lane] = (inherited & !own[lane]) | ((id + 1) & own[lane]);
            }
            self.0.rows.push(clock);
        }
        Ok(())
    }

    /// The past of a node, itself included. It is empty for markers and before the block's range.
    #[inline]
    pub fn at(&self, id: Id) -> &Clock {
        let Table { rows, start, .. } = &self.0;
        let row = id.wrapping_sub(*start) as usize + 1;
        &rows[if row < rows.len() { row } else { 0 }]
    }
}
