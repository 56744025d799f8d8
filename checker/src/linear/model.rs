//! What the linearizability checker needs to know of an object.

use std::hash::Hash;

use crate::Operation;

/// The sequential specification of one object. Each key of a history is an object of its own.
///
/// Every method must be pure. See [`Linearizable`](crate::Linearizable) and
/// [`check_linearizable`](crate::check_linearizable).
pub trait Model: Sync {
    /// What the object holds at one moment.
    type State: Clone + Eq + Hash;
    /// A request together with its answer. Equal actions are interchangeable.
    type Action: Eq + Hash;

    /// The state in which each key starts.
    fn initial(&self) -> Self::State;

    /// Translates an operation, or says what is wrong with it.
    ///
    /// It is called whatever the outcome. Only an `Ok` operation has an output, so the action of
    /// a timed-out one must allow any answer.
    fn action(&self, operation: &Operation) -> Result<Self::Action, String>;

    /// The state after the action, or `None` if the action cannot happen in this state.
    fn step(&self, state: &Self::State, action: &Self::Action) -> Option<Self::State>;

    /// A promise about the action that speeds up the search and shortens counterexamples.
    /// A false promise gives wrong verdicts; the default promises nothing.
    fn effect(&self, _action: &Self::Action) -> Effect {
        Effect::Conditional
    }

    /// Whether a `Fail` operation is an answer that the state must justify, such as "too few
    /// points". Other failed operations are left out.
    fn is_refusal(&self, _failed: &Operation) -> bool {
        false
    }

    /// The words that follow "client 3" in an explanation, such as "added 5".
    fn describe(&self, operation: &Operation) -> String {
        super::deeds::describe_call(operation)
    }
}

/// How an action treats the state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Effect {
    /// It never changes the state: a read.
    ReadOnly,
    /// It can happen in every state, and always leaves the same one: a write.
    Overwrite,
    /// It can happen in every state: an append.
    Update,
    /// Anything else: a compare-and-set.
    Conditional,
}
