//! The `ledger` workload: transfers whose amounts let each balance name the transfers that it saw.

use fastrand::Rng;

use super::groups::{DEFAULT_KEYS, GroupPlan, Ledger, Transfer};
use crate::error::Result;
use crate::workloads::workload::{Workload, WorkloadOptions};

/// Amounts are the powers of two below the funding, so all of them together cannot overdraw it.
const AMOUNT_BITS: u32 = 16;
const SMALLEST_GROUP: u32 = 2;
const LARGEST_GROUP: u32 = 4;

pub(super) fn build(options: &WorkloadOptions) -> Result<Box<dyn Workload>> {
    let size = options.keys.unwrap_or(DEFAULT_KEYS).clamp(SMALLEST_GROUP, LARGEST_GROUP) as usize;
    Ledger::build(options, GroupPlan { size, funded: size, funding: 1 << AMOUNT_BITS, transfers })
}

/// No account has the same amount twice.
fn transfers(size: usize, rng: &mut Rng) -> Vec<Transfer> {
    let mut transfers = Vec::new();
    let mut accounts: Vec<_> = (0..size).collect();
    for amount in (0..AMOUNT_BITS).map(|bit| 1 << bit) {
        rng.shuffle(&mut accounts);
        let pairs = accounts.chunks_exact(2);
        transfers.extend(pairs.map(|pair| Transfer { from: pair[0], to: pair[1], amount }));
    }
    transfers
}
