//! A graceful stop, then a restart on the same data.

use async_trait::async_trait;
use serde_json::{Map, json};

use super::in_every_scope;
use super::kill::Kill;
use crate::action::Action;
use crate::family::{Entry, FaultFamily};
use crate::nemesis::{FaultError, Nemesis, Observation, Target, on_each_running};
use crate::operator::Stopped;
use crate::parameters::Parameters;
use crate::scope::Scope;

pub(super) const ENTRIES: &[Entry] = in_every_scope!(
    "stop",
    Stops,
    "ask one replica to stop, then restart it on its data",
    services
);

struct Stops(Scope);

impl FaultFamily for Stops {
    fn scope(&self) -> Scope {
        self.0
    }

    fn amounts_to(&self) -> Vec<&'static Entry> {
        super::of_scope(self.0, &[super::kill::ENTRIES])
    }

    fn nemesis(&self, action: &Action) -> Option<Box<dyn Nemesis>> {
        let Action::Custom(strike) = action else { return None };
        Some(Box::new(Stop(Kill(strike.victims.clone()))))
    }

    /// A server may take SIGTERM for a wish to wait for its clients, as PostgreSQL does.
    fn needs_running_nodes(&self) -> bool {
        true
    }

    fn in_words(&self, whom: &str, _: &Parameters) -> Option<String> {
        Some(format!("stop {whom}"))
    }
}

/// It aims and heals as a kill does.
struct Stop(Kill);

pub(super) fn evidence_of(Stopped { by, ending, seconds }: Stopped) -> serde_json::Value {
    json!({"by": by, "ending": ending.as_deref().unwrap_or("hung"), "seconds": seconds})
}

#[async_trait]
impl Nemesis for Stop {
    async fn aim(&mut self, target: &dyn Target) -> Result<(), FaultError> {
        self.0.aim(target).await
    }

    async fn inject(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        let (operator, victims) = (target.operator()?, self.0.0.resolve(target).await?);
        seen.describe(&victims, "stopped");
        let stops = on_each_running(target, &victims, |node| operator.stop(node)).await?;
        seen.confirmed = !stops.is_empty();
        let stops = stops.into_iter().map(|(node, stopped)| (node, evidence_of(stopped)));
        seen.note("stops", Map::from_iter(stops));
        seen.silenced = victims;
        Ok(())
    }

    async fn heal(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        self.0.heal(target, seen).await
    }

    fn event_names(&self) -> [&'static str; 2] {
        ["stop", "restart"]
    }
}
