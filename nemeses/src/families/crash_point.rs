//! A kill or a power cut at a call that changes a node's files.

use std::collections::BTreeSet;
use std::slice;
use std::time::Duration;

use async_trait::async_trait;
use fastrand::Rng;
use serde_json::Map;
use tokio::time::{Instant, sleep, timeout};

use super::Supervised;
use super::kill::Kill;
use super::points::{AFTER, BEFORE, PointBreak, Wanted, note_point, strike_at_a_point};
use super::power::{self, FILE_SYSTEM, LOSE, START_UP};
use crate::action::{Action, Strike, Victims};
use crate::family::{Draw, Entry, FaultFamily};
use crate::file_call::{FileCall, Point};
use crate::nemesis::{FaultError, Nemesis, Observation, Restart, Target};
use crate::parameters::{Parameters, RANDOM};
use crate::scope::Scope;
use crate::supervisor::{PowerLoss, Supervision};
use crate::topology::Topology;

pub(crate) const ENTRIES: &[Entry] = &[Entry::new(
    "crash-point",
    &CrashPoints,
    "kill a replica or cut its power at a call that changes its files",
)];

/// The share of an interval for which the first node waits for the others to reach its point.
const GATHERING: f64 = 0.25;
/// A node that is ready, and makes no new call for this share of an interval, has recovered.
const QUIET: f64 = 0.5;
/// After so many intervals it may recover in peace.
const LONGEST_RECOVERY: u32 = 6;
/// Those of a fault that crashes one node at its next write, and then all through its recovery.
pub(crate) const THROUGH_A_RECOVERY: [(&str, &str); 4] =
    [(AFTER.0, "write"), BEFORE, ("nodes", "one"), ("recovery", "every")];

/// How often a lone victim is crashed again as it recovers.
#[derive(Clone, Copy, PartialEq, Eq)]
enum InRecovery {
    Never,
    Once,
    AtEveryCall,
}

impl InRecovery {
    fn of(parameters: &Parameters) -> Result<Self, String> {
        let choices = [("false", Self::Never), ("true", Self::Once), ("every", Self::AtEveryCall)];
        parameters.choice("recovery", &choices)
    }
}

struct CrashPoints;

impl FaultFamily for CrashPoints {
    fn scope(&self) -> Scope {
        Scope::FirstAtPoint
    }

    fn amounts_to(&self) -> Vec<&'static Entry> {
        super::of_scope(Scope::One, &[super::kill::ENTRIES])
    }

    fn parameters(&self) -> &'static [(&'static str, &'static str)] {
        &[
            AFTER,
            BEFORE,
            ("crash", RANDOM),
            ("nodes", RANDOM),
            ("recovery", RANDOM),
            LOSE,
            FILE_SYSTEM,
            START_UP,
        ]
    }

    /// Kills and cuts take turns, and every third strikes all, as far as the system tolerates them.
    fn draw(&self, draw: &mut Draw) -> Result<Action, String> {
        let (mut strike, turn) = (strike_at_a_point(draw)?, draw.turn);
        let tolerates = |crash: &str, nodes: &str| {
            !draw.topology.ruled_out.contains(&format!("{crash}-{nodes}"))
        };
        let parameters = &mut strike.parameters;
        let all_may_be_cut =
            parameters.text("crash") != "power-cut" || tolerates("power-cut", "all");
        let strikes_all = turn % 3 == 2 && tolerates("kill", "all") && all_may_be_cut;
        parameters.decide("nodes", if strikes_all { "all" } else { "one" });
        let cuts = turn % 2 == 1 && tolerates("power-cut", parameters.text("nodes"));
        parameters.decide("crash", if cuts { "power-cut" } else { "kill" });
        parameters.decide("recovery", draw.rng.u8(..3) == 0);
        let loss = if draw.rng.bool() { "all" } else { power::partial_loss(draw.rng) };
        parameters.decide(LOSE.0, loss);
        CrashPoint::new(&strike)?;
        Ok(Action::Custom(strike))
    }

    fn nemesis(&self, action: &Action) -> Option<Box<dyn Nemesis>> {
        let Action::Custom(strike) = action else { return None };
        Some(Box::new(CrashPoint::new(strike).ok()?))
    }

    fn oversight(&self) -> Supervision {
        Supervision::POINTS
    }

    fn vary_within(&self, topology: &Topology, rng: &mut Rng) -> Vec<(&'static str, String)> {
        power::promised_file_system(topology, rng)
    }

    fn milder_parameters(&self) -> &'static [(&'static str, &'static str)] {
        &[FILE_SYSTEM, ("recovery", "false"), ("crash", "kill"), ("nodes", "one")]
    }

    fn in_words(&self, whom: &str, parameters: &Parameters) -> Option<String> {
        let whom = if parameters.text("nodes") == "all" { "all replicas" } else { whom };
        let point = Wanted::of(parameters).ok()?.in_words();
        let again = match InRecovery::of(parameters) {
            Ok(InRecovery::Once) => ", and again as it recovers",
            Ok(InRecovery::AtEveryCall) => ", and again before each new call of its recovery",
            _ => "",
        };
        Some(match parameters.text("crash") {
            "power-cut" => format!(
                "cut the power of {whom}{} {point}{again}",
                power::rules_in_words(parameters)
            ),
            _ => format!("kill {whom} {point}{again}"),
        })
    }
}

fn call_in_words(call: FileCall) -> String {
    let to = call.new_name.as_ref().map(|name| format!(" to {}", name.escape_debug()));
    call.in_words() + &to.unwrap_or_default()
}

struct CrashPoint {
    strike: Strike,
    power_loss: Option<PowerLoss>,
    strikes_all: bool,
    in_recovery: InRecovery,
    held: Option<PointBreak>,
}

impl CrashPoint {
    fn new(strike: &Strike) -> Result<Self, String> {
        let (parameters, power_loss) = (&strike.parameters, power::power_loss(strike)?);
        Wanted::of(parameters)?;
        let strikes_all = parameters.choice("nodes", &[("one", false), ("all", true)])?;
        let in_recovery = InRecovery::of(parameters)?;
        Ok(Self {
            strike: strike.clone(),
            power_loss: parameters
                .choice("crash", &[("kill", None), ("power-cut", Some(power_loss))])?,
            strikes_all,
            in_recovery: if strikes_all { InRecovery::Never } else { in_recovery },
            held: None,
        })
    }

    async fn crash(
        &self,
        mut victims: Victims,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        let killed = Kill(victims.clone()).inject(target, seen).await;
        let (victims, mut last_calls) = (Supervised::all(&mut victims, target).await?, Map::new());
        for victim in &victims {
            let calls = Vec::from_iter(victim.disk()?.last_calls.drain(..).map(call_in_words));
            if !calls.is_empty() {
                last_calls.insert(victim.node.clone(), calls.join(", ").into());
            }
        }
        seen.note("last_calls", last_calls);
        if let Some(power_loss) = self.power_loss {
            power::lose_power(victims, power_loss, seen).await?;
        }
        killed
    }

    /// Restarts the node, and crashes it once more: at a point of its start, or else when it is ready.
    async fn crash_in_recovery(
        &self,
        node: &String,
        known: &[Supervised],
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        let own = known.iter().filter(|it| it.node == *node).cloned().collect();
        let held = PointBreak::set(
            own,
            known,
            Wanted::default(),
            (Duration::ZERO, false, !self.strike.seed),
        )?;
        tokio::select! {
            _ = held.hits(1) => {}
            restart = target.start(node) => if let Restart::Refused(_) = restart? {
                seen.silenced.retain(|it| it != node);
                return Ok(());
            }
        }
        let point = held.strike()?.map(|(_, point)| point);
        let (moment, state) = self.crash_again(node, point.as_ref(), target, seen).await?;
        seen.description += &format!("; and as it recovered {state}, struck {moment}");
        Ok(())
    }

    /// Restarts the node over and over, and crashes it before each kind of call that it makes for the
    /// first time. So each start gets a step further, through its own files and its catching up.
    async fn crash_at_every_call(
        &self,
        node: &str,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        let own = Supervised::all(&mut Victims::Nodes(vec![node.into()]), target).await?;
        let (mut calls, mut moments) = (BTreeSet::new(), Vec::new());
        let (first_crash, began) = (seen.description.clone(), Instant::now());
        while began.elapsed() < LONGEST_RECOVERY * target.interval() {
            let held = PointBreak::before_any_call_but(calls.clone(), own.clone())?;
            let recovery = async {
                target.start(node).await?.demand_ready()?;
                sleep(target.interval().mul_f64(QUIET)).await;
                Ok::<_, FaultError>(())
            };
            tokio::select! {
                _ = held.hits(1) => {}
                recovered = recovery => recovered?,
            }
            let Some((_, point)) = held.strike()? else { break };
            let (moment, _) = self.crash_again(node, Some(&point), target, seen).await?;
            calls.extend(point.before);
            seen.description = format!(
                "{first_crash}; and {} more times as it recovered, the last {moment}",
                calls.len()
            );
            moments.push(moment);
            seen.note("crashes_in_recovery", moments.clone());
        }
        Ok(())
    }

    /// Gives the moment, and the state that it left the node in, both in words.
    async fn crash_again(
        &self,
        node: &str,
        point: Option<&Point>,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(String, String), FaultError> {
        let mut again = Observation::default();
        self.crash(Victims::Nodes(vec![node.into()]), target, &mut again).await?;
        let moment = point.map_or("once it was ready".into(), |point| point.in_words(node));
        seen.note("in_recovery", moment.clone());
        if again.evidence.get(power::NEEDS_POSIX) == Some(&true.into()) {
            seen.note(power::NEEDS_POSIX, true);
        }
        seen.note("second_crash", again.evidence);
        Ok((moment, again.description))
    }
}

#[async_trait]
impl Nemesis for CrashPoint {
    async fn aim(&mut self, target: &dyn Target) -> Result<(), FaultError> {
        self.held = Some(PointBreak::reach(&self.strike, self.strikes_all, target).await?);
        Ok(())
    }

    async fn inject(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        let Some(held) = self.held.take() else { return Ok(()) };
        if self.strikes_all {
            // The others may never come, if they wait for the first.
            let _ =
                timeout(target.interval().mul_f64(GATHERING), held.hits(held.nodes.len())).await;
        }
        let Some((at_the_point, point)) = held.strike()? else { return Ok(()) };
        let (first, known) = (&at_the_point[0], held.nodes.clone());
        let victims = match self.strikes_all {
            true => target.operator()?.members().serving(),
            false => slice::from_ref(first).into(),
        };
        let crashed = self.crash(Victims::Nodes(victims), target, seen).await;
        drop(held);
        seen.description += &format!(", struck {}", point.in_words(first));
        note_point(&point, seen);
        seen.note("at_the_point", at_the_point.clone());
        crashed?;
        if self.in_recovery == InRecovery::Once {
            self.crash_in_recovery(first, &known, target, seen).await?;
        }
        Ok(())
    }

    async fn heal(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        let victims = seen.targets.clone();
        if let (InRecovery::AtEveryCall, [node]) = (self.in_recovery, victims.as_slice()) {
            seen.note("restarted", false);
            self.crash_at_every_call(node, target, seen).await?;
        }
        Kill(Victims::Nodes(victims)).heal(target, seen).await
    }

    fn event_names(&self) -> [&'static str; 2] {
        [if self.power_loss.is_some() { "power-cut" } else { "kill" }, "restart"]
    }
}
