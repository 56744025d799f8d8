//! What the clients ask, one module per workload.

mod convergence;
mod keys;
mod ledger;
mod ledger_contended;
mod points;
mod register;
mod rotation;
mod workload;

pub use workload::{Milestone, Round, Step, Turn, Workload, WorkloadOptions};

use crate::error::{Result, unknown_name};

/// Names and summaries.
pub(crate) const WORKLOADS: &[(&str, &str)] = &[
    ("register", "reads, and writes of distinct values"),
    ("cas-register", "the same, with compare-and-set"),
    ("lin-kv", "Maelstrom's name for cas-register"),
    ("points", "activate, balance, add and spend on accounts"),
    ("points-active", "the same, with each account activated once before its use"),
    ("ledger", "transfers whose amounts show in the balances"),
    ("ledger-contended", "transfers that overdraw accounts from several replicas at once"),
];

pub(crate) fn build(name: &str, options: &WorkloadOptions) -> Result<Box<dyn Workload>> {
    match name {
        "register" => Ok(Box::new(register::Registers::new(options, false))),
        "cas-register" | "lin-kv" => Ok(Box::new(register::Registers::new(options, true))),
        "points" => Ok(Box::new(points::Points::new(options))),
        "points-active" => Ok(Box::new(points::Points::activating_once(options))),
        "ledger" => ledger::build(options),
        "ledger-contended" => ledger_contended::build(options),
        _ => Err(unknown_name("workload", name, WORKLOADS.iter().map(|(name, _)| *name))),
    }
}
