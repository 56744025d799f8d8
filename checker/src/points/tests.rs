use std::collections::{BTreeMap, BTreeSet};

use crate::AnomalyKind::{LostUpdate, NewOldInversion, NotLinearizable, StaleRead};
use crate::{
    CheckOptions, Event, EventType, History, InputError, ModelName, Operation, Outcome, Validity,
    Value, Verdict,
};

/// Events such as `1 add 5` (invocation), `1 ok 5`, `1 info` and `1 fail`, separated by commas.
fn history(script: &str) -> History {
    let mut invoked = BTreeMap::new();
    let event = |text: &str| {
        let words: Vec<_> = text.split_whitespace().collect();
        let value = words.get(2).map(|&word| word.parse().map_or_else(|_| word.into(), Value::Int));
        let event_type = match words[1] {
            "ok" => EventType::Ok,
            "info" => EventType::Info,
            "fail" => EventType::Fail,
            _ => EventType::Invoke,
        };
        let process: i64 = words[0].parse().unwrap();
        if event_type == EventType::Invoke {
            invoked.insert(process, words[1].to_owned());
        }
        Event::new(process, event_type, invoked[&process].as_str(), value).with_key(7)
    };
    History::from_events(script.split(',').map(event)).unwrap()
}

fn check(history: &History) -> Result<Verdict, InputError> {
    super::check(history, &CheckOptions::default())
}

const FUNDED: &str = "0 activate, 0 ok 0, 0 add 10, 0 ok 10";

#[test]
fn refusals_and_late_time_outs_can_be_right() {
    let script = format!(
        "0 add 1, 0 ok unknown-account, {FUNDED}, 0 activate, 0 ok already-active, 1 add 5, 1 info,
         0 spend 11, 0 ok insufficient-balance, 2 add 9, 2 fail, 0 spend 11, 0 ok 4"
    );
    assert_eq!(check(&history(&script)).unwrap().validity(), Validity::Valid);
}

#[test]
fn each_bug_gets_its_own_kind() {
    for (rest, kind) in [
        ("1 add 1, 2 add 2, 1 ok 11, 2 ok 12", LostUpdate),
        ("1 spend 10, 2 spend 10, 1 ok 0, 2 ok 0", LostUpdate),
        ("1 add 1, 1 info, 0 balance, 0 ok 11, 2 add 2, 2 ok 12", LostUpdate),
        ("1 add 1, 1 ok 11, 2 balance, 2 ok 10", StaleRead),
        ("1 balance, 1 ok unknown-account", StaleRead),
        ("1 add 1, 2 balance, 2 ok 11, 2 balance, 2 ok 10, 1 ok 11", NewOldInversion),
        ("1 activate, 1 ok 0", NotLinearizable),
        ("1 spend 11, 1 ok -1", NotLinearizable),
        ("1 spend 10, 1 ok insufficient-balance", NotLinearizable),
        ("1 add 1, 1 fail, 2 balance, 2 ok 11", NotLinearizable),
        ("1 add 1, 1 info, 2 balance, 2 ok 12", NotLinearizable),
    ] {
        let verdict = check(&history(&format!("{FUNDED}, {rest}"))).unwrap();
        let kinds: Vec<_> = verdict.anomalies.iter().map(|anomaly| anomaly.kind).collect();
        assert_eq!(kinds, [kind], "{rest}");
    }
}

#[test]
fn a_lost_update_is_told_with_both_updates_and_without_idle_reads() {
    let script = format!("{FUNDED}, 0 balance, 0 ok 10, 1 add 1, 2 spend 2, 1 ok 11, 2 ok 8");
    let anomaly = &check(&history(&script)).unwrap().anomalies[0];
    let expected = "lost update on key 7
  client 0 added 10, making 10  (events 2-3)
  client 1 added 1, making 11   (events 6-8)
  client 2 spent 2, leaving 8   (events 7-9)
  The last update started from balance 10, which another had replaced.";
    assert_eq!(anomaly.explanation, expected);
    assert_eq!(anomaly.events, [0, 1, 2, 3, 6, 7, 8, 9]);
}

#[test]
fn operations_outside_the_format_are_refused_with_their_line() {
    for (rest, words) in [
        ("1 add 0, 1 ok 10", "positive whole number"),
        ("1 spend, 1 info", "positive whole number"),
        ("1 read, 1 ok 10", "activate, balance, add and spend"),
        ("1 add 1, 1 ok done", "the balance after the operation"),
    ] {
        let error = check(&history(&format!("{FUNDED}, {rest}"))).unwrap_err();
        assert!(error.line == Some(5) && error.message.contains(words), "{error}");
    }
}

#[test]
fn an_initial_balance_makes_accounts_start_active() {
    let check_from = |initial: Value| {
        let options = CheckOptions { initial: Some(initial), ..CheckOptions::default() };
        super::check(&history("0 spend 30, 0 ok 70"), &options).map(|verdict| verdict.validity())
    };
    assert_eq!(check_from(100.into()), Ok(Validity::Valid));
    assert_eq!(check_from(Value::Null), Ok(Validity::Invalid));
    assert!(check_from((-1).into()).is_err() && check_from("100".into()).is_err());
}

#[test]
fn an_activation_gives_the_starting_balance_and_no_other() {
    let check_with = |balance: Value| {
        let options = CheckOptions::default().with("starting-balance", balance);
        let history = history("0 activate, 0 ok 100, 0 spend 30, 0 ok 70");
        crate::check(&history, ModelName::Points, &options).map(|verdict| verdict.validity())
    };
    assert_eq!(check_with(100.into()), Ok(Validity::Valid));
    assert_eq!(check_with("100".into()), Ok(Validity::Valid));
    assert_eq!(check_with(0.into()), Ok(Validity::Invalid));
    assert!(check_with((-1).into()).is_err() && check_with("many".into()).is_err());
}

/// The service once more, apart from the model. A balance of -1 is an inactive account.
fn serve(balance: &mut i64, f: &str, points: i64) -> Value {
    match f {
        "activate" if *balance >= 0 => return "already-active".into(),
        "activate" => *balance = 0,
        _ if *balance < 0 => return "unknown-account".into(),
        "add" => *balance += points,
        "spend" if *balance < points => return "insufficient-balance".into(),
        "spend" => *balance -= points,
        _ => {}
    }
    Value::Int(*balance)
}

/// Tries every order of every subset that has all successful operations.
fn brute_force(balance: i64, left: &[&Operation]) -> bool {
    let answered = left.iter().filter(|operation| operation.outcome() == Outcome::Ok);
    let Some(first_end) = answered.filter_map(|operation| operation.complete_event()).min() else {
        return true;
    };
    left.iter().enumerate().any(|(position, next)| {
        let mut balance = balance;
        let answer = serve(&mut balance, next.f(), next.input().as_int().unwrap_or(0));
        next.invoke_event() < first_end
            && next.outcome() != Outcome::Fail
            && (next.outcome() == Outcome::Info || *next.output() == answer)
            && brute_force(balance, &[&left[..position], &left[position + 1..]].concat())
    })
}

/// Three clients on a service that now and then works from an old balance.
fn random_history(rng: &mut fastrand::Rng) -> History {
    let mut balances = vec![-1];
    let mut open: [Option<(&str, i64, Option<Value>)>; 3] = Default::default();
    let mut events = Vec::new();
    for step in 0..rng.usize(6..30) {
        let client = rng.usize(..open.len());
        let mut record = |event_type, f: &str, value: Value| {
            events.push(Event::new(client as i64, event_type, f, value));
        };
        open[client] = match open[client].take() {
            None => {
                let choices = ["activate", "balance", "balance", "add", "add", "spend"];
                let (f, points) = (choices[rng.usize(..6) * usize::from(step > 0)], rng.i64(1..4));
                record(EventType::Invoke, f, points.into());
                Some((f, points, None))
            }
            Some((f, _, None)) if rng.u8(..8) == 0 => {
                record(if rng.bool() { EventType::Fail } else { EventType::Info }, f, Value::Null);
                None
            }
            Some((f, points, None)) => {
                let age = if rng.u8(..5) == 0 { rng.usize(..balances.len()) } else { 0 };
                let mut balance = balances[balances.len() - 1 - age];
                let answer = serve(&mut balance, f, points);
                balances.push(balance);
                Some((f, points, Some(answer)))
            }
            Some((f, _, Some(answer))) => {
                record(if rng.u8(..6) == 0 { EventType::Info } else { EventType::Ok }, f, answer);
                None
            }
        };
    }
    History::from_events(events).unwrap()
}

#[test]
fn verdicts_match_a_brute_force_and_counterexamples_stand_alone() {
    let (mut valid, mut kinds) = (0, BTreeSet::new());
    for seed in 0..20_000 {
        let history = random_history(&mut fastrand::Rng::with_seed(seed));
        let verdict = crate::check(&history, ModelName::Points, &CheckOptions::default()).unwrap();
        if history.operations().iter().all(|operation| operation.outcome() != Outcome::Ok) {
            assert_eq!(verdict.validity(), Validity::Unknown, "seed {seed}");
            continue;
        }
        let is_valid = brute_force(-1, &Vec::from_iter(history.operations()));
        let expected = if is_valid { Validity::Valid } else { Validity::Invalid };
        assert_eq!(verdict.validity(), expected, "seed {seed}");
        valid += usize::from(is_valid);
        for anomaly in verdict.anomalies {
            let alone = History::from_events(history.excerpt(&anomaly.events)).unwrap();
            assert!(!brute_force(-1, &Vec::from_iter(alone.operations())), "seed {seed}");
            assert_eq!(check(&alone).unwrap().anomalies[0].kind, anomaly.kind, "seed {seed}");
            kinds.insert(anomaly.kind);
        }
    }
    assert!((2_000..19_000).contains(&valid), "{valid}");
    assert_eq!(kinds, BTreeSet::from([StaleRead, NewOldInversion, LostUpdate, NotLinearizable]));
}

#[test]
fn answers_after_an_accounts_first_violation_may_hide_more() {
    let has_more = |script: &str| check(&history(script)).unwrap().has_more_anomalies;
    let stale = format!("{FUNDED}, 1 balance, 1 ok 0");
    assert!(!has_more(FUNDED) && !has_more(&stale));
    assert!(has_more(&format!("{stale}, 1 balance, 1 ok 99")));
}
