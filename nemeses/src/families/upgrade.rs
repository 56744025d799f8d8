//! A rolling upgrade: one replica after the other is stopped, and started in another version.

use std::ops::RangeInclusive;
use std::time::Duration;

use async_trait::async_trait;
use fastrand::Rng;
use serde_json::{Map, json};
use tokio::time::sleep;

use super::stop::evidence_of;
use crate::action::{Action, Strike, Victims};
use crate::family::{Draw, Entry, FaultFamily};
use crate::members::{Members, Standing};
use crate::nemesis::{FaultError, Nemesis, Observation, Target};
use crate::parameters::{Parameters, time_within};
use crate::scope::Scope;
use crate::topology::Topology;

pub(super) const ENTRIES: &[Entry] =
    &[Entry::new("upgrade", &Upgrades, "restart the replicas in the next version, one by one")];

const BY_TURN: &str = "auto";
/// In seconds.
const HUNTED_GAPS: RangeInclusive<f64> = 0.1..=1.5;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    Next,
    Previous,
}

struct Upgrades;

impl FaultFamily for Upgrades {
    fn scope(&self) -> Scope {
        Scope::Rolling
    }

    fn amounts_to(&self) -> Vec<&'static Entry> {
        super::of_scope(Scope::One, &[super::kill::ENTRIES])
    }

    fn parameters(&self) -> &'static [(&'static str, &'static str)] {
        &[("to", BY_TURN), ("gap", "1s")]
    }

    fn obstacle(&self, topology: &Topology) -> Option<String> {
        let advice = "this system has only one version; a system file lists its `versions`";
        (topology.upgrades == 0).then(|| advice.into())
    }

    /// Each turn is one replica's. The cluster goes all the way up, and then down and up by turns.
    fn draw(&self, draw: &mut Draw) -> Result<Action, String> {
        let mut strike = draw.strike_on_replicas()?;
        let Topology { replicas, upgrades, can_roll_back, .. } = draw.topology;
        let goes_back = (draw.turn / (replicas.len() * upgrades).max(1)) % 2 == 1;
        if strike.parameters.text("to") == BY_TURN {
            let to = if goes_back && *can_roll_back { "previous" } else { "next" };
            strike.parameters.set("to", to);
        }
        if Upgrade::new(&strike)?.direction == Direction::Previous && !can_roll_back {
            return Err("to=previous: this system cannot go back; a system file that can says \
                        rollback = true"
                .into());
        }
        Ok(Action::Custom(strike))
    }

    fn nemesis(&self, action: &Action) -> Option<Box<dyn Nemesis>> {
        let Action::Custom(strike) = action else { return None };
        Some(Box::new(Upgrade::new(strike).ok()?))
    }

    /// A hunt's runs are too short for the way back.
    fn vary(&self, rng: &mut Rng) -> Vec<(&'static str, String)> {
        vec![("to", "next".into()), ("gap", time_within(HUNTED_GAPS, rng))]
    }

    fn in_words(&self, whom: &str, parameters: &Parameters) -> Option<String> {
        let verb = if parameters.text("to") == "previous" { "roll back" } else { "upgrade" };
        Some(format!("{verb} {whom}"))
    }
}

struct Upgrade {
    /// Empty for all.
    named: Vec<String>,
    direction: Direction,
    /// Between two replicas.
    gap: Duration,
    failed_start: Option<FaultError>,
}

impl Upgrade {
    fn new(Strike { victims, parameters, .. }: &Strike) -> Result<Self, String> {
        let directions = [("next", Direction::Next), ("previous", Direction::Previous)];
        Ok(Self {
            named: if let Victims::Nodes(nodes) = victims { nodes.clone() } else { Vec::new() },
            direction: parameters.choice("to", &directions)?,
            gap: parameters.time("gap")?,
            failed_start: None,
        })
    }

    /// The version that the cluster is on its way to, and the members that move there now. One that
    /// is named and has it, or is no member any more, gives its turn to one that lacks it.
    fn step(&self, members: &Members, versions: usize) -> Option<(usize, Vec<String>)> {
        let mut behind = members.serving();
        let running = behind.iter().map(|node| members.version(node));
        let (from, to) = match self.direction {
            Direction::Next => running.min().map(|from| (from, from + 1))?,
            Direction::Previous => {
                running.max().and_then(|from| Some((from, from.checked_sub(1)?)))?
            }
        };
        behind.retain(|node| members.version(node) == from);
        if !self.named.is_empty() {
            behind.sort_by_key(|node| self.named.iter().position(|it| it == node).ok_or(()));
            behind.truncate(self.named.len());
        }
        (to < versions).then_some((to, behind))
    }
}

#[async_trait]
impl Nemesis for Upgrade {
    async fn inject(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        let operator = target.operator()?;
        let (members, names) = (operator.members(), operator.versions());
        let (to, nodes) = self
            .step(members, names.len())
            .ok_or_else(|| FaultError::Missed("there is no further version".into()))?;
        let verb = if self.direction == Direction::Next { "upgraded" } else { "rolled back" };
        seen.describe(&nodes, &format!("{verb} to version {}", names[to]));
        let mut steps = Map::new();
        for node in &nodes {
            if !steps.is_empty() {
                sleep(self.gap).await;
            }
            let (from, stopped) = (members.version(node), operator.stop(node).await);
            if stopped.is_ok() {
                members.set_version(node, to);
            }
            let restart = target.start(node).await?;
            let stop = match stopped {
                Ok(stopped) => evidence_of(stopped),
                // It was removed meanwhile, and has exited.
                Err(FaultError::Missed(_)) if members.standing(node) != Standing::Member => {
                    continue;
                }
                Err(error) => {
                    seen.confirmed = false;
                    return Err(error);
                }
            };
            steps.insert(node.clone(), json!({"from": names[from], "to": names[to], "stop": stop}));
            seen.note("versions", steps.clone());
            // The new version has had its chance, so its failure is one of the heal.
            seen.confirmed = true;
            self.failed_start = restart.demand_ready().err();
            if self.failed_start.is_some() {
                break;
            }
        }
        Ok(())
    }

    /// The replicas keep their new version.
    async fn heal(&mut self, _: &dyn Target, _: &mut Observation) -> Result<(), FaultError> {
        self.failed_start.take().map_or(Ok(()), Err)
    }

    fn event_names(&self) -> [&'static str; 2] {
        ["upgrade", "heal"]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_member_gets_two_versions_ahead_of_another_and_none_is_left_behind() {
        let members = Members::founded(&Topology::sample(3, 0), 0);
        let step = |direction, named: &[&str]| {
            let named = named.iter().map(|&name| name.into()).collect();
            let upgrade = Upgrade { named, direction, gap: Default::default(), failed_start: None };
            let (to, nodes) = upgrade.step(&members, 3)?;
            nodes.iter().for_each(|node| members.set_version(node, to));
            Some(format!("{} to {to}", nodes.join(" ")))
        };
        assert_eq!(step(Direction::Previous, &[]), None);
        assert_eq!(step(Direction::Next, &["r2"]).unwrap(), "r2 to 1");
        assert_eq!(step(Direction::Next, &["r2"]).unwrap(), "r1 to 1");
        assert_eq!(step(Direction::Next, &[]).unwrap(), "r3 to 1");
        members.set_standing("r3", Standing::Removed);
        assert_eq!(step(Direction::Next, &["r3", "r2"]).unwrap(), "r2 r1 to 2");
        assert_eq!(step(Direction::Next, &[]), None);
        assert_eq!(step(Direction::Previous, &["r1"]).unwrap(), "r1 to 1");
        assert_eq!(members.version_reached(), 2);
    }
}
