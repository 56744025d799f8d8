//! Transfers between accounts, on replicas that gossip.

mod contended;
mod groups;
mod plain;
#[cfg(test)]
mod tests;

use super::kind::WorkloadKind;
pub(crate) use groups::COINS;

pub(super) const KINDS: &[WorkloadKind] = &[
    WorkloadKind {
        name: "ledger",
        summary: "transfers whose amounts show in the balances",
        operations: OPERATIONS,
        flags: &[COINS],
        build: plain::build,
    },
    WorkloadKind {
        name: "ledger-contended",
        summary: "transfers that overdraw accounts from several replicas at once",
        operations: OPERATIONS,
        flags: &[COINS],
        build: contended::build,
    },
];

const OPERATIONS: &[&str] =
    &["ledger/supply", "ledger/create_account", "ledger/transfer", "ledger/balance"];
