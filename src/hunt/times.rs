//! Spans of time, as a hunt takes them from reports and writes them into schedules.

use std::time::Duration;

/// Of two moments on the history's clock. Zero if they are out of order.
pub(super) fn between(from_ns: i64, to_ns: i64) -> Duration {
    Duration::from_nanos((to_ns - from_ns).max(0) as u64)
}

/// To two digits, for people to read, and at least a millisecond.
pub(super) fn rounded(time: Duration) -> Duration {
    let milliseconds = (time.as_millis() as u64).max(1);
    let unit = 10_u64.pow(milliseconds.ilog10().saturating_sub(1));
    Duration::from_millis(milliseconds / unit * unit)
}
