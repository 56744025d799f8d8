//! One run that a hunt may make, and one that has failed.

use std::collections::BTreeSet;
use std::mem::take;
use std::path::Path;
use std::rc::Rc;
use std::time::Duration;

use qcjepsen_checker::{Anomaly, AnomalyKind};
use qcjepsen_nemeses::schedule::{Round, Schedule};
use qcjepsen_reports::{Fault, NodeState, Report, RunFacts};
use serde::{Deserialize, Serialize};

use super::events::{self, Lines};
use crate::error::Result;
use crate::plan::schedule_file;
use crate::settings::Settings;
use crate::store::{CheckerName, Journal, Note, RunFolder, last_of_each_fault};

/// Of a trial that has no round left.
const LONGEST_PLAIN_LOAD: Duration = Duration::from_secs(4);
/// A first round needs something to have been written.
const LEAST_FIRST_CALM: Duration = Duration::from_millis(300);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Trial {
    /// With neither `--nemesis` nor `--schedule`.
    pub settings: Settings,
    #[serde(with = "schedule_file")]
    pub schedule: Schedule,
}

impl Trial {
    pub fn fault_count(&self) -> usize {
        self.schedule.faults().count()
    }

    /// For each fault by its number, the place of its round. `None` for the background.
    pub fn round_of_each(&self) -> Vec<Option<usize>> {
        let rounds = self.schedule.rounds().iter().enumerate();
        let timed = rounds.flat_map(|(place, round)| vec![Some(place); round.faults.len()]);
        self.schedule.background.iter().map(|_| None).chain(timed).collect()
    }

    /// With only some of its faults, which are told by their numbers.
    pub fn keeping(&self, is_kept: impl Fn(usize) -> bool) -> Self {
        let (mut schedule, mut kept) = (self.schedule.clone(), (0..).map(is_kept));
        schedule.background.retain(|_| kept.next() == Some(true));
        schedule.rounds_mut().retain_mut(|Round { faults, .. }| {
            let dropped = faults.extract_if(.., |_| kept.next() == Some(false));
            let Some(longest) = dropped.map(|fault| fault.length).max() else { return true };
            let Some(first_start) = faults.iter().map(|it| it.start).min() else { return false };
            faults.iter_mut().for_each(|fault| fault.start -= first_start);
            // An overlay has no length of its own.
            if faults.iter().all(|fault| fault.length.is_zero()) {
                faults[0].length = longest;
            }
            true
        });
        if schedule.rounds().len() < self.schedule.rounds().len() {
            match schedule.rounds_mut().first_mut() {
                Some(first) => first.calm = first.calm.max(LEAST_FIRST_CALM),
                None => schedule.last_calm = LONGEST_PLAIN_LOAD,
            }
        }
        Self { settings: self.settings.clone(), schedule }
    }

    /// The settings that run it. Writes the schedule to `file`, if there is any fault.
    pub fn stage(&self, file: &Path) -> Result<Settings> {
        if self.fault_count() > 0 {
            schedule_file::write(&self.schedule, file)?;
        }
        Ok(self.settings_with(file))
    }

    /// The settings that run it, if `file` holds its schedule.
    pub fn settings_with(&self, file: &Path) -> Settings {
        let mut settings = self.settings.clone();
        if self.fault_count() == 0 {
            settings.time_limit.get_or_insert(self.schedule.last_calm);
        } else {
            settings.schedule = Some(file.to_string_lossy().into_owned());
        }
        settings
    }

    /// With each fault that was free to pick its point at the one that it struck in a run of it.
    pub fn at_the_points_of(&self, notes: &[Note]) -> Self {
        let mut trial = self.clone();
        let (notes, first) = (last_of_each_fault(notes), self.schedule.background.len());
        for (number, fault) in (first..).zip(trial.schedule.timed_faults()) {
            if let Some(note) = notes.iter().find(|note| note.number == number) {
                fault.nemesis = fault.nemesis.at_point_in(&note.fault.evidence);
            }
        }
        trial
    }

    /// When each of its faults struck in a run of it, in the schedule's order. `None` for one that did not.
    pub fn strikes(&self, notes: &[Note]) -> Vec<Option<i64>> {
        let notes = last_of_each_fault(notes);
        let strike = |number| {
            let fault = &notes.iter().find(|note| note.number == number)?.fault;
            has_struck(fault).then_some(fault.start)
        };
        (0..self.fault_count()).map(strike).collect()
    }
}

/// Of two moments on the history's clock. Zero if they are out of order.
pub(super) fn between(from_ns: i64, to_ns: i64) -> Duration {
    Duration::from_nanos((to_ns - from_ns).max(0) as u64)
}

/// To two digits, for people to read, and at least a millisecond.
pub(super) fn rounded(time: Duration) -> Duration {
    let milliseconds = (time.as_millis() as u64).max(1);
    let unit = 10_u64.pow(milliseconds.ilog10().saturating_sub(1));
    Duration::from_millis(milliseconds / unit * unit)
}

/// One that was not confirmed may have had an effect all the same. Older runs know only the targets.
pub(super) fn has_struck(fault: &Fault) -> bool {
    fault.stood_from.is_some() || !fault.targets.is_empty()
}

/// A trial with a run in which it failed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Case {
    pub trial: Trial,
    /// Within the hunt's folder.
    pub folder: String,
    /// How many rounds had begun when the violation showed.
    pub rounds_before: usize,
    /// The numbers of the faults that never struck, or only once the violation was complete.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub idle: Vec<usize>,
    /// How long the run took.
    pub seconds: f64,
    /// A full disk may have kept it from the folder.
    #[serde(skip)]
    pub report: Option<Rc<Report>>,
    /// The trial with triggers in place of some times, as its run suggests them.
    #[serde(skip)]
    pub with_triggers: Option<Trial>,
}

impl Case {
    /// `strikes` are as from [`Trial::strikes`], and `name` is that of `run` within the hunt's folder.
    pub fn new(
        trial: Trial,
        strikes: &[Option<i64>],
        (run, name): (&RunFolder, String),
        report: &Report,
        seconds: f64,
    ) -> Self {
        let of_answer = report.run.as_ref().zip(report.seconds_to_violation);
        let of_answer = of_answer.map(|(run, time)| run.load_start + (time * 1e9) as i64);
        let is_stop = is_a_stop(report);
        let shown = if is_stop { first_crash(run) } else { of_answer }.unwrap_or(i64::MAX);
        // Only a built-in checker's counterexample is known to prove the violation on its own.
        let is_proof = is_stop || has_only_built_in_checkers(run);
        let struck_by = |number: usize, time| {
            strikes.get(number).is_none_or(|it| it.is_some_and(|start| start <= time))
        };
        let complete = if is_proof { shown } else { i64::MAX };
        let idle = (0..strikes.len()).filter(|&number| !struck_by(number, complete)).collect();
        let rounds = (0..).zip(trial.round_of_each()).filter(|&(it, _)| struck_by(it, shown));
        let rounds_before = rounds.filter_map(|(_, round)| round).max().map_or(0, |it| it + 1);
        let with_triggers = report.run.as_ref().map(|RunFacts { nodes, .. }| {
            let notes = Journal::read(&run.journal()).unwrap_or_default();
            events::with_triggers(&trial, &notes, &Lines::of(run, nodes), nodes)
        });
        let report = Some(Rc::new(report.clone()));
        Self { trial, folder: name, rounds_before, idle, seconds, report, with_triggers }
    }

    /// Without the faults that its violation cannot have needed.
    pub fn without_idle(mut self) -> Self {
        let (idle, rounds) = (take(&mut self.idle), self.trial.schedule.rounds());
        let mut trial = self.trial.keeping(|number| !idle.contains(&number));
        let faults = (0..).zip(self.trial.round_of_each()).filter(|(it, _)| !idle.contains(it));
        let left: BTreeSet<_> = faults.filter_map(|(_, round)| round).collect();
        // The violation may have shown in the calm of a later round.
        for round in &rounds[left.last().map_or(0, |last| last + 1)..] {
            trial.schedule.last_calm = trial.schedule.last_calm.max(round.calm);
        }
        self.with_triggers =
            self.with_triggers.map(|it| it.keeping(|number| !idle.contains(&number)));
        Self { trial, rounds_before: left.range(..self.rounds_before).count(), ..self }
    }
}

pub(super) fn has_only_built_in_checkers(run: &RunFolder) -> bool {
    let is_built_in = |checker: &CheckerName| matches!(checker, CheckerName::BuiltIn(_));
    run.manifest().is_ok_and(|manifest| manifest.checker_names().iter().all(is_built_in))
}

/// A moment by which a node had exited unasked, if one has.
pub(super) fn first_crash(run: &RunFolder) -> Option<i64> {
    let mut last_death = i64::MAX;
    for note in Journal::read(&run.journal()).ok()? {
        match note {
            Note::Node(change) if change.state == NodeState::Dead => last_death = change.time,
            Note::Crash { .. } => return Some(last_death),
            // As older releases noted it.
            Note::Anomaly(it) if it.kind == AnomalyKind::UnexpectedExit => return Some(last_death),
            _ => {}
        }
    }
    None
}

/// The anomalies that say that the system stopped, not that it gave a wrong answer.
const STOPS: [AnomalyKind; 4] = [
    AnomalyKind::UnavailableAfterHeal,
    AnomalyKind::UnexpectedExit,
    AnomalyKind::MissedThreshold,
    AnomalyKind::NoProgress,
];

pub(super) fn is_a_stop(report: &Report) -> bool {
    report.anomalies.iter().all(|anomaly| STOPS.contains(&anomaly.kind))
}

/// The kinds that a smaller run must show one of. A wrong answer outranks a stop.
pub(super) fn kinds_to_keep(report: &Report) -> Vec<String> {
    let kept = report.anomalies.iter().filter(|it| STOPS.contains(&it.kind) == is_a_stop(report));
    BTreeSet::from_iter(kept.map(|anomaly| anomaly.kind_name().into())).into_iter().collect()
}

pub(super) fn first_of_kinds<'a>(report: &'a Report, kinds: &[String]) -> Option<&'a Anomaly> {
    report.anomalies.iter().find(|anomaly| kinds.iter().any(|kind| kind == anomaly.kind_name()))
}
