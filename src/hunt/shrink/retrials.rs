//! Shrinks a hunt's violation with real runs, and keeps its finding up to date.

use std::rc::Rc;
use std::time::Duration;

use qcjepsen_reports::HuntFinding;

use super::edits::Bounds;
use super::{Attempt, Tester, Until, shrink};
use crate::error::Result;
use crate::hunt::record::Violation;
use crate::hunt::state::Hunt;
use crate::hunt::trial::{Case, Trial, first_of_kinds};
use crate::hunt::words;
use crate::judge::report_of;
use crate::plan::Plan;

/// A run that takes so many times as long as expected is stuck, and would hold up the others.
const PATIENCE: u32 = 2;
const LEAST_DELAY: Duration = Duration::from_secs(3);

pub(in crate::hunt) fn shrink_violation(hunt: &mut Hunt) -> Result<()> {
    let Some(mut violation) = hunt.record.violation.clone() else { return Ok(()) };
    let first = &mut violation.smallest;
    if first.report.is_none() {
        first.report = Some(Rc::new(report_of(&hunt.run(&first.folder))?));
    }
    let (first, mut given) = (first.clone(), hunt.record.identity.given.clone());
    let plan = Plan::new(first.trial.settings.clone())?;
    if violation.is_a_stop {
        // A higher rate could bring about a stop of its own.
        given.has_rate = true;
        given.settings.rate = plan.settings.rate;
    }
    let nemeses = match given.has_faults() {
        true => hunt.record.summary.nemeses.clone(),
        false => plan.tolerated().map(|entry| entry.name.into()).collect(),
    };
    let bounds = &Bounds { given, topology: plan.topology, nemeses };
    let mut tester = Retrials { hunt, violation, bounds };
    tester.publish();
    let (replays, is_shrunk) = shrink(&mut tester, first, bounds);
    if let Some(finding) = &mut hunt.record.summary.finding {
        (finding.replays, finding.came_back) = (replays.count, replays.came_back);
        finding.is_shrunk = is_shrunk;
    }
    Ok(())
}

struct Retrials<'a> {
    hunt: &'a mut Hunt,
    violation: Violation,
    bounds: &'a Bounds,
}

impl Retrials<'_> {
    /// Stores the violation, and its smallest run as the finding.
    fn publish(&mut self) {
        let Violation { kinds, smallest, seconds_to_finding, .. } = self.violation.clone();
        let Case { trial, folder, report, .. } = smallest.without_idle();
        let report = report.expect("each run that is shrunk has its report at hand");
        let mut finding = HuntFinding::default();
        if let Some(anomaly) = first_of_kinds(&report, &kinds) {
            finding.kind = anomaly.kind_name().into();
            finding.explanation.clone_from(&anomaly.explanation);
        }
        finding.faults = words::of_schedule(&trial, &report, &self.bounds.topology);
        finding.seconds_to_finding = seconds_to_finding;
        finding.folder = folder;
        finding.command.clone_from(&report.command);
        self.hunt.record.summary.finding = Some(finding);
        self.hunt.record.violation = Some(self.violation.clone());
        self.hunt.save();
    }

    /// Goes by how much longer than its schedule the smallest run took. `None` if the anomaly is a
    /// stop, which shows only after a long wait.
    fn patience(&self, trial: &Trial) -> Option<Duration> {
        let Violation { smallest, is_a_stop, .. } = &self.violation;
        let taken = Duration::from_secs_f64(smallest.seconds);
        let delay = taken.saturating_sub(smallest.trial.schedule.length()).max(LEAST_DELAY);
        (!is_a_stop).then_some(PATIENCE * (trial.schedule.length() + delay))
    }
}

impl Tester for Retrials<'_> {
    fn jobs(&self) -> usize {
        let jobs = &self.hunt.runner.jobs;
        jobs.now().div_ceil(jobs.taken_by(self.violation.smallest.trial.settings.rate))
    }

    fn time_left(&self) -> Duration {
        self.hunt.runner.time_left()
    }

    fn run(&mut self, trials: Vec<Trial>, until: Until, mut reserve: Duration) -> Vec<Attempt> {
        let (mut waiting, mut attempts) = (trials.into_iter(), Vec::new());
        loop {
            while self.hunt.runner.may_start(reserve)
                && let Some(trial) = waiting.next()
            {
                let patience = self.patience(&trial);
                self.hunt.runner.start(trial, patience);
            }
            if self.hunt.runner.running.is_empty() {
                return attempts;
            }
            let Some(outcome) = self.hunt.runner.poll(reserve) else { continue };
            let case = outcome.case(&self.violation.kinds);
            let error = outcome.result.as_ref().err().filter(|_| !outcome.was_stopped);
            // Some trims give settings that the workload refuses.
            if let Some(error) = error.filter(|_| Plan::new(outcome.trial.settings.clone()).is_ok())
            {
                let cause = words::first_cause(error);
                self.hunt.warn(format!("runs broke while shrinking, and do not count: {cause}"));
            }
            if case.is_none() {
                self.hunt.remove(&outcome.name);
            } else if until == Until::FirstFailure {
                reserve = Duration::MAX;
            }
            if case.is_some() || !outcome.was_cut {
                let is_whole = !outcome.was_cut && error.is_none();
                attempts.push(Attempt { trial: outcome.trial, case, is_whole });
            }
        }
    }

    fn adopt(&mut self, case: &Case, step: &str) {
        let (count, outline) = (case.trial.fault_count(), words::outline(&case.trial));
        self.hunt.say(format_args!("{}: {step}; {count} left  ({outline})", case.folder));
        self.violation.smallest = case.clone();
        self.publish();
    }
}
