//! What happens to a cluster, and when.
//!
//! A [`Schedule`] has lanes that run side by side. A [`Lane`] is a row of rounds, and the faults of a
//! [`Round`] overlap. `--nemesis` goes through the [`Generator`], and schedule files and hunts write
//! their rounds out.

mod fault;
mod generator;
mod stored;
#[cfg(test)]
mod tests;
mod trigger;

use std::time::Duration;

pub use fault::{Fault, Selector, Until, pick_victims};
pub use generator::{Generator, Timing};
pub use stored::{PlannedFault, Redraw};
pub use trigger::{Awaited, EventTrigger, Source, Trigger, is_meant};

use crate::spec::Spec;

/// How many intervals longer a fault may stand [until the failover](Until::Failover).
pub const PATIENCE_INTERVALS: u32 = 3;

#[derive(Clone, Debug, PartialEq)]
pub struct Schedule {
    /// Faults that stand from before the first request until the load ends.
    pub background: Vec<Fault>,
    pub lanes: Vec<Lane>,
    /// How long the system serves after a lane's last round.
    pub last_calm: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Lane {
    pub name: String,
    pub rounds: Vec<Round>,
    /// Draws the rounds after those, as a long run needs them.
    pub later: Option<Generator>,
}

/// Faults that overlap. A round begins once the one before has healed.
#[derive(Clone, Debug, PartialEq)]
pub struct Round {
    /// How long the system serves first. With zero the round does not wait for it to serve, and is
    /// never dropped for being late.
    pub calm: Duration,
    pub faults: Vec<Fault>,
}

impl Round {
    pub fn first_start(&self) -> Duration {
        self.faults.iter().map(|fault| fault.start).min().unwrap_or_default()
    }

    /// With its calm, if no fault is late.
    pub fn length(&self) -> Duration {
        let ends = self.faults.iter().map(|fault| fault.start + fault.length);
        self.calm + ends.max().unwrap_or_default()
    }
}

impl Schedule {
    /// A schedule of one lane, as a file can hold it.
    pub fn written(background: Vec<Fault>, rounds: Vec<Round>, last_calm: Duration) -> Self {
        let lane = Lane { name: "script".into(), rounds, later: None };
        Self { background, lanes: vec![lane], last_calm }
    }

    /// Those of a [written](Self::written) schedule.
    pub fn rounds(&self) -> &[Round] {
        &self.lanes[0].rounds
    }

    pub fn rounds_mut(&mut self) -> &mut Vec<Round> {
        &mut self.lanes[0].rounds
    }

    /// How long its rounds last if no fault is late.
    pub fn length(&self) -> Duration {
        let lengths = self.lanes.iter().map(|lane| lane.rounds.iter().map(Round::length).sum());
        lengths.max().unwrap_or(Duration::ZERO) + self.last_calm
    }

    /// The background, and then lane by lane. A fault's place in this order is its number.
    pub fn faults(&self) -> impl Iterator<Item = &Fault> {
        let rounds = self.lanes.iter().flat_map(|lane| &lane.rounds);
        self.background.iter().chain(rounds.flat_map(|round| &round.faults))
    }

    /// Those of the rounds.
    pub fn timed_faults(&mut self) -> impl Iterator<Item = &mut Fault> {
        let rounds = self.lanes.iter_mut().flat_map(|lane| &mut lane.rounds);
        rounds.flat_map(|round| &mut round.faults)
    }

    /// Each once.
    pub fn nemeses(&self) -> Vec<Spec> {
        let mut nemeses = Vec::<Spec>::new();
        for Fault { nemesis, .. } in self.faults() {
            if nemeses.iter().all(|known| known.entry != nemesis.entry) {
                nemeses.push(nemesis.clone());
            }
        }
        nemeses
    }

    /// Whether a run can pass with some of its nemeses unconfirmed, as under `all`.
    pub fn set_optional(&mut self, is_optional: bool) {
        self.background.iter_mut().for_each(|fault| fault.nemesis.is_listed = !is_optional);
        self.timed_faults().for_each(|fault| fault.nemesis.is_listed = !is_optional);
    }
}
