//! Notices histories that need `--independent`.

use qcjepsen_checker::{Checker, History, InputError, Operation, Value};

const ADVICE: &str = "the values look like Jepsen's [key value] pairs; if so, add --independent";

fn is_pair(operation: &Operation) -> bool {
    operation.key().is_null() && matches!(operation.input().as_list(), Some([_, _]))
}

fn has_only_pairs(history: &History) -> bool {
    let operations = history.operations();
    !operations.is_empty() && operations.iter().all(is_pair)
}

/// Says what to try when every value is a pair, unless the model has said so itself.
pub(super) fn with_advice(mut error: InputError, history: &History) -> InputError {
    if has_only_pairs(history) && !error.message.contains("--independent") {
        error.message = format!("{}; {ADVICE}", error.message);
    }
    error
}

/// A read that asks for `[key nil]` leaves no doubt, and one register of pairs would be a false
/// alarm.
pub(super) fn refuse_keyed_reads(
    history: &History,
    checkers: &[&dyn Checker],
) -> Result<(), InputError> {
    if !has_only_pairs(history) {
        return Ok(());
    }
    let is_keyed_read = |operation: &&Operation| {
        checkers.iter().any(|checker| checker.only_reads(operation))
            && matches!(operation.input().as_list(), Some([_, Value::Null]))
    };
    history.operations().iter().find(is_keyed_read).map_or(Ok(()), |read| {
        let problem = format!(
            "a read asks for {}, so the values are Jepsen's [key value] pairs; add --independent",
            read.input()
        );
        Err(InputError::at(read.line(), problem))
    })
}
