mod brute_force;
mod completeness;
mod explanations;
mod limits;
mod options;
mod random;
mod rules;

use crate::{CheckOptions, Event, EventType, History, ModelName, Value, Verdict, check};

/// How many random histories each comparison with the brute force takes.
fn sample_size() -> u64 {
    std::env::var("QCJEPSEN_SAMPLES").map_or(3_000, |size| size.parse().expect("a number"))
}

fn verdict(history: &History, model: ModelName) -> Verdict {
    check(history, model, &CheckOptions::default()).unwrap()
}

/// Reads steps such as `0 write 1` (a whole operation), `0 >write 1` (an invocation) and `0 <ok 1`
/// (a completion), parted by `;`. Values are JSON, and events are a millisecond apart.
fn script(text: &str) -> Vec<Event> {
    let mut events = Vec::<Event>::new();
    for step in text.split(';') {
        let mut words = step.trim().splitn(3, ' ');
        let process: i64 = words.next().unwrap().parse().unwrap();
        let word = words.next().unwrap();
        let value: Value = serde_json::from_str(words.next().unwrap_or("null")).unwrap();
        if let Some(outcome) = word.strip_prefix('<') {
            let open = events.iter().rfind(|event| event.process == process.into()).unwrap();
            let event_type = serde_json::from_value(outcome.into()).unwrap();
            events.push(Event::new(process, event_type, open.f.clone(), value));
        } else if let Some(f) = word.strip_prefix('>') {
            events.push(Event::new(process, EventType::Invoke, f, value));
        } else {
            let input = if matches!(word, "read" | "get") { Value::Null } else { value.clone() };
            events.push(Event::new(process, EventType::Invoke, word, input));
            events.push(Event::new(process, EventType::Ok, word, value));
        }
    }
    events.iter_mut().zip(0..).for_each(|(event, index)| event.time = Some(index * 1_000_000));
    events
}

fn history(text: &str) -> History {
    History::from_events(script(text)).unwrap()
}
