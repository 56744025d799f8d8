use fastrand::Rng;
use qcjepsen_checker::{Event, EventType, History, ModelName, Operation, Outcome, Validity, Value};
use serde_json::{Value as Json, json};

use crate::random::{self, Expected, Object, called, ends_before, is_ok, slips, succeeded};
use crate::script::Judge;

/// One log named "k", whose offsets are even. A poll that names no start continues the last one.
#[derive(Default)]
struct Log {
    records: Vec<(i64, i64)>,
    place: i64,
}

impl Object for Log {
    fn request(rng: &mut Rng, is_final: bool) -> (&'static str, Value) {
        let (f, value) = match rng.u8(if is_final { 5..10 } else { 0..10 }) {
            0..4 => ("send", json!([["send", "k", rng.i64(0..12)]])),
            4 => ("assign", json!(["k"])),
            5 => ("poll", json!([["poll"]])),
            _ => ("poll", json!([["poll", {"k": rng.i64(0..4)}]])),
        };
        (f, value.into())
    }

    fn apply(&mut self, f: &str, argument: &Value, rng: &mut Rng) -> Value {
        let step = &json!(argument)[0];
        if f == "send" {
            let next = 2 * self.records.len() as i64;
            let offset = if slips(rng) { rng.i64(0..=next) } else { next };
            self.records.push((offset, step[2].as_i64().unwrap()));
            return json!([["send", "k", [offset, step[2]]]]).into();
        } else if f == "assign" {
            return argument.clone();
        }
        let start = step[1]["k"].as_i64().unwrap_or(self.place);
        let mut got = self.records.clone();
        got.retain(|&(offset, _)| (offset >= start) != slips(rng));
        got.extend(slips(rng).then(|| (rng.i64(0..12), rng.i64(0..12))));
        self.place = got.last().map_or(self.place, |&(offset, _)| offset + 1);
        json!([["poll", {"k": got}]]).into()
    }
}

fn step(value: &Value) -> Json {
    json!(value)[0].clone()
}

/// The offsets and messages in an operation's answer.
fn records(operation: &Operation) -> Vec<(i64, i64)> {
    let answer = step(operation.output());
    let list = if operation.f() == "send" { json!([answer[2]]) } else { answer[1]["k"].clone() };
    serde_json::from_value(list).unwrap_or_default()
}

fn start(poll: &Operation) -> Option<i64> {
    step(poll.input())[1]["k"].as_i64()
}

/// Where a poll has to go on, by all that its client did before.
fn first_due(poll: &Operation, all: &[Operation]) -> Option<i64> {
    let mut due = None;
    for earlier in all.iter().filter(|it| it.process() == poll.process() && ends_before(it, poll)) {
        let is_poll = earlier.f() == "poll";
        if earlier.f() == "assign" || (is_poll && !is_ok(earlier)) {
            due = None;
        } else if is_poll && earlier.key() == poll.key() {
            let kept = due.filter(|_| start(earlier).is_none());
            due = records(earlier).last().map(|(offset, _)| offset + 1).or(kept);
        }
    }
    start(poll).or(due)
}

fn is_polled(send: &Operation, all: &[Operation]) -> bool {
    let polls = all.iter().filter(|it| it.f() == "poll" && it.key() == send.key());
    polls.flat_map(records).any(|(offset, _)| offset == records(send)[0].0)
}

fn is_in_doubt(all: &[Operation]) -> bool {
    let sends = all.iter().filter(|it| it.f() == "send" && is_ok(it));
    let (polled, unpolled): (Vec<_>, Vec<_>) = sends.partition(|send| is_polled(send, all));
    let is_assigned = |poll: &Operation| {
        let mut assigns = all.iter().filter(|it| it.f() == "assign" && is_ok(it));
        assigns.any(|it| it.process() == poll.process() && ends_before(it, poll))
    };
    let mut polls = all.iter().filter(|it| it.f() == "poll");
    if all.iter().any(Operation::is_final) {
        !unpolled.is_empty()
    } else {
        unpolled.len() > polled.len()
            && polls.any(|poll| is_ok(poll) || start(poll).is_some() || is_assigned(poll))
    }
}

fn brute_force(operations: &[&Operation], all: &[Operation]) -> Expected {
    let (sends, polls) = (succeeded(operations, "send"), succeeded(operations, "poll"));
    let polled: Vec<_> = polls.iter().flat_map(|poll| records(poll)).collect();
    let seen: Vec<_> = sends.iter().flat_map(|send| records(send)).chain(polled.clone()).collect();
    let sends_of = |message: i64| {
        called(operations, "send").into_iter().filter(move |it| step(it.input())[2] == message)
    };
    let may_count = |send: &&Operation| send.outcome() != Outcome::Fail;
    let mut finals = called(operations, "poll");
    finals.retain(|poll| poll.is_final() && (is_ok(poll) || start(poll).is_some()));
    let is_last_final = |poll: &Operation| {
        let last = finals.iter().rfind(|it| it.node() == poll.node());
        last.is_some_and(|last| last.invoke_event() == poll.invoke_event())
    };
    let mut is_in_doubt =
        is_in_doubt(all) || finals.iter().any(|it| is_last_final(it) && !is_ok(it));
    let mut kinds = random::Kinds::new();
    let mut note = |kind, holds: bool| kinds.extend(holds.then_some(kind));
    for &(offset, message) in &seen {
        note("inconsistent-offsets", seen.iter().any(|it| it.0 == offset && it.1 != message));
        let places = (0..100).filter(|&place| seen.contains(&(place, message))).count();
        note("duplicate-message", places > sends_of(message).filter(may_count).count().max(1));
    }
    for poll in &polls {
        let mut due = first_due(poll, all);
        for (offset, message) in records(poll) {
            let begun: Vec<_> = sends_of(message).filter(|it| !ends_before(poll, it)).collect();
            note("unexpected-message", begun.is_empty());
            note("read-of-failed-write", !begun.is_empty() && !begun.iter().any(may_count));
            if let Some(due) = due.replace(offset + 1) {
                note("nonmonotonic-poll", offset < due);
                note("poll-skip", polled.iter().any(|it| (due..offset).contains(&it.0)));
            }
        }
    }
    for send in &sends {
        let offset = records(send)[0].0;
        let mut own = sends.iter().filter(|it| it.process() == send.process());
        note("nonmonotonic-send", own.any(|it| ends_before(it, send) && records(it)[0].0 > offset));
        for poll in polls.iter().filter(|poll| start(poll).is_none_or(|start| start <= offset)) {
            let passes = !is_polled(send, all) && records(poll).iter().any(|it| it.0 > offset);
            let is_blind = |it: &Operation| it.f() == "poll" && !is_ok(it) && start(it).is_none();
            let is_sure = first_due(poll, all).is_some_and(|due| due <= offset)
                || records(poll).iter().any(|it| it.0 < offset)
                || all.iter().all(|it| !is_blind(it) || ends_before(poll, it));
            let ends = is_last_final(poll)
                && start(poll).is_some()
                && records(poll).is_empty()
                && ends_before(send, poll);
            note("lost-message", (passes && is_sure) || ends);
            is_in_doubt |= passes;
        }
    }
    Expected { kinds, is_in_doubt }
}

fn judge() -> Judge {
    Judge::of(ModelName::Kafka)
}

#[test]
fn it_agrees_with_the_definitions() {
    let kinds = ModelName::Kafka.checker().anomaly_kinds();
    random::compare::<Log>(&judge(), &kinds, is_ok, brute_force);
}

const TWO_SENDS: &str =
    "send [[:send 7 :a]] -> [[:send 7 [0 :a]]]; send [[:send 7 :b]] -> [[:send 7 [5 :b]]]";

#[test]
fn offsets_may_have_gaps_and_json_may_quote_a_key() {
    judge().passes(&format!(r#"{TWO_SENDS}; poll [[:poll]] -> [[:poll {{"7" [[0 :a] [5 :b]]}}]]"#));
}

#[test]
fn the_newest_message_is_owed_only_by_a_final_poll() {
    let first = format!("{TWO_SENDS}; poll [[:poll {{7 0}}]] -> [[:poll {{7 [[0 :a]]}}]]");
    judge().passes(&format!("{first}; poll [[:poll {{7 1}}]] -> [[:poll {{}}]]"));
    judge()
        .finds(&format!("{first}; final poll [[:poll {{7 1}}]] -> [[:poll {{}}]]"), "lost-message");
    judge().doubts(
        &format!("{first}; final poll [[:poll {{7 1}}]] -> fail"),
        "1 acknowledged message",
    );
    judge().doubts(
        &format!("{TWO_SENDS}; poll [[:poll {{7 0}}]] -> [[:poll {{}}]]"),
        "2 acknowledged",
    );
}

#[test]
fn a_nodes_last_final_poll_owes_even_what_was_polled_before() {
    let seen = format!("{TWO_SENDS}; poll [[:poll {{7 0}}]] -> [[:poll {{7 [[0 :a] [5 :b]]}}]]");
    let empty = format!("{seen}; @n1 final poll [[:poll {{7 0}}]] -> [[:poll {{}}]]");
    judge().finds(&empty, "lost-message");
    judge().doubts(&format!("{empty}; @n1 final poll [[:poll {{7 0}}]] -> fail"), "had no answer");
}

#[test]
fn a_poll_without_an_answer_may_have_taken_a_message() {
    let later = "poll [[:poll]] -> [[:poll {7 [[5 :b]]}]]";
    judge().finds(&format!("{TWO_SENDS}; {later}"), "lost-message");
    judge().doubts(&format!("{TWO_SENDS}; poll [[:poll]] -> fail; {later}"), "without an answer");
}

#[test]
fn the_polls_after_a_crash_owe_every_message() {
    let first = "poll [[:poll]] -> [[:poll {7 [[0 :a]]}]]";
    judge().doubts(&format!("{TWO_SENDS}; crash -> fail; {first}"), "1 acknowledged message");
}

#[test]
fn a_group_may_move_a_subscriber_back() {
    let validity = |joins: &str| {
        let send = ("txn", "[[:send 7 :a]]", "[[:send 7 [0 :a]]]");
        let poll = ("poll", "[[:poll]]", "[[:poll {7 [[0 :a]]}]]");
        let events =
            [send, (joins, "[7]", "[7]"), poll, poll].into_iter().flat_map(|(f, asked, got)| {
                let event = |event_type, value: &str| {
                    Event::new(0, event_type, f, value.parse::<Value>().unwrap())
                };
                [event(EventType::Invoke, asked), event(EventType::Ok, got)]
            });
        judge().verdict(&History::from_events(events).unwrap()).validity()
    };
    assert_eq!(["subscribe", "assign"].map(validity), [Validity::Valid, Validity::Invalid]);
}

#[test]
fn a_send_without_its_offset_is_bad_input() {
    judge().refuses(
        "send [[:send 7 1]]",
        "line 1: send must return its steps, as [\"send\", key, [offset, message]] or \
         [\"poll\", {key: [[offset, message], ...]}], not [[:send 7 1]]",
    );
}
