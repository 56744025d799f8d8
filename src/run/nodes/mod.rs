//! The nodes' processes and logs.

mod all;
mod log;
mod slot;
mod target;

pub(super) use all::Nodes;
