//! Slips of the user that would account for a violation.

use crate::linear::Spec;
use crate::{CheckOptions, History, NilReads, Operation, Outcome, Value};

/// Whether to suggest `--independent`: the history could be read with it, and `spec` would take
/// the operations that come of that.
pub(super) fn suggests_independent(
    options: &CheckOptions,
    history: &History,
    spec: &dyn Spec,
) -> bool {
    let is_taken = |operation| without_keys(operation).is_some_and(|it| spec.validate(&it).is_ok());
    !options.omit_option_hints && history.operations().iter().all(is_taken)
}

/// The operation with the second halves of its `[key value]` pairs; `None` unless its invocation
/// and its success both have one, with the same key.
fn without_keys(operation: &Operation) -> Option<Operation> {
    let [key, input] = operation.input().as_list()? else { return None };
    let output = match (operation.outcome(), operation.output().as_list()) {
        (Outcome::Ok, Some([same_key, output])) if same_key == key => output.clone(),
        (Outcome::Ok, _) => return None,
        _ => Value::Null,
    };
    operation.key().is_null().then(|| operation.with_values(input.clone(), output))
}

/// For a read that cannot have returned what it has `seen`.
pub(super) fn nil_hint(options: &CheckOptions, seen: &Value) -> Option<String> {
    let applies =
        seen.is_null() && options.nil_reads == NilReads::Strict && !options.omit_option_hints;
    applies.then(|| {
        "A read of null means \"empty\" here. If it means \"no answer\", as in Knossos, pass \
         --nil-reads any."
            .to_owned()
    })
}

/// Points out a written value that differs from the one seen only in its type.
pub(super) fn type_hint<'a>(
    seen: &Value,
    mut written: impl Iterator<Item = &'a Value>,
) -> Option<String> {
    let number = |value: &Value| match value {
        Value::Int(number) => Some(*number as f64),
        Value::Number(text) | Value::Text(text) => text.trim().parse().ok(),
        _ => None,
    };
    let spells = |text: &Value, other: &Value| {
        text.as_text().is_some_and(|text| match other {
            Value::Int(_) => false,
            _ => other.as_text() == Some(text) || text == other.to_string(),
        })
    };
    let lookalike = written.find(|written| {
        type_name(written) != type_name(seen)
            && (number(seen).is_some_and(|seen| Some(seen) == number(written))
                || spells(seen, written)
                || spells(written, seen))
    })?;
    Some(format!(
        "The types differ: {} ({}) was written, and {} ({}) was seen. Check how the client encodes \
         values.",
        lookalike.brief(),
        type_name(lookalike),
        seen.brief(),
        type_name(seen),
    ))
}

fn type_name(value: &Value) -> &'static str {
    match value {
        Value::Null => "null",
        Value::Bool(_) => "a boolean",
        Value::Int(_) => "an integer",
        Value::Number(_) => "a float",
        Value::Text(_) => "a string",
        Value::List(_) => "a list",
        Value::Map(_) => "a map",
        Value::Keyword(_) => "a keyword",
        _ => "an EDN value",
    }
}
