//! Puts violations into words.

use rustc_hash::FxHashSet;

use super::counterexample::Counterexample;
use super::execution::{Constraint, INITIAL, Id};
use super::graph::{Hop, Reason};
use super::proof::Deduction;
use super::sources::is_write;
use crate::linear::READ_BY;
use crate::phrases::{done_at, on_key};
use crate::{Anomaly, AnomalyKind, History, ModelName, Operation, Outcome, Value};

/// Of a longer list, only both ends are told. The counterexample still holds all of it.
const MOST_STEPS: usize = 40;

/// The items to tell, with `None` in place of those left out.
fn abridged<T>(items: &[T]) -> Vec<Option<&T>> {
    if items.len() <= MOST_STEPS {
        return items.iter().map(Some).collect();
    }
    let (head, tail) = (&items[..MOST_STEPS / 2], &items[items.len() - MOST_STEPS / 2..]);
    head.iter().map(Some).chain([None]).chain(tail.iter().map(Some)).collect()
}

pub(super) struct Narrator<'a> {
    pub history: &'a History,
    pub model: ModelName,
    pub initial: &'a Value,
}

impl Narrator<'_> {
    /// A read of a value that no write can have given.
    pub fn unwritten(&self, read: &Operation) -> Anomaly {
        let (key, value) = (read.key(), read.output().brief());
        let failed =
            self.history.operations().iter().find(|write| {
                is_write(write) && write.key() == key && write.input() == read.output()
            });
        let (kind, title, conclusion) = match failed {
            Some(_) => (
                AnomalyKind::ReadOfFailedWrite,
                "read of a failed write",
                format!("Every write of {value} was reported as failed, yet one took effect."),
            ),
            None => (
                AnomalyKind::ThinAirRead,
                "read out of thin air",
                format!(
                    "Nobody wrote {value}{}, and the initial value is {}.",
                    on_key(" to", key),
                    self.initial.brief()
                ),
            ),
        };
        let mut anomaly = self.anomaly(kind, key, title, conclusion);
        if let Some(write) = failed {
            anomaly = anomaly.with_step(self.deed(write, false), write.events()).with_arrow(
                write.invoke_event(),
                read.invoke_event(),
                READ_BY,
            );
        }
        anomaly.with_step(self.deed(read, false), read.events()).with_note(self.breach(kind, None))
    }

    pub fn violation(&self, case: &Counterexample) -> Anomaly {
        let proof = &case.proof;
        let read = case.operation(proof.closing.read);
        let (title, conclusion) = self.headline(case);
        let mut anomaly = self
            .anomaly(proof.kind, read.key(), title, conclusion)
            .with_events(case.operations.iter().flat_map(Operation::events));

        let story: Vec<Id> = match proof.kind {
            AnomalyKind::CyclicCo => case.hops_of_cycle().map(|hop| hop.from).collect(),
            _ => proof.nodes(&case.execution),
        };
        let mut clients = FxHashSet::default();
        let mut told = FxHashSet::default();
        for id in abridged(&story) {
            let Some(&id) = id else {
                let text = format!("… {} more operations …", story.len() - MOST_STEPS);
                anomaly = anomaly.with_step(text, []);
                continue;
            };
            let operation = case.operation(id);
            let goes_on = !clients.insert(operation.process());
            anomaly = anomaly.with_step(self.deed(operation, goes_on), operation.events());
            told.insert(id);
        }

        let is_about_one_read =
            matches!(proof.kind, AnomalyKind::WriteCoRead | AnomalyKind::WriteCoInitRead);
        if !is_about_one_read {
            let ordering = |deduction: &&Deduction| deduction.constraint.later != INITIAL;
            let deductions: Vec<_> = proof.deductions.iter().filter(ordering).collect();
            for deduction in abridged(&deductions) {
                let text =
                    deduction.map_or("…".into(), |one| self.deduction(case, one.constraint));
                anomaly = anomaly.with_step(text, []);
            }
        }

        let sources = story.iter().map(|&read| Hop {
            from: case.execution.node(read).source,
            to: read,
            reason: Reason::ReadsFrom,
        });
        let mut drawn = FxHashSet::default();
        for Hop { from, to, reason } in proof.hops().chain(sources) {
            let label = match reason {
                Reason::ClientOrder => "then",
                Reason::ReadsFrom => READ_BY,
                Reason::Forced(_) if is_about_one_read => continue,
                Reason::Forced(_) => "must precede",
            };
            if told.contains(&from) && told.contains(&to) && drawn.insert((from, to)) {
                let [from, to] = [from, to].map(|id| case.operation(id).invoke_event());
                anomaly = anomaly.with_arrow(from, to, label);
            }
        }
        let seen = proof.deductions.first().filter(|_| is_about_one_read);
        anomaly.with_note(self.breach(proof.kind, seen.and_then(|one| guarantee(&one.seen))))
    }

    fn anomaly(&self, kind: AnomalyKind, key: &Value, title: &str, conclusion: String) -> Anomaly {
        Anomaly::new(kind, key.clone(), format!("{title}{}", on_key(" on", key)), conclusion)
    }

    fn headline(&self, case: &Counterexample) -> (&'static str, String) {
        let closing = case.proof.closing;
        let read = case.operation(closing.read);
        let (client, got) = (self.history.client_alone(read), read.output().brief());
        let rival = case.operation(closing.earlier).input().brief();
        match case.proof.kind {
            AnomalyKind::CyclicCo => (
                "causal cycle",
                format!(
                    "Each step depends on the one before, so the write of {got} caused itself."
                ),
            ),
            AnomalyKind::WriteCoRead => (
                "read of an overwritten value",
                format!("{rival} had replaced {got} in the causal past of {client}'s last read."),
            ),
            AnomalyKind::WriteCoInitRead => (
                "read of the initial value after a write",
                format!(
                    "The write of {rival} was in the causal past of {client}, \
                     which still got the initial value."
                ),
            ),
            AnomalyKind::WriteHbInitRead => (
                "read of the initial value out of order",
                format!(
                    "In that order the write of {} precedes {client}'s read of the initial value.",
                    case.written(closing.earlier)
                ),
            ),
            AnomalyKind::CyclicHb => (
                "one client saw writes in conflicting orders",
                format!("No order of the writes fits all reads of {client}: {}.", case.circle()),
            ),
            _ => (
                "clients saw writes in conflicting orders",
                format!("No one order of the writes fits all clients: {}.", case.circle()),
            ),
        }
    }

    fn deed(&self, operation: &Operation, goes_on: bool) -> String {
        let (verb, value, preposition) = match (is_write(operation), operation.outcome()) {
            (true, Outcome::Fail) => ("failed to write", operation.input(), " to"),
            (true, _) => ("wrote", operation.input(), " to"),
            (false, _) => ("read", operation.output(), " from"),
        };
        let ending = match operation.outcome() {
            Outcome::Info => ", with no answer".into(),
            Outcome::Ok | Outcome::Fail => done_at(operation),
        };
        format!(
            "{}{} {verb} {}{}{ending}",
            self.history.client_name(operation),
            if goes_on { " then" } else { "" },
            value.brief(),
            on_key(preposition, operation.key()),
        )
    }

    fn deduction(&self, case: &Counterexample, constraint: Constraint) -> String {
        let read = case.operation(constraint.read);
        let (got, rival) =
            (read.output().brief(), case.operation(constraint.earlier).input().brief());
        format!(
            "{} got {got}{} with the write of {rival} in its past, so {rival} comes before {got}",
            self.history.client_name(read),
            on_key(" from", read.key())
        )
    }

    fn breach(&self, kind: AnomalyKind, guarantee: Option<&str>) -> String {
        let model = self.model.summary();
        match (guarantee, kind) {
            (Some(guarantee), _) => format!("This breaks \"{guarantee}\", and with it {model}."),
            (_, AnomalyKind::CyclicCf | AnomalyKind::CyclicHb | AnomalyKind::WriteHbInitRead) => {
                format!("This breaks {model}, though plain causal consistency (CC) allows it.")
            }
            _ => format!("This breaks {model}."),
        }
    }
}

/// The session guarantee that by itself obliges a read to reflect the write at the chain's start.
fn guarantee(seen: &[Hop]) -> Option<&'static str> {
    use Reason::{ClientOrder, ReadsFrom};
    match seen.iter().map(|hop| hop.reason).collect::<Vec<_>>()[..] {
        [ClientOrder] => Some("read your writes"),
        [ReadsFrom, ClientOrder] => Some("monotonic reads"),
        [ClientOrder, ReadsFrom, ClientOrder] => Some("monotonic writes"),
        [ReadsFrom, ClientOrder, ReadsFrom, ClientOrder] => Some("writes follow reads"),
        _ => None,
    }
}

impl Counterexample {
    fn operation(&self, id: Id) -> &Operation {
        &self.operations[self.execution.places[id as usize] as usize]
    }

    fn hops_of_cycle(&self) -> impl Iterator<Item = Hop> {
        self.proof.opposite.iter().copied().chain([self.proof.closing.into()])
    }

    fn written(&self, write: Id) -> String {
        let write = self.operation(write);
        format!("{}{}", write.input().brief(), on_key(" to", write.key()))
    }

    /// Such as `it would write 1 to key 7, then 2 to key 7, then 1 to key 7`.
    fn circle(&self) -> String {
        let nodes = self.hops_of_cycle().map(|hop| hop.from).chain([self.proof.closing.later]);
        let writes: Vec<_> = nodes.filter(|&id| self.execution.node(id).is_write()).collect();
        let names = abridged(&writes).into_iter();
        let names: Vec<_> = names.map(|id| id.map_or("…".into(), |&id| self.written(id))).collect();
        format!("it would write {}", names.join(", then "))
    }
}
