//! Draws the schedule of a list of nemeses: sorts them into lanes, and fills each lane's rounds.
//!
//! All faults that count against the minority share a lane, and those of one round share the minority.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};
use std::time::Duration;

use fastrand::Rng;

use super::{Fault, Lane, Round, Schedule, Selector, Trigger, Until, pick_victims};
use crate::action::Victims;
use crate::scope::Scope;
use crate::spec::Spec;
use crate::topology::Topology;

/// So many rounds of a lane are drawn before the run, which in all but long runs is all of them.
const EARLY_ROUNDS: u64 = 32;
/// Calm comes first in a round, so that there is state to lose.
const CALM_PERCENT: RangeInclusive<u64> = 25..=35;
const FAULT_PERCENT: RangeInclusive<u64> = 55..=65;
/// What takes no node out begins at any time that the faults of other lanes stand, and heals by the
/// end of its round.
const ALONGSIDE_START_PERCENT: RangeInclusive<u64> = 25..=70;
const ALONGSIDE_PERCENT: RangeInclusive<u64> = 25..=30;
/// How far into the round's first fault an overlay strikes.
const OVERLAY_PERCENT: RangeInclusive<u64> = 5..=30;
/// Of so many faults that threaten the last write, the first strikes right after one. The others
/// strike amid the traffic, and leave operations half done.
const AFTER_WRITE_PERIOD: usize = 3;

/// The lane in which the packet faults of `all` take turns.
const PACKETS: &str = "packets";
const REPLICAS: &str = "replicas";
const PARTITIONS: &str = "partitions";

/// The times that a schedule is drawn for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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

impl Schedule {
    /// No round is shorter than the interval: where the nemeses that must have a turn do not fit into
    /// the length, the schedule is longer.
    pub fn draw(specs: &[Spec], topology: &Topology, timing: Timing, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let (always, timed): (Vec<_>, Vec<_>) = specs.iter().cloned().partition(Spec::is_always);
        let mut generators = sort_into_lanes(timed, topology, timing, &mut rng);
        // Beside an election a packet fault meets little traffic, so each has its first turn alone.
        let packets = generators.get(PACKETS).filter(|_| !timing.is_length_fixed);
        let solo_slots = packets.map_or(0, |packets| packets.slots.end);
        for (_, others) in generators.iter_mut().filter(|(name, _)| **name != PACKETS) {
            others.slots = solo_slots..solo_slots + others.slots.end;
        }
        let interval_ms = (timing.interval.as_millis() as u64).max(1);
        let needed_slots = generators.values().map(|it| it.slots.end).max().unwrap_or(0);
        let length_ms = (timing.length.as_millis() as u64).max(needed_slots * interval_ms);

        let into_lane = |(name, mut generator): (&str, Generator)| {
            let Range { start, end: needed } = generator.slots;
            let most_turns = generator.specs.iter().map(|spec| spec.most_turns(topology) as u64);
            let most = most_turns.fold(start, u64::saturating_add);
            generator.slots.end = needed.max((length_ms / interval_ms).min(most));
            generator.slot_ms = length_ms / generator.slots.end;
            let rounds = generator.by_ref().take(needed.max(EARLY_ROUNDS) as usize).collect();
            Lane {
                name: name.into(),
                rounds,
                later: Some(generator).filter(|it| !it.slots.is_empty()),
            }
        };
        Self {
            background: always.into_iter().map(|it| Fault::new(it, rng.u32(..))).collect(),
            lanes: generators.into_iter().map(into_lane).collect(),
            last_calm: Duration::ZERO,
        }
    }
}

/// Overlays join the lane of the faults that they can meet. Without one they are sorted like any other.
fn sort_into_lanes(
    mut specs: Vec<Spec>,
    topology: &Topology,
    timing: Timing,
    rng: &mut Rng,
) -> BTreeMap<&'static str, Generator> {
    let lane_of = |spec: &Spec| match spec.scope() {
        Scope::Links if spec.is_in_all => PACKETS,
        Scope::Links | Scope::Standby => spec.entry.name,
        Scope::Members => "members",
        _ if spec.is_operator_s_work() => spec.entry.name,
        Scope::Service => "services",
        // While the only front-end is down, no traffic would meet a fault on the replicas.
        Scope::FrontEnd if topology.front_ends.len() > 1 => "front-ends",
        Scope::Sides if !spec.is_in_all => PARTITIONS,
        _ => REPLICAS,
    };
    let members_change = specs.iter().any(|spec| spec.scope() == Scope::Members);
    let is_taken = |&lane: &&str| specs.iter().any(|it| !it.is_overlay() && lane_of(it) == lane);
    let overlaid = [REPLICAS, PARTITIONS].into_iter().find(is_taken);
    let overlays = Vec::from_iter(specs.extract_if(.., |it| it.is_overlay() && overlaid.is_some()));
    let mut lanes: BTreeMap<_, Vec<_>> = BTreeMap::new();
    specs.into_iter().for_each(|spec| lanes.entry(lane_of(&spec)).or_default().push(spec));
    let generator = |(name, specs)| {
        let overlays = if Some(name) == overlaid { overlays.clone() } else { Vec::new() };
        (name, Generator::new(specs, overlays, topology, members_change, timing, rng.fork()))
    };
    lanes.into_iter().map(generator).collect()
}

/// Draws the rounds of one lane, one for each of its equal slots of the run's time.
#[derive(Clone, Debug, PartialEq)]
pub struct Generator {
    specs: Vec<Spec>,
    /// For each of the specs, how many faults it has had.
    turns: Vec<usize>,
    /// The specs still to come before any gets another turn; the last is next.
    queue: Vec<usize>,
    /// They take turns, one in each round.
    overlays: Vec<Spec>,
    rounds: usize,
    /// How many faults have threatened the last write.
    threats: usize,
    same_victim: String,
    /// The order in which the replicas are upgraded.
    roll: Vec<String>,
    topology: Topology,
    /// No fault can then name its victims in advance, so each has a round to itself.
    members_change: bool,
    timing: Timing,
    slots: Range<u64>,
    slot_ms: u64,
    planned_end: Duration,
    rng: Rng,
}

impl Generator {
    /// It has as many slots as the first turns need.
    fn new(
        specs: Vec<Spec>,
        overlays: Vec<Spec>,
        topology: &Topology,
        members_change: bool,
        timing: Timing,
        mut rng: Rng,
    ) -> Self {
        let mut roll = topology.replicas.clone();
        rng.clone().shuffle(&mut roll);
        let generator = Self {
            turns: vec![0; specs.len()],
            specs,
            queue: Vec::new(),
            overlays,
            rounds: 0,
            threats: 0,
            same_victim: topology.replicas[rng.usize(..topology.replicas.len())].clone(),
            roll,
            topology: topology.clone(),
            members_change,
            timing,
            slots: 0..u64::MAX,
            slot_ms: 0,
            planned_end: Duration::ZERO,
            rng,
        };
        let mut trial = generator.clone();
        let is_owed = |(spec, &turns): (&Spec, &usize)| {
            turns < spec.turns_needed(topology) && (spec.is_listed || !timing.is_length_fixed)
        };
        while (trial.rounds < trial.overlays.len().max(1)
            || trial.specs.iter().zip(&trial.turns).any(is_owed))
            && trial.next().is_some()
        {}
        Self { slots: 0..trial.rounds as u64, ..generator }
    }

    /// Takes nemeses from the queue while they fit into one round, each with its victims.
    fn next_faults(&mut self) -> Vec<Fault> {
        if self.queue.is_empty() {
            let has_turns_left =
                |&it: &usize| self.turns[it] < self.specs[it].most_turns(&self.topology);
            self.queue = (0..self.specs.len()).filter(has_turns_left).collect();
            self.rng.shuffle(&mut self.queue);
            // Those that the user named come first, since a time limit may leave the others out.
            self.queue.sort_by_key(|&number| self.specs[number].is_listed);
        }
        let (topology, mut pool) = (&self.topology, self.topology.replicas.clone());
        self.rng.shuffle(&mut pool);
        let sharers = self.specs.iter().filter(|spec| spec.scope().shares_the_minority()).count();
        let (mut room, mut faults) = (topology.minority().max(1), Vec::new());
        while let Some(&number) = self.queue.last().filter(|_| room > 0) {
            let mut fault = Fault::new(self.specs[number].clone(), self.rng.u32(..));
            let scope = fault.nemesis.scope();
            if scope == Scope::SameOne {
                pool.sort_by_key(|node| *node == self.same_victim);
            }
            let is_named_now = match scope {
                Scope::SameOne => pool.contains(&self.same_victim),
                _ => scope.shares_the_minority() && !self.members_change,
            };
            if is_named_now {
                let most = if sharers > 1 { self.rng.usize(1..=room) } else { room };
                let victims = pick_victims(scope, topology, &mut pool, most, &mut self.rng);
                room -= victims.len();
                fault.who = Selector::Nodes(victims);
            } else if faults.is_empty() {
                room = 0;
            } else {
                break;
            }
            if fault.nemesis.entry.family().threatens_the_last_write() {
                fault.when =
                    self.threats.is_multiple_of(AFTER_WRITE_PERIOD).then_some(Trigger::Write);
                self.threats += 1;
            }
            fault.turn = self.turns[number];
            // The last step of a roll takes all that are left, which may include newer members.
            if scope == Scope::Rolling
                && let [next, _, ..] = &self.roll[fault.turn % self.roll.len()..]
            {
                fault.who = Selector::Nodes(vec![next.clone()]);
            }
            self.turns[number] += 1;
            self.queue.pop();
            faults.push(fault);
        }
        // A fault that is alone can leave its victims to its seed. The other replicas are then spares,
        // to which a cut turns if its links are idle.
        if let [Fault { who, nemesis, .. }] = faults.as_mut_slice()
            && !matches!(nemesis.scope(), Scope::SameOne | Scope::Rolling)
            && matches!(who, Selector::Nodes(it) if it.len() == nemesis.scope().replica_count(topology))
        {
            *who = Selector::Any;
        }
        faults
    }

    /// The next overlay. Where its scope leaves the choice, it hits whom `first` hits.
    fn overlay_on(&mut self, first: &mut Fault) -> Option<Fault> {
        let (count, topology) = (self.overlays.len(), &self.topology);
        let spec = self.overlays[self.rounds.checked_rem(count)?].clone();
        let (scope, mut overlay) = (spec.scope(), Fault::new(spec, self.rng.u32(..)));
        overlay.turn = self.rounds / count;
        overlay.who = match first.action(topology, None).map(|action| action.victims()) {
            Ok(Victims::Leader) if scope.shares_the_minority() => Selector::Leader,
            // One seed puts the members in one order, from which both take their victims.
            _ if self.members_change => {
                overlay.seed = first.seed;
                Selector::Any
            }
            _ if scope == Scope::Follower => Selector::Any,
            Ok(Victims::Nodes(mut hit)) if scope.replica_count(topology) > 0 => {
                hit.retain(|node| topology.replicas.contains(node));
                let mut pool = topology.replicas.clone();
                self.rng.shuffle(&mut pool);
                pool.sort_by_key(|node| hit.contains(node));
                // The overlay's victims are chosen now, so a cut must not turn to others later.
                if scope.shares_the_minority()
                    && (1..=topology.minority()).contains(&hit.len())
                    && !first.avoids_the_leader()
                {
                    first.who = Selector::Nodes(hit);
                }
                Selector::Nodes(pick_victims(scope, topology, &mut pool, usize::MAX, &mut self.rng))
            }
            _ => Selector::Any,
        };
        let delay = percent_of(first.length.as_millis() as u64, self.rng.u64(OVERLAY_PERCENT));
        (overlay.start, overlay.length) = (first.start + delay, first.length - delay);
        overlay.until = Some(Until::OthersHealed);
        Some(overlay)
    }
}

impl Iterator for Generator {
    type Item = Round;

    fn next(&mut self) -> Option<Round> {
        let slot_start = Duration::from_millis(self.slots.next()? * self.slot_ms);
        let calm = percent_of(self.timing.interval.as_millis() as u64, *CALM_PERCENT.start());
        let mut round =
            Round { calm: calm.max(Duration::from_millis(1)), faults: self.next_faults() };
        for fault in &mut round.faults {
            let (start, length) = match fault.nemesis.is_operator_s_work() {
                true => (ALONGSIDE_START_PERCENT, ALONGSIDE_PERCENT),
                false => (CALM_PERCENT, FAULT_PERCENT),
            };
            let start = slot_start + percent_of(self.slot_ms, self.rng.u64(start));
            fault.start = start.saturating_sub(self.planned_end + round.calm);
            fault.length = percent_of(self.slot_ms, self.rng.u64(length));
            if fault.minority_taken(&self.topology) > 0 && !self.timing.is_interval_fixed {
                fault.until = Some(Until::Failover);
            }
        }
        let overlay = self.overlay_on(round.faults.first_mut()?);
        round.faults.extend(overlay);
        self.rounds += 1;
        self.planned_end += round.length();
        Some(round)
    }
}

fn percent_of(milliseconds: u64, percent: u64) -> Duration {
    Duration::from_millis(milliseconds * percent / 100)
}
