//! Calls in a running node's folder that are slow, or fail.

use std::ops::RangeInclusive;
use std::time::Duration;

use async_trait::async_trait;
use fastrand::Rng;
use nix::errno::Errno;
use serde_json::Map;
use tokio::time::timeout;

use super::{Supervised, in_every_scope};
use crate::action::{Action, Strike, Victims};
use crate::family::{Draw, Entry, FaultFamily};
use crate::nemesis::{FaultError, Nemesis, Observation, Restart, Target, on_each};
use crate::parameters::{Parameters, RANDOM, time_within};
use crate::schedule::PATIENCE_INTERVALS;
use crate::scope::Scope;
use crate::supervisor::{Disk, FailingCalls, Failure, Supervision};

pub(super) const SLOW: &[Entry] =
    in_every_scope!("disk-slow", SlowDisks, "delay the writes and syncs of one replica");
pub(super) const FAILING: &[Entry] =
    in_every_scope!("disk-error", FailingDisks, "fail the writes and syncs of one replica");
pub(super) const FULL: &[Entry] =
    in_every_scope!("disk-full", FullDisks, "leave one replica no room for its files to grow");
pub(super) const UNREADABLE: &[Entry] = in_every_scope!(
    "read-error",
    UnreadableDisks,
    "restart one replica, and fail the reads of its files"
);

/// A start-up reads its small files first, so up to so many reads go through.
const MOST_READS_SPARED: u32 = 8;
const CALLS: [(&str, FailingCalls); 4] = [
    ("all", FailingCalls::WritesAndSyncs),
    ("syncs", FailingCalls::Syncs),
    ("one-write", FailingCalls::OneWrite),
    ("one-sync", FailingCalls::OneSync),
];
/// In seconds.
const HUNTED_DELAYS: RangeInclusive<f64> = 0.01..=0.5;

struct SlowDisks(Scope);

impl FaultFamily for SlowDisks {
    fn scope(&self) -> Scope {
        self.0
    }

    fn parameters(&self) -> &'static [(&'static str, &'static str)] {
        &[("delay", "100ms")]
    }

    fn draw(&self, draw: &mut Draw) -> Result<Action, String> {
        draw.parameters.time("delay")?;
        Ok(Action::Custom(draw.strike()))
    }

    fn nemesis(&self, action: &Action) -> Option<Box<dyn Nemesis>> {
        let Action::Custom(strike) = action else { return None };
        Some(DiskTrouble::boxed(strike, Trouble::Slow(strike.parameters.time("delay").ok()?)))
    }

    fn oversight(&self) -> Supervision {
        Supervision::DISK
    }

    fn rides_along(&self) -> bool {
        true
    }

    fn vary(&self, rng: &mut Rng) -> Vec<(&'static str, String)> {
        vec![("delay", time_within(HUNTED_DELAYS, rng))]
    }

    fn in_words(&self, whom: &str, parameters: &Parameters) -> Option<String> {
        Some(format!("delay each write and sync of {whom} by {}", parameters.text("delay")))
    }
}

struct FailingDisks(Scope);

impl FaultFamily for FailingDisks {
    fn scope(&self) -> Scope {
        self.0
    }

    fn parameters(&self) -> &'static [(&'static str, &'static str)] {
        &[("error", RANDOM), ("calls", RANDOM)]
    }

    /// A store that stops at a failed write would never meet a failed sync, so they take turns.
    fn draw(&self, draw: &mut Draw) -> Result<Action, String> {
        let mut strike = draw.strike();
        let (is_heads, parameters) = (draw.rng.bool(), &mut strike.parameters);
        let calls = match draw.turn % 4 {
            0 => "all",
            2 if draw.rng.bool() => "one-write",
            2 => "one-sync",
            _ => "syncs",
        };
        parameters.decide("calls", calls);
        // ext4 finds that it is full at a write, so that is not why a sync fails.
        let is_of_a_sync = parameters.text("calls").contains("sync");
        parameters.decide("error", if is_heads || is_of_a_sync { "EIO" } else { "ENOSPC" });
        failure(&strike)?;
        Ok(Action::Custom(strike))
    }

    fn nemesis(&self, action: &Action) -> Option<Box<dyn Nemesis>> {
        let Action::Custom(strike) = action else { return None };
        Some(DiskTrouble::boxed(strike, failure(strike).ok()?))
    }

    /// Any server stops if its disk fails for good. It is the sync that some get wrong.
    fn vary(&self, rng: &mut Rng) -> Vec<(&'static str, String)> {
        Vec::from_iter(rng.bool().then(|| ("calls", "syncs".into())))
    }

    fn in_words(&self, whom: &str, parameters: &Parameters) -> Option<String> {
        Some(format!("fail {} of {whom}", calls_in_words(parameters.choice("calls", &CALLS).ok()?)))
    }

    fn oversight(&self) -> Supervision {
        Supervision::DISK
    }
}

fn failure(Strike { parameters, .. }: &Strike) -> Result<Trouble, String> {
    let error = parameters.choice("error", &[("EIO", Errno::EIO), ("ENOSPC", Errno::ENOSPC)])?;
    Ok(Trouble::Failing(error, parameters.choice("calls", &CALLS)?))
}

fn calls_in_words(calls: FailingCalls) -> &'static str {
    match calls {
        FailingCalls::WritesAndSyncs => "writes and syncs",
        FailingCalls::Syncs => "syncs",
        FailingCalls::OneWrite => "one write",
        FailingCalls::OneSync => "one sync",
        FailingCalls::Reads { .. } => "reads",
        FailingCalls::Growth { .. } => "writes that need more room",
    }
}

struct FullDisks(Scope);

impl FaultFamily for FullDisks {
    fn scope(&self) -> Scope {
        self.0
    }

    fn amounts_to(&self) -> Vec<&'static Entry> {
        super::of_scope(self.0, &[FAILING])
    }

    fn nemesis(&self, action: &Action) -> Option<Box<dyn Nemesis>> {
        let Action::Custom(strike) = action else { return None };
        let calls = FailingCalls::Growth { free_pages: 0 };
        Some(DiskTrouble::boxed(strike, Trouble::Failing(Errno::ENOSPC, calls)))
    }

    fn oversight(&self) -> Supervision {
        Supervision::DISK
    }

    fn in_words(&self, whom: &str, _: &Parameters) -> Option<String> {
        Some(format!("fill the disk of {whom}"))
    }
}

struct UnreadableDisks(Scope);

impl FaultFamily for UnreadableDisks {
    fn scope(&self) -> Scope {
        self.0
    }

    fn amounts_to(&self) -> Vec<&'static Entry> {
        super::of_scope(self.0, &[FAILING, super::kill::ENTRIES])
    }

    fn parameters(&self) -> &'static [(&'static str, &'static str)] {
        &[("spare", RANDOM)]
    }

    fn draw(&self, draw: &mut Draw) -> Result<Action, String> {
        let mut strike = draw.strike();
        let spared = if draw.turn == 0 { 0 } else { draw.rng.u32(..=MOST_READS_SPARED) };
        strike.parameters.decide("spare", spared);
        strike.parameters.count("spare")?;
        Ok(Action::Custom(strike))
    }

    fn nemesis(&self, action: &Action) -> Option<Box<dyn Nemesis>> {
        let Action::Custom(strike) = action else { return None };
        let calls = FailingCalls::Reads { spared: strike.parameters.count("spare").ok()? };
        Some(DiskTrouble::boxed(strike, Trouble::Failing(Errno::EIO, calls)))
    }

    fn oversight(&self) -> Supervision {
        Supervision::READS
    }

    fn in_words(&self, whom: &str, _: &Parameters) -> Option<String> {
        Some(format!("restart {whom} with failing reads"))
    }
}

#[derive(Clone, Copy)]
enum Trouble {
    Slow(Duration),
    Failing(Errno, FailingCalls),
}

impl Trouble {
    /// Gives the calls that have met such trouble so far.
    fn switch(self, disk: &mut Disk, is_on: bool) -> u64 {
        match self {
            Self::Slow(delay) => {
                disk.delay = is_on.then_some(delay);
                disk.delayed_calls
            }
            Self::Failing(error, calls) => {
                disk.set_failure(is_on.then(|| Failure::new(error, calls)));
                disk.failed_calls
            }
        }
    }
}

struct DiskTrouble {
    victims: Victims,
    trouble: Trouble,
    /// Each with its count of calls at the start.
    struck: Vec<(Supervised, u64)>,
    /// Those that did not get ready on the failing disk.
    not_started: Vec<String>,
}

impl DiskTrouble {
    fn boxed(strike: &Strike, trouble: Trouble) -> Box<dyn Nemesis> {
        let (struck, not_started) = Default::default();
        Box::new(Self { victims: strike.victims.clone(), trouble, struck, not_started })
    }

    /// Gives those of the nodes that are down some time to start on the failing disk.
    async fn try_to_start(
        &mut self,
        nodes: &[String],
        target: &dyn Target,
    ) -> Result<(), FaultError> {
        let limit = PATIENCE_INTERVALS * target.interval();
        let fails = async |node: &String| match timeout(limit, target.start(node)).await {
            Ok(Err(broken @ FaultError::Broken(_))) => Err(broken),
            restart => Ok((restart != Ok(Ok(Restart::Ready))).then(|| node.clone())),
        };
        self.not_started.extend(on_each(nodes.iter().map(fails)).await?.into_iter().flatten());
        Ok(())
    }
}

#[async_trait]
impl Nemesis for DiskTrouble {
    async fn aim(&mut self, target: &dyn Target) -> Result<(), FaultError> {
        self.victims.resolve(target).await.map(drop)
    }

    async fn inject(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        let state = match self.trouble {
            Trouble::Slow(delay) => format!("waiting {delay:?} for each write and sync"),
            Trouble::Failing(error, calls) => {
                format!("getting {error:?} for {}", calls_in_words(calls))
            }
        };
        seen.describe(&self.victims.resolve(target).await?, &state);
        if matches!(self.trouble, Trouble::Failing(..)) {
            seen.disabled.clone_from(&seen.targets);
        }
        // Most servers read their files only as they start.
        let restarts = matches!(self.trouble, Trouble::Failing(_, FailingCalls::Reads { .. }));
        let restarted = if restarts { seen.targets.as_slice() } else { &[] };
        on_each(restarted.iter().map(|node| target.kill(node))).await?;
        for victim in Supervised::all(&mut self.victims, target).await? {
            let before = self.trouble.switch(&mut *victim.disk()?, true);
            self.struck.push((victim, before));
        }
        self.try_to_start(restarted, target).await
    }

    async fn heal(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        // A disk stays full through a restart, as it would under a service manager.
        if let Trouble::Failing(_, FailingCalls::Growth { .. }) = self.trouble {
            self.try_to_start(&seen.targets, target).await?;
        }
        let (mut calls, mut met, mut refused) = (0, Vec::new(), Map::new());
        for (victim, before) in &self.struck {
            let own = self.trouble.switch(&mut *victim.disk()?, false) - before;
            calls += own;
            refused.insert(victim.node.clone(), victim.disk()?.refusals.take_in_words().into());
            if own > 0 || self.not_started.contains(&victim.node) {
                met.push(&victim.node);
            }
        }
        seen.confirmed = calls > 0;
        if let Trouble::Slow(_) = self.trouble {
            seen.note("calls_delayed", calls);
            return Ok(());
        }
        seen.note("calls_failed", calls);
        seen.note("calls_by_file", refused);
        let restart = async |node: &String| {
            // A start that met the errors may hang instead of exiting.
            if self.not_started.contains(node)
                && let Err(broken @ FaultError::Broken(_)) = target.kill(node).await
            {
                return Err(broken);
            }
            match target.start(node).await? {
                Restart::Ready => Ok(()),
                // It may have been on its way out just now.
                Restart::Refused(_) => target.start(node).await?.demand_ready(),
            }
        };
        on_each(met.into_iter().map(restart)).await.map(drop)
    }

    fn event_names(&self) -> [&'static str; 2] {
        match self.trouble {
            Trouble::Slow(_) => ["slow-disk", "heal"],
            Trouble::Failing(..) => ["fail-disk", "heal"],
        }
    }
}
