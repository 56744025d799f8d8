//! Finds the ways in which a completing call, the target, can have taken effect.
//!
//! Any linearization can be put off until each call takes effect only when it, or one after it,
//! completes. Cut it into blocks, each an overwrite and what follows up to the next. Then, when
//! the target completes, one of three things is true:
//!
//! - it needs nothing, because it has a place already;
//! - it ends a sequence of calls that take effect now. At most one of them need be an overwrite,
//!   because the blocks between two overwrites leave no trace and can be decided later;
//! - it is in such a hidden block, which is now put just before the last overwrite.

use super::beam::Beam;
use super::bits::Bits;
use super::config::{Antichain, Config};
use super::open::Open;
use super::reach::Reach;
use super::spares::Spares;
use crate::linear::call::{State, Time};
use crate::linear::problem::Machine;
use crate::meter::{Meter, Stop};

/// The tables double when their lengths pass powers of two. The meter is told what that will take
/// during the last `WARNING_MEMBERS` before each multiple of `GROWTH_PERIOD`.
const GROWTH_PERIOD: usize = 1024;
const WARNING_MEMBERS: usize = 64;

/// How far the sequence that holds the target has come.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Phase {
    BeforeOverwrite,
    AfterOverwrite,
    /// In a hidden block, after which the state is `resume` again.
    Hidden {
        resume: State,
        has_target: bool,
    },
}

/// Moves that need a timed-out call wait until all cheaper ones have been tried.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Definite,
    TimedOut,
}

/// Buffers that outlive one completion.
pub(super) struct Scratch<const W: usize> {
    partial: Antichain<W, Phase>,
    finished: Antichain<W, ()>,
    deferred: Vec<usize>,
    reach: Reach,
}

impl<const W: usize> Scratch<W> {
    pub fn new() -> Self {
        let (partial, finished) = (Antichain::new(), Antichain::new());
        Self { partial, finished, deferred: Vec::new(), reach: Reach::default() }
    }
}

pub(super) struct Expansion<'a, const W: usize> {
    machine: &'a dyn Machine,
    open: &'a Open<W>,
    spares: &'a Spares,
    scratch: &'a mut Scratch<W>,
    beam: Beam,
    target: usize,
    now: Time,
    is_register: bool,
    lowest_cost: Option<u32>,
    is_exhaustive: bool,
    work: usize,
}

impl<'a, const W: usize> Expansion<'a, W> {
    pub fn new(
        machine: &'a dyn Machine,
        open: &'a Open<W>,
        spares: &'a Spares,
        scratch: &'a mut Scratch<W>,
        beam: Beam,
        target: usize,
    ) -> Self {
        scratch.partial.clear();
        scratch.finished.clear();
        scratch.deferred.clear();
        Self {
            machine,
            open,
            spares,
            scratch,
            beam,
            target,
            now: open.slots[target].call.complete,
            is_register: machine.actions_are_state_pairs(),
            lowest_cost: None,
            is_exhaustive: true,
            work: 0,
        }
    }

    /// Replaces the frontier with its successors. False if the beam left some out.
    pub fn run(mut self, frontier: &mut Vec<Config<W>>, meter: &mut Meter) -> Result<bool, Stop> {
        if self.is_register {
            self.scratch.reach.find_definite(self.open, self.target);
        }
        for config in frontier.drain(..) {
            if self.has_target(&config) {
                self.finish(config);
            } else {
                if !config.owed.has(self.target) {
                    self.finish(config.clone());
                }
                self.work += self.scratch.partial.insert(config, Phase::BeforeOverwrite);
            }
            self.pay(meter)?;
        }
        self.explore(meter)?;
        let finished = self.scratch.finished.members.drain(..);
        frontier.extend(finished.filter(|member| !member.is_dominated).map(|member| member.config));
        Ok(self.is_exhaustive)
    }

    fn pay(&mut self, meter: &mut Meter) -> Result<(), Stop> {
        let until_growth = GROWTH_PERIOD - self.scratch.partial.members.len() % GROWTH_PERIOD;
        if until_growth < WARNING_MEMBERS {
            let tables = self.scratch.partial.growth_bytes() + self.scratch.finished.growth_bytes();
            meter.keep_free(tables + self.machine.growth_bytes());
        }
        meter.charge(Bits::<W>::WEIGHT * std::mem::take(&mut self.work))
    }

    fn explore(&mut self, meter: &mut Meter) -> Result<(), Stop> {
        let kind_count = self.spares.kinds_before(self.now);
        let mut explored = 0;
        let mut knows_useful_kinds = false;
        loop {
            while explored < self.scratch.partial.members.len() {
                self.extend(explored, Stage::Definite);
                self.pay(meter)?;
                if kind_count > 0 {
                    self.scratch.deferred.push(explored);
                }
                explored += 1;
            }
            let Scratch { partial, deferred, reach, .. } = &mut *self.scratch;
            deferred.retain(|&member| !partial.members[member].is_dominated);
            let cost = |member: usize| partial.members[member].config.cost;
            let Some(cheapest) = deferred.iter().map(|&member| cost(member)).min() else {
                return Ok(());
            };
            if self.lowest_cost.is_some_and(|lowest| {
                cheapest >= lowest.saturating_add(self.beam.slack)
                    || partial.members.len() >= self.beam.most_partial()
            }) {
                self.is_exhaustive = false;
                return Ok(());
            }
            self.work += deferred.len();
            let batch: Vec<_> =
                deferred.extract_if(.., |member| cost(*member) == cheapest).collect();
            if !knows_useful_kinds {
                knows_useful_kinds = true;
                if self.is_register {
                    let most = self.beam.most_partial();
                    self.is_exhaustive &=
                        reach.find_possible(self.open, self.target, self.spares, kind_count, most);
                } else {
                    reach.useful_kinds.clear();
                    let is_needed =
                        |&kind: &u32| self.spares.kinds[kind as usize].needed_until >= self.now;
                    reach.useful_kinds.extend((0..kind_count).filter(is_needed));
                    self.work += kind_count as usize / 4;
                }
                self.work += 4 * reach.useful_kinds.len();
            }
            for member in batch {
                self.extend(member, Stage::TimedOut);
                self.pay(meter)?;
            }
        }
    }

    fn has_target(&self, config: &Config<W>) -> bool {
        config.spent.has(self.target)
            || !(self.open.changes.has(self.target) || config.owed.has(self.target))
    }

    /// Tries each call as the next after a partial sequence.
    fn extend(&mut self, member: usize, stage: Stage) {
        let member = &self.scratch.partial.members[member];
        if member.is_dominated {
            return;
        }
        let config = member.config.clone();
        let phase = member.tag;
        let open = self.open;
        let unspent = open.changes - config.spent;
        let old = open.invoked_before(unspent, config.last_overwrite);
        let usable = if matches!(phase, Phase::Hidden { .. }) { old } else { unspent };
        self.work += 4 + unspent.count();

        for slot in (usable - open.overwrites).slots() {
            // An equal call that completes earlier goes first, unless it is the better to keep.
            let mut twins = open.slots[slot].earlier_twins & usable;
            if config.owed.has(slot) {
                twins = twins & config.owed;
            }
            if !old.has(slot) {
                twins = twins - old;
            }
            if twins.is_empty() {
                self.take_definite(&config, slot, phase, stage);
            }
        }
        let hidden = Phase::Hidden { resume: config.state, has_target: false };
        let can_hide = self.target_can_hide(&config);
        let new_blocks = [
            (Phase::AfterOverwrite, unspent & open.overwrites, true),
            (hidden, old & open.overwrites, can_hide),
        ];
        let may_overwrite = phase == Phase::BeforeOverwrite;
        let new_blocks =
            new_blocks.iter().filter(|&&(_, _, is_allowed)| may_overwrite && is_allowed);
        for &(block, overwrites, _) in new_blocks.clone() {
            if open.overwrites.has(self.target) {
                self.take_definite(&config, self.target, block, stage);
                continue;
            }
            for slot in overwrites.slots() {
                if (open.slots[slot].earlier_twins & overwrites).is_empty() {
                    self.take_definite(&config, slot, block, stage);
                }
            }
        }
        if stage == Stage::Definite {
            return;
        }
        for position in 0..self.scratch.reach.useful_kinds.len() {
            let index = self.scratch.reach.useful_kinds[position] as usize;
            let kind = &self.spares.kinds[index];
            if !kind.is_overwrite {
                self.take_timed_out(&config, index, phase);
            } else if !open.overwrites.has(self.target) {
                for &(block, overwrites, _) in new_blocks.clone() {
                    // An open twin would expire, so it goes first.
                    let has_twin = overwrites.slots().any(|slot| open.action(slot) == kind.action);
                    if !(has_twin && kind.is_counted()) {
                        self.take_timed_out(&config, index, block);
                    }
                }
            }
        }
    }

    fn target_can_hide(&self, config: &Config<W>) -> bool {
        self.open.slots[self.target].call.invoke < config.last_overwrite
    }

    /// Whether no overwrite can come between a register's next state and the target.
    fn must_lead_to_target(&self, phase: Phase) -> bool {
        self.is_register
            && matches!(phase, Phase::AfterOverwrite | Phase::Hidden { has_target: false, .. })
    }

    fn take_definite(&mut self, config: &Config<W>, slot: usize, phase: Phase, stage: Stage) {
        let (action, reach) = (self.open.action(slot), &self.scratch.reach);
        let is_due = if slot == self.target
            || !self.must_lead_to_target(phase)
            || reach.is_definite(action.1)
        {
            stage == Stage::Definite
        } else {
            stage == Stage::TimedOut && reach.is_possible(action.1)
        };
        let Some(state) = is_due.then(|| self.machine.step(config.state, action)).flatten() else {
            return;
        };
        let is_overwrite = self.open.overwrites.has(slot);
        // Where nobody looks, order is free: the target goes first, and the rest can wait.
        let is_worthwhile = match slot == self.target {
            true if is_overwrite || phase == Phase::BeforeOverwrite => true,
            true => !self.machine.is_unobservable(state),
            false => {
                (state != config.state || is_overwrite) && !self.machine.is_unobservable(state)
            }
        };
        if is_worthwhile {
            let mut next = Config { state, ..config.clone() };
            next.spent.set(slot, true);
            next.owed.set(slot, false);
            self.arrive(next, phase, is_overwrite);
        }
    }

    fn take_timed_out(&mut self, config: &Config<W>, kind: usize, phase: Phase) {
        self.work += 1;
        let kind = &self.spares.kinds[kind];
        let Some(state) = self.machine.step(config.state, kind.action) else { return };
        if state == config.state && !kind.is_overwrite
            || self.machine.is_unobservable(state)
            || self.must_lead_to_target(phase) && !self.scratch.reach.is_possible(state)
        {
            return;
        }
        self.work += 8;
        let is_hidden = matches!(phase, Phase::Hidden { .. });
        let time = if is_hidden { config.last_overwrite } else { self.now };
        let taken = self.spares.take(kind, &config.usage, time, config.last_overwrite);
        if let Some((usage, cost)) = taken {
            let next = Config { state, usage, cost: config.cost + cost, ..*config };
            self.arrive(next, phase, kind.is_overwrite);
        }
    }

    /// Takes in a configuration whose state has just been set.
    fn arrive(&mut self, mut config: Config<W>, mut phase: Phase, by_overwrite: bool) {
        let present: Bits<W> = match phase {
            Phase::Hidden { .. } => self.open.invoked_before(config.owed, config.last_overwrite),
            _ if by_overwrite => {
                config.last_overwrite = self.now;
                config.usage.note_overwrite();
                config.owed = config.owed - self.open.unconditional;
                config.owed
            }
            _ => config.owed,
        };
        for slot in present.slots() {
            self.work += 1;
            if self.machine.step(config.state, self.open.action(slot)) == Some(config.state) {
                config.owed.set(slot, false);
            }
        }
        if self.has_target(&config) {
            let Phase::Hidden { resume, .. } = phase else { return self.finish(config) };
            self.finish(Config { state: resume, ..config.clone() });
            let followers = self.open.changes - self.open.overwrites - config.spent;
            if followers.is_empty() && self.spares.kinds.is_empty() {
                return;
            }
            phase = Phase::Hidden { resume, has_target: true };
        }
        if self.scratch.partial.members.len() < self.beam.most_partial() {
            self.work += self.scratch.partial.insert(config, phase);
        } else {
            self.is_exhaustive = false;
        }
    }

    fn finish(&mut self, mut config: Config<W>) {
        config.spent.set(self.target, false);
        self.lowest_cost = Some(self.lowest_cost.map_or(config.cost, |cost| cost.min(config.cost)));
        self.work += self.scratch.finished.insert(config, ());
    }
}
