//! Cuts a client's reads into stretches that can be ordered independently.
//!
//! A cut may go before a read if neither it nor a later one returns a write that the client had
//! seen by the read before. All that it had seen by then can come first, where it hides no write
//! from the later reads. So a sequence exists if each stretch has one for what it adds to the past.

use std::ops::Range;

use super::deadlines::Deadlines;
use super::execution::{Id, NONE};
use super::rivals::Writes;
use crate::meter::{Meter, Stop};

/// With more possible rivals than this, a read counts as contested. Looking at them all could take
/// quadratic time, which a pass does not.
const MOST_CANDIDATES: usize = 64;

pub(super) struct Stretch {
    /// Places among the client's reads.
    pub reads: Range<usize>,
    /// A node with an earlier deadline than this belongs to an earlier stretch.
    first_deadline: Id,
}

impl Stretch {
    /// Whether a node in the past of the stretch's last read is left to it by the earlier ones.
    #[inline]
    pub fn holds(&self, id: Id, deadlines: &Deadlines, lane: usize) -> bool {
        // No read has a later node in its past, so the id often saves a miss in the cache.
        id >= self.first_deadline || deadlines.of(id, lane) >= self.first_deadline
    }
}

/// The stretches, earliest first, that the order of the nodes may not explain. `reads` is a prefix
/// of the reads of the client in `lane`.
pub(super) fn contested(
    writes: &Writes,
    reads: &[Id],
    deadlines: &Deadlines,
    lane: usize,
    meter: &mut Meter,
) -> Result<Vec<Stretch>, Stop> {
    let mut stretches = Vec::new();
    let mut end = reads.len();
    let mut first_source_deadline = NONE;
    for (start, &read) in reads.iter().enumerate().rev() {
        meter.charge(4)?;
        let source = writes.execution.node(read).source;
        first_source_deadline = first_source_deadline.min(deadlines.of(source, lane));
        let first_deadline = if start == 0 { 0 } else { read };
        if first_source_deadline < first_deadline {
            continue;
        }
        let own_deadlines = first_deadline..=reads[end - 1];
        let is_in_stretch = |&write: &Id| own_deadlines.contains(&deadlines.of(write, lane));
        for &read in &reads[start..end] {
            let candidates = writes.newer_candidates(read);
            meter.charge(4 + candidates.len().min(MOST_CANDIDATES))?;
            if candidates.len() > MOST_CANDIDATES || candidates.iter().any(is_in_stretch) {
                stretches.push(Stretch { reads: start..end, first_deadline });
                break;
            }
        }
        end = start;
    }
    stretches.reverse();
    Ok(stretches)
}
