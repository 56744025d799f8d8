//! Clients ask for ids, and none may be given twice.

use qcjepsen_checker::{Checker, ModelName, Value};

use super::keys::KeyPool;
use super::kind::WorkloadKind;
use super::workload::{Turn, Workload};
use crate::system::{Answer, Reply, Request};

pub(super) const KINDS: &[WorkloadKind] = &[WorkloadKind {
    name: "unique-ids",
    summary: "asks for ids",
    operations: &["ids/generate"],
    flags: &[],
    build: |options| Ok(Box::new(Ids(KeyPool::new(options, 1)))),
}];

/// Each key is a generator of its own.
struct Ids(KeyPool);

impl Workload for Ids {
    fn checkers(&self) -> Vec<Box<dyn Checker>> {
        vec![Box::new(ModelName::UniqueIds)]
    }

    fn read_share(&self) -> f64 {
        0.0
    }

    fn next(&mut self, turn: &mut Turn) -> Option<Request> {
        let key = i64::from(self.0.take(turn.rng)?);
        Some(Request::update("generate", key, Value::Null).on("ids").with_answer(Answer::Needed))
    }

    fn observe(&mut self, _worker: usize, request: &Request, _reply: &Reply) {
        self.0.give_back(request.key.as_int().unwrap_or_default() as u32);
    }
}
