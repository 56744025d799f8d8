//! The operations of the chart, and which of them get a dot.

use qcjepsen_checker::{Operation, Outcome};

use crate::measure::latency;

/// For ok, fail and info.
pub(super) const SERIES: usize = 3;
const MOST_DOTS: usize = 30_000;

/// An operation whose times make sense.
pub(super) struct Timed {
    pub start: i64,
    pub latency: u64,
    pub series: usize,
    pub is_final: bool,
}

impl Timed {
    pub fn new(operation: &Operation) -> Option<Self> {
        let series = match operation.outcome() {
            Outcome::Ok => 0,
            Outcome::Fail => 1,
            Outcome::Info => 2,
        };
        Some(Self {
            start: operation.invoke_time()?,
            latency: latency(operation)?,
            series,
            is_final: operation.is_final(),
        })
    }

    pub fn end(&self) -> i64 {
        self.start.saturating_add_unsigned(self.latency)
    }
}

/// Keeps one operation for each cell of the finest grid over time and latency that leaves few enough.
pub(super) fn thinned(timed: &[Timed], start: i64, length: u64) -> Vec<&Timed> {
    const MOST_COLUMNS: usize = 2048;
    const ROWS_PER_DOUBLING: f32 = 8.0;
    const ROWS: usize = u64::BITS as usize * ROWS_PER_DOUBLING as usize + 1;
    /// A prime above any history's length, so that its multiples reach each position once.
    const STRIDE: u128 = 2_305_843_009_213_693_951;

    // In order of time, each cell would keep its leftmost operation, and the dots would form stripes.
    let scattered = (0..timed.len() as u128).map(|n| (n * STRIDE % timed.len() as u128) as usize);
    let mut kept: Vec<_> = scattered.map(|position| &timed[position]).collect();
    let mut columns = MOST_COLUMNS;
    while kept.len() > MOST_DOTS {
        let mut taken = vec![false; (columns + 1) * ROWS * SERIES];
        kept.retain(|operation| {
            let column =
                (operation.start.abs_diff(start) as f64 / length as f64 * columns as f64) as usize;
            let row = ((operation.latency.max(1) as f32).log2() * ROWS_PER_DOUBLING) as usize;
            !std::mem::replace(&mut taken[(column * ROWS + row) * SERIES + operation.series], true)
        });
        columns /= 2;
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_keeps_a_lone_slow_operation_and_a_lone_failure() {
        let crowd = (0..300_000).map(|n| Timed {
            start: n * 1000,
            latency: 1000 + (n * n % 9973) as u64 * 100,
            series: 0,
            is_final: false,
        });
        let lone = [(5_000_000_000, 0), (2000, 1)].map(|(latency, series)| Timed {
            start: 7000,
            latency,
            series,
            is_final: false,
        });
        let timed: Vec<_> = crowd.chain(lone).collect();

        let kept = thinned(&timed, 0, 300_000_000);
        assert!((MOST_DOTS / 4..=MOST_DOTS).contains(&kept.len()), "{}", kept.len());
        assert!(kept.iter().any(|dot| dot.latency == 5_000_000_000));
        assert!(kept.iter().any(|dot| dot.series == 1));
    }
}
