//! What `page/chart.js` draws for the whole run, thinned to a bounded size. Times are seconds.

use qcjepsen_checker::History;
use serde::Serialize;

use super::affected::{Strip, strips};
use super::dots::{SERIES, Timed, thinned};
use super::embed::{NAME_CHARACTERS, script_json};
use super::lanes::{Lane, lanes};
use crate::circumstances::time_span;
use crate::words::{count, counted, duration, listed, seconds, shown};
use crate::{Fault, Report, RunFacts};

const SHORTEST_CHART_NS: u64 = 1_000_000;
const NANOSECONDS_PER_MICROSECOND: u64 = 1000;
const MOST_BINS: u64 = 4000;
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
    throughput: [Vec<u32>; SERIES],
    /// For ok, fail and info: microseconds from `start` to the invocation, then of latency, and so on.
    latencies: [Vec<u64>; SERIES],
    faults: Vec<FaultSpan>,
    heals: Vec<Heal>,
    nodes: Vec<Lane>,
    affected: Vec<Strip>,
    /// When each anomaly showed, and its title.
    anomalies: Vec<(f64, String)>,
    /// The marks are not all that the history may hold.
    has_more_anomalies: bool,
}

impl Data {
    fn legend(&self) -> Vec<(&'static str, &'static str)> {
        let mut legend = vec![
            ("up", "up"),
            ("paused", "paused"),
            ("dead", "dead"),
            ("inactive", "inactive"),
            ("cut", "cut off"),
            ("power", "power cut"),
        ];
        legend.retain(|(class, _)| {
            self.nodes.iter().flat_map(|lane| &lane.spans).any(|span| span.0 == *class)
        });
        if self.nodes.iter().any(|lane| !lane.clock.is_empty()) {
            legend.push(("clock", "clock offset"));
        }
        if self.heals.iter().any(|heal| heal.failure.is_none()) {
            legend.push(("healing", "healing"));
        }
        if self.heals.iter().any(|heal| heal.failure.is_some()) {
            legend.push(("unhealed", "not healed"));
        }
        if !self.affected.is_empty() {
            legend.push(("affected", "affected operation"));
        }
        legend
    }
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
        let length = end.abs_diff(start).max(SHORTEST_CHART_NS);

        let bin = bin_width(length);
        let dots = thinned(&timed, start, length);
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

        let heals = report.run.as_ref().map(|run| heals(run, end)).unwrap_or_default();
        let data = Data {
            start: seconds(start),
            end: seconds(start) + length as f64 / 1e9,
            bin: bin as f64 / 1e9,
            throughput: throughput(&timed, start, length, bin),
            latencies: latencies(&dots, start),
            faults: faults.iter().take(MOST_FAULTS).map(FaultSpan::new).collect(),
            heals,
            nodes,
            affected,
            anomalies: marks.collect(),
            has_more_anomalies: report.has_more_anomalies || report.anomalies.len() > MOST_MARKS,
        };
        Ok(Some(Self { json: script_json(&data)?, omissions, legend: data.legend() }))
    }
}

fn throughput(timed: &[Timed], start: i64, length: u64, bin: u64) -> [Vec<u32>; SERIES] {
    let mut throughput: [Vec<u32>; SERIES] =
        std::array::from_fn(|_| vec![0; (length / bin + 1) as usize]);
    // The final reads come in one burst, which would dwarf the load.
    for operation in timed.iter().filter(|operation| !operation.is_final) {
        throughput[operation.series][(operation.end().abs_diff(start) / bin) as usize] += 1;
    }
    throughput
}

fn latencies(dots: &[&Timed], start: i64) -> [Vec<u64>; SERIES] {
    let mut latencies: [Vec<u64>; SERIES] = Default::default();
    for dot in dots {
        let times = [dot.start.abs_diff(start), dot.latency];
        latencies[dot.series].extend(times.map(|time| time / NANOSECONDS_PER_MICROSECOND));
    }
    latencies
}

/// The narrowest round width, in nanoseconds, that keeps the bins few enough.
fn bin_width(length: u64) -> u64 {
    let widths = (4..18).flat_map(|power| [1, 2, 5].map(|step| step * 10_u64.pow(power)));
    widths.into_iter().find(|width| length / width < MOST_BINS).unwrap_or(u64::MAX)
}
