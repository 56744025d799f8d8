//! Finds where a growing prefix first goes wrong.

use crate::meter::Stop;

/// The least length in `1..=most` that `fails`, given that every greater one then fails too.
/// It tries short ones first, so an early answer is cheap.
pub(super) fn shortest_failing(
    most: usize,
    mut fails: impl FnMut(usize) -> Result<bool, Stop>,
) -> Result<Option<usize>, Stop> {
    let mut passing = 0;
    let mut failing = loop {
        if passing == most {
            return Ok(None);
        }
        let length = (2 * passing + 1).min(most);
        if fails(length)? {
            break length;
        }
        passing = length;
    };
    while failing - passing > 1 {
        let length = passing.midpoint(failing);
        if fails(length)? {
            failing = length;
        } else {
            passing = length;
        }
    }
    Ok(Some(failing))
}
