//! Distinct elements go into one set, and must reach every node in the end.

use std::collections::BTreeSet;

use qcjepsen_checker::{Checker, ModelName, Value};

use super::keys::refuse_keys;
use super::kind::WorkloadKind;
use super::set::elements_of;
use super::workload::{Round, Step, Turn, Workload, WorkloadOptions};
use crate::error::Result;
use crate::system::{Answer, Reply, Request};

pub(super) const KINDS: &[WorkloadKind] = &[
    WorkloadKind {
        name: "broadcast",
        summary: "tells a node a message, which all must come to know",
        operations: &["broadcast/broadcast", "broadcast/read"],
        flags: &[],
        build: |options| build(options, ModelName::Broadcast, "broadcast"),
    },
    WorkloadKind {
        name: "g-set",
        summary: "adds to one set, whose nodes may lag until the end",
        operations: &["g-set/add", "g-set/read"],
        flags: &[],
        build: |options| build(options, ModelName::GSet, "add"),
    },
];

struct Spreading {
    model: ModelName,
    update: &'static str,
    next_element: i64,
    /// The elements that were acknowledged or read.
    owed: BTreeSet<Value>,
}

fn build(
    options: &WorkloadOptions,
    model: ModelName,
    update: &'static str,
) -> Result<Box<dyn Workload>> {
    refuse_keys(model.name(), options)?;
    Ok(Box::new(Spreading { model, update, next_element: 0, owed: BTreeSet::new() }))
}

impl Spreading {
    fn read(&self) -> Request {
        Request::query("read", Value::Null).on(self.model.name())
    }

    /// What nobody added is for the checker to find, and not worth a wait.
    fn note_read(&mut self, answer: &Value) {
        let was_added = |element: &&Value| {
            element.as_int().is_some_and(|number| (0..self.next_element).contains(&number))
        };
        let added: Vec<_> = elements_of(answer).iter().filter(was_added).cloned().collect();
        self.owed.extend(added);
    }
}

impl Workload for Spreading {
    fn checkers(&self) -> Vec<Box<dyn Checker>> {
        vec![Box::new(self.model)]
    }

    fn is_causal(&self) -> bool {
        true
    }

    fn next(&mut self, turn: &mut Turn) -> Option<Request> {
        if turn.reads {
            return Some(self.read());
        }
        let update = Request::update(self.update, Value::Null, self.next_element);
        self.next_element += 1;
        Some(update.on(self.model.name()).with_answer(Answer::Ignored))
    }

    fn observe(&mut self, _worker: usize, request: &Request, reply: &Reply) {
        match reply {
            Reply::Ok(answer) if request.read_only => self.note_read(answer),
            Reply::Ok(_) => {
                self.owed.insert(request.value.clone());
            }
            _ => {}
        }
    }

    fn finish(&mut self, round: &Round) -> Step {
        round.answers.iter().for_each(|(_, answer)| self.note_read(answer));
        let is_whole = |(_, answer): &(Request, Value)| {
            let held: BTreeSet<_> = elements_of(answer).iter().collect();
            self.owed.iter().all(|element| held.contains(element))
        };
        if round.is_overdue || (round.number > 0 && round.answers.iter().all(is_whole)) {
            return Step::Done;
        }
        round.ask_each_node([self.read()])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_final_reads_go_on_only_while_a_node_lacks_what_was_acknowledged_or_seen() {
        let is_done = |answers: [&str; 2], is_overdue| {
            let mut workload = (KINDS[0].build)(&WorkloadOptions::default()).unwrap();
            for reply in [Reply::Ok(Value::Null), Reply::Info(String::new())] {
                let turn = &mut fastrand::Rng::with_seed(1);
                let broadcast = workload.next(&mut Turn::new(0, false, turn)).unwrap();
                workload.observe(0, &broadcast, &reply);
            }
            let answers = answers.map(|list| (Request::query("read", 0), list.parse().unwrap()));
            let round =
                Round { number: 1, answers: answers.into(), is_overdue, ..Round::default() };
            matches!(workload.finish(&round), Step::Done)
        };
        assert!(is_done(["[0]", "[0]"], false) && is_done(["[0, 1]", "[1, 0]"], false));
        assert!(!is_done(["[]", "[]"], false) && !is_done(["[0]", "[0, 1]"], false));
        assert!(is_done(["[]", "[0]"], true));
    }
}
