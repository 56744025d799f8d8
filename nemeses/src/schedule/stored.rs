//! `schedule.json`, in which a run keeps its faults with every choice made, for its replay.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{
    EventTrigger, Fault, Lane, PATIENCE_INTERVALS, Round, Schedule, Selector, Trigger, Until,
};
use crate::action::{Action, Victims};
use crate::families::points;
use crate::family::Entry;
use crate::spec::{Spec, SpecError};
use crate::topology::Topology;

/// One fault of a schedule. Times count from the start of the load.
///
/// The fields after `action` let it wait for the system. Without them it keeps to its times.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PlannedFault {
    /// The name of its nemesis.
    pub nemesis: String,
    /// When it begins, at the earliest.
    pub start_ms: u64,
    /// When it ends at the earliest, if it begins on time.
    pub end_ms: u64,
    /// Lanes run side by side.
    pub lane: String,
    /// It begins only once the earlier rounds of its lane have healed, however late that is.
    pub round: u64,
    /// What it does.
    pub action: Action,
    /// How long the system must have served, since the lane's last heal, before it begins.
    #[serde(default, skip_serializing_if = "is_default")]
    pub calm_ms: u64,
    /// How much longer it may stand while the system has not yet reacted to it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub patience_ms: u64,
    /// How many updates should succeed while it stands.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) until_updates: Option<u64>,
    /// How many replicas it takes out of the minority that may be lost.
    #[serde(default, skip_serializing_if = "is_default")]
    pub minority_taken: usize,
    /// It strikes right after an acknowledged write, with no other operation under way.
    #[serde(default, skip_serializing_if = "is_default")]
    pub after_write: bool,
    /// It is an overlay: it aims when its round begins, and stands until the round's other faults have healed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub rides: bool,
    /// Only `all` asked for it, so a run can pass without it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub optional: bool,
    /// It stands from before the first request until every other fault has healed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub throughout: bool,
    /// How long the system must have served after its round before the load may end.
    #[serde(default, skip_serializing_if = "is_default")]
    pub last_calm_ms: u64,
    /// If this replica leads when the fault aims, the action that takes the place of `action`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub if_leading: Option<(String, Action)>,
    /// What `action` was drawn from, for other members than the founders, or several leaders.
    #[doc(hidden)]
    #[serde(default, skip_serializing_if = "is_default")]
    pub redraw: Option<Redraw>,
    /// What it waits for after its start.
    #[doc(hidden)]
    #[serde(default, skip_serializing_if = "is_default")]
    pub when: Option<EventTrigger>,
    /// It is drawn anew for the node where that happens.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) follows_its_trigger: bool,
}

impl PlannedFault {
    /// Has a fault that was free to pick its point strike the one in this evidence of it.
    #[doc(hidden)]
    pub fn keep_to_its_point(&mut self, evidence: &Map<String, Value>) {
        if let Action::Custom(strike) = &mut self.action {
            points::parameters_in(evidence)
                .for_each(|(name, call)| strike.parameters.set(name, call));
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Redraw {
    /// With its parameters.
    pub nemesis: String,
    pub seed: u32,
    pub turn: usize,
    pub follower: bool,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

fn milliseconds(time: Duration) -> u64 {
    time.as_millis() as u64
}

impl Fault {
    /// As if its round were the first, and had no calm.
    pub(crate) fn stored(&self, topology: &Topology) -> Result<PlannedFault, SpecError> {
        if let Selector::Stored(stored) = &self.who {
            return Ok((**stored).clone());
        }
        let action = self.action(topology, None)?;
        let first_choice = match action.victims() {
            Victims::Nodes(mut nodes) if self.avoids_the_leader() => {
                nodes.retain(|node| topology.replicas.contains(node));
                nodes.pop()
            }
            _ => None,
        };
        let if_leading = match first_choice {
            Some(node) => Some((node.clone(), self.action(topology, Some(&node))?)),
            None => None,
        };
        let may_not_fit = topology.can_change_members || self.avoids_the_leader();
        let follows_its_trigger = self.follows_its_trigger();
        let redraw =
            (follows_its_trigger || (may_not_fit && self.is_left_to_its_seed())).then(|| Redraw {
                nemesis: self.nemesis.to_string(),
                seed: self.seed,
                turn: self.turn,
                follower: self.who == Selector::Follower,
            });
        Ok(PlannedFault {
            nemesis: self.name().into(),
            start_ms: milliseconds(self.start),
            end_ms: milliseconds(self.start + self.length),
            lane: "script".into(),
            round: 0,
            action,
            calm_ms: 0,
            patience_ms: 0,
            until_updates: self.updates_awaited(),
            minority_taken: self.minority_taken(topology),
            after_write: self.when == Some(Trigger::Write),
            rides: self.until == Some(Until::OthersHealed),
            optional: !self.nemesis.is_listed,
            throughout: false,
            last_calm_ms: 0,
            if_leading,
            redraw,
            when: self.event_trigger().cloned(),
            follows_its_trigger,
        })
    }

    /// Its start counts from `origin`.
    fn from_stored(entry: &'static Entry, stored: PlannedFault, origin: Duration) -> Self {
        let failover = (stored.patience_ms > 0).then_some(Until::Failover);
        let updates = stored.until_updates.map(Until::Updates);
        let drawn = stored.redraw.as_ref().and_then(|it| Spec::parse(&[entry], &it.nemesis).ok());
        let mut nemesis = drawn.unwrap_or_else(|| Spec::new(entry));
        nemesis.is_listed = !stored.optional;
        Self {
            start: Duration::from_millis(stored.start_ms).saturating_sub(origin),
            when: stored
                .when
                .clone()
                .map(Trigger::Event)
                .or(stored.after_write.then_some(Trigger::Write)),
            length: Duration::from_millis(stored.end_ms.saturating_sub(stored.start_ms)),
            until: stored.rides.then_some(Until::OthersHealed).or(failover).or(updates),
            who: Selector::Stored(stored.into()),
            ..Self::new(nemesis, 0)
        }
    }
}

impl Round {
    /// It has this `number` in its lane, whose earlier rounds are planned to end at `begins`.
    pub fn stored(
        &self,
        (lane, number, begins): (&str, usize, Duration),
        topology: &Topology,
        interval: Duration,
    ) -> Result<Vec<PlannedFault>, SpecError> {
        let (origin_ms, patience) =
            (milliseconds(begins + self.calm), PATIENCE_INTERVALS * interval);
        let store = |fault: &Fault| {
            let stored = fault.stored(topology)?;
            if let Selector::Stored(_) = fault.who {
                return Ok(stored);
            }
            Ok(PlannedFault {
                start_ms: origin_ms + stored.start_ms,
                end_ms: origin_ms + stored.end_ms,
                lane: lane.into(),
                round: number as u64,
                calm_ms: milliseconds(self.calm),
                patience_ms: if fault.until == Some(Until::Failover) {
                    milliseconds(patience)
                } else {
                    0
                },
                ..stored
            })
        };
        self.faults.iter().map(store).collect()
    }
}

impl Schedule {
    /// Its faults by their numbers. `length` is the run's.
    pub fn stored(
        &self,
        topology: &Topology,
        interval: Duration,
        length: Duration,
    ) -> Result<Vec<PlannedFault>, SpecError> {
        let mut all = Vec::new();
        for fault in &self.background {
            let stored = fault.stored(topology)?;
            all.push(PlannedFault { throughout: true, end_ms: milliseconds(length), ..stored });
        }
        for lane in &self.lanes {
            let mut begins = Duration::ZERO;
            for (number, round) in lane.rounds.iter().enumerate() {
                let mut faults = round.stored((&lane.name, number, begins), topology, interval)?;
                if number + 1 == lane.rounds.len() {
                    faults.iter_mut().for_each(|it| it.last_calm_ms = milliseconds(self.last_calm));
                }
                all.extend(faults);
                begins += round.length();
            }
        }
        Ok(all)
    }

    /// Refuses faults that this cluster cannot have. `nodes` are all its names.
    pub fn from_stored(
        stored: Vec<PlannedFault>,
        catalog: &[&'static Entry],
        topology: &Topology,
        nodes: &[&String],
    ) -> Result<Self, SpecError> {
        let mut schedule =
            Self { background: Vec::new(), lanes: Vec::new(), last_calm: Duration::ZERO };
        let mut lanes: BTreeMap<_, BTreeMap<_, Vec<_>>> = BTreeMap::new();
        for (number, fault) in (1..).zip(stored) {
            let refuse = |problem| Err(SpecError(format!("fault {number}{problem}")));
            let (wanted, fitting) = match fault.action {
                Action::Join(_) => ("standby replica", topology.standbys.iter().collect()),
                _ => ("node", nodes.to_vec()),
            };
            if let Some(name) = fault.action.nodes().iter().find(|name| !fitting.contains(name)) {
                return refuse(format!(" names {name:?}, which is no {wanted} of this cluster"));
            }
            let entry = catalog.iter().find(|entry| entry.name == fault.nemesis);
            let Some(&entry) = entry.filter(|entry| entry.nemesis(&fault.action).is_some()) else {
                return refuse(format!(": {:?} has no such action", fault.nemesis));
            };
            schedule.last_calm = schedule.last_calm.max(Duration::from_millis(fault.last_calm_ms));
            if fault.throughout {
                schedule.background.push(Fault::from_stored(entry, fault, Duration::ZERO));
            } else {
                let rounds = lanes.entry(fault.lane.clone()).or_default();
                rounds.entry(fault.round).or_default().push((entry, fault));
            }
        }
        for (name, stored_rounds) in lanes {
            let (mut rounds, mut begins) = (Vec::new(), Duration::ZERO);
            for faults in stored_rounds.into_values() {
                let calm_ms = faults.iter().map(|(_, it)| it.calm_ms).max().unwrap_or(0);
                let first_ms = faults.iter().map(|(_, it)| it.start_ms).min().unwrap_or(0);
                let calm = Duration::from_millis(calm_ms);
                let origin = (begins + calm).min(Duration::from_millis(first_ms));
                let faults =
                    faults.into_iter().map(|(entry, it)| Fault::from_stored(entry, it, origin));
                let round = Round { calm, faults: faults.collect() };
                begins += round.length();
                rounds.push(round);
            }
            schedule.lanes.push(Lane { name, rounds, later: None });
        }
        Ok(schedule)
    }
}
