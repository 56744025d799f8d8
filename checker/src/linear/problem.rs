//! One object's calls, and the state machine that judges them.

use std::ops::Range;

use super::call::{Action, Call, Calls, State, Time};
use super::facts::Facts;
use super::finding::Findings;
use super::model::Effect;
use crate::meter::{Meter, Stop};
use crate::{History, Operation};

/// A model, as the checker drives it.
pub(crate) trait Spec: Sync {
    /// Says what is wrong with an operation that the model does not know.
    fn validate(&self, operation: &Operation) -> Result<(), String>;

    /// Splits a key's operations into groups that cannot affect each other.
    fn parts<'h>(&self, operations: Vec<&'h Operation>) -> Vec<Vec<&'h Operation>> {
        vec![operations]
    }

    /// The operations have passed [`Spec::validate`].
    fn compile<'a>(
        &'a self,
        operations: &'a [&'a Operation],
        meter: &mut Meter,
    ) -> Result<Problem<'a>, Stop>;

    /// The words that follow "client 3".
    fn describe(&self, operation: &Operation) -> String;

    /// A slip that would account for `culprit`, one of a key's `operations`.
    fn hint(
        &self,
        _culprit: &Operation,
        _operations: &[&Operation],
        _history: &History,
    ) -> Option<String> {
        None
    }
}

/// What can be said without a search.
pub(crate) enum Shortcut {
    Valid,
    /// Its list is never empty.
    Invalid(Findings),
    Undecided,
}

/// A state machine over numbered states and actions.
pub(crate) trait Machine {
    fn step(&self, state: State, action: Action) -> Option<State>;

    fn effect(&self, action: Action) -> Effect;

    /// True of registers alone: each action is the state it needs and the state it leaves, either
    /// of which may be [`NONE`](super::call::NONE).
    fn actions_are_state_pairs(&self) -> bool {
        false
    }

    /// Whether nothing but overwrites and updates can happen from here until the next overwrite.
    /// Updates lead from such a state to another.
    fn is_unobservable(&self, _state: State) -> bool {
        false
    }

    fn facts(&self) -> Option<&dyn Facts> {
        None
    }

    fn shortcut(&self, _problem: &Problem, _meter: &mut Meter) -> Result<Shortcut, Stop> {
        Ok(Shortcut::Undecided)
    }

    /// Spans of time, in order and ending by `before`, such that a linearizable history stays
    /// linearizable without the definite calls invoked in them.
    fn detours(&self, _calls: &[Call], _before: Time) -> Vec<Range<Time>> {
        Vec::new()
    }

    /// The memory that the table of states takes when it next grows.
    fn growth_bytes(&self) -> usize {
        0
    }
}

pub(crate) struct Problem<'a> {
    pub calls: Vec<Call>,
    pub failed: Vec<Call>,
    pub machine: Box<dyn Machine + 'a>,
}

impl<'a> Problem<'a> {
    pub fn new(calls: Calls, machine: impl Machine + 'a) -> Self {
        let Calls { possible, failed } = calls;
        Self { calls: possible, failed, machine: Box::new(machine) }
    }

    pub fn call(&self, index: u32) -> Call {
        self.calls[index as usize]
    }

    pub fn is_read(&self, call: &Call) -> bool {
        self.machine.effect(call.action) == Effect::ReadOnly
    }
}
