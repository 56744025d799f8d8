//! Distinct elements go into sets, and none may go missing.

use std::collections::{BTreeMap, BTreeSet};

use qcjepsen_checker::{Checker, ModelName, Value};

use super::generations::{Generations, Lifespan};
use super::kind::WorkloadKind;
use super::workload::{Round, Step, Turn, Workload, WorkloadOptions};
use crate::system::{Answer, Reply, Request};

pub(super) const KINDS: &[WorkloadKind] = &[
    WorkloadKind {
        name: "set",
        summary: "adds to a set, which is read at the end",
        operations: &["set/add", "set/read"],
        flags: &[],
        build: |options| Ok(Box::new(Sets::new(options, ModelName::Set, LARGE_SET))),
    },
    WorkloadKind {
        name: "set-full",
        summary: "adds to small sets, which are read all the time",
        operations: &["set/add", "set/read"],
        flags: &[],
        build: |options| Ok(Box::new(Sets::new(options, ModelName::SetFull, SMALL_SET))),
    },
];

// The elements after which a set gives way to a new one.
const LARGE_SET: u32 = 20_000;
const SMALL_SET: u32 = 200;

struct Sets {
    model: ModelName,
    is_causal: bool,
    keys: Generations,
    last_element: i64,
    /// By key.
    acknowledged: BTreeMap<Value, BTreeSet<Value>>,
}

impl Sets {
    /// Every read returns a whole set, so `most_elements` bounds the history.
    fn new(options: &WorkloadOptions, model: ModelName, most_elements: u32) -> Self {
        let lifespan = Lifespan { most_updates: most_elements, most_time_outs: u32::MAX };
        Self {
            model,
            is_causal: options.is_causal,
            keys: Generations::new(options, lifespan),
            last_element: 0,
            acknowledged: BTreeMap::new(),
        }
    }

    /// The keys whose missing elements may still be on their way: some node has them, or the
    /// system's nodes are allowed to lag.
    fn unsettled(&self, round: &Round) -> BTreeSet<Value> {
        let mut by_key = BTreeMap::<&Value, Vec<BTreeSet<&Value>>>::new();
        for (read, answer) in &round.answers {
            by_key.entry(&read.key).or_default().push(elements_of(answer).iter().collect());
        }
        by_key.retain(|key, answers| {
            let mut owed = self.acknowledged.get(key).into_iter().flatten();
            let lacks_one = owed.any(|element| !answers[0].contains(element));
            answers.windows(2).any(|pair| pair[0] != pair[1]) || (self.is_causal && lacks_one)
        });
        by_key.into_keys().cloned().collect()
    }
}

pub(super) fn elements_of(answer: &Value) -> &[Value] {
    match answer {
        Value::List(elements) | Value::Set(elements) => elements,
        _ => &[],
    }
}

fn read(key: impl Into<Value>) -> Request {
    Request::query("read", key).on("set")
}

impl Workload for Sets {
    fn checkers(&self) -> Vec<Box<dyn Checker>> {
        vec![Box::new(self.model)]
    }

    fn other_models(&self) -> Vec<ModelName> {
        vec![ModelName::Set, ModelName::SetFull]
    }

    fn read_share(&self) -> f64 {
        if self.model == ModelName::SetFull { 0.5 } else { 0.0 }
    }

    fn is_causal(&self) -> bool {
        self.is_causal
    }

    fn next(&mut self, turn: &mut Turn) -> Option<Request> {
        let key = self.keys.take(turn)?;
        if turn.reads {
            return Some(read(key));
        }
        self.last_element += 1;
        Some(Request::update("add", key, self.last_element).on("set").with_answer(Answer::Ignored))
    }

    fn observe(&mut self, _worker: usize, request: &Request, reply: &Reply) {
        self.keys.observe(request, reply);
        if !request.read_only && matches!(reply, Reply::Ok(_)) {
            self.acknowledged.entry(request.key.clone()).or_default().insert(request.value.clone());
        }
    }

    fn finish(&mut self, round: &Round) -> Step {
        if round.number == 0 {
            return round.ask_each_node(self.keys.updated().map(read));
        }
        match self.unsettled(round) {
            keys if keys.is_empty() || round.is_overdue => Step::Done,
            keys => round.ask_each_node(keys.into_iter().map(read)),
        }
    }
}
