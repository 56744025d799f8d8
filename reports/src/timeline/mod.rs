//! A live run on one clock: its operations, faults, actions, leaders, node states and log lines.
//!
//! A run has far more entries than anyone reads. So they are ranked, and the page and the terminal
//! show the best in the order of their times.

mod entry;
mod rank;
mod terminal;
#[cfg(test)]
mod tests;

use std::collections::HashSet;

use qcjepsen_checker::{Anomaly, History};

use crate::Report;
use crate::logs::Log;
use entry::{Entry, Subject};
pub(crate) use entry::{Mark, Row};
pub use terminal::{TimelineQuery, terminal_timeline};

pub(crate) struct Timeline<'a> {
    report: &'a Report,
    history: &'a History,
    logs: &'a [Log],
    /// In the order of their times.
    entries: Vec<Entry<'a>>,
}

impl<'a> Timeline<'a> {
    /// The moments that the steps of these anomalies tell of are entries too, unless a fault began then.
    pub fn new(
        report: &'a Report,
        history: &'a History,
        logs: &'a [Log],
        anomalies: &[&'a Anomaly],
    ) -> Self {
        let mut entries = Vec::new();
        let mut add = |time, subject| entries.push(Entry { time, subject });
        for operation in history.operations() {
            if let Some(time) = operation.invoke_time() {
                add(time, Subject::Operation(operation));
            }
        }
        for log in logs {
            log.records.iter().for_each(|record| add(record.time, Subject::Logged(log, record)));
        }
        for change in report.run.iter().flat_map(|run| &run.leader_changes) {
            add(change.time, Subject::NewLeader(change));
        }
        for fault in report.faults() {
            add(fault.start, Subject::Fault(fault));
            // One that never took place has no heal.
            if fault.stood_until.is_some() || fault.confirmed {
                add(fault.stood().end, Subject::Heal(fault));
            }
        }
        let mut moments = HashSet::<i64>::from_iter(report.faults().iter().map(|it| it.start));
        for step in anomalies.iter().flat_map(|anomaly| &anomaly.steps) {
            if let Some(time) = step.time.filter(|&time| moments.insert(time)) {
                add(time, Subject::Step(step));
            }
        }
        entries.sort_by_key(|entry| entry.time);
        Self { report, history, logs, entries }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    fn nodes(&self) -> &'a [String] {
        self.report.run.as_ref().map_or(&[], |run| &run.nodes)
    }

    /// Says so if some logs lack old lines.
    pub fn thinning(&self) -> Option<String> {
        let thinned =
            Vec::from_iter(self.logs.iter().filter(|it| it.is_thinned).map(|it| &*it.name));
        (!thinned.is_empty()).then(|| {
            format!(
                "Of the old lines of {}, the rare ones and a sample of the others are left.",
                thinned.join(", ")
            )
        })
    }
}
