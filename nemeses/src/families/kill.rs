//! SIGKILL, then a restart on the same data.

use std::os::unix::process::ExitStatusExt;

use async_trait::async_trait;
use nix::libc::SIGKILL;

use super::in_every_scope;
use crate::action::{Action, Victims};
use crate::family::{Draw, Entry, FaultFamily};
use crate::nemesis::{FaultError, Nemesis, Observation, Restart, Target, on_each, on_each_running};
use crate::parameters::Parameters;
use crate::scope::Scope;
use crate::topology::Topology;

/// `kill-one`, `kill-leader`, `kill-all` and so on.
pub(super) const ENTRIES: &[Entry] =
    in_every_scope!("kill", Kills, "SIGKILL one replica, then restart it on its data", services);

struct Kills(Scope);

impl FaultFamily for Kills {
    fn scope(&self) -> Scope {
        self.0
    }

    fn draw(&self, draw: &mut Draw) -> Result<Action, String> {
        Ok(Action::Kill(draw.whom()))
    }

    fn nemesis(&self, action: &Action) -> Option<Box<dyn Nemesis>> {
        let Action::Kill(victims) = action else { return None };
        Some(Box::new(Kill(victims.clone())))
    }

    fn is_in_all(&self, _topology: &Topology) -> bool {
        self.0.is_in_all()
    }

    fn threatens_the_last_write(&self) -> bool {
        true
    }

    fn in_words(&self, whom: &str, _: &Parameters) -> Option<String> {
        Some(format!("kill {whom}"))
    }
}

pub(super) struct Kill(pub Victims);

#[async_trait]
impl Nemesis for Kill {
    async fn aim(&mut self, target: &dyn Target) -> Result<(), FaultError> {
        self.0.resolve(target).await.map(drop)
    }

    async fn inject(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        let victims = self.0.resolve(target).await?;
        seen.describe(&victims, "dead");
        let kill = async |node: &String| match target.kill(node).await? {
            status if status.signal() == Some(SIGKILL) => Ok(()),
            other => Err(FaultError::Missed(format!("{node} had already ended, with {other}"))),
        };
        let killed = on_each_running(target, &victims, kill).await?;
        seen.note("signal", SIGKILL);
        seen.confirmed = !killed.is_empty();
        seen.silenced = victims;
        Ok(())
    }

    async fn heal(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        let restarts = on_each(seen.targets.iter().map(|node| target.start(node))).await?;
        seen.note("restarted", restarts.iter().all(|restart| *restart == Restart::Ready));
        restarts.into_iter().try_for_each(Restart::demand_ready)
    }

    fn event_names(&self) -> [&'static str; 2] {
        ["kill", "restart"]
    }
}
