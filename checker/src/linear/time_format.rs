//! The times of an explanation.

use crate::Operation;

const NANOSECOND_DECIMALS: u32 = 9;
const NANOSECONDS_PER_SECOND: u64 = 10u64.pow(NANOSECOND_DECIMALS);
/// Milliseconds and microseconds.
const COARSER_DECIMALS: [u32; 2] = [3, 6];

/// Shows times in seconds, with just enough digits to tell them apart.
pub(super) struct TimeFormat {
    decimals: u32,
}

impl TimeFormat {
    pub fn new(operations: &[&Operation]) -> Self {
        let times =
            operations.iter().flat_map(|shown| [shown.invoke_time(), shown.complete_time()]);
        let mut times: Vec<i64> = times.flatten().collect();
        times.sort_unstable();
        times.dedup();
        let separates = |decimals: &u32| {
            let unit = 10i64.pow(NANOSECOND_DECIMALS - decimals);
            let rounded = |time: i64| time.saturating_add(unit / 2) / unit;
            times.windows(2).all(|pair| rounded(pair[0]) != rounded(pair[1]))
        };
        Self {
            decimals: COARSER_DECIMALS.into_iter().find(separates).unwrap_or(NANOSECOND_DECIMALS),
        }
    }

    /// Such as ", done at 3.120 s"; nothing if the history has no times.
    pub fn at(&self, lead: &str, nanoseconds: Option<i64>) -> String {
        let Some(nanoseconds) = nanoseconds else { return String::new() };
        let sign = if nanoseconds < 0 { "-" } else { "" };
        let unit = 10u64.pow(NANOSECOND_DECIMALS - self.decimals);
        let size = nanoseconds.unsigned_abs() + unit / 2;
        let fraction = size % NANOSECONDS_PER_SECOND / unit;
        let seconds = size / NANOSECONDS_PER_SECOND;
        let width = self.decimals as usize;
        format!("{lead} at {sign}{seconds}.{fraction:0width$} s")
    }
}
