//! Counters go up, and are read all the time.

use qcjepsen_checker::{Checker, ModelName};

use super::generations::{Generations, Lifespan};
use super::kind::WorkloadKind;
use super::workload::{Milestone, Round, Step, Turn, Workload};
use crate::system::{Answer, Reply, Request};

pub(super) const KINDS: &[WorkloadKind] = &[WorkloadKind {
    name: "counter",
    summary: "adds to counters, and reads them",
    operations: &["counter/add", "counter/read"],
    flags: &[],
    build: |options| Ok(Box::new(Counters(Generations::new(options, LIFESPAN)))),
}];

/// An add that timed out widens the bounds of all later reads, so the first one retires its counter.
const LIFESPAN: Lifespan = Lifespan { most_updates: 100, most_time_outs: 1 };
const MOST_AMOUNT: i64 = 5;

struct Counters(Generations);

fn read(key: i64) -> Request {
    Request::query("read", key).on("counter")
}

impl Workload for Counters {
    fn checkers(&self) -> Vec<Box<dyn Checker>> {
        vec![Box::new(ModelName::Counter)]
    }

    fn next(&mut self, turn: &mut Turn) -> Option<Request> {
        let key = self.0.take(turn)?;
        if turn.reads {
            return Some(read(key));
        }
        let add = Request::update("add", key, turn.rng.i64(1..=MOST_AMOUNT));
        Some(add.on("counter").with_answer(Answer::Ignored))
    }

    fn observe(&mut self, _worker: usize, request: &Request, reply: &Reply) {
        self.0.observe(request, reply);
    }

    fn notice(&mut self, milestone: Milestone) {
        if milestone == Milestone::Upheaval {
            self.0.retire();
        }
    }

    fn finish(&mut self, round: &Round) -> Step {
        if round.number == 0 { round.ask_around(self.0.updated().map(read)) } else { Step::Done }
    }
}
