//! Clients say something, and want to hear it back.

use qcjepsen_checker::{Checker, ModelName, Value};

use super::keys::refuse_keys;
use super::kind::WorkloadKind;
use super::workload::{Turn, Workload};
use crate::system::{Answer, Request};

pub(super) const KINDS: &[WorkloadKind] = &[WorkloadKind {
    name: "echo",
    summary: "sends texts that must come back",
    operations: &["echo/echo"],
    flags: &[],
    build: |options| refuse_keys("echo", options).map(|()| Box::new(Echo::default()) as _),
}];

/// No text is said twice, so an old answer does not pass for a new one.
#[derive(Default)]
struct Echo {
    said: u64,
}

impl Workload for Echo {
    fn checkers(&self) -> Vec<Box<dyn Checker>> {
        vec![Box::new(ModelName::Echo)]
    }

    fn read_share(&self) -> f64 {
        0.0
    }

    fn next(&mut self, _turn: &mut Turn) -> Option<Request> {
        self.said += 1;
        let echo = Request::update("echo", Value::Null, format!("Please echo {}", self.said));
        Some(echo.on("echo").with_answer(Answer::Needed))
    }
}
