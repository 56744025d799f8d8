use fastrand::Rng;
use qcjepsen_checker::{AnomalyKind, ModelName, NilReads, Operation, Outcome, Value};

use crate::random::{self, Expected, Object, called, ends_before, slips, succeeded};
use crate::script::Judge;

const VALUES: i64 = 8;
const KINDS: [&str; 4] =
    ["lost-element", "duplicate-element", "read-of-failed-write", "unexpected-element"];

#[derive(Default)]
struct Set(Vec<Value>);

impl Object for Set {
    fn request(rng: &mut Rng, is_final: bool) -> (&'static str, Value) {
        if is_final || rng.bool() {
            ("read", Value::Null)
        } else {
            ("add", rng.i64(0..VALUES).into())
        }
    }

    fn apply(&mut self, f: &str, element: &Value, rng: &mut Rng) -> Value {
        if f == "add" {
            if !self.0.contains(element) {
                self.0.push(element.clone());
            }
            return element.clone();
        }
        self.0.retain(|_| !slips(rng));
        let mut shown = self.0.clone();
        shown.retain(|_| !slips(rng));
        shown.extend(slips(rng).then(|| rng.i64(0..VALUES).into()));
        Value::list(shown)
    }
}

fn held(read: &Operation) -> &[Value] {
    read.output().as_list().unwrap_or_default()
}

fn strays(operations: &[&Operation]) -> random::Kinds {
    let mut kinds = random::Kinds::new();
    for read in succeeded(operations, "read") {
        for element in held(read) {
            let mut adds = called(operations, "add");
            adds.retain(|add| add.input() == element && !ends_before(read, add));
            if adds.is_empty() {
                kinds.insert("unexpected-element");
            } else if adds.iter().all(|add| add.outcome() == Outcome::Fail) {
                kinds.insert("read-of-failed-write");
            } else if held(read).iter().filter(|other| *other == element).count() > 1 {
                kinds.insert("duplicate-element");
            }
        }
    }
    kinds
}

fn brute_force(operations: &[&Operation], is_full: bool, is_linearizable: bool) -> Expected {
    let (adds, reads) = (called(operations, "add"), succeeded(operations, "read"));
    let is_last_final = |read: &Operation| {
        let mut later = reads.iter().filter(|other| other.invoke_event() > read.invoke_event());
        read.is_final() && !later.any(|other| other.is_final() && other.node() == read.node())
    };
    let was_repeated = |read: &Operation| {
        let mut later = operations.iter().filter(|other| ends_before(read, other));
        later.any(|other| other.is_final() && other.node() == read.node())
    };
    let is_closing = |read: &Operation| {
        let is_outdated = is_full && !is_linearizable && is_last_final(read) && was_repeated(read);
        reads.iter().all(|other| other.invoke_event() <= read.invoke_event()) && !is_outdated
            || is_last_final(read) && (is_linearizable || !was_repeated(read))
            || !is_full && reads.iter().all(|other| other.complete_event() <= read.complete_event())
    };
    let mut expected = Expected {
        kinds: strays(operations),
        is_in_doubt: random::lacks_reads(operations, "add", is_full),
    };
    for add in adds.iter().filter(|add| add.outcome() != Outcome::Fail) {
        let holds = |read: &Operation| held(read).contains(add.input());
        let mut proofs = succeeded(operations, "add");
        proofs.retain(|other| other.input() == add.input());
        for &read in reads.iter().filter(|read| is_full && holds(read)) {
            let can_have_seen = |other: &&Operation| {
                other.input() == add.input()
                    && other.outcome() != Outcome::Fail
                    && !ends_before(read, other)
            };
            proofs.extend(adds.iter().any(can_have_seen).then_some(read));
        }
        let misses =
            |read: &Operation| !holds(read) && proofs.iter().any(|proof| ends_before(proof, read));
        if reads.iter().any(|read| is_closing(read) && misses(read)) {
            expected.kinds.insert("lost-element");
        } else if is_linearizable && reads.iter().any(|read| misses(read)) {
            expected.kinds.insert("stale-read");
        }
        let shows_too_little =
            |last: &&Operation| if is_full { held(last).is_empty() } else { !holds(last) };
        expected.is_in_doubt |= !proofs.is_empty() && reads.last().is_some_and(shows_too_little)
            || reads.iter().any(|read| is_last_final(read) && misses(read));
    }
    expected
}

fn shows_an_element(operation: &Operation) -> bool {
    !held(operation).is_empty()
}

#[test]
fn set_agrees_with_the_definitions() {
    let judge = Judge::of(ModelName::Set);
    random::compare::<Set>(&judge, &KINDS, shows_an_element, |operations, _| {
        brute_force(operations, false, false)
    });
}

#[test]
fn set_full_agrees_with_the_definitions() {
    let judge = Judge::of(ModelName::SetFull);
    random::compare::<Set>(&judge, &KINDS, shows_an_element, |operations, _| {
        brute_force(operations, true, false)
    });
}

#[test]
fn g_set_agrees_with_the_definitions() {
    random::compare::<Set>(
        &Judge::of(ModelName::GSet),
        &KINDS,
        shows_an_element,
        |operations, all| {
            let mut expected = brute_force(operations, true, false);
            expected.is_in_doubt |= random::has_a_silent_node(all);
            expected
        },
    );
}

#[test]
fn a_broadcast_is_an_add_by_another_name() {
    let judge = Judge::of(ModelName::Broadcast);
    judge.passes("broadcast 1; @n2 read -> []; final @n2 read -> [1]");
    let lost = "broadcast 1; final @n1 read -> []; final @n2 read -> [1]";
    assert!(judge.finds(lost, "lost-element").explanation.contains("client 0 broadcast 1"));
    judge.doubts("broadcast 1; final @n1 read -> [1]; final @n2 read -> fail", "succeeded at n2");
    let outdated = "broadcast 1; broadcast 2; final @n1 read -> [1]; final @n1 read -> fail";
    judge.doubts(outdated, "repeated without an answer");
    judge.doubts("broadcast 1", "1 acknowledged broadcast went unchecked");
    judge.refuses(
        "add 1",
        "line 1: the broadcast model has no operation \"add\", only broadcast and read",
    );
}

#[test]
fn linearizable_set_full_agrees_with_the_definitions() {
    let judge = Judge::with_flag(ModelName::SetFull, "linearizable");
    let kinds = [KINDS.as_slice(), &["stale-read"]].concat();
    random::compare::<Set>(&judge, &kinds, shows_an_element, |operations, _| {
        brute_force(operations, true, true)
    });
}

fn both() -> [Judge; 2] {
    [ModelName::Set, ModelName::SetFull].map(Judge::of)
}

#[test]
fn a_loss_is_explained_and_counted() {
    for judge in both() {
        let script =
            "#7 @n1 add 1; #7 @n1 add 2; #7 add 3; #7 add 4 -> info; #7 @n2 final read -> #{1}";
        let anomaly = judge.finds(script, "lost-element");
        assert_eq!(
            anomaly.explanation,
            "lost element on key 7
  client 1, at n1, added 2, done at 0.030 s                              (events 2-3)
  client 4, at n2, began a read at 0.080 s and got 1 element, without 2  (events 8-9)
  2 was acknowledged before this final read began, and nothing removes an element.
  In the end client 4, at n2, lacks 2 elements: 2, 3.
  2 of 3 acknowledged adds were lost."
        );
        assert_eq!(anomaly.events, [2, 3, 8, 9]);
        let lost = anomaly.affected.unwrap().operations;
        let moments: Vec<_> = lost.iter().map(|add| (add.event, add.end)).collect();
        assert_eq!(moments, [(2, Some(30_000_000)), (4, Some(50_000_000))]);
    }
}

#[test]
fn what_should_not_be_in_a_set_is_a_violation() {
    for judge in both() {
        judge.finds("add 1; read -> [1 1]", "duplicate-element");
        judge.finds("add 1; read -> [1 2]", "unexpected-element");
        judge.finds("add 1; read -> [1 2]; add 2; read -> [1 2]", "unexpected-element");
        let anomaly = judge.finds("add 1 -> fail; read -> [1]", "read-of-failed-write");
        assert_eq!(anomaly.kind, AnomalyKind::ReadOfFailedWrite);
        judge.passes("add 1 -> fail; add 1; read -> [1]");
    }
}

#[test]
fn an_add_that_timed_out_or_overlaps_the_last_read_is_not_owed() {
    for judge in both() {
        judge.passes("add 1; add 2 -> info; add 3 -> info; read -> [1 3]");
        judge.passes("add 1; slow add 2; read -> [1 2]");
    }
    let overlap = "add 1; slow read -> [1]; add 2; add 3";
    Judge::of(ModelName::Set).doubts(overlap, "too early to hold 2 acknowledged elements");
    Judge::of(ModelName::SetFull).passes(overlap);
}

#[test]
fn a_set_that_was_not_read_in_the_end_is_unknown() {
    for judge in both() {
        judge.doubts("add 1; read -> info", "no read succeeded");
        judge.doubts("add 1; read -> [1]; final read -> fail", "no final read succeeded");
        judge.doubts("read -> []; add 1", "1 acknowledged add began after the last read");
        judge.doubts("slow read -> []; add 1", "began too early");
        judge.doubts("#1 add 1; #1 read -> [1]; #2 add 1", "key 2: no read succeeded");
    }
    let tail = "add 1; add 2; read -> [1 2]; add 3";
    Judge::of(ModelName::Set).doubts(tail, "there is no final read");
    Judge::of(ModelName::SetFull).passes(tail);
}

#[test]
fn the_last_final_read_of_each_node_counts() {
    for judge in both() {
        let anomaly =
            judge.finds("add 1; @n1 final read -> []; @n2 final read -> [1]", "lost-element");
        assert_eq!(
            anomaly.notes[0],
            "The final reads disagree: client 2, at n2, did get it (event 4)."
        );
        judge.passes("add 1; @n1 final read -> []; @n2 final read -> [1]; @n1 final read -> [1]");
    }
}

#[test]
fn a_loss_lists_what_each_node_lacks() {
    let script = "add 1; add 2; add 3; \
                  @n1 final read -> [2]; @n2 final read -> [1 2 3]; @n3 final read -> [2 3]";
    for judge in both() {
        assert_eq!(
            judge.finds(script, "lost-element").notes[1..3],
            [
                "In the end client 3, at n1, lacks 2 elements: 1, 3.",
                "In the end client 5, at n3, lacks 1 element: 1."
            ]
        );
    }
}

#[test]
fn a_lagging_node_that_was_asked_again_in_vain_is_unknown() {
    let script = "add 1; @n1 final read -> []; @n2 final read -> [1]; @n1 final read -> info";
    for judge in both() {
        judge.doubts(script, "the final read of event 2 lacks an element, and was repeated");
        judge.passes("add 1; @n1 final read -> [1]; @n1 final read -> info");
    }
    Judge::with_flag(ModelName::SetFull, "linearizable").finds(script, "lost-element");
    let last_of_all = "add 1; @n2 final read -> [1]; @n1 final read -> []; @n1 final read -> info";
    Judge::of(ModelName::SetFull).doubts(last_of_all, "was repeated without an answer");
    Judge::of(ModelName::Set).finds(last_of_all, "lost-element");
}

#[test]
fn set_full_holds_a_store_to_what_it_has_shown() {
    let script = "add 1; add 2 -> info; read -> [1 2]; read -> [1]";
    Judge::of(ModelName::Set).passes(script);
    let anomaly = Judge::of(ModelName::SetFull).finds(script, "lost-element");
    assert!(anomaly.conclusion.starts_with("2 had been seen before"), "{}", anomaly.conclusion);
}

#[test]
fn a_stale_read_is_a_violation_only_when_linearizable() {
    let script = "add 1; read -> []; read -> [1]";
    Judge::of(ModelName::SetFull).passes(script);
    Judge::with_flag(ModelName::SetFull, "linearizable").finds(script, "stale-read");
}

#[test]
fn a_read_of_null_is_the_empty_set_unless_it_means_nothing() {
    let mut judge = Judge::of(ModelName::Set);
    judge.finds("add 1; read -> nil", "lost-element");
    judge.1.nil_reads = NilReads::Any;
    judge.doubts("add 1; read -> nil", "no read succeeded");
}

#[test]
fn bad_input_names_its_line_and_cause() {
    let judge = Judge::of(ModelName::Set);
    judge.refuses("add 1; read -> 1", "line 3: read must return a list or a set, not 1");
    judge.refuses("add", "line 1: add takes an element, not null");
    judge.refuses(
        "cas -> fail",
        "line 1: the set model has no operation \"cas\", only add and read",
    );
    Judge::starting_from(ModelName::Set, "[1]")
        .refuses("add 1", "the set model starts empty, and takes no --initial");
}
