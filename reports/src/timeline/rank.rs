//! Ranks entries by how near they are to an incident, and how rare they are in the run.
//!
//! An entry has a cost, in doublings: of its distance from the incident, of the number of its kind in
//! the run, and of the number of its kind that are nearer still. The cheapest come first.

use std::collections::HashMap;

use qcjepsen_checker::{Anomaly, Outcome, Value};
use qcjepsen_support::LineKind;

use super::{Mark, Subject, Timeline};
use crate::circumstances;
use crate::logs::{Author, Source};

/// Entries within this are about equally near.
const NEAR_NS: f64 = 1e8;
/// The cause lies before the last operation, and often between the first and the last.
const STRETCH_BETWEEN: f64 = 0.25;
const STRETCH_AFTER: f64 = 8.0;
const WEIGHT_OF_COUNT: f64 = 0.5;
const WEIGHT_OF_NEARER: f64 = 1.5;
const MOST_KEYS: usize = 16;

/// What the ranking centres on.
#[derive(Default)]
pub(crate) struct Incident<'a> {
    /// They ascend.
    moments: Vec<i64>,
    keys: Vec<&'a Value>,
    /// The entries that the explanations tell of, each with the number of its first step.
    steps: HashMap<Mark, usize>,
}

impl Incident<'_> {
    pub fn step_at(&self, mark: Option<Mark>) -> Option<usize> {
        self.steps.get(&mark?).copied()
    }

    pub fn step_count(&self) -> usize {
        self.steps.len()
    }

    pub fn has_a_time(&self) -> bool {
        !self.moments.is_empty()
    }

    fn distance(&self, time: i64) -> f64 {
        let (before, after) = self.moments.split_at(self.moments.partition_point(|&it| it <= time));
        let gap = |moment: &i64| moment.abs_diff(time) as f64;
        match (before.last().map(gap), after.first().map(gap)) {
            (None, None) => 0.0,
            (None, Some(ahead)) => ahead,
            (Some(behind), Some(ahead)) => behind.min(ahead) * STRETCH_BETWEEN,
            (Some(behind), None) => behind * STRETCH_AFTER,
        }
    }
}

/// Entries that say about the same.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Kind<'a> {
    Operation { is_ok: bool, is_on_its_keys: bool },
    Line(LineKind),
    Fault(&'a str),
    Heal,
    Leader,
    Step,
}

/// The kind, and the cost that an entry starts with.
fn kind_of<'a>(subject: Subject<'a>, incident: &Incident) -> (Kind<'a>, f64) {
    match subject {
        Subject::Operation(operation) => {
            let is_on_its_keys = incident.keys.contains(&operation.key());
            let kind =
                Kind::Operation { is_ok: operation.outcome() == Outcome::Ok, is_on_its_keys };
            (kind, if is_on_its_keys { 1.0 } else { 4.0 })
        }
        Subject::Logged(log, record) => {
            let cost = match (log.source, record.author) {
                _ if !record.traceback.is_empty() => -6.0,
                (Source::Node, Author::Orchestrator) => -1.0,
                _ => 0.0,
            };
            (Kind::Line(record.kind), cost)
        }
        Subject::Fault(fault) => {
            (Kind::Fault(&fault.nemesis), if fault.confirmed { -6.0 } else { 0.0 })
        }
        Subject::Heal(_) => (Kind::Heal, -2.0),
        Subject::NewLeader(_) => (Kind::Leader, -4.0),
        Subject::Step(_) => (Kind::Step, -4.0),
    }
}

impl<'a> Timeline<'a> {
    /// Where the anomalies have no time, the run's tracebacks and its longest outage stand in.
    pub fn incident(&self, anomalies: &[&Anomaly], steps_of_each: usize) -> Incident<'a> {
        let mut incident = Incident::default();
        for anomaly in anomalies {
            for (number, step) in (1..=steps_of_each).zip(&anomaly.steps) {
                incident.moments.extend(step.time);
                if let Some(mark) = Mark::of(step, self.history) {
                    incident.steps.entry(mark).or_insert(number);
                }
            }
            let spans = circumstances::causes(self.history, anomaly);
            incident.moments.extend(spans.into_iter().flat_map(<[i64; 2]>::from));
            for operation in circumstances::operations(self.history, anomaly) {
                if incident.keys.len() < MOST_KEYS && !incident.keys.contains(&operation.key()) {
                    incident.keys.push(operation.key());
                }
            }
        }
        if let Some(run) = self.report.run.as_ref().filter(|_| incident.moments.is_empty()) {
            let outages = self.report.measurements.outages.iter().filter(|_| !anomalies.is_empty());
            let longest = outages.max_by_key(|outage| outage.end.saturating_sub(outage.start));
            incident.moments.extend(longest.into_iter().flat_map(|it| [it.start, it.end]));
            incident.moments.extend(run.tracebacks.iter().map(|traceback| traceback.time));
        }
        incident.moments.sort_unstable();
        incident
    }

    /// The best of the entries at these positions, the best first. Those of the explanations lead.
    pub fn ranked(&self, positions: Vec<usize>, incident: &Incident, limit: usize) -> Vec<usize> {
        let (mut numbers, mut counts) = (HashMap::new(), Vec::<u64>::new());
        let kinds = Vec::from_iter(self.entries.iter().map(|entry| {
            let (kind, cost) = kind_of(entry.subject, incident);
            let number = *numbers.entry(kind).or_insert(counts.len());
            counts.resize(numbers.len(), 0);
            counts[number] += 1;
            (number, cost)
        }));

        let by_figure =
            |a: &(f64, usize), b: &(f64, usize)| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1));
        let distances =
            positions.into_iter().map(|it| (incident.distance(self.entries[it].time), it));
        let mut ranked = Vec::from_iter(distances);
        // The distances rise and fall in long runs, which this sort merges.
        ranked.sort_by(by_figure);
        let mut nearer = vec![0.0_f64; counts.len()];
        for (figure, position) in &mut ranked {
            let (kind, base) = kinds[*position];
            nearer[kind] += 1.0;
            *figure = match incident.step_at(self.entries[*position].subject.mark()) {
                Some(_) => f64::NEG_INFINITY,
                None => {
                    base + (1.0 + *figure / NEAR_NS).log2()
                        + WEIGHT_OF_COUNT * (counts[kind] as f64).log2()
                        + WEIGHT_OF_NEARER * nearer[kind].log2()
                }
            };
        }
        if limit < ranked.len() {
            ranked.select_nth_unstable_by(limit, by_figure);
            ranked.truncate(limit);
        }
        ranked.sort_by(by_figure);
        ranked.into_iter().map(|(_, position)| position).collect()
    }
}
