//! No client asks anything, so that the nodes can be watched on their own.

use qcjepsen_checker::{Checker, ModelName};

use super::kind::WorkloadKind;
use super::workload::{Turn, Workload};
use crate::system::Request;

pub(super) const KINDS: &[WorkloadKind] = &[WorkloadKind {
    name: "idle",
    summary: "makes no request, and so never passes",
    // Keeps it off the lists of the systems that have nothing to watch.
    operations: &["cluster/watch"],
    flags: &[],
    build: |_| Ok(Box::new(Idle)),
}];

struct Idle;

impl Workload for Idle {
    fn checkers(&self) -> Vec<Box<dyn Checker>> {
        vec![Box::new(ModelName::Register)]
    }

    fn next(&mut self, _turn: &mut Turn) -> Option<Request> {
        None
    }
}
