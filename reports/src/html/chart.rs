//! What `page/chart.js` draws for the whole run, thinned to a bounded size. Times are seconds.

use qcjepsen_checker::{History, Operation, Outcome};
use serde::Serialize;

use super::affected::{Strip, strips};
use super::embed::{NAME_CHARACTERS, script_json};
use super::lanes::{Lane, lanes};
use crate::circumstances::time_span;
use crate::measure::latency;
use crate::words::{count, counted, duration, listed, seconds, shown};
use crate::{Fault, Report, RunFacts};

const MOST_BINS: u64 = 4000;
const MOST_DOTS: usize = 30_000;
const MOST_FAULTS: usize = 1500;
const MOST_SPANS: usize = 9000;
const MOST_MARKS: usize = 200;
const DESCRIPTION_CHARACTERS: usize = 120;

pub(super) struct Chart {
    pub json: String,
    /// One sentence for each thing that is thinned out or left out.
    pub omissions: Vec<String>,
    /// The kinds of span in the lanes, other than faults, each as its class and its name.
    pub legend: Vec<(&'static str, &'static str)>,
}

#[derive(Serialize)]
struct Data {
    start: f64,
    end: f64,
    bin: f64,
    /// Completions in each bin from `start`, for ok, fail and info.
    throughput: [Vec<u32>; 3],
    /// For ok, fail and info: microseconds from `start` to the invocation, then of latency, and so on.
    latencies: [Vec<u64>; 3],
    faults: Vec<FaultSpan>,
    heals: Vec<Heal>,
    nodes: Vec<Lane>,
    affected: Vec<Strip>,
    /// When each anomaly showed, and its title.
    anomalies: Vec<(f64, String)>,
    /// The marks are not all that the history may hold.
    has_more_anomalies: bool,
}

/// The time in which a fault stood.
#[derive(Serialize)]
pub(super) struct FaultSpan {
    nemesis: String,
    description: String,
    start: f64,
    end: f64,
    confirmed: bool,
    heal_failed: bool,
}

impl FaultSpan {
    pub(super) fn new(fault: &Fault) -> Self {
        Self {
            nemesis: shown(&fault.nemesis, NAME_CHARACTERS),
            description: shown(&fault.in_words(), DESCRIPTION_CHARACTERS),
            start: seconds(fault.stood().start),
            end: seconds(fault.stood().end),
            confirmed: fault.confirmed,
            heal_failed: fault.heal_failure.is_some(),
        }
    }
}

/// The time after a fault stood in which something was left of it.
#[derive(Serialize)]
struct Heal {
    nemesis: String,
    start: f64,
    end: f64,
    failure: Option<String>,
}

/// `end` is that of the chart.
fn heals(run: &RunFacts, end: i64) -> Vec<Heal> {
    let heals = run.faults.iter().take(MOST_FAULTS).map(|fault| Heal {
        nemesis: shown(&fault.nemesis, NAME_CHARACTERS),
        start: seconds(fault.stood().end),
        end: seconds(run.over_at(fault).min(end)),
        failure: fault.heal_failure.as_deref().map(|why| shown(why, DESCRIPTION_CHARACTERS)),
    });
    heals.filter(|heal| heal.start < heal.end || heal.failure.is_some()).collect()
}

/// An operation whose times make sense.
struct Timed {
    start: i64,
    latency: u64,
    series: usize,
    is_final: bool,
}

impl Timed {
    fn new(operation: &Operation) -> Option<Self> {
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

    fn end(&self) -> i64 {
        self.start.saturating_add_unsigned(self.latency)
    }
}

impl Chart {
    /// `None` when nothing carries a time.
    pub(super) fn new(report: &Report, history: &History) -> askama::Result<Option<Self>> {
        let timed: Vec<_> = history.operations().iter().filter_map(Timed::new).collect();
        let faults = report.faults();
        let times = || {
            let of_faults = faults.iter().flat_map(|fault| [fault.start, fault.end]);
            timed.iter().flat_map(|operation| [operation.start, operation.end()]).chain(of_faults)
        };
        let Some((start, end)) = times().min().zip(times().max()) else { return Ok(None) };
        let length = end.abs_diff(start).max(1_000_000);

        let bin = bin_width(length);
        let mut throughput = [(); 3].map(|()| vec![0; (length / bin + 1) as usize]);
        // The final reads come in one burst, which would dwarf the load.
        for operation in timed.iter().filter(|operation| !operation.is_final) {
            throughput[operation.series][(operation.end().abs_diff(start) / bin) as usize] += 1;
        }
        let dots = thinned(&timed, start, length);
        let mut latencies = [(); 3].map(|()| Vec::new());
        for dot in &dots {
            latencies[dot.series].extend([dot.start.abs_diff(start) / 1000, dot.latency / 1000]);
        }
        let mut nodes = report.run.as_ref().map(|run| lanes(run, end)).unwrap_or_default();
        let spans_per_node = MOST_SPANS / nodes.len().max(1);
        let marks = report.anomalies.iter().take(MOST_MARKS).filter_map(|anomaly| {
            Some((
                seconds(time_span(history, anomaly)?.1),
                shown(&anomaly.title, DESCRIPTION_CHARACTERS),
            ))
        });

        let mut omissions = vec![format!(
            "Throughput counts every completion but those of final reads, in steps of {} or more.",
            duration(bin as f64 / 1e9)
        )];
        if dots.len() < timed.len() {
            omissions.push(format!(
                "Latency is thinned to {} of {} operations: of those that lie close together one is drawn, \
                 so outliers and failures stay, and look more common than they are.",
                count(dots.len() as u64),
                count(timed.len() as u64)
            ));
        }
        if let untimed @ 1.. = (history.operations().len() - timed.len()) as u64 {
            let operations = counted(untimed, "operation", "operations");
            omissions.push(format!(
                "Not drawn for want of a completion or of usable times: {operations}."
            ));
        }
        let crowded = nodes.iter().any(|lane| lane.spans.len() > spans_per_node);
        let cut = [
            (faults.len() > MOST_FAULTS, "faults"),
            (crowded, "node states"),
            (report.anomalies.len() > MOST_MARKS, "anomalies"),
        ];
        let cut = listed(cut.into_iter().filter_map(|(is_cut, what)| is_cut.then_some(what)));
        if !cut.is_empty() {
            omissions.push(format!("Only the first {cut} are drawn; report.json has all."));
        }
        if report.has_more_anomalies {
            omissions.push(
                "Only the first anomalies are marked: a stretch without marks may hold more."
                    .into(),
            );
        }
        let (affected, strips_left_out) = strips(&report.anomalies);
        omissions.extend(strips_left_out);
        for lane in &mut nodes {
            lane.spans.truncate(spans_per_node);
            lane.clock.truncate(spans_per_node);
        }

        let mut legend = vec![
            ("up", "up"),
            ("paused", "paused"),
            ("dead", "dead"),
            ("inactive", "inactive"),
            ("cut", "cut off"),
            ("power", "power cut"),
        ];
        legend.retain(|(class, _)| {
            nodes.iter().flat_map(|lane| &lane.spans).any(|span| span.0 == *class)
        });
        if nodes.iter().any(|lane| !lane.clock.is_empty()) {
            legend.push(("clock", "clock offset"));
        }
        let heals = report.run.as_ref().map(|run| heals(run, end)).unwrap_or_default();
        if heals.iter().any(|heal| heal.failure.is_none()) {
            legend.push(("healing", "healing"));
        }
        if heals.iter().any(|heal| heal.failure.is_some()) {
            legend.push(("unhealed", "not healed"));
        }
        if !affected.is_empty() {
            legend.push(("affected", "affected operation"));
        }
        let data = Data {
            start: seconds(start),
            end: seconds(start) + length as f64 / 1e9,
            bin: bin as f64 / 1e9,
            throughput,
            latencies,
            faults: faults.iter().take(MOST_FAULTS).map(FaultSpan::new).collect(),
            heals,
            nodes,
            affected,
            anomalies: marks.collect(),
            has_more_anomalies: report.has_more_anomalies || report.anomalies.len() > MOST_MARKS,
        };
        Ok(Some(Self { json: script_json(&data)?, omissions, legend }))
    }
}

/// The narrowest round width, in nanoseconds, that keeps the bins few enough.
fn bin_width(length: u64) -> u64 {
    let widths = (4..18).flat_map(|power| [1, 2, 5].map(|step| step * 10_u64.pow(power)));
    widths.into_iter().find(|width| length / width < MOST_BINS).unwrap_or(u64::MAX)
}

/// Keeps one operation for each cell of the finest grid over time and latency that leaves few enough.
fn thinned(timed: &[Timed], start: i64, length: u64) -> Vec<&Timed> {
    const ROWS_PER_DOUBLING: f32 = 8.0;
    const ROWS: usize = 64 * ROWS_PER_DOUBLING as usize + 1;
    /// A prime above any history's length, so that its multiples reach each position once.
    const STRIDE: u128 = 2_305_843_009_213_693_951;

    // In order of time, each cell would keep its leftmost operation, and the dots would form stripes.
    let scattered = (0..timed.len() as u128).map(|n| (n * STRIDE % timed.len() as u128) as usize);
    let mut kept: Vec<_> = scattered.map(|position| &timed[position]).collect();
    let mut columns = 2048;
    while kept.len() > MOST_DOTS {
        let mut taken = vec![false; (columns + 1) * ROWS * 3];
        kept.retain(|operation| {
            let column =
                (operation.start.abs_diff(start) as f64 / length as f64 * columns as f64) as usize;
            let row = ((operation.latency.max(1) as f32).log2() * ROWS_PER_DOUBLING) as usize;
            !std::mem::replace(&mut taken[(column * ROWS + row) * 3 + operation.series], true)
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
