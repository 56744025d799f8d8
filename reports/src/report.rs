//! The contents of `report.json`.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use qcjepsen_checker::{Anomaly, History, ModelName, Outcome, Validity, Verdict};
use serde::{Deserialize, Serialize};

use crate::words::{count, counted, duration, listed, seconds};
use crate::{Errors, Measurements, circumstances};

/// One fault and the evidence that it happened. Times are nanoseconds on the history's clock.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Fault {
    /// The name of the nemesis, such as `kill-one`.
    pub nemesis: String,
    /// The nodes that it struck; for a partition, the side that was set apart.
    pub targets: Vec<String>,
    /// When its injection began.
    pub start: i64,
    /// When its heal had ended or failed.
    pub end: i64,
    /// When the whole fault had taken effect. Absent if it never did, and in older runs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stood_from: Option<i64>,
    /// When its heal began. Absent if it never did, and in older runs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stood_until: Option<i64>,
    /// Why the heal did not undo the fault, such as a node that was not ready in time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub heal_failure: Option<String>,
    /// It was observed, not only requested.
    pub confirmed: bool,
    /// What was observed. The fields depend on the nemesis.
    pub evidence: serde_json::Map<String, serde_json::Value>,
    /// A clause such as "r2 was cut off from f1".
    pub description: String,
    /// The links that a partition cut, as (from, to).
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub cut_links: Vec<(String, String)>,
}

impl Fault {
    /// The time in which the whole fault stood. Older runs know only the wider `start` and `end`.
    pub(crate) fn stood(&self) -> Range<i64> {
        self.stood_from.unwrap_or(self.start)..self.stood_until.unwrap_or(self.end)
    }

    pub(crate) fn stood_during(&self, (first, last): (i64, i64)) -> bool {
        let stood = self.stood();
        stood.start <= last && stood.end >= first
    }

    pub(crate) fn in_words(&self) -> String {
        match (self.description.as_str(), self.targets.as_slice()) {
            ("", []) => "a fault was active".into(),
            ("", targets) => format!("a fault struck {}", listed(targets)),
            (description, _) => description.into(),
        }
    }
}

/// What the orchestrator last saw of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum NodeState {
    /// It got ready, or was resumed or activated.
    Up,
    /// Its processes are stopped.
    Paused,
    /// Its processes have ended, and no restart has got ready.
    Dead,
    /// The administrator's call has taken it out of service.
    Inactive,
}

/// A node's state from some moment on.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NodeStateChange {
    /// The node's name.
    pub node: String,
    /// Nanoseconds on the history's clock.
    pub time: i64,
    /// The new state.
    pub state: NodeState,
}

impl NodeStateChange {
    /// Says that `node` is in `state` from `time` on.
    pub fn new(node: impl Into<String>, time: i64, state: NodeState) -> Self {
        Self { node: node.into(), time, state }
    }
}

/// What a live run knows beyond its history.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RunFacts {
    /// Decides the fault schedule.
    pub seed: u64,
    /// The name of the system under test.
    pub system: String,
    /// The system's variant, if it has any.
    pub design: Option<String>,
    /// The name of the workload.
    pub workload: String,
    /// The nemeses that were asked for.
    pub nemeses: Vec<String>,
    /// The nemeses of `all` that had no turn within the time limit.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub left_out: Vec<String>,
    /// `namespaces` or `loopback`.
    pub network: String,
    /// UTC, in RFC 3339.
    pub started_at: String,
    /// When the clients began.
    pub load_start: i64,
    /// When the clients stopped, before the final reads.
    pub load_end: i64,
    /// A signal cut the run short.
    pub interrupted: bool,
    /// The names of all nodes.
    pub nodes: Vec<String>,
    /// Each change of a node's state.
    pub node_states: Vec<NodeStateChange>,
    /// In the order of their starts.
    pub faults: Vec<Fault>,
    /// Frames that the switch lost without being told to.
    pub unintended_drops: Option<u64>,
}

impl RunFacts {
    /// Such as "qc, design atomic, workload register".
    pub(crate) fn subject(&self) -> String {
        let design = self.design.as_ref().map(|design| format!(", design {design}"));
        format!("{}{}, workload {}", self.system, design.unwrap_or_default(), self.workload)
    }

    /// When nothing was left of a fault. After a failed heal that is when all its targets were next seen to be
    /// up, and `i64::MAX` if they never were.
    pub(crate) fn over_at(&self, fault: &Fault) -> i64 {
        if fault.heal_failure.is_none() {
            return fault.end;
        }
        let back_up = |node: &String| {
            let changes = self.node_states.iter().filter(|change| change.node == *node);
            let ups = changes.filter(|change| change.state == NodeState::Up);
            ups.map(|up| up.time).filter(|&time| time >= fault.stood().end).min()
        };
        let returns = fault.targets.iter().map(|node| back_up(node).unwrap_or(i64::MAX));
        returns.max().unwrap_or(i64::MAX).max(fault.end)
    }

    /// The faults whose heal failed, each with the reason.
    pub(crate) fn failed_heals(&self) -> impl Iterator<Item = (&Fault, &str)> {
        self.faults.iter().filter_map(|fault| Some((fault, fault.heal_failure.as_deref()?)))
    }

    pub(crate) fn left_out_in_words(&self) -> Option<String> {
        (!self.left_out.is_empty())
            .then(|| format!("left out by --time-limit: {}", listed(&self.left_out)))
    }

    /// For each nemesis that acted: its name, its confirmed faults, and all its faults.
    pub(crate) fn confirmations(&self) -> Vec<(&str, u64, u64)> {
        let mut counts = BTreeMap::<&str, (u64, u64)>::new();
        for fault in &self.faults {
            let (confirmed, tried) = counts.entry(&fault.nemesis).or_default();
            *confirmed += u64::from(fault.confirmed);
            *tried += 1;
        }
        counts
            .into_iter()
            .map(|(nemesis, (confirmed, tried))| (nemesis, confirmed, tried))
            .collect()
    }
}

/// How many operations had each outcome.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OperationCounts {
    /// Those that took effect.
    pub ok: u64,
    /// Those that certainly took none.
    pub fail: u64,
    /// Those whose outcome is unknown, or that never completed.
    pub info: u64,
}

impl OperationCounts {
    pub(crate) fn add(&mut self, outcome: Outcome) {
        match outcome {
            Outcome::Ok => self.ok += 1,
            Outcome::Fail => self.fail += 1,
            Outcome::Info => self.info += 1,
        }
    }

    pub(crate) fn in_words(self) -> String {
        format!("{} ok, {} fail, {} info", count(self.ok), count(self.fail), count(self.info))
    }

    pub(crate) fn total(self) -> u64 {
        self.ok + self.fail + self.info
    }
}

/// The result of a live run or of `check`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// The version of this layout: 1.
    pub format: u32,
    /// The verdict.
    pub valid: Validity,
    /// Why the verdict is `unknown`.
    pub reason: Option<String>,
    /// What the history was checked against.
    pub model: ModelName,
    /// The history that `check` was given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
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
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub still_meets: Option<Vec<ModelName>>,
    /// What a reader should weigh, whatever the verdict.
    pub warnings: Vec<String>,
    /// From the start of the load to the end of the earliest counterexample.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub seconds_to_violation: Option<f64>,
    /// `None` for a history that was checked on its own.
    #[serde(flatten)]
    pub run: Option<RunFacts>,
    /// How the system served its clients.
    #[serde(default)]
    pub measurements: Measurements,
}

impl Report {
    /// Like [`Report::new`], for the merged verdict of any checkers, of which there is at least one.
    pub fn judged_by(
        history: &History,
        checkers: &[&dyn qcjepsen_checker::Checker],
        verdict: Verdict,
        check_time: Duration,
        run: Option<RunFacts>,
    ) -> Self {
        Self::new(history, ModelName::of(checkers[0]), verdict, check_time, run)
    }

    /// `run` is `None` for a history that was checked on its own.
    pub fn new(
        history: &History,
        model: ModelName,
        verdict: Verdict,
        check_time: Duration,
        run: Option<RunFacts>,
    ) -> Self {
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
            model,
            file: None,
            command: String::new(),
            check_seconds: check_time.as_secs_f64(),
            operations,
            errors: Errors::of(history),
            has_more_anomalies: verdict.has_more_anomalies && valid == Validity::Invalid,
            anomalies: verdict.anomalies,
            still_meets: verdict.still_meets,
            warnings,
            seconds_to_violation: None,
            measurements: Measurements::of(history, run.as_ref()),
            run,
        };
        report.place_anomalies_in_the_run(history);
        report
    }

    fn place_anomalies_in_the_run(&mut self, history: &History) {
        let Some(run) = &self.run else { return };
        let mut ends = Vec::new();
        let placed = std::mem::take(&mut self.anomalies).into_iter().map(|anomaly| {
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
        Some(match self.still_meets.as_deref()? {
            [] => "no causal model".into(),
            models => listed(models.iter().map(|model| model.name())),
        })
    }
}

#[cfg(test)]
mod tests {
    use qcjepsen_checker::EventType::Ok;
    use qcjepsen_checker::{AnomalyKind, Value};

    use super::*;
    use crate::samples::{MS, fault, history, report, run, stale_read};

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
}
