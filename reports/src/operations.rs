//! An operation in a few words.

use qcjepsen_checker::{History, Operation, Outcome};

use crate::Report;
use crate::words::shown;

const NAME_CHARACTERS: usize = 24;
const DETAIL_CHARACTERS: usize = 100;

pub(crate) fn client(history: &History, operation: &Operation) -> String {
    let process = &history.processes()[operation.process()];
    if process.is_null() {
        return "a client".into();
    }
    format!(
        "client {}",
        process.as_text().map_or_else(|| process.to_string(), |name| shown(name, NAME_CHARACTERS))
    )
}

/// Such as `write 41`, `read → 41` or `x: cas [1,2]`.
pub(crate) fn label(
    report: &Report,
    operation: &Operation,
    with_key: bool,
    limit: usize,
) -> String {
    let (key, input, output) = (operation.key(), operation.input(), operation.output());
    let mut label = String::new();
    if with_key && !key.is_null() {
        // A bare number would look like the step's own.
        let key = key.as_text().map_or_else(|| format!("key {key}"), str::to_owned);
        label += &format!("{}: ", shown(&key, limit));
    }
    label += &shown(operation.f(), limit);
    // A read's invocation may carry a placeholder, and a write's completion repeats its value.
    let reads = report.only_reads(operation);
    if !reads && !input.is_null() {
        label += &format!(" {}", shown(&input.to_string(), limit));
    }
    if operation.outcome() == Outcome::Ok && (reads || !output.is_null() && output != input) {
        label += &format!(" → {}", shown(&output.to_string(), limit));
    }
    label
}

pub(crate) fn detail(report: &Report, operation: &Operation) -> String {
    let mut detail = label(report, operation, true, DETAIL_CHARACTERS);
    if let Some(node) = operation.server() {
        detail += &format!(" at {}", shown(node, NAME_CHARACTERS));
    }
    detail += match operation.outcome() {
        Outcome::Ok => ", ok",
        Outcome::Fail => ", failed",
        Outcome::Info => ", outcome unknown",
    };
    if let Some(error) = operation.error() {
        detail += &format!(" ({})", shown(error, DETAIL_CHARACTERS));
    }
    detail
}
