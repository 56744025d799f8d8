//! The nodes' processes and logs.

mod actions;
mod all;
mod exits;
mod graceful_stop;
mod initialised;
mod membership;
mod operator;
mod slot;
mod start_up;
mod survivors;
mod target;

pub(super) use all::Nodes;
pub(super) use survivors::Survivors;
