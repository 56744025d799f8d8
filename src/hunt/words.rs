//! Trials as people would tell them.

use std::collections::BTreeSet;
use std::time::Duration;

use qcjepsen_nemeses::Topology;
use qcjepsen_nemeses::schedule::{Fault, Trigger, Until};
use qcjepsen_reports::Report;
use qcjepsen_support::grouped;

use super::trial::{Trial, between, has_struck, rounded};
use crate::settings::Settings;

const CAUSE_CHARACTERS: usize = 200;

/// Of why a run has no verdict.
pub(super) fn first_cause(why: &(impl ToString + ?Sized)) -> String {
    let why = why.to_string();
    why.split(['\n', ';']).next().unwrap_or_default().chars().take(CAUSE_CHARACTERS).collect()
}

/// Such as "set-full; kill-one, packet-loss".
pub(super) fn outline(trial: &Trial) -> String {
    let names = Vec::from_iter(BTreeSet::from_iter(trial.schedule.faults().map(Fault::name)));
    let faults = if names.is_empty() { "no fault".into() } else { names.join(", ") };
    let Settings { workload, nodes, choose, .. } = trial.settings.clone();
    let parts = [
        workload,
        nodes.map(|count| format!("--nodes {count}")),
        choose.map(Into::into),
        Some(faults),
    ];
    Vec::from_iter(parts.into_iter().flatten()).join("; ")
}

/// An order for each fault. `report` is of a run of the trial, and tells how long a failover took.
pub(super) fn of_schedule(trial: &Trial, report: &Report, topology: &Topology) -> Vec<String> {
    let faults = report.run.iter().flat_map(|run| &run.faults);
    let mut happened: Vec<_> = faults.filter(|fault| has_struck(fault)).collect();
    let mut stood = |fault: &Fault| {
        let seen = happened.remove(happened.iter().position(|seen| seen.nemesis == fault.name())?);
        Some(between(seen.stood_from?, seen.stood_until?))
    };
    let mut orders = Vec::new();
    for fault in &trial.schedule.background {
        stood(fault);
        orders.push(format!("{} all the time", fault.in_words(topology)));
    }
    let rounds = trial.schedule.rounds();
    let period = (1..rounds.len()).find(|&it| rounds[it..] == rounds[..rounds.len() - it]);
    for (number, round) in rounds.iter().enumerate().take(period.unwrap_or(usize::MAX)) {
        for (place, fault) in round.faults.iter().enumerate() {
            let when = match (number, place) {
                (0, 0) => "",
                (_, 0) if round.calm.is_zero() => "then at once ",
                (_, 0) => "then ",
                _ => "meanwhile ",
            };
            let moment = match &fault.when {
                Some(Trigger::Write) => " right after a write,".into(),
                Some(Trigger::Event(trigger)) => format!(" {},", trigger.in_words()),
                None => String::new(),
            };
            let span = match (fault.until, stood(fault)) {
                (Some(Until::Failover), Some(time)) => {
                    format!(" for {}, until the others serve", seconds(time))
                }
                (Some(Until::Updates(count)), _) => {
                    format!(", and heal after {} updates", grouped(count))
                }
                _ if fault.length.is_zero() => String::new(),
                _ => format!(" for {}", seconds(fault.length)),
            };
            let order = format!("{when}{}{moment}{span}", fault.in_words(topology));
            orders.push(order.trim_end_matches(',').into());
        }
    }
    orders
        .extend(period.map(|it| format!("and so on, {} times in all", rounds.len().div_ceil(it))));
    orders
}

fn seconds(time: Duration) -> String {
    match rounded(time).as_millis() {
        short @ ..100 => format!("{short} ms"),
        long => format!("{} s", long as f64 / 1e3),
    }
}
