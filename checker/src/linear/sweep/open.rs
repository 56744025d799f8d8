//! The definite calls that are invoked and not yet complete. Each has a slot.

use super::bits::Bits;
use crate::linear::call::{Action, Call, Time};
use crate::linear::model::Effect;

#[derive(Clone, Copy)]
pub(super) struct Slot<const W: usize> {
    pub call: Call,
    /// The open calls with the same action that complete earlier.
    pub earlier_twins: Bits<W>,
}

pub(super) struct Open<const W: usize> {
    pub slots: Vec<Slot<W>>,
    pub all: Bits<W>,
    /// Those that may change the state.
    pub changes: Bits<W>,
    pub overwrites: Bits<W>,
    /// Those that can happen in every state.
    pub unconditional: Bits<W>,
}

impl<const W: usize> Open<W> {
    pub fn new(slot_count: usize) -> Self {
        let call = Call { operation: 0, invoke: 0, complete: 0, action: Action::default() };
        Self {
            slots: vec![Slot { call, earlier_twins: Bits::EMPTY }; slot_count],
            all: Bits::EMPTY,
            changes: Bits::EMPTY,
            overwrites: Bits::EMPTY,
            unconditional: Bits::EMPTY,
        }
    }

    pub fn action(&self, slot: usize) -> Action {
        self.slots[slot].call.action
    }

    pub fn invoked_before(&self, among: Bits<W>, time: Time) -> Bits<W> {
        let mut earlier = among;
        among.slots().for_each(|slot| earlier.set(slot, self.slots[slot].call.invoke < time));
        earlier
    }

    pub fn insert(&mut self, slot: usize, call: Call, effect: Effect) {
        let mut earlier_twins = Bits::EMPTY;
        if effect != Effect::ReadOnly {
            for other_slot in self.changes.slots() {
                let other = &mut self.slots[other_slot];
                let is_twin = other.call.action == call.action;
                let is_earlier = other.call.complete < call.complete;
                earlier_twins.set(other_slot, is_twin && is_earlier);
                other.earlier_twins.set(slot, is_twin && !is_earlier);
            }
        }
        self.slots[slot] = Slot { call, earlier_twins };
        self.all.set(slot, true);
        self.changes.set(slot, effect != Effect::ReadOnly);
        self.overwrites.set(slot, effect == Effect::Overwrite);
        self.unconditional.set(slot, matches!(effect, Effect::Overwrite | Effect::Update));
    }

    pub fn remove(&mut self, slot: usize) {
        for set in [&mut self.all, &mut self.changes, &mut self.overwrites, &mut self.unconditional]
        {
            set.set(slot, false);
        }
    }
}
