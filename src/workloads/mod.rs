//! What the clients ask. A new workload is a module here and a line in `KINDS`.

mod bank;
mod convergence;
mod counter;
mod echo;
mod eventual_counter;
mod generations;
mod idle;
mod kafka;
mod keys;
mod kind;
mod ledger;
mod points;
mod predicate;
mod queue;
mod register;
mod rotation;
mod set;
mod spreading;
mod transactions;
mod unique_ids;
mod watch;
mod workload;

pub(crate) use convergence::Convergence;
pub(crate) use keys::KeyPool;
pub(crate) use kind::{OwnWorkload, WorkloadKind};
pub(crate) use ledger::COINS;
pub(crate) use watch::WATCH_OPERATIONS;
pub use workload::{Milestone, Round, Step, Turn, Workload, WorkloadOptions};

use crate::error::{Result, unknown_name};

const KINDS: &[&[WorkloadKind]] = &[
    register::KINDS,
    points::KINDS,
    ledger::KINDS,
    set::KINDS,
    counter::KINDS,
    queue::KINDS,
    unique_ids::KINDS,
    bank::KINDS,
    transactions::KINDS,
    predicate::KINDS,
    echo::KINDS,
    spreading::KINDS,
    eventual_counter::KINDS,
    kafka::KINDS,
    watch::KINDS,
    idle::KINDS,
];

pub(crate) fn all() -> impl Iterator<Item = &'static WorkloadKind> {
    KINDS.iter().copied().flatten()
}

pub(crate) fn find(name: &str) -> Result<&'static WorkloadKind> {
    let unknown = || unknown_name("workload", name, all().map(|kind| kind.name));
    all().find(|kind| kind.name == name).ok_or_else(unknown)
}

/// What a client knows, each as `object/f`, in groups that clients can share.
pub(crate) type Operations = &'static [&'static [&'static str]];

/// The names of the workloads that need no operation beyond these.
pub(crate) fn served_by(operations: Operations) -> Vec<String> {
    let known = operations.concat();
    let is_served = |kind: &&WorkloadKind| kind.operations.iter().all(|it| known.contains(it));
    all().filter(is_served).map(|kind| kind.name.into()).collect()
}

/// Whether it runs much of a server that single reads and writes leave idle.
pub(crate) fn reaches_far(name: &str) -> bool {
    name == "list-append" || keeps_streams_open(name)
}

/// Whether a server must remember its clients from one request to the next.
pub(crate) fn keeps_streams_open(name: &str) -> bool {
    watch::KINDS.iter().any(|kind| kind.name == name)
}
