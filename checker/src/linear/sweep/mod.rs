//! The search: one pass over the completions that carries along every way to linearize the past.
//!
//! It is the just-in-time linearization of Lowe ("Testing for linearizability"), breadth first. A
//! configuration names only open calls, and one that another dominates is dropped, so memory
//! follows the concurrency and not the length of the history.

mod beam;
mod bits;
mod config;
mod expand;
mod open;
mod reach;
mod spares;

use std::cmp::Reverse;

pub(crate) use beam::Beam;
use bits::Bits;
use config::Config;
use expand::{Expansion, Scratch};
use open::Open;
pub(crate) use spares::Pooling;
use spares::Spares;

use super::call::{Call, Time, completion_order};
use super::problem::Machine;
use crate::meter::{Meter, Stop};

const MOST_OPEN_CALLS: usize = 8192;

/// In completions.
const LEAST_CHECKPOINT_GAP: usize = 4;

pub(crate) trait Sweep {
    /// The definite calls in the order of their completions.
    fn order(&self) -> &[u32];

    /// How many completions lie behind.
    fn position(&self) -> usize;

    /// Goes on to position `until`. False if it gets stuck earlier.
    fn advance(&mut self, until: usize, beam: Beam, meter: &mut Meter) -> Result<bool, Stop>;

    /// Whether no beam has left anything out on the way here.
    fn is_exhaustive(&self) -> bool;

    /// Goes back to this position or a little further.
    fn rewind(&mut self, position: usize);
}

pub(crate) fn start<'a>(
    calls: &'a [Call],
    machine: &'a dyn Machine,
    pooling: Pooling,
    meter: &mut Meter,
) -> Result<Box<dyn Sweep + 'a>, Stop> {
    meter.charge(200 + 4 * calls.len())?;
    let timeline = Timeline::new(calls);
    let mut spares = Spares::new(calls, machine, pooling);
    // Registers have a finer rule, in `reach`.
    if let Some(facts) = machine.facts()
        && !(spares.kinds.is_empty() || machine.actions_are_state_pairs())
    {
        spares.note_needs(calls, facts, meter)?;
    }
    // The fewest words of 64 bits that hold a bit for each slot.
    Ok(match timeline.slot_count {
        0..=64 => Box::new(Sweeper::<1>::new(timeline, machine, spares)),
        65..=256 => Box::new(Sweeper::<4>::new(timeline, machine, spares)),
        257..=1024 => Box::new(Sweeper::<16>::new(timeline, machine, spares)),
        1025..=MOST_OPEN_CALLS => Box::new(Sweeper::<128>::new(timeline, machine, spares)),
        count => {
            return Err(Stop::Limit(format!(
                "{count} operations were in progress at once, and the search takes {MOST_OPEN_CALLS}"
            )));
        }
    })
}

struct Timeline<'a> {
    calls: &'a [Call],
    order: Vec<u32>,
    /// Each definite call's slot, which no call that overlaps it shares.
    slots: Vec<u32>,
    slot_count: usize,
}

impl<'a> Timeline<'a> {
    fn new(calls: &'a [Call]) -> Self {
        let order = completion_order(calls);
        let mut slots = vec![0; calls.len()];
        let mut free = Vec::new();
        let mut slot_count = 0;
        let mut completions = order.iter().map(|&call| call as usize).peekable();
        for (index, call) in calls.iter().enumerate().filter(|(_, call)| call.is_definite()) {
            while let Some(done) = completions.next_if(|&done| calls[done].precedes(call)) {
                free.push(slots[done]);
            }
            slots[index] = free.pop().unwrap_or_else(|| {
                slot_count += 1;
                slot_count as u32 - 1
            });
        }
        Self { calls, order, slots, slot_count }
    }

    /// The time of the completion just before this position.
    fn time_at(&self, position: usize) -> Time {
        position.checked_sub(1).map_or(0, |last| self.calls[self.order[last] as usize].complete)
    }
}

struct Checkpoint {
    position: usize,
    /// Where its frontier starts in `Sweeper::saved`.
    first_config: usize,
    journal_len: usize,
    is_exhaustive: bool,
}

struct Sweeper<'a, const W: usize> {
    timeline: Timeline<'a>,
    machine: &'a dyn Machine,
    spares: Spares,
    open: Open<W>,
    frontier: Vec<Config<W>>,
    position: usize,
    invoked: usize,
    is_exhaustive: bool,
    checkpoints: Vec<Checkpoint>,
    saved: Vec<Config<W>>,
    scratch: Scratch<W>,
}

impl<'a, const W: usize> Sweeper<'a, W> {
    fn new(timeline: Timeline<'a>, machine: &'a dyn Machine, spares: Spares) -> Self {
        let mut sweeper = Self {
            open: Open::new(timeline.slot_count),
            timeline,
            machine,
            spares,
            frontier: vec![Config::initial()],
            position: 0,
            invoked: 0,
            is_exhaustive: true,
            checkpoints: Vec::new(),
            saved: Vec::new(),
            scratch: Scratch::new(),
        };
        sweeper.save();
        sweeper
    }

    fn save(&mut self) {
        if self.frontier[0].usage.len() > 0 {
            let usages = self.frontier.iter_mut().map(|config| &mut config.usage);
            self.spares.share(&mut usages.collect::<Vec<_>>());
        }
        self.checkpoints.push(Checkpoint {
            position: self.position,
            first_config: self.saved.len(),
            journal_len: self.spares.journal_len(),
            is_exhaustive: self.is_exhaustive,
        });
        self.saved.extend_from_slice(&self.frontier);
    }

    fn open_call(&mut self, index: usize) -> usize {
        let (call, slot) = (self.timeline.calls[index], self.timeline.slots[index] as usize);
        self.open.insert(slot, call, self.machine.effect(call.action));
        slot
    }

    fn invoke_until(&mut self, time: Time, meter: &mut Meter) -> Result<(), Stop> {
        let calls = self.timeline.calls;
        while let Some(call) = calls.get(self.invoked).filter(|call| call.invoke < time) {
            if call.is_definite() {
                let slot = self.open_call(self.invoked);
                for config in &mut self.frontier {
                    let fits = self.machine.step(config.state, call.action) == Some(config.state);
                    config.owed.set(slot, !fits);
                }
            }
            self.invoked += 1;
            meter.charge(2 + self.frontier.len() + self.timeline.slot_count / 8)?;
        }
        Ok(())
    }

    fn complete(&mut self, slot: usize, beam: Beam, meter: &mut Meter) -> Result<(), Stop> {
        if self.open.changes.has(slot) || self.frontier.iter().any(|config| config.owed.has(slot)) {
            meter.keep_free(self.machine.growth_bytes());
            let Self { machine, open, spares, scratch, frontier, .. } = self;
            self.is_exhaustive &=
                Expansion::new(*machine, open, spares, scratch, beam, slot).run(frontier, meter)?;
        }
        if self.frontier.len() > beam.width {
            self.frontier.select_nth_unstable_by_key(beam.width, |config| {
                let commitments = config.owed.count() + config.spent.count();
                (config.cost, commitments, Reverse(config.last_overwrite))
            });
            self.frontier.truncate(beam.width);
            self.is_exhaustive = false;
        }
        Ok(())
    }
}

impl<const W: usize> Sweep for Sweeper<'_, W> {
    fn order(&self) -> &[u32] {
        &self.timeline.order
    }

    fn position(&self) -> usize {
        self.position
    }

    fn advance(&mut self, until: usize, beam: Beam, meter: &mut Meter) -> Result<bool, Stop> {
        while self.position < until.min(self.timeline.order.len()) {
            // Wide frontiers are saved seldom, so that all checkpoints together stay linear in size.
            let last_saved = self.checkpoints.last().map_or(0, |checkpoint| checkpoint.position);
            if self.position
                >= last_saved + LEAST_CHECKPOINT_GAP + self.frontier.len() * Bits::<W>::WEIGHT
            {
                self.save();
            }
            let call = self.timeline.order[self.position] as usize;
            let slot = self.timeline.slots[call] as usize;
            self.invoke_until(self.timeline.calls[call].complete, meter)?;
            self.complete(slot, beam, meter)?;
            if self.frontier.is_empty() {
                return Ok(false);
            }
            self.open.remove(slot);
            self.position += 1;
        }
        Ok(true)
    }

    fn is_exhaustive(&self) -> bool {
        self.is_exhaustive
    }

    fn rewind(&mut self, position: usize) {
        let kept = self.checkpoints.partition_point(|checkpoint| checkpoint.position <= position);
        if let Some(dropped) = self.checkpoints.get(kept) {
            self.saved.truncate(dropped.first_config);
        }
        self.checkpoints.truncate(kept);
        let Checkpoint { position, first_config, journal_len, is_exhaustive } =
            self.checkpoints[kept - 1];
        self.frontier.clear();
        self.frontier.extend_from_slice(&self.saved[first_config..]);
        self.spares.undo_sharing(journal_len);
        self.is_exhaustive = is_exhaustive;

        let time = self.timeline.time_at(position);
        let calls = self.timeline.calls;
        self.invoked = calls.partition_point(|call| call.invoke < time);
        for slot in (self.open.all - self.open.invoked_before(self.open.all, time)).slots() {
            self.open.remove(slot);
        }
        for undone in position..self.position {
            let call = self.timeline.order[undone] as usize;
            if call < self.invoked {
                self.open_call(call);
            }
        }
        self.position = position;
    }
}
