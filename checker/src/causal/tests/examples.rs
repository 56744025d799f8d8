//! Small histories with exact verdicts and words.

use std::time::Duration;

use super::{MODELS, Op, history_of, verdict_on};
use crate::causal::{check, models_met};
use crate::{
    Anomaly, AnomalyKind, CheckOptions, Event, EventType, History, Limits, ModelName, NilReads,
    Outcome, Validity, Value,
};

/// `2:w0=5` is a write by client 2 of 5 to key 0. A `?` after it is a time-out, a `!` a failure.
pub fn parse(text: &str) -> Vec<Op> {
    let op = |word: &str| {
        let numbers: Vec<_> =
            word.split(|c: char| !c.is_ascii_digit()).flat_map(str::parse).collect();
        let outcome = match word.chars().last() {
            Some('?') => Outcome::Info,
            Some('!') => Outcome::Fail,
            _ => Outcome::Ok,
        };
        let is_write = word.contains('w');
        Op { process: numbers[0], key: numbers[1], is_write, value: numbers[2], outcome }
    };
    text.split_whitespace().map(op).collect()
}

fn history(text: &str) -> History {
    history_of(&parse(text))
}

/// The kind of the first anomaly under CC, CM and CCv; "valid" or "unknown" when there is none.
fn kinds_with(text: &str, options: &CheckOptions) -> [&'static str; 3] {
    MODELS.map(|model| {
        let verdict = check(&history(text), model, options).unwrap();
        let otherwise = if verdict.doubts.is_empty() { "valid" } else { "unknown" };
        verdict.anomalies.first().map_or(otherwise, |anomaly| anomaly.kind.name())
    })
}

fn kinds(text: &str) -> [&'static str; 3] {
    kinds_with(text, &CheckOptions::default())
}

fn anomaly(text: &str, model: ModelName) -> Anomaly {
    verdict_on(&history(text), model).anomalies.remove(0)
}

const CROSSED: &str = "0:w0=1 0:r0=2 1:w0=2 1:r0=1";
const LATE_ORDERING: &str = "0:w2=1 0:w0=1 0:w1=1 1:w0=2 1:r2=0 1:r1=1 1:r0=2";
const OVERWRITTEN: &str = "0:w0=1 0:w1=1 1:r1=1 1:w0=2 2:r0=2 2:r0=1";

#[test]
fn the_five_histories_of_the_paper_separate_the_models() {
    assert_eq!(kinds(CROSSED), ["valid", "valid", "cyclic-cf"]);
    assert_eq!(kinds(LATE_ORDERING), ["valid", "write-hb-init-read", "valid"]);
    assert_eq!(kinds("0:w0=1 1:w0=2 1:r0=1 1:r0=2"), ["valid", "cyclic-hb", "cyclic-cf"]);
    assert_eq!(kinds("0:w0=1 0:r1=0 0:w1=1 0:r0=1 1:w0=2 1:r1=0 1:w1=2 1:r0=2"), ["valid"; 3]);
    assert_eq!(kinds(OVERWRITTEN), ["write-co-read"; 3]);
}

#[test]
fn a_read_may_precede_its_write_unless_it_caused_it() {
    assert_eq!(kinds("0:r0=1 1:w0=1"), ["valid"; 3]);
    assert_eq!(kinds("0:r0=1 0:w0=1"), ["cyclic-co"; 3]);
    assert_eq!(kinds("0:r0=1 0:w1=1 1:r1=1 1:w0=1"), ["cyclic-co"; 3]);
}

#[test]
fn a_timed_out_write_counts_only_once_it_is_read() {
    assert_eq!(kinds("0:w0=1? 1:r0=0"), ["valid"; 3]);
    assert_eq!(kinds("0:w0=1? 1:r0=1"), ["valid"; 3]);
    assert_eq!(kinds("0:w0=1? 1:r0=1 1:r0=0"), ["write-co-init-read"; 3]);
    assert_eq!(kinds("0:w1=1 0:w0=1? 1:r0=1 1:r1=0"), ["write-co-init-read"; 3]);
}

#[test]
fn a_timed_out_write_may_land_after_what_its_process_does_next() {
    assert_eq!(kinds("0:w0=1? 0:r0=0 0:r0=1"), ["valid"; 3]);
    assert_eq!(kinds("0:w0=1? 0:w0=2 1:r0=2 1:r0=1"), ["valid"; 3]);
    assert_eq!(kinds("0:w0=1 0:w1=1? 0:r0=0 1:r1=1"), ["write-co-init-read"; 3]);
}

#[test]
fn a_failed_write_gives_no_value_and_is_no_repeat() {
    assert_eq!(kinds("0:w0=1! 1:r0=1"), ["read-of-failed-write"; 3]);
    assert_eq!(anomaly("0:w0=1! 1:r0=1", ModelName::Causal).events, [0, 1, 2, 3]);
    assert_eq!(kinds("0:w0=1! 0:r0=0 0:w0=1 1:r0=1"), ["valid"; 3]);
    assert_eq!(kinds("0:w1=1 1:r0=1"), ["thin-air-read"; 3]);
}

#[test]
fn a_repeated_value_is_unknown_and_both_writes_are_named() {
    let verdict = verdict_on(&history("0:w7=1 0:w7=2 1:w7=1"), ModelName::Causal);
    assert_eq!(
        verdict.doubts,
        ["1 is written to key 7 twice, at event 0 (line 1) and event 4 (line 5); \
          the causal models need each value to name one write"]
    );
    assert_eq!(kinds("0:w0=1 0:w0=2 0:w0=1? 1:r0=2 1:r0=1"), ["unknown"; 3]);
    assert_eq!(kinds("0:w0=1 0:w0=1 0:r0=0"), ["write-co-init-read"; 3]);
}

#[test]
fn a_write_of_the_initial_value_is_unknown_only_if_that_value_is_read() {
    assert_eq!(kinds("0:w0=1 0:w0=0 0:r0=0"), ["unknown"; 3]);
    assert_eq!(kinds("0:w0=0 0:w0=1 0:r0=1"), ["valid"; 3]);
    assert_eq!(kinds("0:w0=1 0:w0=0 0:r0=1"), ["write-co-read"; 3]);
}

#[test]
fn the_options_say_what_is_initial_and_what_null_means() {
    let from_five = CheckOptions { initial: Some(5.into()), ..CheckOptions::default() };
    assert_eq!(kinds_with("0:r0=5", &from_five), ["valid"; 3]);
    assert_eq!(kinds_with("0:r0=0", &from_five), ["thin-air-read"; 3]);
    assert_eq!(kinds_with("0:w0=1 0:r0=5", &from_five), ["write-co-init-read"; 3]);
    let lenient = CheckOptions { nil_reads: NilReads::Any, ..CheckOptions::default() };
    assert_eq!(kinds_with("0:w0=1 0:r0=0", &lenient), ["valid"; 3]);
    assert_eq!(kinds("0:w0=1 0:r0=0"), ["write-co-init-read"; 3]);
}

#[test]
fn a_limit_that_is_reached_gives_unknown() {
    for limits in [Limits::default().with_time(Duration::ZERO), Limits::default().with_memory(1)] {
        let options = CheckOptions { limits, ..CheckOptions::default() };
        assert_eq!(kinds_with(CROSSED, &options), ["unknown"; 3]);
        assert_eq!(models_met(&history(CROSSED), &options), None);
    }
}

#[test]
fn an_operation_that_the_model_does_not_know_is_an_error_with_its_line() {
    let cas = Event::new(1, EventType::Invoke, "cas", Value::list([1.into(), 2.into()]));
    let history = History::from_events(parse("0:w0=1")[0].events().into_iter().chain([cas]));
    let (history, options) = (history.unwrap(), CheckOptions::default());
    assert_eq!(
        check(&history, ModelName::CausalMemory, &options).unwrap_err().to_string(),
        r#"line 3: the model causal-memory knows "read" and "write", but not "cas""#
    );
    assert_eq!(models_met(&history, &options), None);
}

#[test]
fn the_session_guarantee_that_broke_is_named() {
    for (text, guarantee) in [
        ("0:w0=1 0:w0=2 0:r0=1", "read your writes"),
        ("0:w0=1 1:r0=1 1:r0=0", "monotonic reads"),
        ("0:w0=1 0:w1=1 1:r1=1 1:r0=0", "monotonic writes"),
        ("0:w0=1 1:r0=1 1:w1=1 2:r1=1 2:r0=0", "writes follow reads"),
    ] {
        assert_eq!(
            anomaly(text, ModelName::CausalMemory).notes,
            [format!("This breaks \"{guarantee}\", and with it causal memory (CM).")]
        );
    }
}

#[test]
fn an_overwritten_read_is_told_step_by_step_with_arrows() {
    let anomaly = anomaly(OVERWRITTEN, ModelName::Causal);
    let expected = r#"read of an overwritten value on key 0
  client 0 wrote 1 to key 0        (events 0-1)
  client 0 then wrote 1 to key 1   (events 2-3)
  client 1 read 1 from key 1       (events 4-5)
  client 1 then wrote 2 to key 0   (events 6-7)
  client 2 read 2 from key 0       (events 8-9)
  client 2 then read 1 from key 0  (events 10-11)
  2 had replaced 1 in the causal past of client 2's last read.
  This breaks "monotonic reads", and with it causal consistency (CC)."#;
    assert_eq!(anomaly.explanation, expected);
    let arrows = anomaly.arrows.iter().map(|one| format!("{} {} {}", one.from, one.label, one.to));
    assert_eq!(
        arrows.collect::<Vec<_>>(),
        ["0 then 2", "2 read by 4", "4 then 6", "6 read by 8", "8 then 10", "0 read by 10"]
    );
}

#[test]
fn conflicting_orders_are_told_with_the_grounds_for_each() {
    let reasoning = |anomaly: Anomaly| {
        let deductions = anomaly.steps.into_iter().filter(|step| step.events.is_empty());
        deductions.map(|step| step.text).chain([anomaly.conclusion]).collect::<Vec<_>>()
    };
    assert_eq!(
        reasoning(anomaly(CROSSED, ModelName::CausalConvergence)),
        [
            "client 0 got 2 from key 0 with the write of 1 in its past, so 1 comes before 2",
            "client 1 got 1 from key 0 with the write of 2 in its past, so 2 comes before 1",
            "No one order of the writes fits all clients: \
             it would write 1 to key 0, then 2 to key 0, then 1 to key 0."
        ]
    );
    assert_eq!(
        reasoning(anomaly(LATE_ORDERING, ModelName::CausalMemory)),
        [
            "client 1 got 2 from key 0 with the write of 1 in its past, so 1 comes before 2",
            "In that order the write of 1 to key 2 precedes client 1's read of the initial value."
        ]
    );
}

#[test]
fn of_many_violations_the_earliest_ten_are_reported() {
    for (pattern, model) in [
        ("0:w#=1 0:r#=0", ModelName::Causal),
        ("0:r#=1", ModelName::Causal),
        ("0:r#=1 0:w#=1", ModelName::Causal),
        ("0:w#=1 #1:w#=2 #1:r#=1 #1:r#=2", ModelName::CausalMemory),
        ("0:w#=1 1:w#=2 0:r#=2 1:r#=1", ModelName::CausalConvergence),
    ] {
        let rounds: Vec<_> = (0..30).map(|key| pattern.replace('#', &key.to_string())).collect();
        let anomalies = verdict_on(&history(&rounds.join(" ")), model).anomalies;
        let keys: Vec<_> = anomalies.into_iter().map(|anomaly| anomaly.key).collect();
        assert_eq!(keys, (0..10).map(Value::Int).collect::<Vec<_>>(), "{pattern}");
    }
}

#[test]
fn a_chain_through_ten_thousand_clients_needs_no_stack_and_is_told_briefly() {
    const CLIENTS: usize = 10_000;
    // Latest cause first, so that sorting has to follow the whole chain at once.
    let relays = (1..CLIENTS).rev().map(|n| format!("{n}:r{}=1 {n}:w{n}=1 ", n - 1));
    let text = format!("{CLIENTS}:r{}=1 {CLIENTS}:r0=0 ", CLIENTS - 1);
    let history = history(&(text + &relays.collect::<String>() + "0:w0=1"));
    let small_stack = std::thread::Builder::new().stack_size(128 << 10);
    let run = small_stack.spawn(move || verdict_on(&history, ModelName::CausalConvergence));
    let verdict = run.unwrap().join().unwrap();
    assert_eq!(verdict.validity(), Validity::Invalid);
    let anomaly = &verdict.anomalies[0];
    assert_eq!(
        (anomaly.kind, anomaly.events.len()),
        (AnomalyKind::WriteCoInitRead, 4 * CLIENTS + 2)
    );
    assert_eq!(anomaly.steps.len(), 41);
}

#[test]
fn a_verdict_says_whether_it_may_have_left_violations_out() {
    let listed = |text: &str, model| {
        let verdict = verdict_on(&history(text), model);
        (verdict.anomalies.len(), verdict.has_more_anomalies)
    };
    let on_keys = |count: usize, text: &str| {
        (0..count).map(|key| text.replace('K', &key.to_string()) + " ").collect::<String>()
    };
    let overwritten = "0:wK=1 0:wK=2 0:rK=1";
    for (text, expected) in [
        ("0:w0=1 0:r0=1".into(), (0, false)),
        (on_keys(3, overwritten), (3, false)),
        (on_keys(11, overwritten), (10, true)),
        (on_keys(10, "0:rK=9"), (10, false)),
        (on_keys(11, "0:rK=9"), (10, true)),
        (on_keys(6, "0:rK=9") + &on_keys(6, overwritten), (10, true)),
        // The second read is as wrong as the first.
        ("0:w0=1 0:w0=2 0:r0=1 0:r0=1".into(), (1, true)),
        // A value that is written twice leaves its reads unjudged.
        ("0:r0=9 0:w1=1 0:w1=1 0:r1=1".into(), (1, true)),
        // A cycle ends the search before it gets to the overwritten value.
        ("0:r0=1 0:w0=1 1:w1=1 1:w1=2 1:r1=1".into(), (1, true)),
    ] {
        assert_eq!(listed(&text, ModelName::Causal), expected, "{text}");
    }
    for stronger in [ModelName::CausalMemory, ModelName::CausalConvergence] {
        assert_eq!(listed(&on_keys(1, overwritten), stronger), (1, true));
        assert_eq!(listed("0:r0=9", stronger), (1, false));
    }
}
