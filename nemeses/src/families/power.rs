//! A kill that also takes what the node has not synced.

use std::time::Duration;

use async_trait::async_trait;
use fastrand::Rng;
use qcjepsen_support::grouped;
use serde_json::Map;
use tokio::time::{Instant, sleep};

use super::kill::Kill;
use super::{Supervised, in_every_scope};
use crate::action::{Action, Strike};
use crate::family::{Draw, Entry, FaultFamily};
use crate::nemesis::{FaultError, Nemesis, Observation, Target};
use crate::parameters::{Parameters, RANDOM};
use crate::scope::Scope;
use crate::supervisor::{FileSystem, Loss, PowerLoss, Supervision, Undone};
use crate::topology::Topology;

pub(super) const NEEDS_POSIX: &str = "needs_posix";
pub(super) const ENTRIES: &[Entry] =
    in_every_scope!("power-cut", PowerCuts, "kill one replica and undo what it has not synced");

pub(super) const LOSE: (&str, &str) = ("lose", RANDOM);
pub(super) const FILE_SYSTEM: (&str, &str) = ("file-system", "ext4");
pub(super) const START_UP: (&str, &str) = ("start-up", "safe");

/// Those rules lose all that ext4 does, and more.
const HUNTED_POSIX_SHARE: f64 = 0.8;
/// How long a cut waits for a sync to meet.
const HOLD_LIMIT: Duration = Duration::from_millis(300);
/// Lets a node that does not wait for its sync go on and answer.
const HOLD_AT_LEAST: Duration = Duration::from_millis(30);

struct PowerCuts(Scope);

impl FaultFamily for PowerCuts {
    fn scope(&self) -> Scope {
        self.0
    }

    fn parameters(&self) -> &'static [(&'static str, &'static str)] {
        &[LOSE, ("hold", RANDOM), FILE_SYSTEM, START_UP]
    }

    /// The first of every three takes all, right after a write. The second meets a sync.
    fn draw(&self, draw: &mut Draw) -> Result<Action, String> {
        let mut strike = draw.strike();
        let (loses_all, holds) = match draw.turn % 3 {
            0 => (true, false),
            1 => (draw.rng.bool(), true),
            _ => (false, draw.rng.bool()),
        };
        strike.parameters.decide(LOSE.0, if loses_all { "all" } else { partial_loss(draw.rng) });
        strike.parameters.decide("hold", holds);
        PowerCut::new(&strike)?;
        Ok(Action::Custom(strike))
    }

    fn nemesis(&self, action: &Action) -> Option<Box<dyn Nemesis>> {
        let Action::Custom(strike) = action else { return None };
        Some(Box::new(PowerCut::new(strike).ok()?))
    }

    fn threatens_the_last_write(&self) -> bool {
        true
    }

    fn oversight(&self) -> Supervision {
        Supervision::DISK
    }

    fn vary_within(&self, topology: &Topology, rng: &mut Rng) -> Vec<(&'static str, String)> {
        promised_file_system(topology, rng)
    }

    /// Whatever is acknowledged while the syncs are held is lost.
    fn surest_parameters(&self) -> &'static [(&'static str, &'static str)] {
        &[(LOSE.0, "all"), ("hold", "true")]
    }

    fn milder_parameters(&self) -> &'static [(&'static str, &'static str)] {
        &[FILE_SYSTEM]
    }

    fn in_words(&self, whom: &str, parameters: &Parameters) -> Option<String> {
        Some(format!("cut the power of {whom}{}", rules_in_words(parameters)))
    }
}

pub(super) fn partial_loss(rng: &mut Rng) -> &'static str {
    if rng.bool() { "tail" } else { "scattered" }
}

pub(super) fn promised_file_system(
    topology: &Topology,
    rng: &mut Rng,
) -> Vec<(&'static str, String)> {
    Vec::from_iter(
        (topology.survives_posix && rng.f64() < HUNTED_POSIX_SHARE)
            .then(|| (FILE_SYSTEM.0, "posix".into())),
    )
}

pub(super) fn rules_in_words(parameters: &Parameters) -> &'static str {
    if parameters.text(FILE_SYSTEM.0) == "posix" { " under posix rules" } else { "" }
}

/// The stored cuts of older releases lack the last two parameters, and did not spare the start-up.
pub(super) fn power_loss(Strike { parameters, seed, .. }: &Strike) -> Result<PowerLoss, String> {
    let losses = [("all", Loss::All), ("tail", Loss::Tail), ("scattered", Loss::Scattered)];
    let file_systems = [("ext4", FileSystem::Ext4), ("posix", FileSystem::Posix)];
    Ok(PowerLoss {
        loss: parameters.choice(LOSE.0, &losses)?,
        file_system: parameters
            .choice_if_any(FILE_SYSTEM.0, &file_systems)?
            .unwrap_or(FileSystem::Ext4),
        spares_the_start_up: parameters
            .choice_if_any(START_UP.0, &[("safe", true), ("at-risk", false)])?
            == Some(true),
        seed: *seed,
    })
}

/// Undoes what the victims have not synced. None of their processes may be left.
pub(super) async fn lose_power(
    victims: Vec<Supervised>,
    mut power_loss: PowerLoss,
    seen: &mut Observation,
) -> Result<(), FaultError> {
    let mut total = Undone::default();
    let (mut files, mut contents, mut names) = (Map::new(), Map::new(), Map::new());
    for victim in victims {
        let node = victim.node.clone();
        let cut = tokio::task::spawn_blocking(move || {
            victim.disk()?.cut_power(power_loss).map_err(|error| victim.broken(error))
        });
        let undone = cut.await.map_err(|error| FaultError::Broken(error.to_string()))??;
        power_loss.seed = power_loss.seed.wrapping_add(1);
        total.bytes += undone.bytes;
        total.is_torn |= undone.is_torn;
        total.needs_posix |= undone.needs_posix;
        total.names.extend(undone.names.iter().cloned());
        files.insert(node.clone(), undone.files.into());
        contents.insert(node.clone(), undone.contents.into());
        names.insert(node, undone.names.into());
    }
    seen.describe(&seen.targets.clone(), &state_in_words(&total));
    seen.note("bytes_undone", total.bytes);
    seen.note("files_undone", files);
    seen.note("contents_undone", contents);
    seen.note("names_undone", names);
    seen.note("tore_a_write", total.is_torn);
    seen.note(NEEDS_POSIX, total.needs_posix);
    Ok(())
}

fn state_in_words(undone: &Undone) -> String {
    let bytes = (undone.bytes > 0).then(|| format!("{} unsynced bytes", grouped(undone.bytes)));
    let names = undone.names.last().map(|first| match undone.names.iter().any(|it| it != first) {
        true => format!("{first} and {} more changes of names", undone.names.len() - 1),
        false => first.clone(),
    });
    let lost = Vec::from_iter(bytes.into_iter().chain(names)).join(" and ");
    match (lost.is_empty(), undone.needs_posix) {
        (true, _) => "without power".into(),
        (_, false) => format!("without power, with {lost} lost"),
        (_, true) => format!("without power, with {lost} lost (ext4 would keep some)"),
    }
}

struct PowerCut {
    kill: Kill,
    power_loss: PowerLoss,
    holds_a_sync: bool,
}

impl PowerCut {
    fn new(strike: &Strike) -> Result<Self, String> {
        let (power_loss, holds_a_sync) = (power_loss(strike)?, strike.parameters.switch("hold")?);
        Ok(Self { kill: Kill(strike.victims.clone()), power_loss, holds_a_sync })
    }
}

/// Says whether a sync came. It waits until the hold is lifted.
async fn hold_a_sync(victims: &[Supervised]) -> Result<bool, FaultError> {
    for victim in victims {
        let mut disk = victim.disk()?;
        disk.holds_syncs = true;
        disk.has_held_a_sync = false;
    }
    let deadline = Instant::now() + HOLD_LIMIT;
    loop {
        let is_held = victims.iter().any(|it| it.disk().is_ok_and(|disk| disk.has_held_a_sync));
        sleep(HOLD_AT_LEAST).await;
        if is_held || Instant::now() >= deadline {
            return Ok(is_held);
        }
    }
}

#[async_trait]
impl Nemesis for PowerCut {
    async fn aim(&mut self, target: &dyn Target) -> Result<(), FaultError> {
        self.kill.aim(target).await
    }

    async fn inject(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        let victims = Supervised::all(&mut self.kill.0, target).await?;
        let met_a_sync = self.holds_a_sync && hold_a_sync(&victims).await?;
        let killed = self.kill.inject(target, seen).await;
        // Each is dead now, even one that had ended before.
        lose_power(victims, self.power_loss, seen).await?;
        seen.note("met_a_sync", met_a_sync);
        killed
    }

    async fn heal(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        self.kill.heal(target, seen).await
    }

    fn event_names(&self) -> [&'static str; 2] {
        ["power-cut", "restart"]
    }
}
