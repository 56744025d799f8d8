//! One object's operations, reduced to small integers.

use std::ops::Range;

use smallvec::SmallVec;

use super::{Effect, Finding};
use crate::meter::{Meter, Stop};
use crate::{History, Operation, Outcome};

/// A state's number. The initial state is 0.
pub(crate) type State = u32;
/// An event's position plus one, so that 0 precedes everything.
pub(crate) type Time = u32;
pub(crate) type Ids = SmallVec<[u32; 2]>;

/// The completion of an operation that timed out.
pub(crate) const NEVER: Time = Time::MAX;
pub(crate) const NONE: u32 = u32::MAX;

/// Means something only to the [`Machine`] that made it. Equal actions are interchangeable.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Action(pub u32, pub u32);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Call {
    /// A position among the operations given to [`Spec::compile`].
    pub operation: u32,
    pub invoke: Time,
    pub complete: Time,
    pub action: Action,
}

impl Call {
    /// Whether it must take effect. Otherwise it timed out, and may.
    pub fn is_definite(&self) -> bool {
        self.complete != NEVER
    }

    pub fn precedes(&self, other: &Call) -> bool {
        self.complete < other.invoke
    }
}

/// Positions of the definite calls, in the order of their completions.
pub(crate) fn completion_order(calls: &[Call]) -> Vec<u32> {
    let definite = (0..).zip(calls).filter(|(_, call)| call.is_definite());
    let mut order: Vec<u64> =
        definite.map(|(index, call)| u64::from(call.complete) << 32 | index).collect();
    order.sort_unstable();
    order.iter().map(|&packed| packed as u32).collect()
}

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

    /// Slips that would account for `culprit`, one of a key's `operations`.
    fn hints(
        &self,
        _culprit: &Operation,
        _operations: &[&Operation],
        _history: &History,
    ) -> Vec<String> {
        Vec::new()
    }
}

/// What can be said without a search.
pub(crate) enum Shortcut {
    Valid,
    /// Earliest first, and never empty.
    Invalid(Vec<Finding>),
    Undecided,
}

/// A state machine over numbered states and actions.
pub(crate) trait Machine {
    fn step(&self, state: State, action: Action) -> Option<State>;

    fn effect(&self, action: Action) -> Effect;

    /// True of registers alone: each action is the state it needs and the state it leaves, either
    /// of which may be [`NONE`].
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

/// Who can have seen whom. The state is made of cells; a fact, such as "x is 5", is about one cell.
///
/// An action stays legal when earlier ones are removed, as long as it keeps those that gave it
/// the facts it needs. An action that timed out needs only facts of the cell that it changes.
pub(crate) trait Facts {
    fn fact_count(&self) -> usize;

    fn cell_count(&self) -> usize {
        1
    }

    fn cell(&self, _fact: u32) -> u32 {
        0
    }

    fn holds_initially(&self, fact: u32) -> bool;

    fn needs(&self, action: Action) -> Ids;

    /// False if an action may get by with only some of the facts that it needs.
    fn needs_all(&self) -> bool {
        true
    }

    fn gives(&self, action: Action) -> Ids;

    /// The cells whose earlier facts end with this action.
    fn erases(&self, action: Action) -> Ids;

    fn name(&self, fact: u32) -> String;
}

/// Calls in the order of their invocations.
#[derive(Default)]
pub(crate) struct Calls {
    pub possible: Vec<Call>,
    /// Changes that certainly did not happen. They serve only to explain.
    pub failed: Vec<Call>,
}

impl Calls {
    pub fn add(&mut self, position: usize, operation: &Operation, action: Action, effect: Effect) {
        self.add_as(operation.outcome(), position, operation, action, effect);
    }

    pub fn add_as(
        &mut self,
        outcome: Outcome,
        position: usize,
        operation: &Operation,
        action: Action,
        effect: Effect,
    ) {
        let complete = operation.complete_event().filter(|_| outcome != Outcome::Info);
        let call = Call {
            operation: position as u32,
            invoke: operation.invoke_event() as Time + 1,
            complete: complete.map_or(NEVER, |event| event as Time + 1),
            action,
        };
        match outcome {
            Outcome::Ok => self.possible.push(call),
            _ if effect == Effect::ReadOnly => {}
            Outcome::Info => self.possible.push(call),
            Outcome::Fail => self.failed.push(call),
        }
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
