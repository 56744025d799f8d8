//! Turns a counterexample into sentences.

use super::call::Call;
use super::problem::Spec;
use super::shrink::Shrunk;
use super::time_format::TimeFormat;
use crate::phrases::counted;
use crate::sorting::sort_distinct_by_invocation;
use crate::{Anomaly, AnomalyKind, History, Operation, Outcome, Value};

pub(crate) const TIME_OUT_HINT: &str = "`fail` promises that an operation had no effect. If the \
    client only timed out or lost its connection, record `info` instead.";

fn sentence(
    spec: &dyn Spec,
    times: &TimeFormat,
    operation: &Operation,
    is_culprit: bool,
) -> String {
    let deed = spec.describe(operation);
    let begun = operation.invoke_time();
    match (operation.outcome(), deed.strip_prefix("read ")) {
        (Outcome::Ok, Some(seen)) if is_culprit => {
            format!("began a read{} and got {seen}", times.at("", begun))
        }
        (Outcome::Ok, _) if is_culprit => deed + &times.at(", begun", begun),
        (Outcome::Ok, _) => deed + &times.at(", done", operation.complete_time()),
        (Outcome::Info, _) => format!("{deed}{}, outcome unknown", times.at("", begun)),
        (Outcome::Fail, _) => {
            let error =
                operation.error().map(|error| format!(" with {}", Value::from(error).brief()));
            let failed = times.at("", operation.complete_time());
            format!("{deed}, which failed{failed}{}", error.unwrap_or_default())
        }
    }
}

/// `all` are the operations of the counterexample's key.
pub(super) fn anomaly(
    history: &History,
    spec: &dyn Spec,
    all: &[&Operation],
    counterexample: &Shrunk,
) -> Anomaly {
    let Shrunk { operations, finding, numbered } = counterexample;
    let operation = |call: &Call| numbered[call.operation as usize];
    let culprit = operation(&finding.culprit);
    let mut shown: Vec<_> = finding.shown.iter().map(operation).collect();
    sort_distinct_by_invocation(&mut shown);

    let mut title = finding.kind.name().replace('-', " ").replace("new old", "new-old");
    if !culprit.key().is_null() {
        title += &format!(" on key {}", culprit.key().brief());
    }
    let mut anomaly = Anomaly::new(finding.kind, culprit.key().clone(), title, &finding.conclusion);
    let times = TimeFormat::new(&shown);
    for (position, step) in shown.iter().enumerate() {
        let is_culprit = step.invoke_event() == culprit.invoke_event();
        let follows = shown[..position].last().is_some_and(|previous| {
            previous.outcome() == Outcome::Ok
                && previous.complete_event() < Some(step.invoke_event())
        });
        let then = if follows && !is_culprit { " then" } else { "" };
        let client = history.client_name(step);
        let text = format!("{client}{then} {}", sentence(spec, &times, step, is_culprit));
        anomaly = anomaly.with_step(text, step.events());
    }
    for (from, to, label) in &finding.arrows {
        let (from, to) = (operation(from).invoke_event(), operation(to).invoke_event());
        if anomaly.arrows.iter().all(|arrow| (arrow.from, arrow.to) != (from, to)) {
            anomaly = anomaly.with_arrow(from, to, *label);
        }
    }
    let mut notes = Vec::new();
    if finding.kind == AnomalyKind::NotLinearizable && shown.len() > 1 {
        let event = culprit.complete_event().unwrap_or(culprit.invoke_event());
        notes.push(format!("The answer at event {event} is the one that cannot be fitted in."));
    }
    if operations.len() > shown.len() {
        let more = counted(operations.len() - shown.len(), "more operation");
        notes.push(format!("The counterexample holds {more} that these could depend on."));
    }
    if finding.kind == AnomalyKind::ReadOfFailedWrite {
        notes.push(TIME_OUT_HINT.to_owned());
    } else {
        notes.extend(spec.hint(culprit, all, history));
    }
    let anomaly = anomaly.with_events(operations.iter().flat_map(|operation| operation.events()));
    notes.into_iter().fold(anomaly, Anomaly::with_note)
}
