//! The contents of `report.json`.

use std::borrow::Cow;
use std::time::Duration;

use qcjepsen_checker::{
    Anomaly, Checker, Consistency, History, ModelName, Operation, Validity, Verdict,
};
use serde::{Deserialize, Serialize, Serializer};

use crate::checkers::{CheckerFacts, Reads};
use crate::words::{counted, distinct, duration, listed, seconds};
use crate::{
    Errors, Measurements, OperationCounts, RunFacts, StableLatency, affected, circumstances,
};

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
        verdict: Verdict,
        check_time: Duration,
        run: Option<RunFacts>,
    ) -> Self {
        let reads = Reads::told_by(checkers, history);
        let mut operations = OperationCounts::default();
        history.operations().iter().for_each(|operation| operations.add(operation.outcome()));
        let valid = verdict.validity();
        let mut warnings = history.warnings().to_vec();
        if valid == Validity::Invalid {
            warnings.extend(verdict.doubts.iter().map(|doubt| format!("left undecided: {doubt}")));
        }
        let mut report = Self {
            format: 1,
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

    /// Such as "set, counter".
    pub(crate) fn checker_names(&self) -> String {
        listed(self.judges().iter().map(|checker| &checker.name))
    }

    /// What a valid verdict proves, by all the checkers.
    pub(crate) fn pass_sentence(&self) -> String {
        let judges = self.judges();
        let level = self.consistency.as_ref().map(|it| format!("the level is {}", it.level));
        let sentences = judges.iter().map(|checker| checker.pass_sentence.as_str());
        distinct(sentences.chain(level.as_deref())).join("; ")
    }

    pub(crate) fn only_reads(&self, operation: &Operation) -> bool {
        match &self.reads {
            Some(reads) => reads.contains(operation),
            None => self.model.checker().only_reads(operation),
        }
    }

    /// The warnings, and what else about the run a reader should weigh.
    pub(crate) fn cautions(&self) -> Vec<String> {
        let mut cautions = self.warnings.clone();
        let Some(run) = &self.run else { return cautions };
        if run.interrupted {
            cautions.push("the run was interrupted; the verdict covers the history so far".into());
        }
        if let Some(drops @ 1..) = run.unintended_drops {
            let frames = counted(drops, "frame", "frames");
            cautions.push(format!("the switch lost {frames} that no fault asked for"));
        }
        cautions
    }

    /// Such as "unavailable for 1.50 s, but never wrong"; `None` without outages.
    pub(crate) fn unavailability(&self) -> Option<String> {
        let outages = &self.measurements.outages;
        let lengths =
            || outages.iter().map(|outage| seconds(outage.end.saturating_sub(outage.start)));
        let longest = lengths().reduce(f64::max)?;
        let mut sentence = format!("unavailable for {}", duration(lengths().sum()));
        if outages.len() > 1 {
            sentence += &format!(" in {} outages of up to {}", outages.len(), duration(longest));
        }
        if self.valid == Validity::Valid {
            sentence += ", but never wrong";
        }
        Some(sentence)
    }

    pub(crate) fn models_still_met(&self) -> Option<String> {
        if let Some(Consistency { strongest_met, .. }) = &self.consistency {
            return (!strongest_met.is_empty()).then(|| listed(strongest_met));
        }
        Some(match self.still_meets.as_deref()? {
            [] => "no causal model".into(),
            models => listed(models.iter().map(|model| model.name())),
        })
    }
}

/// A [`Report`] as it is stored, where `model` can be any checker's name.
#[derive(Serialize)]
struct ReportJson<'a> {
    format: u32,
    valid: Validity,
    reason: Option<&'a str>,
    model: &'a str,
    checkers: &'a [CheckerFacts],
    #[serde(skip_serializing_if = "Option::is_none")]
    file: Option<&'a str>,
    command: &'a str,
    check_seconds: f64,
    operations: OperationCounts,
    errors: &'a Errors,
    anomalies: &'a [Anomaly],
    has_more_anomalies: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    still_meets: Option<&'a [ModelName]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    consistency: Option<&'a Consistency>,
    warnings: &'a [String],
    #[serde(skip_serializing_if = "Option::is_none")]
    seconds_to_violation: Option<f64>,
    #[serde(flatten)]
    run: Option<&'a RunFacts>,
    measurements: &'a Measurements,
}

impl Serialize for Report {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let model = match (self.model, self.checkers.first()) {
            (ModelName::Other, Some(first)) => &first.name,
            (model, _) => model.name(),
        };
        let json = ReportJson {
            format: self.format,
            valid: self.valid,
            reason: self.reason.as_deref(),
            model,
            checkers: &self.judges(),
            file: self.file.as_deref(),
            command: &self.command,
            check_seconds: self.check_seconds,
            operations: self.operations,
            errors: &self.errors,
            anomalies: &self.anomalies,
            has_more_anomalies: self.has_more_anomalies,
            still_meets: self.still_meets.as_deref(),
            consistency: self.consistency.as_ref(),
            warnings: &self.warnings,
            seconds_to_violation: self.seconds_to_violation,
            run: self.run.as_ref(),
            measurements: &self.measurements,
        };
        json.serialize(serializer)
    }
}

#[cfg(test)]
mod tests {
    use qcjepsen_checker::EventType::Ok;
    use qcjepsen_checker::{AnomalyKind, Value};

    use super::*;
    use crate::samples::{MS, Own, fault, history, judged, report, run, stale_read};

    #[test]
    fn a_report_reads_back_from_its_own_json() {
        let history = history([("write", Ok, 110, 112), ("read", Ok, 120, 621)]);
        for run in [None, Some(RunFacts { seed: u64::MAX, ..run(vec![fault(100, 200)]) })] {
            let json = serde_json::to_string(&report(&history, vec![stale_read()], run)).unwrap();
            let again: Report = serde_json::from_str(&json).unwrap();
            assert_eq!(serde_json::to_string(&again).unwrap(), json);
        }
    }

    #[test]
    fn the_time_to_the_violation_ends_with_the_earliest_counterexample() {
        let history =
            history([("write", Ok, 110, 112), ("read", Ok, 120, 350), ("read", Ok, 800, 900)]);
        let exit = Anomaly::new(AnomalyKind::UnexpectedExit, Value::Null, "r1 exited", "");
        let anomalies = vec![exit, stale_read().with_events([4, 5]), stale_read()];
        let run = RunFacts { load_start: 100 * MS, ..run(vec![]) };
        assert_eq!(report(&history, anomalies, Some(run)).seconds_to_violation, Some(0.25));
    }

    #[test]
    fn the_json_names_every_checker_and_an_own_one_by_its_own_name() {
        let history = history([("peek", Ok, 0, 1)]);
        let report = judged(&history, &[&Own("Mine"), &ModelName::Set], vec![], None);
        let json = serde_json::to_value(&report).unwrap();
        assert_eq!(json["model"], "Mine");
        assert_eq!(json["checkers"][0]["pass_sentence"], "all is well");
        assert_eq!(json["checkers"][1]["name"], "set");

        let again: Report = serde_json::from_value(json.clone()).unwrap();
        assert_eq!(again.model, ModelName::Other);
        assert_eq!(serde_json::to_value(&again).unwrap(), json);
    }

    #[test]
    fn a_report_without_a_list_of_checkers_goes_by_its_model() {
        let history = history([("read", Ok, 0, 1)]);
        let mut json = serde_json::to_value(report(&history, vec![], None)).unwrap();
        json.as_object_mut().unwrap().remove("checkers");
        let older: Report = serde_json::from_value(json).unwrap();
        assert_eq!(older.checker_names(), "register");
        assert_eq!(older.pass_sentence(), "the history is linearizable");
        assert!(older.only_reads(&history.operations()[0]));
    }

    #[test]
    fn a_read_is_what_one_of_the_checkers_calls_a_read() {
        let history = history(["peek", "peek", "read", "get"].map(|f| (f, Ok, 0, 1)));
        let reads = |checkers| judged(&history, checkers, vec![], None).measurements.reads;
        assert_eq!(reads(&[&Own("mine")]), 2);
        assert_eq!(reads(&[&Own("mine"), &ModelName::Set]), 3);
    }
}
