//! Where the shrinker tries its candidates.

use std::time::Duration;

use crate::error::Result;
use crate::hunt::record::Quarry;
use crate::hunt::session::Session;
use crate::hunt::trial::{Case, Trial, first_of_kinds};
use crate::hunt::words;

/// A run that takes so many times as long as expected is stuck, and would hold up the others.
const PATIENCE: u32 = 2;
const LEAST_DELAY: Duration = Duration::from_secs(3);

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

impl Retrials<'_> {
    /// How much longer than its schedule the smallest run took. `None` if the anomaly is a stop, which
    /// shows only after a long wait.
    fn usual_delay(&self) -> Option<Duration> {
        let Quarry { smallest, is_a_stop, .. } = self.session.folder.record.quarry.as_ref()?;
        let taken = Duration::from_secs_f64(smallest.seconds);
        let delay = taken.saturating_sub(smallest.trial.schedule.length());
        (!is_a_stop).then_some(delay.max(LEAST_DELAY))
    }
}

impl Bench for Retrials<'_> {
    fn jobs(&self) -> usize {
        self.session.lab.jobs.now()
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
        let usual_delay = self.usual_delay();
        let lab = &mut self.session.lab;
        loop {
            while lab.has_room()
                && lab.time_left() > reserve
                && let Some(trial) = waiting.next()
            {
                let patience =
                    usual_delay.map(|delay| PATIENCE * (trial.schedule.length() + delay));
                lab.start(trial, patience)?;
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
        self.session.say(format_args!("{}: {step}; {count} left  ({outline})", case.folder));
        self.session.adopt(case.clone())
    }
}
