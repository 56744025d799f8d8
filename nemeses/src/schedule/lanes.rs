//! Sorts nemeses into lanes, and gives each round its time.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use fastrand::Rng;

use super::fault::PlannedFault;
use super::riders::Riders;
use super::rounds::Dealer;
use crate::scope::Scope;
use crate::spec::{Spec, SpecError};
use crate::topology::Topology;

/// Keeps a tiny interval in a long run from filling the memory.
const MOST_ROUNDS: u64 = 100_000;
/// Calm comes first in a round, so that there is state to lose.
const CALM_PERCENT: RangeInclusive<u64> = 25..=35;
const FAULT_PERCENT: RangeInclusive<u64> = 55..=65;
/// How far into its host a rider strikes.
const RIDER_PERCENT: RangeInclusive<u64> = 5..=30;
/// How many intervals longer a fault may stand, for a system that is slow to fail over.
const PATIENCE_INTERVALS: u64 = 3;

/// The lane in which the packet faults of `all` take turns.
const PACKETS: &str = "packets";
const REPLICAS: &str = "replicas";
const PARTITIONS: &str = "partitions";

/// The times that a schedule is drawn for.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Timing {
    /// How long the load lasts at the least.
    pub length: Duration,
    /// The least length of a round.
    pub interval: Duration,
    /// The user chose the length, so the nemeses of `all` that do not fit into it are left out.
    pub is_length_fixed: bool,
    /// The user chose the interval, so no fault is prolonged.
    pub is_interval_fixed: bool,
}

impl Timing {
    /// With neither time fixed.
    pub fn new(length: Duration, interval: Duration) -> Self {
        Self { length, interval, is_length_fixed: false, is_interval_fixed: false }
    }
}

fn lane_of(spec: &Spec, topology: &Topology) -> &'static str {
    match spec.scope() {
        _ if spec.is_always() => spec.entry.name,
        Scope::Links if spec.is_in_all => PACKETS,
        Scope::Links => spec.entry.name,
        Scope::Standby => "join",
        // While the only front-end is down, no traffic would meet a fault on the replicas.
        Scope::FrontEnd if topology.front_ends.len() > 1 => "front-ends",
        Scope::Sides if !spec.is_in_all => PARTITIONS,
        Scope::One
        | Scope::SameOne
        | Scope::Minority
        | Scope::Majority
        | Scope::All
        | Scope::FrontEnd
        | Scope::Leader
        | Scope::Sides => REPLICAS,
    }
}

/// [`plan_faults`] with neither time fixed.
///
/// # Panics
///
/// If a family refuses to draw for a cluster that it accepted when `specs` were parsed.
pub fn draw_schedule(
    specs: &[Spec],
    topology: &Topology,
    length: Duration,
    interval: Duration,
    seed: u64,
) -> Vec<PlannedFault> {
    plan_faults(specs, topology, Timing::new(length, interval), seed)
        .expect("the specs were parsed for this topology")
}

/// The faults of a run, by start. No round is shorter than the interval: where the nemeses that must
/// have a turn do not fit into the length, the schedule is longer.
pub fn plan_faults(
    specs: &[Spec],
    topology: &Topology,
    timing: Timing,
    seed: u64,
) -> Result<Vec<PlannedFault>, SpecError> {
    let mut rng = Rng::with_seed(seed);
    let mut lanes = sort_into_lanes(specs, topology, &mut rng);
    for lane in &mut lanes {
        lane.deal_first_turns(timing)?;
    }
    // Beside an election a packet fault meets little traffic, so each has its first turn alone.
    let packets = lanes.iter().find(|lane| lane.name == PACKETS && !timing.is_length_fixed);
    let solo_rounds = packets.map_or(0, |lane| lane.rounds.len());
    for lane in lanes.iter_mut().filter(|lane| lane.name != PACKETS && !lane.is_always) {
        lane.sit_out(solo_rounds);
    }
    let interval_ms = (timing.interval.as_millis() as u64).max(1);
    let needed_rounds = lanes.iter().map(Lane::timed_rounds).max().unwrap_or(0);
    let length_ms = (timing.length.as_millis() as u64).max(needed_rounds * interval_ms);

    let mut faults = Vec::new();
    for mut lane in lanes {
        lane.fill((length_ms / interval_ms).min(MOST_ROUNDS))?;
        faults.extend(lane.lay_out(length_ms, timing, &mut rng));
    }
    faults.sort_by_key(|fault| fault.start_ms);
    Ok(faults)
}

/// Riders join the lane of the faults that they can meet. Without one they are sorted like any other.
fn sort_into_lanes<'a>(specs: &'a [Spec], topology: &'a Topology, rng: &mut Rng) -> Vec<Lane<'a>> {
    let rides = |spec: &Spec| spec.entry.family().rides_along();
    let hosts_lane = [REPLICAS, PARTITIONS]
        .into_iter()
        .find(|&lane| specs.iter().any(|spec| !rides(spec) && lane_of(spec, topology) == lane));
    let (riders, others): (Vec<_>, Vec<_>) =
        specs.iter().partition(|spec| rides(spec) && hosts_lane.is_some());
    let mut by_name: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for spec in others {
        by_name.entry(lane_of(spec, topology)).or_default().push(spec);
    }
    let mut lanes: Vec<_> =
        by_name.into_iter().map(|(name, specs)| Lane::new(name, specs, topology, rng)).collect();
    if !riders.is_empty()
        && let Some(lane) = lanes.iter_mut().find(|lane| Some(lane.name) == hosts_lane)
    {
        lane.riders = Some(Riders::new(riders, topology, rng.fork()));
    }
    lanes
}

struct Lane<'a> {
    name: &'static str,
    is_always: bool,
    most_rounds: u64,
    dealer: Dealer<'a>,
    riders: Option<Riders<'a>>,
    rounds: Vec<Vec<PlannedFault>>,
}

impl<'a> Lane<'a> {
    fn new(
        name: &'static str,
        specs: Vec<&'a Spec>,
        topology: &'a Topology,
        rng: &mut Rng,
    ) -> Self {
        let is_always = specs[0].is_always();
        let most_rounds = match specs[0].scope() {
            _ if is_always => 1,
            Scope::Standby => topology.standbys.len() as u64,
            _ => u64::MAX,
        };
        let dealer = Dealer::new(specs, topology, rng.fork());
        Self { name, is_always, most_rounds, dealer, riders: None, rounds: Vec::new() }
    }

    fn deal(&mut self) -> Result<(), SpecError> {
        let mut round = self.dealer.next_round()?;
        if let Some(riders) = &mut self.riders {
            let rider = riders.next(&mut round[0].action)?;
            round.push(rider);
        }
        self.rounds.push(round);
        Ok(())
    }

    fn deal_first_turns(&mut self, timing: Timing) -> Result<(), SpecError> {
        let must_have_a_turn = |spec: &Spec| spec.is_listed || !timing.is_length_fixed;
        let least_rounds = self.riders.as_ref().map_or(1, Riders::count);
        while self.rounds.len() < least_rounds || self.dealer.waiting().any(must_have_a_turn) {
            self.deal()?;
        }
        Ok(())
    }

    /// Puts empty rounds first.
    fn sit_out(&mut self, rounds: usize) {
        self.rounds.splice(..0, vec![Vec::new(); rounds]);
        self.most_rounds = self.most_rounds.saturating_add(rounds as u64);
    }

    /// The rounds that take an interval each.
    fn timed_rounds(&self) -> u64 {
        if self.is_always { 0 } else { self.rounds.len() as u64 }
    }

    fn fill(&mut self, rounds: u64) -> Result<(), SpecError> {
        while (self.rounds.len() as u64) < rounds.min(self.most_rounds) {
            self.deal()?;
        }
        Ok(())
    }

    fn lay_out(self, length_ms: u64, timing: Timing, rng: &mut Rng) -> Vec<PlannedFault> {
        let round_ms = length_ms / self.rounds.len() as u64;
        let interval_ms = timing.interval.as_millis() as u64;
        let mut faults = Vec::new();
        for (round, dealt) in (0..).zip(self.rounds) {
            let first = faults.len();
            for mut fault in dealt {
                fault.lane = self.name.into();
                fault.round = round;
                if self.is_always {
                    fault.end_ms = length_ms;
                    fault.after_write = false;
                } else if fault.rides {
                    let &PlannedFault { start_ms, end_ms, calm_ms, .. } = &faults[first];
                    fault.start_ms = start_ms + (end_ms - start_ms) * rng.u64(RIDER_PERCENT) / 100;
                    fault.end_ms = end_ms;
                    fault.calm_ms = calm_ms;
                } else {
                    fault.start_ms = round * round_ms + round_ms * rng.u64(CALM_PERCENT) / 100;
                    fault.end_ms = fault.start_ms + round_ms * rng.u64(FAULT_PERCENT) / 100;
                    fault.calm_ms = (interval_ms * CALM_PERCENT.start() / 100).max(1);
                    if fault.minority_taken > 0 && !timing.is_interval_fixed {
                        fault.patience_ms = PATIENCE_INTERVALS * interval_ms;
                    }
                }
                faults.push(fault);
            }
        }
        faults
    }
}
