//! Draws a schedule: a few kinds of fault, each at full strength, in rounds of varied timing.

use std::ops::RangeInclusive;
use std::time::Duration;

use qcjepsen_nemeses::schedule::{Fault, Round, Schedule, Selector, Trigger, Until, pick_victims};
use qcjepsen_nemeses::{Scope, Spec, Supervision};

use super::Draw;
use crate::error::{Context, Result};
use crate::hunt::gaps::family;

const KINDS_PER_RUN: [usize; 5] = [1, 2, 2, 3, 3];
const MOST_KINDS: usize = 6;
/// Overlays need supervisors, which slow the nodes down, so some runs have none.
const RUNS_WITH_OVERLAYS: f64 = 0.6;
const ROUNDS_WITH_AN_OVERLAY: f64 = 0.7;
pub(super) const GOOD_FIT: f64 = 3.0;
const POOR_FIT: f64 = 0.2;
const OVERLAYS_THAT_COME_FIRST: f64 = 0.2;
const RUNS_WITH_BACKGROUND: f64 = 0.2;
/// There, messages from the past reach the programs.
const RUNS_OF_DATAGRAMS_WITH_BACKGROUND: f64 = 0.5;
const RUNS_WITH_WORK: f64 = 0.75;
const ROUNDS_WITH_WORK: f64 = 0.7;
const WORK_ON_A_CUT_LEADER: f64 = 0.25;
const WORK_THAT_COMES_FIRST: f64 = 0.5;
const CHANGES_THAT_COME_IN_PAIRS: f64 = 0.5;
const RUNS_THAT_END_IN_A_CRASH: f64 = 0.6;
const ROUNDS_WITH_AN_OVERLAP: f64 = 0.2;
const ROUNDS_WITHOUT_CALM: f64 = 0.3;
const FAULTS_UNTIL_FAILOVER: f64 = 0.5;
const LEADERS_UNTIL_FAILOVER: f64 = 0.8;
const FAULTS_AFTER_A_WRITE: f64 = 0.6;
const FAULTS_AT_THEIR_SUREST: f64 = 0.3;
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
const CALM_AFTER_WORK: Duration = Duration::from_millis(100);

// Shares of the fault that another one meets.
const OVERLAY_START: RangeInclusive<f64> = 0.02..=0.3;
const OVERLAP_START: RangeInclusive<f64> = 0.05..=1.05;
pub(super) const WORK_START: RangeInclusive<f64> = 0.02..=0.6;
const SEEDS: RangeInclusive<u32> = 1..=999;

impl<'a> Draw<'a> {
    pub(super) fn schedule(&mut self, length: Duration) -> Result<Schedule> {
        let (choices, is_listed) = (self.choices, self.choices.are_listed());
        let background = choices.nemeses.iter().filter(|spec| spec.is_always());
        let mut overlays = Vec::from_iter(choices.nemeses.iter().filter(|spec| spec.is_overlay()));
        let (mut work, mut kinds) = choices.work_and_others();
        for others in [&mut work, &mut overlays] {
            if kinds.is_empty() {
                kinds.append(others);
            }
        }
        if !is_listed {
            if !self.chance(RUNS_WITH_OVERLAYS) {
                overlays.clear();
            }
            work = self.swarm_of_work(work);
            let cut = kinds.iter().copied().find(|spec| cuts_the_leader_off(spec));
            kinds.retain(|spec| !spec.entry.family().reaches_across_faults());
            kinds = self.swarm(kinds, length);
            if !work.is_empty() && self.chance(WORK_ON_A_CUT_LEADER) {
                kinds.extend(cut.filter(|cut| !kinds.contains(cut)));
            }
        }
        self.rng.shuffle(&mut kinds);

        let background = background.map(|spec| self.fault(spec));
        let mut schedule =
            Schedule::written(background.collect::<Result<_>>()?, Vec::new(), self.calm());
        let owed = |specs: &Vec<&'a Spec>| if is_listed { specs.clone() } else { Vec::new() };
        let (mut owed_overlays, mut owed_work) = (owed(&overlays), owed(&work));
        for (turn, kind) in kinds.iter().cycle().enumerate() {
            let owes = turn < kinds.len() || !owed_overlays.is_empty() || !owed_work.is_empty();
            if !owes && schedule.length() >= length {
                break;
            }
            let mut round = self.round(kind, turn == 0)?;
            if let Some(overlay) =
                owed_overlays.pop().or_else(|| self.pick_overlay(kind, &overlays))
            {
                self.add_overlay(&mut round, kind, overlay)?;
            }
            if self.chance(ROUNDS_WITH_AN_OVERLAP) {
                self.add_overlap(&mut round, &kinds)?;
            }
            let before = match owed_work.pop() {
                Some(owed) => self.add_work(&mut round, &[owed])?,
                None if self.chance(ROUNDS_WITH_WORK) => self.add_work(&mut round, &work)?,
                None => None,
            };
            if round.faults.iter().all(|it| !it.nemesis.is_operator_s_work()) && !is_listed {
                self.aim_at_a_common_point(&mut round.faults[0]);
            }
            round.faults.sort_by_key(|fault| fault.start);
            schedule.rounds_mut().extend(before.into_iter().chain([round]));
        }
        if schedule.rounds().is_empty() {
            schedule.last_calm = length;
        } else if !is_listed {
            self.surround(&mut schedule)?;
        }
        Ok(schedule)
    }

    fn pick_background(&mut self) -> Option<&'a Spec> {
        let share = if self.guide.has_datagrams {
            RUNS_OF_DATAGRAMS_WITH_BACKGROUND
        } else {
            RUNS_WITH_BACKGROUND
        };
        let packets = self.choices.timed().filter(|spec| spec.scope() == Scope::Links);
        let fit = |it: &Spec| {
            if it.entry.family().reaches_across_faults() { GOOD_FIT.powi(2) } else { 1.0 }
        };
        self.chance(share).then(|| self.pick("background ", packets, fit))?
    }

    /// The nemeses of one or two families.
    fn swarm_of_work(&mut self, mut work: Vec<&'a Spec>) -> Vec<&'a Spec> {
        let count = if self.chance(RUNS_WITH_WORK) { self.rng.usize(1..=2) } else { 0 };
        let picks = Vec::from_iter(
            (0..count).filter_map(|_| self.pick("with ", work.iter().copied(), |_| 1.0)),
        );
        work.retain(|spec| picks.iter().any(|it| family(it.entry.name) == family(spec.entry.name)));
        work
    }

    fn swarm(&mut self, mut candidates: Vec<&'a Spec>, length: Duration) -> Vec<&'a Spec> {
        let mut swarm = Vec::new();
        // Long runs are few, so each must try more.
        let filling =
            (length.div_duration_f64(self.choices.plan.interval) as usize).min(MOST_KINDS);
        for _ in 0..KINDS_PER_RUN[self.rng.usize(..KINDS_PER_RUN.len())].max(filling) {
            let Some(kind) = self.pick("", candidates.iter().copied(), |_| 1.0) else { break };
            candidates.retain(|other| other.entry != kind.entry);
            swarm.push(kind);
        }
        swarm
    }

    /// The guide counts the tries under each name with this prefix.
    pub(super) fn pick(
        &mut self,
        prefix: &str,
        nemeses: impl Iterator<Item = &'a Spec>,
        fit: impl Fn(&Spec) -> f64,
    ) -> Option<&'a Spec> {
        let reach = |spec: &Spec| match spec.entry.family().is_hidden_by_tcp() {
            true if self.guide.has_datagrams => GOOD_FIT,
            true => POOR_FIT,
            false => 1.0,
        };
        let weight = |spec| self.choices.weight(spec) * fit(spec) * reach(spec);
        let weighed = nemeses.map(|it| (format!("{prefix}{}", it.entry.name), weight(it), it));
        self.one_of(weighed.collect())
    }

    /// An overlay hits whom the round's first fault hits. A slow disk bites when the node then
    /// dies, and a wrong clock when it lives on out of touch.
    fn pick_overlay(&mut self, kind: &Spec, overlays: &[&'a Spec]) -> Option<&'a Spec> {
        let has_its_scope = overlays.iter().any(|overlay| overlay.scope() == kind.scope());
        let near =
            overlays.iter().copied().filter(|it| !has_its_scope || it.scope() == kind.scope());
        let is_deadly = kind.entry.family().threatens_the_last_write();
        let fit = |overlay: &Spec| {
            let is_on_disk = overlay.entry.family().oversight() == Supervision::DISK;
            if is_on_disk == is_deadly { GOOD_FIT } else { 1.0 }
        };
        let prefix = format!("{} + ", kind.entry.name);
        self.chance(ROUNDS_WITH_AN_OVERLAY).then(|| self.pick(&prefix, near, fit))?
    }

    pub(super) fn calm(&mut self) -> Duration {
        match self.choices.base.nemesis_interval {
            Some(fixed) => self.part_of(fixed, FIXED_CALM),
            None => self.part_of(self.choices.plan.interval, CALM).min(LONGEST_CALM),
        }
    }

    fn round(&mut self, kind: &Spec, is_first: bool) -> Result<Round> {
        let fault = self.timed_fault(kind)?;
        // Without calm it meets a system that is still recovering from the round before.
        let may_hurry = !is_first && fault.until.is_none() && fault.when.is_none();
        let is_fixed = self.choices.base.nemesis_interval.is_some();
        let hurries = may_hurry && !is_fixed && self.chance(ROUNDS_WITHOUT_CALM);
        Ok(Round { calm: if hurries { Duration::ZERO } else { self.calm() }, faults: vec![fault] })
    }

    fn add_overlay(&mut self, round: &mut Round, kind: &Spec, overlay: &Spec) -> Result<()> {
        let (mut fault, first) = (self.fault(overlay)?, &mut round.faults[0]);
        if overlay.scope() == kind.scope() && first.who != Selector::Any {
            fault.who = first.who.clone();
        }
        fault.until = Some(Until::OthersHealed);
        let offset = self.part_of(first.length, OVERLAY_START);
        if self.chance(OVERLAYS_THAT_COME_FIRST) {
            first.start = offset;
        } else {
            fault.start = offset;
        }
        round.faults.push(fault);
        Ok(())
    }

    /// Two faults on one process would undo each other, and amid a fault nobody may lead.
    pub(super) fn may_overlap(&self, added: &Spec, faults: &[Fault]) -> bool {
        let is_on_links = |spec: &Spec| spec.scope() == Scope::Links;
        let mut others = faults.iter().map(|it| &it.nemesis).filter(|it| it.takes_nodes_out());
        others.all(|other| {
            (self.choices.may_lose_a_majority() || is_on_links(added) || is_on_links(other))
                && !(hits_a_process(added) && hits_a_process(other))
                && (added.scope() != Scope::Leader || other.scope() != Scope::Leader)
        })
    }

    pub(super) fn add_overlap(&mut self, round: &mut Round, swarm: &[&Spec]) -> Result<()> {
        let goes_with_it = |other: &&&Spec| {
            other.entry != round.faults[0].nemesis.entry
                && other.scope() != Scope::Rolling
                && self.may_overlap(other, &round.faults)
        };
        let fitting: Vec<_> = swarm.iter().filter(goes_with_it).collect();
        let Some(other) = self.rng.choice(fitting) else { return Ok(()) };
        let mut fault = self.timed_fault(other)?;
        fault.start = self.part_of(round.faults[0].length, OVERLAP_START);
        round.faults.push(fault);
        Ok(())
    }

    /// An operator's work amid the round's first fault, or else in the round that it gives, so that
    /// the fault meets what the work has left.
    pub(super) fn add_work(
        &mut self,
        round: &mut Round,
        work: &[&'a Spec],
    ) -> Result<Option<Round>> {
        let Some(spec) = self.pick("", work.iter().copied(), |_| 1.0) else { return Ok(None) };
        let main = &round.faults[0];
        let mut faults = vec![self.fault(spec)?];
        if spec.scope() == Scope::Members && self.chance(CHANGES_THAT_COME_IN_PAIRS) {
            faults.push(self.fault(spec)?);
        }
        let scope = main.nemesis.scope();
        let start = if scope == Scope::FirstAtPoint || main.event_trigger().is_some() {
            main.start
        } else if !scope.spares_a_majority()
            || scope == Scope::Rolling
            || (!cuts_the_leader_off(&main.nemesis) && self.chance(WORK_THAT_COMES_FIRST))
        {
            // What the work has promised must hold from the moment that it is done.
            let is_sudden =
                hits_a_process(&main.nemesis) && main.until.is_none() && self.rng.bool();
            let between = if is_sudden { Duration::ZERO } else { CALM_AFTER_WORK };
            round.faults[0].when.take_if(|_| is_sudden);
            let calm = std::mem::replace(&mut round.calm, between);
            return Ok(Some(Round { calm: calm.max(CALM_AFTER_WORK), faults }));
        } else {
            main.start + self.part_of(main.length, WORK_START)
        };
        let length = self.part_of(self.choices.plan.interval, SHORT);
        round.faults.extend(faults.into_iter().map(|fault| Fault { start, length, ..fault }));
        Ok(None)
    }

    /// Adds what gives the other faults their effect: messages from before them, and a last crash,
    /// since only a start from the disks shows what is on them.
    pub(super) fn surround(&mut self, schedule: &mut Schedule) -> Result<()> {
        if let Some(spec) = self.pick_background() {
            schedule.background.push(self.fault(spec)?);
        }
        let crashes = self.choices.timed().filter(|spec| {
            spec.scope() == Scope::All && spec.entry.family().threatens_the_last_write()
        });
        let harshest =
            crashes.max_by_key(|spec| spec.entry.family().oversight() == Supervision::DISK);
        if let Some(crash) = harshest.filter(|_| self.chance(RUNS_THAT_END_IN_A_CRASH)) {
            let length = self.part_of(self.choices.plan.interval, BLINK);
            let faults = vec![Fault { length, ..self.timed_fault(crash)? }];
            schedule.rounds_mut().push(Round { calm: self.calm(), faults });
        }
        Ok(())
    }

    pub(super) fn timed_fault(&mut self, spec: &Spec) -> Result<Fault> {
        let mut fault = self.fault(spec)?;
        let threatens = spec.entry.family().threatens_the_last_write();
        fault.when = (threatens && self.chance(FAULTS_AFTER_A_WRITE)).then_some(Trigger::Write);
        if !self.choices.given.has_nemesis && self.chance(FAULTS_AT_THEIR_SUREST) {
            fault.make_surest();
        }
        let scope = spec.scope();
        let topology = &self.choices.plan.topology;
        let can_fail_over = fault.minority_taken(topology) > 0 && topology.minority() > 0;
        let failovers =
            if scope == Scope::Leader { LEADERS_UNTIL_FAILOVER } else { FAULTS_UNTIL_FAILOVER };
        let shares = if self.choices.base.nemesis_interval.is_some() {
            FIXED_LENGTH
        } else if scope == Scope::Rolling {
            SHORT
        } else if self.chance(LONG_FAULTS) {
            LONG
        } else if scope == Scope::Links {
            USUAL
        } else if self.chance(BLINKS) {
            BLINK
        } else if !scope.spares_a_majority() {
            SHORT
        } else if can_fail_over && self.chance(failovers) {
            fault.until = Some(Until::Failover);
            SHORT
        } else {
            USUAL
        };
        fault.length = self.part_of(self.choices.plan.interval, shares);
        Ok(fault)
    }

    pub(super) fn fault(&mut self, spec: &Spec) -> Result<Fault> {
        let nemesis =
            spec.vary(&self.choices.plan.topology, &mut self.rng).or_usage("--nemesis")?;
        Ok(Fault { who: self.victims(spec), ..Fault::new(nemesis, self.rng.u32(SEEDS)) })
    }

    /// Named where it can be, so that an overlay can hit the same and the finding says whom.
    pub(super) fn victims(&mut self, spec: &Spec) -> Selector {
        let (topology, scope) = (&self.choices.plan.topology, spec.scope());
        let mut pool = topology.replicas.clone();
        match scope {
            Scope::One if topology.has_followers() && self.rng.bool() => return Selector::Follower,
            // A partition then takes the busiest node, which is most likely the leader.
            Scope::One if spec.entry.needs_namespaces() && self.rng.bool() => {
                return Selector::Any;
            }
            Scope::One | Scope::Minority | Scope::Majority | Scope::FrontEnd => {
                self.rng.shuffle(&mut pool)
            }
            Scope::SameOne => {}
            // The others stay behind, for the faults that follow.
            Scope::Rolling if self.rng.bool() => {
                return Selector::Nodes(Vec::from_iter(self.rng.choice(pool)));
            }
            _ => return Selector::Any,
        }
        Selector::Nodes(pick_victims(scope, topology, &mut pool, usize::MAX, &mut self.rng))
    }
}

/// It then still takes commands, which nobody else hears of.
fn cuts_the_leader_off(spec: &Spec) -> bool {
    spec.scope() == Scope::Leader && spec.entry.needs_namespaces()
}

pub(super) fn hits_a_process(spec: &Spec) -> bool {
    spec.takes_nodes_out() && !spec.entry.needs_namespaces()
}
