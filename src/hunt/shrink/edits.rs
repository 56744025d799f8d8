//! Changes that keep a trial's faults: some to make it fail more often, some to make it smaller.

use std::time::Duration;

use qcjepsen_nemeses::parse_nemeses;

use super::Bounds;
use crate::hunt::families::{AIMS, Aim};
use crate::hunt::times::rounded;
use crate::hunt::trial::Trial;
use crate::plan::schedule::Fault;
use crate::settings::Settings;

/// A trial is never repeated into more faults than this.
pub(super) const FEW_FAULTS: usize = 3;
const SHORTEST_FAULT: Duration = Duration::from_millis(50);
const SHORTEST_CALM: Duration = Duration::from_millis(200);
const SHORTEST_PLAIN_LOAD: Duration = Duration::from_secs(1);
const HIGH_RATE: f64 = 1000.0;
const FEW_CLIENTS: [u32; 2] = [6, 3];
const MANY_CLIENTS: u32 = 24;

pub(super) type Edit = fn(&mut Trial);

/// Each may be applied again and again, and comes to rest.
pub(super) const TRIMS: &[Edit] = &[
    |trial| trial.schedule.timed_faults().for_each(shorten),
    |trial| {
        let schedule = &mut trial.schedule;
        let least = if schedule.rounds.is_empty() { SHORTEST_PLAIN_LOAD } else { SHORTEST_CALM };
        schedule.last_calm = halved(schedule.last_calm, least);
        schedule.rounds.iter_mut().for_each(|round| round.calm = halved(round.calm, SHORTEST_CALM));
    },
    |trial| {
        trial.settings.rate = Settings::default().rate;
        trial.settings.read_share = None;
    },
    |trial| {
        let now = trial.settings.concurrency;
        let fewer = FEW_CLIENTS.into_iter().find(|&count| now.is_none_or(|now| count < now));
        trial.settings.concurrency = fewer.or(now);
    },
    |trial| trial.settings.keys = Some(1),
];

const SHARPENERS: &[Edit] = &[
    |trial| trial.schedule.timed_faults().for_each(|fault| fault.length *= 2),
    |trial| {
        trial.settings.rate = Settings::default().rate;
        trial.settings.concurrency = None;
        trial.settings.keys = None;
        trial.settings.read_share = None;
    },
    |trial| {
        trial.schedule.last_calm *= 2;
        trial.schedule.rounds.iter_mut().for_each(|round| round.calm *= 2);
    },
    |trial| {
        trial.settings.rate = HIGH_RATE;
        trial.settings.concurrency = Some(MANY_CLIENTS);
    },
    |trial| trial.schedule.rounds.iter_mut().skip(1).for_each(|round| round.calm = Duration::ZERO),
];

fn apply(edit: Edit, trial: &Trial) -> Trial {
    let mut changed = trial.clone();
    edit(&mut changed);
    changed
}

fn halved(time: Duration, least: Duration) -> Duration {
    if time >= 2 * least { rounded(time / 2) } else { time }
}

fn shorten(fault: &mut Fault) {
    let length = halved(fault.length, SHORTEST_FAULT);
    if length < fault.length && !fault.start.is_zero() {
        fault.start = rounded(fault.start / 2);
    }
    fault.length = length;
}

/// Trials that may fail more often. Those that leave less to chance come first.
pub(super) fn sharper(trial: &Trial, bounds: &Bounds) -> Vec<Trial> {
    let topology = &bounds.topology;
    let with_each = |change: &dyn Fn(&mut Fault)| {
        let mut changed = trial.clone();
        changed.schedule.timed_faults().for_each(change);
        changed
    };
    let has_roles = topology.has_leader && topology.replicas.len() > 1;
    let aims = AIMS.iter().filter(|aim| has_roles || aim.on.is_none());
    let mut trials: Vec<_> =
        aims.map(|aim| with_each(&|fault| take_aim(aim, fault, bounds))).collect();
    trials.push(with_each(&|fault| {
        let specs = parse_nemeses(&fault.nemesis, topology).unwrap_or_default();
        let Some(family) = specs.first().map(|spec| spec.entry.family()) else { return };
        fault.after_write |= family.threatens_the_last_write();
    }));
    trials.extend(SHARPENERS.iter().map(|edit| apply(*edit, trial)));
    trials
}

fn take_aim(aim: &Aim, fault: &mut Fault, bounds: &Bounds) {
    let Some(name) = aim.in_place_of(fault.name()) else { return };
    if bounds.nemeses.contains(&name) && parse_nemeses(&name, &bounds.topology).is_ok() {
        fault.nemesis = fault.nemesis.replacen(fault.name(), &name, 1);
        fault.on = aim.on.into_iter().map(String::from).collect();
        fault.links.clear();
    }
}

/// The trial with more chances to fail, if it stays small.
pub(super) fn repeated(trial: &Trial) -> Trial {
    let mut longer = trial.clone();
    if trial.schedule.rounds.is_empty() {
        longer.schedule.last_calm *= 2;
    }
    for round in trial.schedule.rounds.iter().cycle() {
        if round.faults.is_empty() || longer.fault_count() + round.faults.len() > FEW_FAULTS {
            break;
        }
        longer.schedule.rounds.push(round.clone());
    }
    longer
}
