//! Draws a hunt's next trial: its cluster and load here, and its [`faults`], afresh or from [`feedback`].

mod faults;
mod feedback;
mod lag;
#[cfg(test)]
mod tests;

use std::ops::RangeInclusive;
use std::time::Duration;

use fastrand::Rng;
use qcjepsen_nemeses::schedule::Schedule;

use super::choices::{Choices, Strategy};
use super::guide::{Guide, variation};
use super::trial::{Trial, rounded};
use crate::error::Result;
use crate::plan::{Plan, USUAL_CLIENTS, random_seed_from};
use crate::settings::{Chosen, Settings};
use crate::workloads;

/// The share of trials that keep the faults or the load of one that showed something new.
const FOLLOW_UP_SHARE: f64 = 0.15;
/// The share of trials that strike at rare events.
const EVENT_SHARE: f64 = 0.35;
/// The default size of the cluster against each other one.
const USUAL_SIZE_WEIGHT: f64 = 8.0;
const LEAST_LENGTH: Duration = Duration::from_secs(4);
const INTERVALS_PER_RUN: f64 = 1.5;
/// A system that is slow to start gets longer runs.
const LOAD_PER_OVERHEAD: u32 = 2;
const LEAST_RUNS_PER_BUDGET: u32 = 5;

/// Each flag but the rate stays at its default in about half of the trials.
const DEFAULT_SHARE: f64 = 0.5;
/// Most are low, since more runs at once find more than more operations in each.
const RATES: [f64; 10] = [100.0, 100.0, 100.0, 150.0, 150.0, 150.0, 250.0, 250.0, 500.0, 1000.0];
const READ_SHARES: [f64; 5] = [0.1, 0.3, 0.75, 0.9, 0.95];
const KEY_COUNTS: [u32; 5] = [1, 1, 2, 4, 30];
const CLIENTS_PER_NODE: [u32; 3] = [2, 6, 10];
const MOST_CLIENTS: u32 = 60;

pub(super) struct Draw<'a> {
    pub choices: &'a Choices,
    pub guide: &'a mut Guide,
    pub rng: Rng,
    pub may_add_clients: bool,
}

impl Draw<'_> {
    pub fn trial(&mut self, budget: Duration) -> Result<Trial> {
        let (choices, length) = (self.choices, self.run_length(budget));
        let may_choose_faults = !choices.are_listed() && choices.plan.settings.schedule.is_none();
        let learns = choices.given.strategy == Strategy::Guided;
        let strikes = learns && may_choose_faults && self.chance(EVENT_SHARE);
        let follows_up = learns && self.chance(FOLLOW_UP_SHARE);
        let earlier = self.rng.choice(&self.guide.promising).filter(|_| follows_up).cloned();
        let mut trial = if let Some(event) = strikes.then(|| self.pick_an_event(None)).flatten() {
            let mut settings = event.1.trial.settings.clone();
            // What a fault brings about, it mostly does under any workload.
            if event.1.trial.fault_count() > 0 && self.rng.bool() {
                let other = Settings { workload: self.workload(), ..settings.clone() };
                settings = self.first_that_works(other, settings);
            }
            let schedule = self.at_size(settings.nodes, |draw| draw.strikes(event, length))?;
            Trial { settings, schedule }
        } else if let Some(earlier) = earlier {
            self.at_size(earlier.settings.nodes, |draw| {
                draw.follow_up(earlier, may_choose_faults, length)
            })?
        } else {
            let size = self.size();
            self.at_size(size, |draw| draw.fresh(may_choose_faults, length))?
        };
        if may_choose_faults {
            trial.schedule.set_optional(true);
        }
        choices.given.impose(&mut trial.settings);
        trial.settings.seed = Some(random_seed_from(&mut self.rng));
        Ok(trial)
    }

    /// Draws with the choices of a cluster of that size, if there can be one.
    fn at_size<T>(&mut self, size: Option<usize>, draw: impl FnOnce(&mut Draw) -> T) -> T {
        let other = size.filter(|_| size != self.choices.base.nodes);
        let resized = other.and_then(|size| self.choices.of_size(size));
        let (choices, rng) = (resized.as_ref().unwrap_or(self.choices), self.rng.fork());
        draw(&mut Draw { choices, guide: self.guide, rng, may_add_clients: self.may_add_clients })
    }

    fn fresh(&mut self, may_choose_faults: bool, length: Duration) -> Result<Trial> {
        let lags = may_choose_faults && self.is_time_for_a_lag();
        if let Some(trial) = lags.then(|| self.lag()).transpose()?.flatten() {
            return Ok(trial);
        }
        let settings = Settings { choose: self.chosen(1.0), ..self.load() };
        Ok(Trial { settings, schedule: self.faults(length)? })
    }

    /// Keeps the trial's load, or its faults, or both but for a small change.
    fn follow_up(
        &mut self,
        mut trial: Trial,
        may_choose_faults: bool,
        length: Duration,
    ) -> Result<Trial> {
        match self.rng.u8(..if may_choose_faults { 4 } else { 2 }) {
            0 => trial.schedule = self.faults(length)?,
            1 => trial.settings = Settings { choose: trial.settings.choose, ..self.load() },
            _ => self.mutate(&mut trial.schedule)?,
        }
        Ok(trial)
    }

    fn faults(&mut self, length: Duration) -> Result<Schedule> {
        let plan = &self.choices.plan;
        if plan.settings.schedule.is_some() {
            Ok(plan.schedule.clone())
        } else {
            self.schedule(length)
        }
    }

    /// The first runs have the default size and settings, which show whether the system works at all.
    fn size(&mut self) -> Option<usize> {
        let others = self.choices.other_sizes().into_iter().filter(|_| self.guide.runs > 0);
        let others = others.map(|size| (variation("--nodes", size), 1.0, Some(size)));
        self.one_of(
            others.chain([(variation("--nodes", "default"), USUAL_SIZE_WEIGHT, None)]).collect(),
        )?
    }

    /// A value for each choice of the system. Its default has this weight, and the others 1 between them.
    fn chosen(&mut self, weight_of_defaults: f64) -> Option<Chosen> {
        let mut chosen = Chosen::default();
        for (name, values) in &self.choices.plan.profile.choices {
            let weight = |place| {
                if place == 0 { weight_of_defaults } else { 1.0 / (values.len() - 1) as f64 }
            };
            let weighed = (0..)
                .zip(values)
                .map(|(place, value)| (variation(name, value), weight(place), value));
            let weighed =
                weighed.filter(|(_, weight, _)| *weight > 0.0 && self.guide.runs > 0).collect();
            let value = self.one_of(weighed).filter(|&value| *value != values[0]);
            chosen.0.extend(value.map(|value| (name.clone(), value.clone())));
        }
        (!chosen.0.is_empty()).then_some(chosen)
    }

    /// What the clients do.
    fn load(&mut self) -> Settings {
        let choices = self.choices;
        let mut usual = Settings { workload: self.workload(), ..choices.base.clone() };
        let rate = RATES[self.rng.usize(..RATES.len())];
        usual.rate = self.guide.most_rate.map_or(rate, |most| rate.min(most));
        let (read_share, keys) = (self.varied(READ_SHARES), self.varied(KEY_COUNTS));
        let concurrency = self.varied(CLIENTS_PER_NODE).and_then(|it| self.clients(it));
        self.first_that_works(Settings { read_share, keys, concurrency, ..usual.clone() }, usual)
    }

    /// `None` if they would be too many.
    fn clients(&self, per_node: u32) -> Option<u32> {
        let most = if self.may_add_clients { MOST_CLIENTS } else { USUAL_CLIENTS as u32 };
        Some(per_node * self.choices.plan.clients.entry_points.len() as u32)
            .filter(|&it| it <= most)
    }

    /// Within the given flags. Some workloads have no reads, or need several keys.
    fn first_that_works(&self, mut varied: Settings, mut usual: Settings) -> Settings {
        self.choices.given.impose(&mut usual);
        self.choices.given.impose(&mut varied);
        if Plan::new(varied.clone()).is_ok() { varied } else { usual }
    }

    /// The system's own default gets as many runs as all the plain others together, and so does each
    /// that reaches much more of a server.
    fn workload(&mut self) -> Option<String> {
        let names = &self.choices.workloads;
        let of_default = (names.len() - 1).max(1) as f64;
        let weighed = names.iter().enumerate().map(|(place, name)| {
            let weight = if place == 0 || workloads::reaches_far(name) { of_default } else { 1.0 };
            (format!("workload {name}"), weight, (place > 0).then(|| name.clone()))
        });
        self.one_of(weighed.collect()).flatten()
    }

    /// Each choice has a name and a weight, of which the uniform strategy takes no notice.
    fn one_of<T>(&mut self, choices: Vec<(String, f64, T)>) -> Option<T> {
        match self.choices.given.strategy {
            Strategy::Guided => self.guide.pick(choices, &mut self.rng),
            Strategy::Uniform => self.rng.choice(choices).map(|(.., choice)| choice),
        }
    }

    fn varied<T, const COUNT: usize>(&mut self, values: [T; COUNT]) -> Option<T> {
        if self.chance(DEFAULT_SHARE) { None } else { self.rng.choice(values) }
    }

    fn run_length(&self, budget: Duration) -> Duration {
        let overhead = self.guide.overhead.unwrap_or_default();
        let wanted = LEAST_LENGTH
            .max(self.choices.plan.interval.mul_f64(INTERVALS_PER_RUN))
            .max(LOAD_PER_OVERHEAD * overhead);
        let length = rounded(wanted.min(budget / LEAST_RUNS_PER_BUDGET));
        self.choices.base.time_limit.unwrap_or(length)
    }

    fn chance(&mut self, share: f64) -> bool {
        match self.choices.given.strategy {
            Strategy::Guided => self.rng.f64() < share,
            Strategy::Uniform => self.rng.bool(),
        }
    }

    /// A time within these shares of another.
    fn part_of(&mut self, whole: Duration, shares: RangeInclusive<f64>) -> Duration {
        let share = shares.start() + (shares.end() - shares.start()) * self.rng.f64();
        rounded(whole.mul_f64(share))
    }
}
