//! The shrinker's candidates: trials with fewer faults, that may fail more often, or that are smaller.

use std::ops::Range;
use std::time::Duration;

use qcjepsen_nemeses::schedule::{Fault, Selector, Trigger, Until};
use qcjepsen_nemeses::{Scope, Topology};

use crate::hunt::choices::Given;
use crate::hunt::trial::{Case, Trial, rounded};
use crate::settings::Settings;

pub(super) const FEW_FAULTS: usize = 3;
/// A trial is repeated so many times, but never into more faults than the second.
const REPETITIONS: usize = 3;
const MOST_REPEATED_FAULTS: usize = 12;
/// So many rounds before the violation are each tried alone.
const LAST_ROUNDS: usize = 4;
const SHORTEST_FAULT: Duration = Duration::from_millis(50);
const SHORTEST_CALM: Duration = Duration::from_millis(200);
const SHORTEST_PLAIN_LOAD: Duration = Duration::from_secs(1);
const FEW_UPDATES: u64 = 100;
const HIGH_RATE: f64 = 1000.0;
const FEW_CLIENTS: [u32; 2] = [6, 3];
const FEW_NODES: usize = 3;
const MANY_CLIENTS: u32 = 24;

/// Nodes that were named by chance may have mattered for their roles, which differ from run to run.
/// Each is a scope, with the scope and the victims that may take its place.
const AIMS: [(Scope, Scope, Selector); 4] = [
    (Scope::One, Scope::Leader, Selector::Any),
    (Scope::One, Scope::One, Selector::Follower),
    (Scope::Majority, Scope::All, Selector::Any),
    (Scope::Minority, Scope::Leader, Selector::Any),
];

/// What a changed trial must keep to.
pub(super) struct Bounds {
    pub given: Given,
    pub topology: Topology,
    /// Those that may take the place of another.
    pub nemeses: Vec<String>,
}

pub(super) type Edit = fn(&mut Trial, &Bounds);

/// Each may be applied again and again, and comes to rest.
pub(super) const TRIMS: &[Edit] = &[
    |trial, bounds| {
        for fault in trial.schedule.timed_faults() {
            let milder = fault.nemesis.milder();
            if bounds.nemeses.iter().any(|name| name == milder.entry.name) {
                fault.nemesis = milder;
            }
        }
    },
    fewer_nodes,
    |trial, _| trial.settings.choose = None,
    |trial, _| trial.schedule.timed_faults().for_each(shorten),
    |trial, _| {
        let schedule = &mut trial.schedule;
        let least = if schedule.rounds().is_empty() { SHORTEST_PLAIN_LOAD } else { SHORTEST_CALM };
        schedule.last_calm = halved(schedule.last_calm, least);
        for round in schedule.rounds_mut() {
            round.calm = halved(round.calm, SHORTEST_CALM);
        }
    },
    |trial, _| {
        trial.settings.rate = Settings::default().rate;
        trial.settings.read_share = None;
    },
    |trial, _| {
        let now = trial.settings.concurrency;
        let fewer = FEW_CLIENTS.into_iter().find(|&count| now.is_none_or(|now| count < now));
        trial.settings.concurrency = fewer.or(now);
    },
    |trial, _| trial.settings.keys = Some(1),
];

const SHARPENERS: &[Edit] = &[
    |trial, _| trial.schedule.timed_faults().for_each(|fault| fault.length *= 2),
    |trial, _| {
        trial.settings.rate = Settings::default().rate;
        trial.settings.concurrency = None;
        trial.settings.keys = None;
        trial.settings.read_share = None;
    },
    |trial, _| {
        trial.schedule.last_calm *= 2;
        trial.schedule.rounds_mut().iter_mut().for_each(|round| round.calm *= 2);
    },
    |trial, _| {
        trial.settings.rate = HIGH_RATE;
        trial.settings.concurrency = Some(MANY_CLIENTS);
    },
    |trial, _| {
        trial.schedule.rounds_mut().iter_mut().skip(1).for_each(|round| round.calm = Duration::ZERO)
    },
];

fn edited(trial: &Trial, edit: impl Fn(&mut Trial)) -> Trial {
    let mut changed = trial.clone();
    edit(&mut changed);
    changed
}

/// Faults that named a replica which is gone draw another.
fn fewer_nodes(trial: &mut Trial, Bounds { topology, given, .. }: &Bounds) {
    let replicas = &topology.replicas;
    if trial.settings.nodes > Some(FEW_NODES) && given.settings.nodes.is_none() {
        trial.settings.nodes = Some(FEW_NODES);
        for fault in trial.schedule.timed_faults() {
            if replicas.iter().skip(FEW_NODES).any(|gone| fault.names(gone)) {
                fault.who = Selector::Any;
            }
        }
    }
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
    if let Some(Until::Updates(count @ FEW_UPDATES..)) = &mut fault.until {
        *count /= 2;
    }
}

/// Trials with some of the case's faults, the likeliest to be both small and failing first.
pub(super) fn fewer(Case { trial, rounds_before: before, .. }: &Case) -> Vec<Trial> {
    let (round_of, before) = (trial.round_of_each(), *before);
    let only =
        |kept: Range<usize>| trial.keeping(|it| round_of[it].is_none_or(|it| kept.contains(&it)));
    let last_rounds = || (before.saturating_sub(LAST_ROUNDS)..before).rev();

    let mut trials = vec![trial.keeping(|_| false), only(0..0)];
    trials.extend(last_rounds().map(|round| only(round..round + 1)));
    trials.extend(last_rounds().filter(|&round| round > 0).map(|it| only(it - 1..it + 1)));
    trials.extend([only(before / 2..before), only(0..before / 2), only(0..before)]);
    trials.extend((0..trial.fault_count()).map(|dropped| trial.keeping(|it| it != dropped)));
    let rounds = 0..trial.schedule.rounds().len();
    trials.extend(rounds.map(|dropped| trial.keeping(|it| round_of[it] != Some(dropped))));
    trials.retain(|smaller| smaller.fault_count() < trial.fault_count());
    trials
}

/// Parameters that the user gave must stay.
pub(super) fn surest(trial: &Trial, bounds: &Bounds) -> Trial {
    let faults_may_change = !bounds.given.has_nemesis;
    edited(trial, |it| {
        it.schedule.timed_faults().filter(|_| faults_may_change).for_each(Fault::make_surest)
    })
}

/// Trials that may fail more often. Those that leave less to chance come first.
pub(super) fn sharper(Case { trial, with_triggers, .. }: &Case, bounds: &Bounds) -> Vec<Trial> {
    let with_each = |change: &dyn Fn(&mut Fault)| {
        edited(trial, |it| it.schedule.timed_faults().for_each(change))
    };
    let mut trials = Vec::from_iter(with_triggers.clone());
    trials.push(surest(trial, bounds));
    trials.extend(AIMS.map(|aim| with_each(&|fault| take_aim(&aim, fault, bounds))));
    trials.push(with_each(&|fault| {
        let threatens = fault.nemesis.entry.family().threatens_the_last_write();
        fault.when = fault.when.take().or(threatens.then_some(Trigger::Write));
    }));
    trials.extend(SHARPENERS.iter().map(|edit| edited(trial, |it| edit(it, bounds))));
    trials
}

fn take_aim((from, to, who): &(Scope, Scope, Selector), fault: &mut Fault, bounds: &Bounds) {
    let Some(nemesis) = fault.nemesis.in_scope(*to).filter(|_| fault.nemesis.scope() == *from)
    else {
        return;
    };
    let aimed = Fault { nemesis, who: who.clone(), links: Vec::new(), ..fault.clone() };
    if bounds.nemeses.iter().any(|it| it == aimed.name()) && aimed.check(&bounds.topology).is_ok() {
        *fault = aimed;
    }
}

/// The trial with more chances to fail, if it stays small.
pub(super) fn repeated(trial: &Trial) -> Trial {
    let mut longer = trial.clone();
    if trial.schedule.rounds().is_empty() {
        longer.schedule.last_calm *= 2;
    }
    let timed = trial.fault_count() - trial.schedule.background.len();
    for _ in 1..REPETITIONS {
        if longer.fault_count() + timed <= MOST_REPEATED_FAULTS {
            longer.schedule.rounds_mut().extend_from_slice(trial.schedule.rounds());
        }
    }
    longer
}
