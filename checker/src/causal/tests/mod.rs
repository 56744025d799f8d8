mod definitions;
mod examples;
mod patterns;
mod properties;
mod shortcuts;
#[path = "../../../benches/causal/stores.rs"]
mod stores;

use crate::{CheckOptions, Event, EventType, History, ModelName, Outcome, Value, Verdict};

const MODELS: [ModelName; 3] =
    [ModelName::Causal, ModelName::CausalMemory, ModelName::CausalConvergence];

/// An operation on a register that starts as 0, which is written `null`.
#[derive(Clone, Copy, Debug)]
struct Op {
    process: usize,
    key: usize,
    is_write: bool,
    value: usize,
    outcome: Outcome,
}

impl Op {
    fn events(self) -> [Event; 2] {
        let value = Value::from((self.value != 0).then_some(self.value as i64));
        let (f, input) =
            if self.is_write { ("write", value.clone()) } else { ("read", Value::Null) };
        let ending = match self.outcome {
            Outcome::Ok => EventType::Ok,
            Outcome::Fail => EventType::Fail,
            Outcome::Info => EventType::Info,
        };
        [(EventType::Invoke, input), (ending, value)].map(|(event_type, value)| {
            Event::new(self.process as i64, event_type, f, value).with_key(self.key as i64)
        })
    }
}

/// One operation after the other.
fn history_of(ops: &[Op]) -> History {
    History::from_events(ops.iter().flat_map(|op| op.events())).unwrap()
}

fn verdict_on(history: &History, model: ModelName) -> Verdict {
    super::check(history, model, &CheckOptions::default()).unwrap()
}
