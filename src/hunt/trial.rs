//! One run that a hunt may make, and one that has failed.

use std::path::Path;

use qcjepsen_checker::{Anomaly, AnomalyKind};
use qcjepsen_reports::Report;
use qcjepsen_support::flag_words;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::plan::schedule::Schedule;
use crate::settings::Settings;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Trial {
    /// With neither `--nemesis` nor `--schedule`.
    pub settings: Settings,
    pub schedule: Schedule,
}

impl Trial {
    pub fn fault_count(&self) -> usize {
        self.schedule.faults().count()
    }

    /// The settings that run it. Writes the schedule to `file`, if there is any fault.
    pub fn stage(&self, file: &Path) -> Result<Settings> {
        let mut settings = self.settings.clone();
        if self.fault_count() == 0 {
            settings.time_limit.get_or_insert(self.schedule.last_calm);
        } else {
            self.schedule.write(file)?;
            settings.schedule = Some(file.to_string_lossy().into_owned());
        }
        Ok(settings)
    }
}

/// A trial with a run in which it failed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Case {
    pub trial: Trial,
    /// Within the hunt's folder.
    pub folder: String,
    /// How many rounds had begun when the violation showed.
    pub rounds_before: usize,
    /// How long the run took.
    pub seconds: f64,
}

impl Case {
    pub fn new(trial: Trial, folder: String, report: &Report, seconds: f64) -> Self {
        let schedule = &trial.schedule;
        let faults_before =
            report.run.as_ref().zip(report.seconds_to_violation).map(|(run, time)| {
                let shown = run.load_start + (time * 1e9) as i64;
                run.faults.iter().filter(|fault| fault.start <= shown).count()
            });
        let mut earlier = schedule.background.len();
        let begun = schedule.rounds.iter().take_while(|round| {
            let has_begun = faults_before.is_none_or(|count| earlier < count);
            earlier += round.faults.len();
            has_begun
        });
        Self { rounds_before: begun.count(), trial, folder, seconds }
    }
}

/// Whether it says that the system stopped, not that it gave a wrong answer.
pub(super) fn is_a_stop(anomaly: &Anomaly) -> bool {
    matches!(anomaly.kind, AnomalyKind::UnavailableAfterHeal | AnomalyKind::UnexpectedExit)
}

/// The kinds that a smaller run must show one of. A wrong answer outranks a stop.
pub(super) fn kinds_to_keep(report: &Report) -> Vec<String> {
    let has_wrong_answer = !report.anomalies.iter().all(is_a_stop);
    let kept = report.anomalies.iter().filter(|anomaly| is_a_stop(anomaly) != has_wrong_answer);
    let mut kinds: Vec<String> = kept.map(|anomaly| anomaly.kind_name().into()).collect();
    kinds.sort();
    kinds.dedup();
    kinds
}

pub(super) fn first_of_kinds<'a>(report: &'a Report, kinds: &[String]) -> Option<&'a Anomaly> {
    report.anomalies.iter().find(|anomaly| kinds.iter().any(|kind| kind == anomaly.kind_name()))
}

/// The flags that the user gave, which stay fixed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Given {
    pub settings: Settings,
    /// These two have defaults that a user may also give.
    pub has_rate: bool,
    pub has_nemesis: bool,
}

impl Given {
    /// Takes back each change to a flag that was given.
    pub(super) fn impose(&self, settings: &mut Settings) {
        let given = &self.settings;
        settings.workload = given.workload.clone().or(settings.workload.take());
        settings.concurrency = given.concurrency.or(settings.concurrency);
        settings.keys = given.keys.or(settings.keys);
        settings.read_share = given.read_share.or(settings.read_share);
        settings.time_limit = given.time_limit;
        if self.has_rate {
            settings.rate = given.rate;
        }
    }

    pub(super) fn arguments(&self) -> Vec<String> {
        let (settings, usual) = (&self.settings, Settings::default());
        let mut words = settings.arguments();
        if self.has_rate && settings.rate == usual.rate {
            words.extend(flag_words("rate", &usual.rate.to_string()));
        }
        if self.has_nemesis && settings.nemesis == usual.nemesis {
            words.extend(flag_words("nemesis", &usual.nemesis));
        }
        words
    }
}
