//! Makes a failing trial small, and likely to fail again.
//!
//! Timing is not replayed, so one run proves little. Faults are dropped on a single failure. What is
//! left is then changed until it fails time after time, and only such a trial is trimmed.

mod edits;
mod retrials;
#[cfg(test)]
mod tests;

use std::time::Duration;

use super::trial::{Case, Trial};
use edits::Bounds;
pub(super) use retrials::shrink_violation;

/// How often a smaller trial may pass before it is given up.
const TRIES: usize = 3;
/// A trial that fails so many times in a row is steady.
const STREAK: usize = 4;
/// Of the candidates that fail their first run, so many go on.
const CANDIDATES_KEPT: usize = 3;
const REPLAYS: usize = 6;
/// With more replays that pass, the trial gets more chances.
const MOST_MISSES: u32 = 1;
const STEADYING_STEPS: usize = 3;
const TRIMMING_STEPS: usize = 3;
/// The share of the time that dropping faults leaves for the rest.
const SHARE_AFTER_DROPPING: f64 = 0.4;
/// A run may take longer than the last one did.
const TIME_MARGIN: f64 = 1.3;

/// Where the shrinker tries its candidates.
trait Tester {
    fn jobs(&self) -> usize;

    fn time_left(&self) -> Duration;

    /// Runs the trials in their order, and stops once no more than `reserve` is left.
    fn run(&mut self, trials: Vec<Trial>, until: Until, reserve: Duration) -> Vec<Attempt>;

    /// Takes the case as the smallest so far, and forgets all others.
    fn adopt(&mut self, case: &Case, step: &str);
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Until {
    FirstFailure,
    AllHaveRun,
}

/// A run that came to its end, that broke, or that failed before it was stopped.
struct Attempt {
    trial: Trial,
    /// If it showed the kind of anomaly that is wanted.
    case: Option<Case>,
    /// It was not stopped, and did not break.
    is_whole: bool,
}

/// The attempts at a trial that did not fail.
fn passes<'a>(attempts: &'a [Attempt], trial: &Trial) -> Vec<&'a Attempt> {
    attempts.iter().filter(|it| it.trial == *trial && it.case.is_none()).collect()
}

fn failures<'a>(attempts: &'a [Attempt], trial: &Trial) -> Vec<&'a Case> {
    attempts.iter().filter(|it| it.trial == *trial).flat_map(|it| &it.case).collect()
}

fn is_steady(attempts: &[Attempt], trial: &Trial) -> bool {
    failures(attempts, trial).len() >= STREAK && passes(attempts, trial).is_empty()
}

struct Replays {
    count: u32,
    came_back: u32,
}

struct Shrinker<'a, T> {
    tester: &'a mut T,
    best: Case,
    bounds: &'a Bounds,
}

/// Also says whether each fault that is left has proved to be needed.
fn shrink(tester: &mut impl Tester, first: Case, bounds: &Bounds) -> (Replays, bool) {
    let mut shrinker = Shrinker { tester, best: first.without_idle(), bounds };
    // As a regression test, the schedule must not pass without its faults.
    shrinker.best.trial.schedule.set_optional(false);
    let is_shrunk = shrinker.drop_faults();
    let is_steady = shrinker.steady();
    let safer = edits::repeated(&shrinker.best.trial);
    if is_steady {
        shrinker.trim();
    }
    let mut replays = shrinker.replay(shrinker.best.trial.clone());
    // Among many candidates, one may have been steady by luck.
    if replays.came_back + MOST_MISSES < replays.count && shrinker.best.trial != safer {
        let of_safer = shrinker.replay(safer);
        if of_safer.came_back > 0 {
            replays = of_safer;
        }
    }
    let is_shrunk = is_shrunk && replays.count > 0;
    (replays, is_shrunk)
}

impl<T: Tester> Shrinker<'_, T> {
    fn adopt(&mut self, case: Option<&Case>, step: &str) {
        if let Some(case) = case {
            self.best = case.clone();
            self.tester.adopt(case, step);
        }
    }

    /// Within the given flags, each once, and without the best trial itself.
    fn admissible(&self, candidates: Vec<Trial>) -> Vec<Trial> {
        let mut distinct = Vec::new();
        for mut trial in candidates {
            self.bounds.given.impose(&mut trial.settings);
            if trial != self.best.trial && !distinct.contains(&trial) {
                distinct.push(trial);
            }
        }
        distinct
    }

    fn time_for_replays(&self) -> Duration {
        let waves = REPLAYS.div_ceil(self.tester.jobs()) as f64;
        Duration::from_secs_f64(self.best.seconds * waves * TIME_MARGIN)
    }

    /// Says whether each fault that is left has proved to be needed.
    fn drop_faults(&mut self) -> bool {
        let usual_reserve = self.tester.time_left().mul_f64(SHARE_AFTER_DROPPING);
        let mut attempts = Vec::new();
        loop {
            let tries = |trial: &Trial| passes(&attempts, trial).len();
            // A violation that came by luck may come each time in the surest form.
            let fewer = edits::fewer(&self.best).into_iter();
            let both = fewer.flat_map(|trial| [edits::surest(&trial, self.bounds), trial]);
            let candidates = self.admissible(both.collect());
            let Some(fewest) = candidates.iter().map(tries).min().filter(|&it| it < TRIES) else {
                // A run that broke proves nothing.
                let has_passed = |trial| passes(&attempts, trial).iter().any(|it| it.is_whole);
                return candidates.iter().all(has_passed);
            };
            let due: Vec<_> = candidates.into_iter().filter(|it| tries(it) == fewest).collect();
            // A large trial needs the time more than the replays of it would.
            let is_large = self.best.trial.fault_count() > edits::FEW_FAULTS;
            let reserve = if is_large { usual_reserve / 2 } else { usual_reserve };
            if self.tester.time_left() <= reserve {
                return false;
            }
            let repeats = (self.tester.jobs() / due.len()).clamp(1, TRIES);
            let trials = vec![due; repeats].concat();
            let mut made = self.tester.run(trials, Until::FirstFailure, reserve);
            let failed = made.extract_if(.., |attempt| attempt.case.is_some());
            let cases = failed.filter_map(|attempt| attempt.case.map(Case::without_idle));
            self.adopt(cases.min_by_key(|it| it.trial.fault_count()).as_ref(), "fewer faults");
            attempts.extend(made);
        }
    }

    /// Says whether the best trial now fails time after time.
    fn steady(&mut self) -> bool {
        if self.settle_on_steady(vec![self.best.trial.clone()], "steady") {
            return true;
        }
        for _ in 0..STEADYING_STEPS {
            let sharper = self.admissible(edits::sharper(&self.best, self.bounds));
            if self.settle_on_steady(sharper, "steadier") {
                return true;
            }
            let repeated = self.admissible(vec![edits::repeated(&self.best.trial)]);
            let attempts = self.compare(&repeated, TRIES);
            // More chances cannot make it rarer, so one failure is enough.
            self.adopt(attempts.iter().flat_map(|it| &it.case).next_back(), "repeated");
            if repeated.iter().any(|trial| is_steady(&attempts, trial)) {
                return true;
            }
        }
        false
    }

    /// Each trim is tried once alone. Those that keep the failure must then prove steady together.
    fn trim(&mut self) {
        let mut trims = edits::TRIMS.to_vec();
        for _ in 0..TRIMMING_STEPS {
            let alone = self.admissible(trims.iter().map(|trim| self.edited(&[*trim])).collect());
            let attempts = self.tester.run(alone, Until::AllHaveRun, self.time_for_replays());
            trims.retain(|trim| !failures(&attempts, &self.edited(&[*trim])).is_empty());
            if !self.settle_on_steady(self.admissible(vec![self.edited(&trims)]), "trimmed") {
                trims.truncate(trims.len() / 2);
            }
        }
    }

    fn edited(&self, edits: &[edits::Edit]) -> Trial {
        let mut trial = self.best.trial.clone();
        edits.iter().for_each(|edit| edit(&mut trial, self.bounds));
        self.bounds.given.impose(&mut trial.settings);
        trial
    }

    /// Adopts the first of the candidates that proves steady, if any does.
    fn settle_on_steady(&mut self, candidates: Vec<Trial>, step: &str) -> bool {
        let attempts = self.compare(&candidates, 1);
        let winner = candidates.iter().find(|trial| is_steady(&attempts, trial));
        self.adopt(winner.and_then(|trial| failures(&attempts, trial).pop()), step);
        winner.is_some()
    }

    /// Runs the candidates until one is steady, or each has passed `most_passes` times or failed enough.
    fn compare(&mut self, candidates: &[Trial], most_passes: usize) -> Vec<Attempt> {
        let (reserve, mut attempts) = (self.time_for_replays(), Vec::new());
        let mut width = candidates.len();
        loop {
            let owed = |trial| STREAK.saturating_sub(failures(&attempts, trial).len());
            let is_in = |trial| passes(&attempts, trial).len() < most_passes && owed(trial) > 0;
            let running: Vec<_> = candidates.iter().filter(|&it| is_in(it)).take(width).collect();
            let is_settled = candidates.iter().any(|trial| is_steady(&attempts, trial));
            if running.is_empty() || is_settled || self.tester.time_left() <= reserve {
                return attempts;
            }
            let repeats = self.tester.jobs().div_ceil(running.len());
            let trials = running.iter().flat_map(|&it| vec![it.clone(); repeats.min(owed(it))]);
            attempts.extend(self.tester.run(trials.collect(), Until::AllHaveRun, reserve));
            width = CANDIDATES_KEPT;
        }
    }

    /// Counts only runs that came to their end, since those that are stopped or break show only failures.
    fn replay(&mut self, trial: Trial) -> Replays {
        let mut attempts = self.tester.run(vec![trial; REPLAYS], Until::AllHaveRun, Duration::ZERO);
        attempts.retain(|attempt| attempt.is_whole);
        let cases: Vec<_> = attempts.iter().flat_map(|attempt| &attempt.case).collect();
        self.adopt(cases.last().copied(), "replayed");
        Replays { count: attempts.len() as u32, came_back: cases.len() as u32 }
    }
}
