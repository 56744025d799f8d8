//! Decides whether a recorded history could have come from a correct system.
//!
//! The checker sees only what clients saw. It starts no process and needs no async runtime.

mod causal;
mod check;
mod groups;
mod history;
mod ledger;
mod limits;
mod linear;
mod meter;
mod models;
mod phrases;
mod points;
mod read;
mod value;
mod verdict;

pub use check::{CheckOptions, ModelName, NilReads, check};
pub use history::{Event, EventType, History, HistoryBuilder, InputError, Operation, Outcome};
pub use limits::Limits;
pub use linear::{Effect, Model, check_linearizable};
pub use read::{Format, ReadOptions, read_history};
pub use value::Value;
pub use verdict::{Anomaly, AnomalyKind, Arrow, Step, Table, Validity, Verdict};
