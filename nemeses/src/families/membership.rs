//! Replicas that come and go by the administrator's will.

use std::slice;

use async_trait::async_trait;

use crate::action::Action;
use crate::family::{Draw, Entry, FaultFamily};
use crate::nemesis::{FaultError, Nemesis, Observation, Target};
use crate::scope::Scope;
use crate::topology::Topology;

#[rustfmt::skip]
pub(super) const ENTRIES: &[Entry] = &[
    Entry::new("join", &Joins, "start a new replica in mid-run"),
    Entry::new("deactivate-one", &Deactivations, "take one replica out of service by the administrator's call"),
];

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
        target.start(&self.0).await?.demand_ready()?;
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
