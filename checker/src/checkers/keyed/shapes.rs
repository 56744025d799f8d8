//! The shapes of values, and the messages for input that has another.

use crate::{CheckOptions, InputError, Operation, Value};

/// The members of a list or of an EDN set.
pub(crate) fn members(value: &Value) -> Option<&[Value]> {
    match value {
        Value::List(members) | Value::Set(members) => Some(members),
        _ => None,
    }
}

/// Few enough that the sum of all the integers in a history fits an `i128`.
const MOST_DIGITS: usize = 28;

/// An integer, also one beyond 64 bits, such as an unsigned one that wrapped below 0.
pub(crate) fn integer(value: &Value) -> Option<i128> {
    match value {
        Value::Int(number) => Some(i128::from(*number)),
        Value::Number(text) if text.trim_start_matches('-').len() <= MOST_DIGITS => {
            text.parse().ok()
        }
        _ => None,
    }
}

/// Follows "an integer" in a message about a value that was refused for its size alone.
pub(crate) fn size_limit(value: &Value) -> String {
    let is_digits = |text: &str| text.trim_start_matches('-').bytes().all(|c| c.is_ascii_digit());
    match value {
        Value::Number(text) if is_digits(text) && integer(value).is_none() => {
            format!(" of at most {MOST_DIGITS} digits")
        }
        _ => String::new(),
    }
}

pub(crate) fn wrong_argument(operation: &Operation, expected: &str) -> String {
    format!("{} takes {expected}, not {}", operation.f(), operation.input().brief())
}

pub(crate) fn wrong_answer(operation: &Operation, expected: &str) -> String {
    format!("{} must return {expected}, not {}", operation.f(), operation.output().brief())
}

/// For a model whose objects always start empty.
pub(crate) fn refuse_initial(model: &str, options: &CheckOptions) -> Result<(), InputError> {
    let is_empty =
        |value: &Value| value.is_null() || members(value).is_some_and(<[Value]>::is_empty);
    if options.initial.as_ref().is_none_or(is_empty) {
        return Ok(());
    }
    Err(InputError::new(format!("the {model} model starts empty, and takes no --initial")))
}
