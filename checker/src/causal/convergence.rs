//! Causal convergence (CCv): one order of all writes puts every read's rivals before its write.
//!
//! Listing every rival would take a constraint for each read and session. So this starts from the
//! rivals that stand on the wrong side, sorts, and looks further back only for the writes that the
//! sort moved ahead of ones it has not examined. It ends with a cycle, or with an order that fits.

use super::execution::{Constraint, INITIAL, Id};
use super::graph;
use super::rivals::{Finder, Writes};
use crate::meter::{Meter, Stop};

/// Looks for the pattern CyclicCF, given the constraints that run against the order of the nodes.
/// Returns constraints that hold a cycle.
pub(super) fn search(
    writes: &Writes,
    mut constraints: Vec<Constraint>,
    meter: &mut Meter,
) -> Result<Option<Vec<Constraint>>, Stop> {
    let execution = writes.execution;
    let mut finder = Finder::new(writes);
    // For each write's slot: the rivals of its reads are known from this slot on.
    let mut examined: Vec<u32> = (0..writes.by_key.items.len() as u32).collect();
    let mut margin = 1_u32;
    let mut sorted_count = 0;
    while constraints.len() > sorted_count {
        sorted_count = constraints.len();
        let Some(order) = graph::sort(execution, 0..execution.len(), &constraints, meter)? else {
            return Ok(Some(constraints));
        };
        meter.charge(3 * order.len())?;
        let needed = slots_to_examine(writes, &order, &examined, margin);
        let windows: Vec<_> = execution
            .reads()
            .filter_map(|read| {
                let source = Some(execution.node(read).source).filter(|&id| id != INITIAL)?;
                let slot = writes.slots[source as usize] as usize;
                let slots = needed[slot]..examined[slot];
                (!slots.is_empty()).then(|| writes.window(read, read, slots))
            })
            .collect();
        for block in writes.plan(&windows, meter)? {
            finder.constrain(&windows, &block, &mut constraints, meter)?;
        }
        examined = needed;
        margin = margin.saturating_mul(2);
    }
    Ok(None)
}

/// Lowers `examined` to cover every write that `order` puts after a write that stood behind it,
/// and `margin` slots more, which saves rounds.
fn slots_to_examine(writes: &Writes, order: &[Id], examined: &[u32], margin: u32) -> Vec<u32> {
    let mut needed = examined.to_vec();
    let mut is_placed = vec![false; examined.len() + 1];
    let keys = 0..writes.execution.key_count as u32;
    let mut first_unplaced: Vec<u32> = keys.map(|key| writes.by_key.range(key).start).collect();
    for &id in order {
        let node = writes.execution.node(id);
        if !node.is_write() {
            continue;
        }
        let slot = writes.slots[id as usize] as usize;
        let overtaken = &mut first_unplaced[node.key as usize];
        if *overtaken < examined[slot] {
            let start = writes.by_key.range(node.key).start;
            needed[slot] = overtaken.saturating_sub(margin).max(start);
        }
        is_placed[slot] = true;
        while is_placed[*overtaken as usize] {
            *overtaken += 1;
        }
    }
    needed
}
