//! Small histories with known verdicts, and random ones against a brute force.

mod brute_force;
mod examples;
mod random;

use crate::{CheckOptions, Event, EventType, History, Value, Verdict};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Action {
    Create(&'static str),
    Send(&'static str, &'static str, i64),
    Read(&'static str, Option<i64>),
    /// On the named replica.
    Final(&'static str, &'static str, Option<i64>),
}

/// An operation of one client that overlaps no other.
type Line = (i64, EventType, Action);

fn events(lines: &[Line]) -> Vec<Event> {
    let mut events = Vec::new();
    for &(process, outcome, action) in lines {
        let (f, key, input, output) = match action {
            Action::Create(account) => ("create_account", account, Value::Null, Value::Null),
            Action::Send(from, to, amount) => {
                let value = Value::list([to.into(), amount.into()]);
                ("transfer", from, value.clone(), value)
            }
            Action::Read(account, balance) | Action::Final(_, account, balance) => {
                ("balance", account, Value::Null, balance.into())
            }
        };
        for (event_type, value) in [(EventType::Invoke, input), (outcome, output)] {
            let mut event = Event::new(process, event_type, f, value).with_key(key);
            if let Action::Final(replica, ..) = action {
                event.node = Some(replica.into());
                event.is_final = true;
            }
            events.push(event);
        }
    }
    events
}

fn history(lines: &[Line]) -> History {
    History::from_events(events(lines)).unwrap()
}

/// Also demands that each counterexample fails on its own, in the same way and in no new one.
fn verdict(history: &History) -> Verdict {
    let verdict = super::check(history, &CheckOptions::default()).unwrap();
    for anomaly in &verdict.anomalies {
        let excerpt = History::from_events(history.excerpt(&anomaly.events)).unwrap();
        let again = super::check(&excerpt, &CheckOptions::default()).unwrap().anomalies;
        let context = || format!("{}\n{again:#?}\n{history:?}", anomaly.explanation);
        assert!(again.iter().any(|other| other.kind == anomaly.kind), "{}", context());
        if verdict.anomalies.len() == 1 {
            assert!(again.iter().all(|other| other.key == anomaly.key), "{}", context());
        }
    }
    verdict
}
