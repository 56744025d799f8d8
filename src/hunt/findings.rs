//! The findings that a hunt has set aside, and what tells their causes apart.

use std::collections::BTreeSet;

use fastrand::Rng;
use qcjepsen_nemeses::Scope;
use qcjepsen_nemeses::schedule::Fault;
use qcjepsen_reports::HuntFinding;
use serde::{Deserialize, Serialize};

use super::gaps::family;
use super::record::Violation;
use super::trial::Trial;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct SetAside {
    pub violation: Violation,
    pub finding: HuntFinding,
}

impl SetAside {
    /// Whether an anomaly of this kind, in a run of the trial, is taken to be this finding again.
    pub fn accounts_for(&self, kind: &String, trial: &Trial) -> bool {
        self.violation.kinds.contains(kind) && self.violation.may_recur_in(trial)
    }
}

impl Violation {
    /// Whether the trial has each family of faults that it needs, or its workload if it needs none.
    fn may_recur_in(&self, trial: &Trial) -> bool {
        match self.needed_families() {
            none if none.is_empty() => {
                self.smallest.trial.settings.workload == trial.settings.workload
            }
            needed => needed.is_subset(&families_in(trial)),
        }
    }

    fn needed_families(&self) -> BTreeSet<&'static str> {
        families_in(&self.smallest.clone().without_idle().trial)
    }

    /// The trial, without one of those families if it has them all. `None` if that leaves nothing.
    pub fn avoided_in(&self, trial: Trial, rng: &mut Rng) -> Option<Trial> {
        if !self.may_recur_in(&trial) {
            return Some(trial);
        }
        // Its event would not come without the faults before it.
        if trial.schedule.faults().any(|fault| fault.event_trigger().is_some()) {
            return None;
        }
        let dropped = rng.choice(self.needed_families())?;
        let is_kept =
            Vec::from_iter(trial.schedule.faults().map(|it| cause_of(it) != Some(dropped)));
        Some(trial.keeping(|number| is_kept[number])).filter(|rest| rest.fault_count() > 0)
    }

    /// Whether the other is this one again: with more faults, or with the same ones and another
    /// kind of wrong answer.
    pub fn explains(&self, other: &Self) -> bool {
        let are_wrong_answers = !self.is_a_stop && !other.is_a_stop;
        self.may_recur_in(&other.smallest.trial)
            && (other.kinds.iter().any(|kind| self.kinds.contains(kind))
                || (are_wrong_answers && other.may_recur_in(&self.smallest.trial)))
    }
}

fn families_in(trial: &Trial) -> BTreeSet<&'static str> {
    trial.schedule.faults().filter_map(cause_of).collect()
}

/// Its family. But a replica falls behind alike, whether it is paused or cut off.
fn cause_of(fault: &Fault) -> Option<&'static str> {
    let only_lags =
        fault.updates_awaited().is_some() && fault.nemesis.scope() != Scope::FirstAtPoint;
    if only_lags { Some("lag") } else { family(fault.name()) }
}

#[cfg(test)]
mod tests {
    use qcjepsen_nemeses::CATALOG;
    use qcjepsen_nemeses::schedule::Until;

    use super::*;
    use crate::plan::schedule_file;
    use crate::settings::Settings;

    fn violation(kind: &str, nemeses: &[&str]) -> Violation {
        let rounds =
            nemeses.iter().map(|it| format!("[[round]]\nfault = [{{ nemesis = '{it}' }}]\n"));
        let schedule = schedule_file::parse(&String::from_iter(rounds), &Vec::from_iter(CATALOG));
        let trial = Trial { settings: Settings::default(), schedule: schedule.unwrap() };
        let case =
            serde_json::json!({"trial": trial, "folder": "", "rounds_before": 0, "seconds": 1});
        let (kinds, smallest) = (vec![kind.into()], serde_json::from_value(case).unwrap());
        Violation {
            kinds,
            is_a_stop: kind == "unexpected-exit",
            smallest,
            seconds_to_finding: None,
        }
    }

    #[test]
    fn another_kind_of_anomaly_is_another_bug_if_it_needs_more_faults_or_is_a_stop() {
        let first = violation("stale-read", &["kill-all"]);
        let is_new = |kind, nemeses: &[&str]| !first.explains(&violation(kind, nemeses));
        assert!(!is_new("stale-read", &["pause-one", "kill-one"]));
        assert!(!is_new("lost-update", &["kill-all"]));
        assert!(is_new("stale-read", &["pause-one"]));
        assert!(is_new("lost-update", &["pause-one", "kill-all"]));
        assert!(is_new("unexpected-exit", &["kill-all"]));
    }

    #[test]
    fn a_lag_is_one_cause_whatever_keeps_the_replica_out() {
        let lag = |nemesis| {
            let mut lag = violation("stale-read", &[nemesis]);
            let faults = lag.smallest.trial.schedule.timed_faults();
            faults.for_each(|fault| fault.until = Some(Until::Updates(100)));
            lag
        };
        assert!(lag("pause-one").explains(&lag("partition-one")));
        assert!(!lag("pause-one").explains(&violation("stale-read", &["pause-one"])));
    }
}
