//! The `ledger-contended` workload: clients on several replicas overdraw one account at once.
//!
//! Each source pays one payee, and the amounts differ in their lowest set bit, so both balances still
//! name the transfers that were paid.

use fastrand::Rng;

use super::groups::{GroupPlan, Ledger, Transfer};
use crate::error::Result;
use crate::workloads::workload::{Workload, WorkloadOptions};

const FUNDING: i64 = 1024;

pub(super) fn build(options: &WorkloadOptions) -> Result<Box<dyn Workload>> {
    Ledger::build(options, GroupPlan { size: 2, funded: 1, funding: FUNDING, transfers })
}

/// Eight amounts, of which any two can be paid and about three use up the funding.
fn transfers(_size: usize, rng: &mut Rng) -> Vec<Transfer> {
    let amount = |bit: u32| ((rng.i64(FUNDING / 4..FUNDING / 2) >> bit) | 1) << bit;
    (0..8).map(amount).map(|amount| Transfer { from: 0, to: 1, amount }).collect()
}
