//! The contents of `report.json`.

mod json;
#[cfg(test)]
mod tests;
mod wording;

use std::borrow::Cow;
use std::path::Path;
use std::time::Duration;

use qcjepsen_checker::{
    Affected, Anomaly, AnomalyKind, Checker, Consistency, History, ModelName, Operation, Validity,
    Verdict,
};
use serde::Deserialize;

use crate::checkers::{CheckerFacts, Reads};
use crate::words::seconds;
use crate::{
    Dump, Errors, Fault, Measurements, OperationCounts, RunFacts, StableLatency, Traceback,
    affected, circumstances, last_service, logs,
};

const FORMAT: u32 = 1;

/// The result of a live run or of `check`.
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// The version of this layout: 1.
    pub format: u32,
    /// The verdict.
    pub valid: Validity,
    /// Why the verdict is `unknown`.
    pub reason: Option<String>,
    /// The first checker. One that is not built in is [`ModelName::Other`] here, and has its own
    /// name in JSON.
    pub model: ModelName,
    /// All that judged the history. Empty in older reports.
    #[serde(default)]
    pub checkers: Vec<CheckerFacts>,
    /// The history that `check` was given.
    #[serde(default)]
    pub file: Option<String>,
    /// A shell command that repeats the run or the check.
    pub command: String,
    /// How long the checker took.
    pub check_seconds: f64,
    /// All client operations.
    pub operations: OperationCounts,
    /// The commonest errors that clients met.
    #[serde(default)]
    pub errors: Errors,
    /// Why the verdict is `invalid`.
    pub anomalies: Vec<Anomaly>,
    /// `anomalies` are only the first few: the history holds, or may hold, more.
    #[serde(default)]
    pub has_more_anomalies: bool,
    /// For a register history that is not linearizable: the causal models that it still meets.
    #[serde(default)]
    pub still_meets: Option<Vec<ModelName>>,
    /// For transactions: the isolation level that was checked, and the others that hold.
    #[serde(default)]
    pub consistency: Option<Consistency>,
    /// For a valid verdict: the operations that pass only because of a time-out.
    #[serde(default)]
    pub excused: Vec<Affected>,
    /// What a reader should weigh, whatever the verdict.
    pub warnings: Vec<String>,
    /// From the start of the load to the end of the earliest counterexample.
    #[serde(default)]
    pub seconds_to_violation: Option<f64>,
    /// `None` for a history that was checked on its own.
    #[serde(flatten)]
    pub run: Option<RunFacts>,
    /// How the system served its clients.
    #[serde(default)]
    pub measurements: Measurements,
    /// For the page, which is drawn without the checkers. `None` in a report that was read back.
    #[serde(skip)]
    pub(crate) reads: Option<Reads>,
}

impl Report {
    /// Like [`Report::judged_by`], for one built-in model.
    pub fn new(
        history: &History,
        model: ModelName,
        verdict: Verdict,
        check_time: Duration,
        run: Option<RunFacts>,
    ) -> Self {
        Self::judged_by(history, &[model.checker()], verdict, check_time, run)
    }

    /// The report on the merged verdict of these checkers. `run` is `None` for a history that was
    /// checked on its own.
    pub fn judged_by(
        history: &History,
        checkers: &[&dyn Checker],
        mut verdict: Verdict,
        check_time: Duration,
        run: Option<RunFacts>,
    ) -> Self {
        // A run is made to test something.
        if run.is_some() && verdict.validity() == Validity::Valid {
            verdict.doubts.append(&mut verdict.untested);
        }
        let reads = Reads::told_by(checkers, history);
        let mut operations = OperationCounts::default();
        history.operations().iter().for_each(|operation| operations.add(operation.outcome()));
        let valid = verdict.validity();
        let mut warnings = history.warnings().to_vec();
        if valid == Validity::Invalid {
            warnings.extend(verdict.doubts.iter().map(|doubt| format!("left undecided: {doubt}")));
        } else if valid == Validity::Valid {
            let gaps = verdict.untested.iter();
            warnings.extend(gaps.map(|gap| format!("the pass shows little: {gap}")));
            warnings.extend(run.as_ref().and_then(|run| silence(run, checkers)));
        }
        let mut report = Self {
            format: FORMAT,
            valid,
            reason: (valid == Validity::Unknown).then(|| verdict.doubts.join("; ")),
            model: checkers.first().map_or(ModelName::Other, |first| ModelName::of(*first)),
            checkers: checkers.iter().map(|checker| CheckerFacts::of(*checker)).collect(),
            file: None,
            command: String::new(),
            check_seconds: check_time.as_secs_f64(),
            operations,
            errors: Errors::of(history),
            has_more_anomalies: verdict.has_more_anomalies && valid == Validity::Invalid,
            anomalies: verdict.anomalies,
            still_meets: verdict.still_meets,
            consistency: verdict.consistency,
            excused: if valid == Validity::Valid { verdict.excused } else { Vec::new() },
            warnings,
            seconds_to_violation: None,
            measurements: Measurements::of(history, &reads, run.as_ref()),
            run,
            reads: Some(reads),
        };
        report.measurements.stable_latency = StableLatency::of(history, checkers);
        report.place_anomalies_in_the_run(history);
        report
    }

    /// Adds what the logs of a live run tell: their tracebacks and dumps, and what the nodes of a system that did
    /// not recover have said.
    #[doc(hidden)]
    pub fn consult_logs(&mut self, history: &History, folder: &Path) {
        let Some(run) = &mut self.run else { return };
        let logs = logs::read(folder, &run.nodes);
        run.dumps = run.nodes.iter().filter_map(|node| Dump::read(folder, node)).collect();
        run.tracebacks = Traceback::all_in(&logs);
        let explained = std::mem::take(&mut self.anomalies).into_iter().map(|it| match it.kind {
            AnomalyKind::UnavailableAfterHeal => last_service::explained(it, self, history, &logs),
            AnomalyKind::UnexpectedExit => circumstances::with_last_traceback(it, &logs),
            _ => it,
        });
        self.anomalies = explained.collect();
    }

    fn place_anomalies_in_the_run(&mut self, history: &History) {
        let Some(run) = &self.run else { return };
        let mut ends = Vec::new();
        let placed = std::mem::take(&mut self.anomalies).into_iter().map(|anomaly| {
            let only_reads = |operation: &Operation| self.only_reads(operation);
            let anomaly = affected::placed_among_faults(anomaly, run, history, only_reads);
            ends.extend(circumstances::time_span(history, &anomaly).map(|(_, end)| end));
            match circumstances::faults_note(run, &circumstances::causes(history, &anomaly)) {
                Some(note) => anomaly.with_note(note),
                None => anomaly,
            }
        });
        self.anomalies = placed.collect();
        self.seconds_to_violation =
            ends.into_iter().min().map(|end| seconds(end.saturating_sub(run.load_start).max(0)));
    }

    /// Older reports have only `model` to go by.
    pub(crate) fn judges(&self) -> Cow<'_, [CheckerFacts]> {
        match self.checkers.as_slice() {
            [] => vec![CheckerFacts::of(self.model.checker())].into(),
            checkers => checkers.into(),
        }
    }

    pub(crate) fn only_reads(&self, operation: &Operation) -> bool {
        match &self.reads {
            Some(reads) => reads.contains(operation),
            None => self.model.checker().only_reads(operation),
        }
    }

    /// Empty for a history that was checked on its own.
    pub(crate) fn faults(&self) -> &[Fault] {
        self.run.as_ref().map_or(&[], |run| &run.faults)
    }
}

/// The warning for nodes that passed without sharing anything, unless the workload needs no sharing.
fn silence(run: &RunFacts, checkers: &[&dyn Checker]) -> Option<String> {
    let needs_sharing = |checker: &&dyn Checker| {
        !matches!(ModelName::of(*checker), ModelName::Echo | ModelName::UniqueIds)
    };
    let count = run.nodes.len();
    (run.messages.as_ref()?.is_silent() && count > 1 && checkers.iter().any(needs_sharing)).then(|| {
        format!(
            "the {count} nodes passed without one message between them, so the pass says nothing \
             of how they share data"
        )
    })
}
