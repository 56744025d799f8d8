//! Pieces of sentences that the checkers share.

use qcjepsen_support::grouped;

use crate::{Operation, Value};

const NANOSECONDS_PER_SECOND: f64 = 1e9;

/// Such as "1 add" or "3 adds".
pub(crate) fn counted(number: usize, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number as u64), if number == 1 { "" } else { "s" })
}

/// Such as ` at 3.120 s`; nothing if the history has no times.
pub(crate) fn at(nanoseconds: Option<i64>) -> String {
    let seconds = nanoseconds.map(|time| time as f64 / NANOSECONDS_PER_SECOND);
    seconds.map(|seconds| format!(" at {seconds:.3} s")).unwrap_or_default()
}

/// Such as `, done at 3.120 s`; nothing if the history has no times.
pub(crate) fn done_at(operation: &Operation) -> String {
    match operation.complete_time() {
        None => String::new(),
        time => format!(", done{}", at(time)),
    }
}

/// Such as ` to key 7`; nothing when the history has a single object.
pub(crate) fn on_key(preposition: &str, key: &Value) -> String {
    if key.is_null() { String::new() } else { format!("{preposition} key {}", key.brief()) }
}
