//! Where the shrinker tries its candidates.

use std::time::Duration;

use crate::error::Result;
use crate::hunt::session::Session;
use crate::hunt::trial::{Case, Trial, first_of_kinds};
use crate::hunt::words;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::hunt) enum Until {
    FirstFailure,
    AllHaveRun,
}

/// A run that came to its end, or that failed before it was stopped.
pub(in crate::hunt) struct Attempt {
    pub trial: Trial,
    /// If it showed the kind of anomaly that is wanted.
    pub case: Option<Case>,
    pub was_cut: bool,
}

pub(in crate::hunt) trait Bench {
    fn jobs(&self) -> usize;

    fn time_left(&self) -> Duration;

    /// Runs the trials in their order, and stops once no more than `reserve` is left.
    fn run(&mut self, trials: Vec<Trial>, until: Until, reserve: Duration) -> Result<Vec<Attempt>>;

    /// Takes the case as the smallest so far, and forgets all others.
    fn adopt(&mut self, case: &Case, step: &str) -> Result<()>;
}

/// Real runs, in a hunt's folder.
pub(in crate::hunt) struct Retrials<'a> {
    pub session: &'a mut Session,
    pub kinds: Vec<String>,
}

impl Bench for Retrials<'_> {
    fn jobs(&self) -> usize {
        self.session.lab.jobs
    }

    fn time_left(&self) -> Duration {
        self.session.lab.time_left()
    }

    fn run(
        &mut self,
        trials: Vec<Trial>,
        until: Until,
        mut reserve: Duration,
    ) -> Result<Vec<Attempt>> {
        let (mut waiting, mut attempts) = (trials.into_iter(), Vec::new());
        let lab = &mut self.session.lab;
        loop {
            while lab.has_room()
                && lab.time_left() > reserve
                && let Some(trial) = waiting.next()
            {
                lab.start(trial)?;
            }
            let Some(outcome) = lab.next_outcome(reserve) else { return Ok(attempts) };
            let is_wanted = outcome.violation().and_then(|it| first_of_kinds(it, &self.kinds));
            let case = is_wanted.and(outcome.case());
            if case.is_none() {
                self.session.folder.remove_run(&outcome.name);
            } else if until == Until::FirstFailure {
                reserve = Duration::MAX;
            }
            if case.is_some() || !outcome.was_cut {
                attempts.push(Attempt { trial: outcome.trial, case, was_cut: outcome.was_cut });
            }
        }
    }

    fn adopt(&mut self, case: &Case, step: &str) -> Result<()> {
        let (count, outline) = (case.trial.fault_count(), words::outline(&case.trial));
        self.session.say(format_args!("{}: {step}, faults: {count}  ({outline})", case.folder));
        self.session.adopt(case.clone())
    }
}
