//! Draws a schedule: a few kinds of fault, each at full strength, in rounds of varied timing.

use std::ops::RangeInclusive;
use std::time::Duration;

use qcjepsen_nemeses::{Oversight, Scope};

use super::Draw;
use crate::error::{Context, Result};
use crate::hunt::arsenal::Weapon;
use crate::plan::schedule::{FOLLOWER, Fault, Round, Schedule};

const KINDS_PER_RUN: [usize; 5] = [1, 2, 2, 3, 3];
const MOST_KINDS: usize = 6;
/// Riders need supervisors, which slow the nodes down, so some runs have none.
const RUNS_WITH_RIDERS: f64 = 0.6;
const ROUNDS_WITH_A_RIDER: f64 = 0.7;
const GOOD_FIT: f64 = 3.0;
const RIDERS_THAT_COME_FIRST: f64 = 0.2;
const RUNS_WITH_BACKGROUND: f64 = 0.2;
const ROUNDS_WITH_AN_OVERLAP: f64 = 0.2;
const ROUNDS_WITHOUT_CALM: f64 = 0.3;
const FAULTS_UNTIL_FAILOVER: f64 = 0.5;
const LEADERS_UNTIL_FAILOVER: f64 = 0.8;
const FAULTS_AFTER_A_WRITE: f64 = 0.6;
const BLINKS: f64 = 0.15;
const LONG_FAULTS: f64 = 0.08;

// Shares of the system's interval.
const CALM: RangeInclusive<f64> = 0.12..=0.3;
const BLINK: RangeInclusive<f64> = 0.005..=0.1;
const SHORT: RangeInclusive<f64> = 0.1..=0.35;
const USUAL: RangeInclusive<f64> = 0.35..=1.0;
const LONG: RangeInclusive<f64> = 1.0..=3.0;
/// Those that `qcjepsen test` gives a fixed `--nemesis-interval`.
const FIXED_CALM: RangeInclusive<f64> = 0.35..=0.45;
const FIXED_LENGTH: RangeInclusive<f64> = 0.55..=0.65;
/// Calm is there for clients to write and read back, which takes no longer in a slow system.
const LONGEST_CALM: Duration = Duration::from_millis(1200);

// Shares of the fault that another one meets.
const RIDER_START: RangeInclusive<f64> = 0.02..=0.3;
const OVERLAP_START: RangeInclusive<f64> = 0.05..=1.05;
const SEEDS: RangeInclusive<u32> = 1..=999;

impl<'a> Draw<'a> {
    pub(super) fn schedule(&mut self, length: Duration) -> Result<Schedule> {
        let arsenal = self.arsenal;
        let (always, timed): (Vec<_>, Vec<_>) =
            arsenal.weapons.iter().partition(|weapon| weapon.spec.is_always());
        let (mut riders, mut hosts): (Vec<_>, Vec<_>) =
            timed.into_iter().partition(|it| it.rides());
        if hosts.is_empty() {
            hosts = std::mem::take(&mut riders);
        }
        let mut background = always;
        if !arsenal.is_listed {
            if self.chance(RUNS_WITH_BACKGROUND) {
                let packets = hosts.iter().copied().filter(|weapon| weapon.scope() == Scope::Links);
                background.extend(self.pick("background ", packets, |_| 1.0));
            }
            if !self.chance(RUNS_WITH_RIDERS) {
                riders.clear();
            }
            hosts = self.swarm(hosts, length);
        }
        self.rng.shuffle(&mut hosts);

        let background = background.into_iter().map(|weapon| self.fault(weapon));
        let mut schedule =
            Schedule::new(background.collect::<Result<_>>()?, Vec::new(), self.calm());
        let mut owed_riders = if arsenal.is_listed { riders.clone() } else { Vec::new() };
        for (turn, host) in hosts.iter().cycle().enumerate() {
            if turn >= hosts.len() && owed_riders.is_empty() && schedule.length() >= length {
                break;
            }
            let mut round = self.round(host, turn == 0)?;
            if let Some(rider) = owed_riders.pop().or_else(|| self.pick_rider(host, &riders)) {
                self.add_rider(&mut round, host, rider)?;
            }
            if self.chance(ROUNDS_WITH_AN_OVERLAP) {
                self.add_overlap(&mut round, host, &hosts)?;
            }
            round.faults.sort_by_key(|fault| fault.start);
            schedule.rounds.push(round);
        }
        schedule.optional = !arsenal.is_listed;
        if schedule.rounds.is_empty() {
            schedule.last_calm = length;
        }
        Ok(schedule)
    }

    fn swarm(&mut self, mut candidates: Vec<&'a Weapon>, length: Duration) -> Vec<&'a Weapon> {
        let mut swarm = Vec::new();
        // Long runs are few, so each must try more.
        let filling = (length.div_duration_f64(self.arsenal.interval) as usize).min(MOST_KINDS);
        for _ in 0..KINDS_PER_RUN[self.rng.usize(..KINDS_PER_RUN.len())].max(filling) {
            let Some(kind) = self.pick("", candidates.iter().copied(), |_| 1.0) else { break };
            candidates.retain(|other| other.name() != kind.name());
            swarm.push(kind);
        }
        swarm
    }

    /// The guide counts the tries under each name with this prefix.
    fn pick(
        &mut self,
        prefix: &str,
        weapons: impl Iterator<Item = &'a Weapon>,
        fit: impl Fn(&Weapon) -> f64,
    ) -> Option<&'a Weapon> {
        let choices = weapons.map(|it| (format!("{prefix}{}", it.name()), it.weight * fit(it), it));
        self.guide.pick(choices.collect(), &mut self.rng)
    }

    /// A rider hits whom its host hits. A slow disk bites when the node then dies, and a wrong clock
    /// when it lives on out of touch.
    fn pick_rider(&mut self, host: &Weapon, riders: &[&'a Weapon]) -> Option<&'a Weapon> {
        let has_its_scope = riders.iter().any(|rider| rider.scope() == host.scope());
        let near = riders.iter().copied().filter(|it| !has_its_scope || it.scope() == host.scope());
        let is_deadly = host.spec.entry.family().threatens_the_last_write();
        let fit = |rider: &Weapon| {
            let is_on_disk = rider.spec.entry.family().oversight() == Oversight::DISK;
            if is_on_disk == is_deadly { GOOD_FIT } else { 1.0 }
        };
        let prefix = format!("{} + ", host.name());
        self.chance(ROUNDS_WITH_A_RIDER).then(|| self.pick(&prefix, near, fit))?
    }

    fn calm(&mut self) -> Duration {
        match self.arsenal.base.nemesis_interval {
            Some(fixed) => self.part_of(fixed, FIXED_CALM),
            None => self.part_of(self.arsenal.interval, CALM).min(LONGEST_CALM),
        }
    }

    fn round(&mut self, host: &Weapon, is_first: bool) -> Result<Round> {
        let fault = self.timed_fault(host)?;
        // Without calm it meets a system that is still recovering from the round before.
        let may_hurry = !is_first && !fault.until_failover && !fault.after_write;
        let is_fixed = self.arsenal.base.nemesis_interval.is_some();
        let hurries = may_hurry && !is_fixed && self.chance(ROUNDS_WITHOUT_CALM);
        Ok(Round { calm: if hurries { Duration::ZERO } else { self.calm() }, faults: vec![fault] })
    }

    fn add_rider(&mut self, round: &mut Round, host: &Weapon, rider: &Weapon) -> Result<()> {
        let (mut fault, hosts) = (self.fault(rider)?, &mut round.faults[0]);
        if rider.scope() == host.scope() && !hosts.on.is_empty() {
            fault.on.clone_from(&hosts.on);
        }
        let offset = self.part_of(hosts.length, RIDER_START);
        if self.chance(RIDERS_THAT_COME_FIRST) {
            hosts.start = offset;
        } else {
            fault.start = offset;
        }
        round.faults.push(fault);
        Ok(())
    }

    fn add_overlap(&mut self, round: &mut Round, host: &Weapon, swarm: &[&Weapon]) -> Result<()> {
        let is_on_links = |weapon: &Weapon| weapon.scope() == Scope::Links;
        let is_in_network = |weapon: &Weapon| weapon.spec.entry.needs_namespaces();
        let goes_with_host = |other: &&&Weapon| {
            let is_within_promise =
                self.arsenal.may_lose_a_majority() || is_on_links(host) || is_on_links(other);
            // Two faults on one process would undo each other, and amid a fault nobody may lead.
            let can_strike = (is_in_network(host) || is_in_network(other))
                && (other.scope() != Scope::Leader || host.scope() != Scope::Leader);
            other.name() != host.name() && is_within_promise && can_strike
        };
        let others: Vec<_> = swarm.iter().filter(goes_with_host).collect();
        let Some(other) = self.rng.choice(others) else { return Ok(()) };
        let mut fault = self.timed_fault(other)?;
        fault.start = self.part_of(round.faults[0].length, OVERLAP_START);
        round.faults.push(fault);
        Ok(())
    }

    fn timed_fault(&mut self, weapon: &Weapon) -> Result<Fault> {
        let mut fault = self.fault(weapon)?;
        let threatens = weapon.spec.entry.family().threatens_the_last_write();
        fault.after_write = threatens && self.chance(FAULTS_AFTER_A_WRITE);
        let scope = weapon.scope();
        let has_heirs =
            matches!(scope, Scope::One | Scope::Minority | Scope::Leader | Scope::Sides)
                && self.arsenal.topology.minority() > 0;
        let failovers =
            if scope == Scope::Leader { LEADERS_UNTIL_FAILOVER } else { FAULTS_UNTIL_FAILOVER };
        let shares = if self.arsenal.base.nemesis_interval.is_some() {
            FIXED_LENGTH
        } else if self.chance(LONG_FAULTS) {
            LONG
        } else if scope == Scope::Links {
            USUAL
        } else if self.chance(BLINKS) {
            BLINK
        } else if !scope.spares_a_majority() {
            SHORT
        } else if has_heirs && self.chance(failovers) {
            fault.until_failover = true;
            SHORT
        } else {
            USUAL
        };
        fault.length = self.part_of(self.arsenal.interval, shares);
        Ok(fault)
    }

    fn fault(&mut self, weapon: &Weapon) -> Result<Fault> {
        let nemesis = weapon.spec.varied(&self.arsenal.topology, &mut self.rng);
        Ok(Fault {
            nemesis: nemesis.or_usage("--nemesis")?,
            on: self.victims(weapon),
            seed: self.rng.u32(SEEDS),
            ..Fault::default()
        })
    }

    fn victims(&mut self, weapon: &Weapon) -> Vec<String> {
        let topology = &self.arsenal.topology;
        let replicas = &topology.replicas;
        let has_follower = topology.has_leader && replicas.len() > 1;
        let (nodes, count) = match weapon.scope() {
            Scope::One if has_follower && self.rng.bool() => return vec![FOLLOWER.into()],
            // A partition then takes the busiest node, which is most likely the leader.
            Scope::One if weapon.spec.entry.needs_namespaces() && self.rng.bool() => {
                return Vec::new();
            }
            Scope::One => (replicas, 1),
            Scope::SameOne => return replicas[..1].to_vec(),
            Scope::Minority => (replicas, topology.minority()),
            Scope::Majority => (replicas, replicas.len() / 2 + 1),
            Scope::FrontEnd => (&topology.front_ends, 1),
            _ => return Vec::new(),
        };
        let mut victims = self.rng.choose_multiple(nodes.iter().cloned(), count);
        victims.sort();
        victims
    }
}
