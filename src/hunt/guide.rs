//! What a search has learnt so far: what it has tried, and what disturbed the system.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use fastrand::Rng;
use qcjepsen_checker::Validity;
use qcjepsen_nemeses::Scope;
use qcjepsen_nemeses::event_kind::EventKind;
use qcjepsen_reports::{HuntCoverage, Report, RunFacts};
use serde::{Deserialize, Serialize};

use super::events::{Events, Lines, hash_of};
use super::overload;
use super::runner::Outcome;
use super::trial::{Trial, between};
use crate::settings::Settings;
use crate::store::{Journal, Note};

/// The larger, the less a choice loses by having been tried.
const STAYING_POWER: f64 = 12.0;
/// The most that a choice gains by disturbing the system each time.
const MOST_GAIN: f64 = 0.6;
/// What is left of a choice's weight when none of its faults is ever confirmed.
const LEAST_LEAN: f64 = 0.1;
const MOST_PROMISING: usize = 8;
const MOST_HASHES: usize = 20_000;
/// In the first runs everything is new.
const RUNS_TO_SETTLE: u64 = 4;
const SLOW_START: Duration = Duration::from_secs(4);
const LOWEST_RATE: f64 = 50.0;
const RATE_RECOVERY: f64 = 1.5;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Guide {
    choices: BTreeMap<String, Experience>,
    /// The hash of each kind of error, and of each order of two log lines.
    seen: BTreeSet<u64>,
    #[serde(default)]
    pub events: Events,
    /// Whether the nodes were seen to send each other any.
    #[serde(default)]
    pub has_datagrams: bool,
    /// That came to a report.
    pub runs: u64,
    /// Those of them that kept a replica out for many updates.
    #[serde(default)]
    pub lags: u32,
    /// The latest trials that showed something new.
    #[serde(rename = "leads")]
    pub promising: Vec<Trial>,
    /// Below the rates that the system did not keep up with.
    pub most_rate: Option<f64>,
    /// The least that a run has taken beside its load.
    pub overhead: Option<Duration>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Experience {
    tries: u32,
    /// Runs in which it brought time-outs, a new leader, or anything new.
    #[serde(rename = "stirs")]
    disturbances: u32,
    /// Runs in which none of its faults was confirmed, or that came to no verdict with this setting.
    misses: u32,
}

impl Experience {
    fn lean(self) -> f64 {
        let share = |count: u32| f64::from(count) / f64::from(self.tries + 1);
        (1.0 + MOST_GAIN * share(self.disturbances).min(1.0))
            * (1.0 - share(self.misses)).max(LEAST_LEAN)
    }
}

impl Guide {
    /// Draws one of the named choices by its weight. Those that have had less than their share come
    /// first, so that a short hunt still tries everything.
    pub fn pick<T>(&mut self, choices: Vec<(String, f64, T)>, rng: &mut Rng) -> Option<T> {
        let total: f64 = choices.iter().map(|(_, weight, _)| weight).sum();
        let urge = |(name, weight, _): &(String, f64, T)| {
            let experience = self.choices.get(name).copied().unwrap_or_default();
            let share = weight / total * experience.lean();
            share / (1.0 + f64::from(experience.tries) / (share * STAYING_POWER)).powi(2)
        };
        let (name, _, chosen) = weighted(choices.into_iter().map(|it| (urge(&it), it)), rng)?;
        self.choices.entry(name).or_default().tries += 1;
        Some(chosen)
    }

    pub fn starts_fast(&self) -> bool {
        self.overhead.is_some_and(|overhead| overhead < SLOW_START)
    }

    pub fn learn(&mut self, Outcome { trial, result, folder, seconds, .. }: &Outcome) {
        if !result.as_ref().is_ok_and(|report| report.valid != Validity::Unknown) {
            for name in variations(&trial.settings) {
                self.choices.entry(name).or_default().misses += 1;
            }
        }
        let Ok(report @ Report { run: Some(run), .. }) = result else { return };
        self.runs += 1;
        self.lags += u32::from(trial.schedule.faults().any(|it| it.updates_awaited().is_some()));
        let notes = Journal::read(&folder.journal()).unwrap_or_default();
        let lines = Lines::of(folder, &run.nodes);
        self.has_datagrams |= notes.iter().any(|note| matches!(note, Note::Datagrams));
        let errors =
            report.errors.commonest.iter().map(|it| hash_of(EventKind::of_line(&it.error)));
        let known = self.seen.len();
        self.seen.extend(errors.chain(lines.orders()).take(MOST_HASHES.saturating_sub(known)));
        let has_new_events = self.events.learn(trial, &notes, &lines, run.load_start..run.load_end);
        let is_new = (has_new_events || self.seen.len() > known) && self.runs > RUNS_TO_SETTLE;
        if is_new {
            self.promising.insert(0, trial.clone());
            self.promising.truncate(MOST_PROMISING);
        }
        for nemesis in &run.nemeses {
            let experience = self.choices.entry(nemesis.clone()).or_default();
            let is_confirmed = run.faults.iter().any(|it| it.confirmed && it.nemesis == *nemesis);
            experience.disturbances +=
                u32::from((is_new && has_new_events) || has_disturbed(nemesis, trial, report, run));
            experience.misses += u32::from(!is_confirmed);
        }
        self.most_rate = match overload::kept_up(report) {
            Some(false) => Some((trial.settings.rate / 2.0).max(LOWEST_RATE)),
            // The machine may have been busy only for a while.
            Some(true) => {
                self.most_rate.map(|most| most.max((trial.settings.rate * RATE_RECOVERY).round()))
            }
            None => self.most_rate,
        };
        let load = between(run.load_start, run.load_end);
        let overhead = Duration::from_secs_f64(*seconds).saturating_sub(load);
        self.overhead = Some(self.overhead.map_or(overhead, |least| least.min(overhead)));
    }

    /// Enters what it has seen after one more run.
    pub fn describe(&self, coverage: &mut HuntCoverage) {
        let events = self.events.all().iter().filter(|it| it.can_be_struck() && it.is_rare());
        coverage.events = events.map(|it| (it.kind.in_words(), it.struck)).collect();
        coverage.growth.push((self.events.all().len() + self.seen.len()) as u64);
    }
}

/// Draws one in proportion to its weight.
pub(super) fn weighted<T>(choices: impl Iterator<Item = (f64, T)>, rng: &mut Rng) -> Option<T> {
    // The first of independent waiting times wins in proportion to its rate.
    let waits = choices.map(|(weight, choice)| (-(1.0 - rng.f64()).ln() / weight, choice));
    waits.min_by(|(a, _), (b, _)| a.total_cmp(b)).map(|(_, choice)| choice)
}

/// The name under which it counts the tries of a setting's value.
pub(super) fn variation(setting: &str, value: impl std::fmt::Display) -> String {
    format!("{setting} = {value}")
}

fn variations(settings: &Settings) -> impl Iterator<Item = String> {
    let chosen = settings.choose.iter().flat_map(|chosen| &chosen.0);
    chosen
        .map(|(name, value)| variation(name, value))
        .chain(settings.nodes.map(|it| variation("--nodes", it)))
}

/// Whether operations timed out or hung under the nemesis, or another node led after it.
fn has_disturbed(nemesis: &str, trial: &Trial, report: &Report, run: &RunFacts) -> bool {
    let service = report.measurements.by_nemesis.get(nemesis).map(|service| &service.all);
    let of_leaders = trial.schedule.faults().filter(|it| it.nemesis.scope() == Scope::Leader);
    let names: Vec<_> = of_leaders.map(|fault| fault.name()).collect();
    let mut leaders: Vec<_> = run.faults.iter().enumerate().collect();
    leaders.retain(|(_, fault)| names.contains(&&*fault.nemesis) && !fault.targets.is_empty());
    leaders.dedup_by_key(|(_, fault)| fault.targets.clone());
    service.is_some_and(|it| it.operations.info + it.hung > 0)
        || leaders.iter().skip(1).any(|(place, _)| run.faults[place - 1].nemesis == nemesis)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn picks(guide: &mut Guide, weights: &[f64], count: usize) -> Vec<usize> {
        let (mut rng, mut picks) = (Rng::with_seed(1), vec![0; weights.len()]);
        for _ in 0..count {
            let choices = (0..).zip(weights).map(|(it, &weight)| (format!("{it}"), weight, it));
            picks[guide.pick::<usize>(choices.collect(), &mut rng).unwrap()] += 1;
        }
        picks
    }

    #[test]
    fn everything_is_tried_early_and_later_by_its_weight() {
        assert!(!picks(&mut Guide::default(), &[1.0; 30], 75).contains(&0));
        let [heavy, light] = picks(&mut Guide::default(), &[3.0, 1.0], 400)[..] else { panic!() };
        assert!((2 * light..4 * light).contains(&heavy), "{heavy} against {light}");
    }

    #[test]
    fn what_disturbs_the_system_gains_and_what_finds_no_hold_loses() {
        let mut guide = Guide::default();
        guide.choices.insert("0".into(), Experience { tries: 9, disturbances: 200, misses: 0 });
        guide.choices.insert("2".into(), Experience { tries: 9, disturbances: 0, misses: 200 });
        let [disturbing, plain, idle] = picks(&mut guide, &[1.0; 3], 300)[..] else { panic!() };
        assert!(disturbing > plain && plain > 2 * idle, "{disturbing} {plain} {idle}");
    }
}
