//! The hint at `--initial`, for a history whose objects did not start as the model assumes.
//!
//! A model guesses starts that would account for an anomaly. Each guess is tried by checking the
//! history again, and only one that helps is named.

pub(super) mod guesses;

use std::time::Duration;

use crate::{Anomaly, CheckOptions, Checker, History, Value, Verdict};

const MOST_TRIALS: usize = 4;
/// For all trials together. From the right start, a search may take far longer than it took to
/// stumble over the wrong one.
const TRIAL_TIME: Duration = Duration::from_secs(2);
/// Nobody would copy a longer value from an explanation.
const LONGEST_ARGUMENT_BYTES: usize = 1000;

/// A value for `--initial`.
pub(super) struct Guess {
    value: Value,
    /// What it says of the system, to follow "If".
    premise: String,
}

impl Guess {
    pub fn new(value: impl Into<Value>, premise: impl Into<String>) -> Self {
        Self { value: value.into(), premise: premise.into() }
    }

    /// That each object held this value.
    pub fn held(value: Value) -> Self {
        let premise = format!("{} was there from the start", value.brief());
        Self { value, premise }
    }

    /// The value as a shell takes it; `None` if it is not fit for a command line.
    fn argument(&self) -> Option<String> {
        let text = self.value.to_string();
        match self.value {
            Value::Int(_) | Value::Bool(_) => Some(text),
            // The command takes a bare word for a string that has lost its quotes.
            Value::Symbol(_) => None,
            _ if text.len() > LONGEST_ARGUMENT_BYTES => None,
            _ => Some(format!("'{}'", text.replace('\'', r"'\''"))),
        }
    }
}

/// Adds the hint to the first anomaly for which a guess helps.
///
/// `guess` gives the likeliest start first. A trial costs a whole check, so it should give none
/// for an anomaly that the start has no part in.
pub(super) fn with_initial_hint(
    mut verdict: Verdict,
    checker: &dyn Checker,
    history: &History,
    options: &CheckOptions,
    guess: &dyn Fn(&History, &Anomaly) -> Vec<Guess>,
) -> Verdict {
    if options.initial.is_some() || options.omit_option_hints || verdict.anomalies.is_empty() {
        return verdict;
    }
    let limits = options.limits.clone().with_time_at_most(TRIAL_TIME);
    let options = CheckOptions { limits, omit_option_hints: true, ..options.clone() };
    let trials = Trials { checker, history, options };
    let mut tried = Vec::new();
    for anomaly in &mut verdict.anomalies {
        for guess in guess(history, anomaly) {
            if tried.len() == MOST_TRIALS {
                return verdict;
            }
            let Some(argument) = guess.argument().filter(|it| !tried.contains(it)) else {
                continue;
            };
            if trials.helps(guess.value, anomaly) {
                let hint = format!("If {}, pass --initial {argument}.", guess.premise);
                *anomaly = anomaly.clone().with_note(hint);
                return verdict;
            }
            tried.push(argument);
        }
    }
    verdict
}

struct Trials<'a> {
    checker: &'a dyn Checker,
    history: &'a History,
    /// Without an initial value.
    options: CheckOptions,
}

impl Trials<'_> {
    /// Whether this start clears the anomaly's operations, and brings no violation of its own.
    fn helps(&self, initial: Value, anomaly: &Anomaly) -> bool {
        let options = CheckOptions { initial: Some(initial), ..self.options.clone() };
        let Ok(verdict) = self.checker.check(self.history, &options) else { return false };
        let is_unrelated = |other: &Anomaly| {
            other.events.iter().all(|event| anomaly.events.binary_search(event).is_err())
                && self.stands_from_the_default(other)
        };
        // A check that was cut short may not have got as far as the anomaly.
        verdict.anomalies.iter().all(is_unrelated) && options.limits.poll().is_ok()
    }

    fn stands_from_the_default(&self, anomaly: &Anomaly) -> bool {
        History::from_events(anomaly.counterexample(self.history))
            .and_then(|alone| self.checker.check(&alone, &self.options))
            .is_ok_and(|verdict| !verdict.anomalies.is_empty())
    }
}
