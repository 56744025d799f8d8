//! Linearizability, key by key.
//!
//! [`keys`] splits the history and shares out the time. [`examine`] decides one key: by the model's
//! shortcut, by a value that nothing can have supplied, or by [`search`]. [`shrink`] cuts each
//! violation down, and [`words`] explains it.

mod custom;
mod examine;
mod excerpts;
mod finding;
mod interner;
mod keys;
mod model;
mod problem;
mod search;
mod shrink;
mod sources;
mod sweep;
#[cfg(test)]
mod tests;
mod words;

pub(crate) use finding::{FINISHED_BEFORE, Finding, READ_BY};
pub(crate) use interner::Interner;
pub(crate) use keys::check;
pub use model::{Effect, Model};
pub(crate) use problem::{
    Action, Call, Calls, Facts, Ids, Machine, NEVER, NONE, Problem, Shortcut, Spec, State, Time,
    completion_order,
};
use sources::Sources;
pub(crate) use words::{TIME_OUT_HINT, verb};

use crate::{History, InputError, Limits, Verdict};

/// Checks each key of a history against a model of your own.
///
/// Fails with the line of the first operation that [`Model::action`] refuses.
///
/// ```
#[doc = include_str!("../../examples/queue.rs")]
/// ```
pub fn check_linearizable<M: Model>(
    history: &History,
    model: &M,
    limits: &Limits,
) -> Result<Verdict, InputError> {
    Ok(check(history, &custom::Custom(model), limits)?.doubting_if_idle(history))
}
