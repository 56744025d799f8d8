//! Replicas that come and go by the administrator's will.

use std::slice;

use async_trait::async_trait;
use fastrand::Rng;

use crate::action::{Action, Victims};
use crate::family::{Draw, Entry, FaultFamily};
use crate::members::Standing;
use crate::nemesis::{FaultError, Nemesis, Observation, Target};
use crate::operator::Operator;
use crate::parameters::Parameters;
use crate::scope::Scope;
use crate::topology::Topology;

#[rustfmt::skip]
pub(super) const ENTRIES: &[Entry] = &[
    Entry::new("member-add", &Changes(Kind::Add), "add a replica to the cluster"),
    Entry::new("member-remove", &Changes(Kind::Remove), "remove a member, which goes on running"),
    Entry::new("member-replace", &Changes(Kind::Replace), "add one replica and remove another"),
    Entry::new("join", &Joins, "start a new replica in mid-run"),
    Entry::new("deactivate-one", &Deactivations, "take one replica out of service by the administrator's call"),
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Add,
    Remove,
    Replace,
}

struct Changes(Kind);

impl FaultFamily for Changes {
    fn scope(&self) -> Scope {
        Scope::Members
    }

    fn draw(&self, draw: &mut Draw) -> Result<Action, String> {
        if !draw.victims.is_empty() {
            draw.only_victim()?;
        }
        draw.strike_on_replicas().map(Action::Custom)
    }

    fn nemesis(&self, action: &Action) -> Option<Box<dyn Nemesis>> {
        let Action::Custom(strike) = action else { return None };
        let Victims::Nodes(named) = &strike.victims else { return None };
        let (named, rng) = (named.first().cloned(), Rng::with_seed(strike.seed));
        Some(Box::new(Change { kind: self.0, named, rng, steps: Vec::new() }))
    }

    fn is_operator_s_work(&self) -> bool {
        true
    }

    fn in_words(&self, whom: &str, _: &Parameters) -> Option<String> {
        Some(match self.0 {
            Kind::Add => format!("add {whom}"),
            Kind::Remove => format!("remove {whom}"),
            Kind::Replace => format!("replace {whom}"),
        })
    }
}

/// Keeps the cluster between one member fewer than it was founded with, and all its replicas. A
/// change that was left in doubt is finished before another of its kind begins. Two at once take
/// different nodes, and may leave two fewer.
struct Change {
    kind: Kind,
    /// The one to add, or else the one to remove.
    named: Option<String>,
    rng: Rng,
    /// Such as "n4 was added".
    steps: Vec<String>,
}

impl Change {
    /// One of the first standing that any replica has.
    fn pick(&mut self, operator: &dyn Operator, standings: &[Standing]) -> Option<String> {
        standings.iter().find_map(|&it| self.rng.choice(operator.members().unchanging(it)))
    }

    fn newcomer(&mut self, operator: &dyn Operator) -> Option<String> {
        self.pick(operator, &[Standing::Joining, Standing::Spare, Standing::Removed])
    }

    fn leaver(&mut self, operator: &dyn Operator) -> Option<String> {
        self.pick(operator, &[Standing::Leaving, Standing::Member])
    }

    /// Takes the node to `goal`, which is `Member` or `Removed`.
    async fn step(
        &mut self,
        operator: &dyn Operator,
        node: Option<String>,
        goal: Standing,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        let node = node.ok_or_else(|| FaultError::Missed("no replica is left for it".into()))?;
        if !seen.targets.contains(&node) {
            seen.targets.push(node.clone());
        }
        operator.members().set_being_changed(&node, true);
        let (listed, done, tried) = match goal {
            Standing::Member => (operator.add(&node).await, "added", "being added"),
            _ => (operator.remove(&node).await, "removed", "being removed"),
        };
        operator.members().set_being_changed(&node, false);
        self.steps.push(format!("{node} was {}", if listed.is_ok() { done } else { tried }));
        seen.note("steps", self.steps.clone());
        seen.note("members", listed?);
        Ok(())
    }

    async fn add(
        &mut self,
        operator: &dyn Operator,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        let node =
            self.named.take_if(|_| self.kind == Kind::Add).or_else(|| self.newcomer(operator));
        self.step(operator, node, Standing::Member, seen).await
    }

    async fn remove(
        &mut self,
        operator: &dyn Operator,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        let node = self.named.take_if(|_| self.kind != Kind::Add).or_else(|| self.leaver(operator));
        self.step(operator, node, Standing::Removed, seen).await
    }

    /// Where there is no room for a change, the opposite one comes first.
    async fn carry_out(
        &mut self,
        operator: &dyn Operator,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        let members = operator.members();
        let (count, is_named) = (members.serving().len(), self.named.is_some());
        let can_grow = self.newcomer(operator).is_some();
        let can_shrink = count > 1 && (count >= members.founders() || is_named);
        let removes_first = match self.kind {
            Kind::Add => !can_grow && !is_named,
            Kind::Remove => can_shrink,
            Kind::Replace => !can_grow || (can_shrink && self.rng.bool()),
        };
        if self.kind != Kind::Add && !is_named {
            // Chosen now, so that it is not the one that is about to be added.
            self.named = self.leaver(operator);
        }
        if removes_first {
            self.remove(operator, seen).await?;
        }
        if self.kind != Kind::Remove || !removes_first {
            self.add(operator, seen).await?;
        }
        if self.kind != Kind::Add && !removes_first {
            self.remove(operator, seen).await?;
        }
        Ok(())
    }
}

#[async_trait]
impl Nemesis for Change {
    async fn inject(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        let changed = self.carry_out(target.operator()?, seen).await;
        seen.description = self.steps.join(", and then ");
        seen.confirmed = changed.is_ok();
        changed
    }

    /// Brings a cluster that is short of a member back to its size. If other faults are in the way,
    /// the next change or the end of the run finishes that.
    async fn heal(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        let operator = target.operator()?;
        if operator.members().serving().len() >= operator.members().founders() {
            return Ok(());
        }
        let targets = seen.targets.clone();
        let added = self.add(operator, seen).await;
        seen.targets = targets;
        match added {
            Err(FaultError::Missed(_)) => Ok(()),
            other => other,
        }
    }

    fn event_names(&self) -> [&'static str; 2] {
        match self.kind {
            Kind::Add => ["member-add", "heal"],
            Kind::Remove => ["member-remove", "heal"],
            Kind::Replace => ["member-replace", "heal"],
        }
    }
}

struct Joins;

impl FaultFamily for Joins {
    fn scope(&self) -> Scope {
        Scope::Standby
    }

    fn draw(&self, draw: &mut Draw) -> Result<Action, String> {
        draw.only_victim().map(Action::Join)
    }

    fn nemesis(&self, action: &Action) -> Option<Box<dyn Nemesis>> {
        let Action::Join(node) = action else { return None };
        Some(Box::new(Join(node.clone())))
    }
}

struct Join(String);

#[async_trait]
impl Nemesis for Join {
    async fn inject(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        seen.describe(slice::from_ref(&self.0), "new in the cluster");
        match target.operator() {
            Ok(operator) => drop(operator.add(&self.0).await?),
            Err(_) => target.start(&self.0).await?.demand_ready()?,
        }
        seen.note("ready", true);
        seen.confirmed = true;
        Ok(())
    }

    /// A replica that has joined stays.
    async fn heal(
        &mut self,
        _target: &dyn Target,
        _seen: &mut Observation,
    ) -> Result<(), FaultError> {
        Ok(())
    }

    fn event_names(&self) -> [&'static str; 2] {
        ["join", "heal"]
    }
}

struct Deactivations;

impl FaultFamily for Deactivations {
    fn scope(&self) -> Scope {
        Scope::One
    }

    fn draw(&self, draw: &mut Draw) -> Result<Action, String> {
        draw.only_victim().map(Action::Deactivate)
    }

    fn nemesis(&self, action: &Action) -> Option<Box<dyn Nemesis>> {
        let Action::Deactivate(node) = action else { return None };
        Some(Box::new(Deactivate(node.clone())))
    }

    fn needs_running_nodes(&self) -> bool {
        true
    }

    fn obstacle(&self, topology: &Topology) -> Option<String> {
        let advice = "this system cannot deactivate a replica; use pause-one, or --system gossip";
        (!topology.can_deactivate).then(|| advice.into())
    }
}

struct Deactivate(String);

#[async_trait]
impl Nemesis for Deactivate {
    async fn inject(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        seen.describe(slice::from_ref(&self.0), "deactivated");
        target.set_active(&self.0, false).await?;
        seen.note("state", "inactive");
        seen.confirmed = true;
        Ok(())
    }

    async fn heal(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        target.set_active(&self.0, true).await?;
        seen.note("reactivated", true);
        Ok(())
    }

    fn event_names(&self) -> [&'static str; 2] {
        ["deactivate", "heal"]
    }
}
