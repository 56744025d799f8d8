//! Explains a system that did not recover: when each node last served, and what it has logged since.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use qcjepsen_checker::{Anomaly, History, Outcome};

use crate::circumstances::dated;
use crate::logs::{Author, Log, Record, Source};
use crate::words::{count, listed, moment, shortened};
use crate::{Fault, Report, RunFacts};

const NODES_TOLD: usize = 9;
const LINES_TOLD: usize = 8;
const LINE_CHARACTERS: usize = 300;

/// When a node's last read and its last update succeeded.
#[derive(Clone, Copy, Default)]
struct Service {
    read: Option<i64>,
    update: Option<i64>,
}

impl Service {
    /// When it stopped serving; or, if it served beyond the load, when it stopped serving one of the two.
    fn end(self, run: &RunFacts) -> Option<i64> {
        let last = self.read.max(self.update)?;
        let both = [self.read, self.update].into_iter().flatten();
        if last > run.load_end { both.min() } else { Some(last) }
    }

    fn in_words(self) -> String {
        let kinds = [("a read", self.read), ("an update", self.update)].into_iter();
        let told = kinds.filter_map(|(kind, time)| Some(format!("{kind} at {}", moment(time?))));
        Vec::from_iter(told).join(" and ")
    }
}

pub(crate) fn explained(
    mut anomaly: Anomaly,
    report: &Report,
    history: &History,
    logs: &[Log],
) -> Anomaly {
    let Some(run) = &report.run else { return anomaly };
    let mut services = HashMap::<Option<&str>, Service>::new();
    for operation in history.operations() {
        let service = services.entry(operation.node()).or_default();
        let last =
            if report.only_reads(operation) { &mut service.read } else { &mut service.update };
        *last = operation.complete_time().filter(|_| operation.outcome() == Outcome::Ok).max(*last);
    }
    let mut ends = Vec::from_iter(services.iter().map(|(node, it)| (it.end(run), *node, *it)));
    ends.sort_by_key(|&(end, node, _)| (end, node));
    for &(end, node, service) in ends.iter().take(NODES_TOLD) {
        let node = node.unwrap_or("the system");
        anomaly = match end {
            None => anomaly.with_step(format!("{node} never served a request"), []),
            Some(end) if end > run.load_end => anomaly.with_step(
                format!("{node} still served after the load: {}", service.in_words()),
                [],
            ),
            Some(end) => {
                let text =
                    format!("{node} last served {}{}", service.in_words(), faults_around(run, end));
                anomaly.with_step_at(text, end)
            }
        };
    }
    // A node without clients is measured by the others.
    let overall = ends.iter().filter_map(|(end, ..)| *end).min();
    let since = |node: &str| services.get(&Some(node)).map_or(overall, |service| service.end(run));
    lines_since(logs, since).into_iter().fold(anomaly, Anomaly::with_note)
}

/// The fault that began last before this time, and the one that began next.
fn faults_around(run: &RunFacts, time: i64) -> String {
    let told = |which, fault: &Fault| {
        format!("; {which}: {} ({})", fault.in_words(), dated(fault, i64::MAX))
    };
    let before = run.confirmed_faults().filter(|fault| fault.start <= time).last();
    let next = run.confirmed_faults().find(|fault| fault.start > time);
    let faults = [("the fault before", before), ("the next fault", next)].into_iter();
    faults.filter_map(|(which, fault)| Some(told(which, fault?))).collect()
}

/// The lines of one kind that nodes have logged since they last served.
struct Lines<'a> {
    first: &'a Record,
    nodes: Vec<&'a str>,
    count: u64,
}

/// Prefers the kinds that no node had logged while it served, and then those that most nodes share.
fn lines_since(logs: &[Log], since: impl Fn(&str) -> Option<i64>) -> Vec<String> {
    let (mut usual, mut kinds) = (HashSet::new(), HashMap::new());
    for log in logs.iter().filter(|log| log.source == Source::Node) {
        let since = since(&log.name);
        for record in log.records.iter().filter(|record| record.author == Author::Program) {
            if Some(record.time) <= since {
                usual.insert(record.kind);
                continue;
            }
            let lines = kinds.entry(record.kind).or_insert(Lines {
                first: record,
                nodes: vec![],
                count: 0,
            });
            lines.count += 1;
            if record.time < lines.first.time {
                lines.first = record;
            }
            if lines.nodes.last() != Some(&&*log.name) {
                lines.nodes.push(&log.name);
            }
        }
    }
    let mut kinds = Vec::from_iter(kinds.into_values());
    kinds.sort_by_key(|Lines { first, nodes, .. }| {
        let is_plain = first.traceback.is_empty();
        (is_plain, usual.contains(&first.kind), Reverse(nodes.len()), first.time, &first.text)
    });
    let heading = match kinds.len() {
        0 => "No node has logged anything since it last served.".into(),
        1..=LINES_TOLD => "Logged since then:".into(),
        all => format!("Logged since then, {LINES_TOLD} of {} kinds of line:", count(all as u64)),
    };
    kinds.truncate(LINES_TOLD);
    kinds.sort_by_key(|lines| lines.first.time);
    let told = kinds.iter().map(|Lines { first, nodes, count: times }| {
        let (nodes, text) = (listed(nodes), shortened(&first.text, LINE_CHARACTERS));
        format!("  {nodes}, {} × from {}: {text}", count(*times), moment(first.time))
    });
    [heading].into_iter().chain(told).collect()
}

#[cfg(test)]
mod tests {
    use qcjepsen_checker::{AnomalyKind, Event, EventType, Value};

    use super::*;
    use crate::samples::{MS, fault, logs, report, run};

    #[test]
    fn each_node_s_last_success_stands_between_its_faults_and_new_lines_come_before_usual_ones() {
        let operations = [
            ("r1", "write", 150, EventType::Ok),
            ("r1", "read", 290, EventType::Ok),
            ("r1", "read", 500, EventType::Fail),
            ("r2", "read", 600, EventType::Fail),
        ];
        let events = operations.into_iter().flat_map(|(node, f, ms, outcome)| {
            [EventType::Invoke, outcome].map(|event_type| {
                let mut event = Event::new(0, event_type, f, 1);
                (event.time, event.node) = (Some(ms * MS), Some(node.into()));
                event
            })
        });
        let history = History::from_events(events).unwrap();
        let usual = |ms| ('a'..='z').map(move |letter| (ms, format!("usual {letter}{letter}")));
        let dump = |ms| (ms, format!("failed to load full dump {ms}"));
        let r1 = usual(10).chain(usual(400)).chain([dump(700), dump(800)]);
        let folder = logs([("r1.log", r1.collect()), ("r2.log", vec![dump(750)])]);

        let outage = Anomaly::new(AnomalyKind::UnavailableAfterHeal, Value::Null, "down", "");
        let run = run(vec![fault(0, 50), fault(100, 200), fault(300, 400)]);
        let mut report = report(&history, vec![outage], Some(run));
        report.consult_logs(&history, folder.path());
        let Anomaly { steps, notes, .. } = &report.anomalies[0];
        assert_eq!(
            Vec::from_iter(steps.iter().map(|step| (&*step.text, step.time))),
            [
                ("r2 never served a request", None),
                (
                    "r1 last served a read at 0.290 s and an update at 0.150 s; \
                     the fault before: r2 was down (kill-one, 0.100 s to 0.200 s); \
                     the next fault: r2 was down (kill-one, 0.300 s to 0.400 s)",
                    Some(290 * MS)
                )
            ]
        );
        assert_eq!(notes[0], "Logged since then, 8 of 27 kinds of line:");
        assert_eq!(notes[8], "  r1, r2, 3 × from 0.700 s: failed to load full dump 700");
    }
}
