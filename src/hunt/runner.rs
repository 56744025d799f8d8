//! Runs trials side by side, against the clock.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use qcjepsen_checker::{AnomalyKind, Validity};
use qcjepsen_reports::Report;

use super::jobs::Jobs;
use super::trial::{
    Case, Trial, first_crash, first_of_kinds, has_only_built_in_checkers, is_a_stop, kinds_to_keep,
};
use crate::error::{Error, Result};
use crate::host::{interrupt, own_binary};
use crate::judge::report_of;
use crate::launch::child::{Child, Ending, POLL_INTERVAL};
use crate::plan::Plan;
use crate::store::{Journal, RunFolder, batch};

/// Starts the name of each run's folder.
const RUN_PREFIX: &str = "run-";
const LOOK_INTERVAL: Duration = Duration::from_secs(1);
/// For a run to start and to end.
const USUAL_DELAY: Duration = Duration::from_secs(5);

pub(crate) struct Resources {
    pub budget: Duration,
    pub jobs: Option<NonZeroUsize>,
    pub out: Option<PathBuf>,
}

pub(super) struct Runner {
    pub jobs: Jobs,
    pub budget: Duration,
    /// The part of it that the present step may not use.
    pub held_back: Duration,
    /// How many runs have been started, in earlier starts of the hunt too.
    pub started: u64,
    /// What has ended the hunt early, such as a full disk.
    pub failure: Option<Error>,
    pub running: Vec<Running>,
    program: PathBuf,
    folder: PathBuf,
    spent_before: Duration,
    opened: Instant,
}

pub(super) struct Running {
    pub name: String,
    trial: Trial,
    child: Child,
    last_look: Instant,
    began: Instant,
    /// If it still runs at this age, its history so far is checked.
    overdue: Duration,
}

impl Running {
    /// After a crash or a wrong answer a run may wait out many limits, and show no more than it has.
    fn has_its_verdict(&mut self, hunt: &Path) -> bool {
        if self.last_look.elapsed() < LOOK_INTERVAL {
            return false;
        }
        self.last_look = Instant::now();
        let folder = RunFolder::at(hunt.join(&self.name));
        if self.began.elapsed() < self.overdue {
            return first_crash(&folder).is_some();
        }
        self.overdue *= 2;
        // A checker program would leave its verdict on half a history in the folder.
        has_only_built_in_checkers(&folder)
            && report_of(&folder).is_ok_and(|it| it.valid == Validity::Invalid && !is_a_stop(&it))
    }
}

pub(super) struct Outcome {
    pub trial: Trial,
    /// Of its folder.
    pub name: String,
    pub folder: RunFolder,
    pub result: Result<Report>,
    pub seconds: f64,
    /// It was cut, or took too long.
    pub was_stopped: bool,
    /// It was told to stop, so only a violation means anything.
    pub was_cut: bool,
}

impl Outcome {
    pub fn violation(&self) -> Option<&Report> {
        self.result.as_ref().ok().filter(|report| report.valid == Validity::Invalid)
    }

    /// Not so for a run that broke, that has no verdict, or that was cut off before it showed anything.
    pub fn has_passed(&self) -> bool {
        !self.was_cut && self.result.as_ref().is_ok_and(|report| report.valid == Validity::Valid)
    }

    /// If it shows one of these kinds of anomaly.
    pub fn case(&self, kinds: &[String]) -> Option<Case> {
        let report = self.violation().filter(|it| first_of_kinds(it, kinds).is_some())?;
        let notes = Journal::read(&self.folder.journal()).unwrap_or_default();
        let (trial, strikes) = (self.trial.at_the_points_of(&notes), self.trial.strikes(&notes));
        let run = (&self.folder, self.name.clone());
        let mut case = Case::new(trial, &strikes, run, report, self.seconds);
        // The time of the violation may be that of another kind.
        if !kinds_to_keep(report).iter().all(|kind| kinds.contains(kind)) {
            case.idle.clear();
        }
        Some(case)
    }
}

pub(super) fn number_of_run(name: &str) -> Option<u64> {
    name.strip_prefix(RUN_PREFIX)?.parse().ok()
}

impl Runner {
    /// Earlier starts of the hunt have taken so many `seconds`, and `started` so many runs.
    pub fn new(folder: &Path, resources: &Resources, seconds: f64, started: u64) -> Result<Self> {
        Ok(Self {
            jobs: Jobs::new(resources.jobs),
            budget: resources.budget,
            held_back: Duration::ZERO,
            started,
            failure: None,
            running: Vec::new(),
            program: own_binary()?,
            folder: folder.into(),
            spent_before: Duration::try_from_secs_f64(seconds).unwrap_or_default(),
            opened: Instant::now(),
        })
    }

    pub fn spent(&self) -> Duration {
        self.spent_before + self.opened.elapsed()
    }

    /// None after an interrupt or a failure.
    pub fn time_left(&self) -> Duration {
        if interrupt::happened() || self.failure.is_some() {
            Duration::ZERO
        } else {
            self.budget.saturating_sub(self.spent() + self.held_back)
        }
    }

    /// Whether a job is free, and more than `reserve` is left.
    pub fn may_start(&self, reserve: Duration) -> bool {
        self.jobs_taken() < self.jobs.now() && self.time_left() > reserve
    }

    fn jobs_taken(&self) -> usize {
        self.running.iter().map(|run| self.jobs.taken_by(run.trial.settings.rate)).sum()
    }

    /// Ends the time, so that the runs under way are still judged.
    pub fn fail(&mut self, error: Error) {
        self.failure.get_or_insert(error);
    }

    /// After `patience` the run is judged as far as it got.
    pub fn start(&mut self, trial: Trial, patience: Option<Duration>) {
        self.started += 1;
        let name = format!("{RUN_PREFIX}{}", self.started);
        let folder = self.folder.join(&name);
        let staged = batch::require_room(&self.folder)
            .and_then(|()| trial.stage(&folder.with_extension("toml")));
        let settings = match staged {
            Ok(settings) => settings,
            Err(error) => return self.fail(error),
        };
        // Settings that cannot be planned end the run at once, with the reason.
        let limits = Plan::new(settings.clone()).map(|plan| (plan.time_to_hang(), plan.length()));
        let (time_to_hang, length) = limits.unwrap_or((self.budget, self.budget));
        let arguments = Child::arguments_of_a_test(&settings);
        let child =
            Child::start(&self.program, &arguments, folder, patience.unwrap_or(time_to_hang));
        let (began, overdue) = (Instant::now(), 2 * length + USUAL_DELAY);
        self.running.push(Running { name, trial, child, last_look: began, began, overdue });
    }

    /// Gives a run that has ended, or else waits a moment, after which a job may be free. Stops them
    /// all once no more than `reserve` is left.
    pub fn poll(&mut self, reserve: Duration) -> Option<Outcome> {
        if let Err(error) = batch::require_room(&self.folder) {
            self.fail(error);
        }
        self.jobs.watch(self.jobs_taken());
        let is_wanted = self.time_left() > reserve;
        for (place, run) in self.running.iter_mut().enumerate() {
            let goes_on = is_wanted && !run.has_its_verdict(&self.folder);
            if let Some(ending) = run.child.poll(goes_on) {
                return Some(self.conclude(place, ending, is_wanted));
            }
        }
        std::thread::sleep(POLL_INTERVAL);
        None
    }

    fn conclude(&mut self, place: usize, ending: Ending, is_wanted: bool) -> Outcome {
        let Running { name, trial, .. } = self.running.remove(place);
        let Ending { mut result, seconds, was_stopped, .. } = ending;
        self.jobs.count_run(Duration::from_secs_f64(seconds), trial.settings.rate);
        let is_whole = |report: &Report| report.run.as_ref().is_some_and(|run| !run.interrupted);
        let was_cut = !is_wanted && !result.as_ref().is_ok_and(is_whole);
        // A full disk keeps any system from serving.
        if let (Some(error), Ok(report)) = (&self.failure, &result)
            && report.valid == Validity::Invalid
            && is_a_stop(report)
            && report.anomalies.iter().all(|it| it.kind != AnomalyKind::UnexpectedExit)
        {
            result = Err(error.clone());
        }
        let folder = RunFolder::at(self.folder.join(&name));
        Outcome { trial, name, folder, result, seconds, was_stopped, was_cut }
    }

    /// Each run is judged as far as it got.
    pub fn stop_all(&mut self) -> Vec<Outcome> {
        let mut outcomes = Vec::new();
        while !self.running.is_empty() {
            outcomes.extend(self.poll(Duration::MAX));
        }
        outcomes
    }
}

#[cfg(test)]
mod tests {
    use qcjepsen_nemeses::schedule::Schedule;

    use super::*;
    use crate::settings::Settings;
    use crate::store::REPORT;

    #[test]
    fn only_a_whole_run_that_is_valid_has_passed() {
        let has_passed = |valid: Option<Validity>, was_cut| {
            let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/run-format-1");
            let folder = RunFolder::at(path);
            let mut result: Result<Report> = folder.read_json(REPORT);
            match valid {
                Some(valid) => result.as_mut().unwrap().valid = valid,
                None => result = Err(Error::Failed("it broke".into())),
            }
            let schedule = Schedule::written(Vec::new(), Vec::new(), Duration::ZERO);
            let (trial, name) = (Trial { settings: Settings::default(), schedule }, String::new());
            Outcome { trial, name, folder, result, seconds: 1.0, was_stopped: was_cut, was_cut }
                .has_passed()
        };
        assert!(has_passed(Some(Validity::Valid), false));
        assert!(!has_passed(Some(Validity::Valid), true));
        assert!(!has_passed(Some(Validity::Unknown), false) && !has_passed(None, false));
    }
}
