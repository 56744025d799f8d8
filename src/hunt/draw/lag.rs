//! Draws a trial that keeps one replica out for so long that the others may have dropped what it
//! lacks. Short runs never show how it then catches up.

use qcjepsen_nemeses::schedule::{Fault, Round, Schedule, Selector, Until};
use qcjepsen_nemeses::{Scope, Spec};

use super::faults::WORK_START;
use super::{Draw, READ_SHARES};
use crate::error::Result;
use crate::hunt::trial::Trial;
use crate::settings::Settings;
use crate::workloads;

/// Raft libraries keep from 5,000 to about this many entries beyond a snapshot.
const UPDATES: u64 = 10_000;
const RATE: f64 = 3000.0;
/// Servers commit many updates with one sync.
const CLIENTS_PER_NODE: u32 = 10;

/// Lags are costly, and show most of what they can the first time. So they come often until each
/// kind has had its turn, but only once the cheap runs have had theirs.
const RUNS_BEFORE_THE_FIRST: u64 = 8;
const EARLY_ONES: u32 = 5;
/// Of the fresh trials.
const EARLY_SHARE: f64 = 0.35;
const LATER_SHARE: f64 = 0.07;

impl Draw<'_> {
    pub(super) fn is_time_for_a_lag(&mut self) -> bool {
        let share = if self.guide.lags < EARLY_ONES { EARLY_SHARE } else { LATER_SHARE };
        self.guide.runs >= RUNS_BEFORE_THE_FIRST && self.chance(share)
    }

    /// `None` if the cluster can spare no replica.
    pub(super) fn lag(&mut self) -> Result<Option<Trial>> {
        let (choices, topology) = (self.choices, &self.choices.plan.topology);
        let (work, others) = choices.work_and_others();
        let crashes_in_recovery = |spec: &Spec| spec.through_a_recovery().is_some();
        let has_crash_points = others.iter().any(|spec| crashes_in_recovery(spec));
        let is_fit = |spec: &&Spec| {
            let family = spec.entry.family();
            // A crash point does all that a kill does.
            let adds_nothing = has_crash_points && family.threatens_the_last_write();
            crashes_in_recovery(spec)
                || (spec.scope() == Scope::One && family.is_in_all(topology) && !adds_nothing)
        };
        let kinds = others.into_iter().filter(|_| topology.minority() > 0).filter(is_fit);
        let Some(kind) = self.pick("for long ", kinds, |_| 1.0) else { return Ok(None) };

        let (length, until) = (choices.plan.interval, Some(Until::Updates(UPDATES)));
        let mut absence = Fault { length, until, ..self.fault(kind)? };
        let mut settings = Settings { choose: self.chosen(0.0), ..choices.base.clone() };
        if let Some(crashes) = absence.nemesis.through_a_recovery() {
            let victim = self.rng.choice(&topology.replicas).cloned();
            (absence.nemesis, absence.who) = (crashes, Selector::Nodes(Vec::from_iter(victim)));
        } else {
            if topology.has_followers() {
                absence.who = Selector::Follower;
            }
            // The replica lives on, and so does all that it holds for its clients.
            let lasting = choices.workloads.iter().find(|name| workloads::keeps_streams_open(name));
            settings.workload = lasting.cloned().or_else(|| self.workload());
        }
        let mut faults = vec![absence];
        for action in work.into_iter().filter(|spec| spec.scope() == Scope::Leader) {
            if self.rng.bool() {
                let start = self.part_of(length, WORK_START);
                faults.push(Fault { start, ..self.fault(action)? });
            }
        }
        faults.sort_by_key(|fault| fault.start);
        let round = Round { calm: self.calm(), faults };
        let schedule = Schedule::written(Vec::new(), vec![round], choices.plan.interval);

        let concurrency = self.clients(CLIENTS_PER_NODE);
        let usual = Settings { rate: RATE, concurrency, ..settings };
        let mostly_updates = Settings { read_share: Some(READ_SHARES[0]), ..usual.clone() };
        Ok(Some(Trial { settings: self.first_that_works(mostly_updates, usual), schedule }))
    }
}
