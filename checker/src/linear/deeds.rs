//! Words for what one operation did.

use crate::{Operation, Outcome};

/// "wrote" if the operation succeeded, otherwise "tried to write".
pub(crate) fn verb(operation: &Operation, present: &str, past: &str) -> String {
    match operation.outcome() {
        Outcome::Ok => past.to_owned(),
        _ => format!("tried to {present}"),
    }
}

pub(super) fn describe_call(operation: &Operation) -> String {
    let mut text = format!("called {}", operation.f().escape_debug());
    if !operation.input().is_null() {
        text += &format!(" {}", operation.input().brief());
    }
    if operation.outcome() == Outcome::Ok && operation.output() != operation.input() {
        text += &format!(" and got {}", operation.output().brief());
    }
    text
}
