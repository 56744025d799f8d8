//! Turns operations into the steps of an explanation.

use crate::phrases::{at, done_at, on_key};
use crate::sorting::sort_by_rank;
use crate::{Anomaly, History, Operation, Outcome, Value};

/// A kind of anomaly, as a checker declares it.
#[derive(Clone, Copy)]
pub(crate) struct Kind {
    pub name: &'static str,
    /// The words that follow "3 of 120".
    pub label: &'static str,
}

/// An operation, with the words that follow its client's name.
pub(crate) struct Deed<'h> {
    operation: &'h Operation,
    words: String,
}

impl<'h> Deed<'h> {
    /// Such as "added 41, done at 3.120 s", from the verb's `present` and `past`.
    pub fn update(operation: &'h Operation, present: &str, past: &str) -> Self {
        let value = operation.input().brief();
        let (start, end) = (at(operation.invoke_time()), at(operation.complete_time()));
        let words = match operation.outcome() {
            Outcome::Ok => format!("{past} {value}{}", done_at(operation)),
            Outcome::Info => format!("tried to {present} {value}{start}, outcome unknown"),
            Outcome::Fail => {
                let error = operation.error().map(|error| Value::from(error).brief());
                let cause = error.map(|error| format!(" with {error}")).unwrap_or_default();
                format!("tried to {present} {value}, which failed{end}{cause}")
            }
        };
        Self { operation, words }
    }

    /// Such as "began a read at 3.140 s and got 41", where `result` is "got 41".
    pub fn query(operation: &'h Operation, result: &str) -> Self {
        let words =
            format!("began a {}{} and {result}", operation.f(), at(operation.invoke_time()));
        Self { operation, words }
    }

    /// Such as "got the id 7, done at 3.120 s".
    pub fn done(operation: &'h Operation, deed: &str) -> Self {
        Self { operation, words: format!("{deed}{}", done_at(operation)) }
    }
}

/// Tells what happened on one key.
pub(crate) struct KeyNarrator<'h> {
    pub history: &'h History,
    pub key: &'h Value,
}

impl KeyNarrator<'_> {
    /// Tells the deeds in the order in which they began, each once.
    pub fn anomaly<'d>(
        &self,
        kind: Kind,
        deeds: impl IntoIterator<Item = Deed<'d>>,
        conclusion: impl Into<String>,
    ) -> Anomaly {
        self.tell(kind, deeds.into_iter().collect(), conclusion.into())
    }

    /// Not generic, so that it is compiled once.
    fn tell(&self, kind: Kind, mut deeds: Vec<Deed>, conclusion: String) -> Anomaly {
        let title = kind.name.replace('-', " ") + &on_key(" on", self.key);
        sort_by_rank(&mut deeds, |deed| deed.operation.invoke_event());
        deeds.dedup_by_key(|deed| deed.operation.invoke_event());
        let mut anomaly = Anomaly::named(kind.name, self.key.clone(), title, conclusion);
        for Deed { operation, words } in deeds {
            let client = self.history.client_name(operation);
            anomaly = anomaly.with_step(format!("{client} {words}"), operation.events());
        }
        anomaly
    }
}
