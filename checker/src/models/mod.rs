//! The built-in linearizable models.

mod kv;
mod multi_register;
mod mutex;
mod register;

pub(crate) use kv::Kv;
pub(crate) use multi_register::MultiRegister;
pub(crate) use mutex::Mutex;
pub(crate) use register::Register;

use crate::{CheckOptions, ModelName, NilReads, Operation, Outcome, Value};

/// Says that the model lacks this operation, and which model has it.
fn unknown_operation(model: ModelName, known: &str, operation: &Operation) -> String {
    let fitting = match operation.f() {
        "read" | "write" => Some(ModelName::Register),
        "cas" => Some(ModelName::CasRegister),
        "txn" => Some(ModelName::MultiRegister),
        "acquire" | "release" => Some(ModelName::Mutex),
        "get" | "put" | "append" => Some(ModelName::Kv),
        "activate" | "add" | "spend" | "balance" => Some(ModelName::Points),
        "create_account" | "transfer" => Some(ModelName::Ledger),
        _ => None,
    };
    let advice = fitting.map(|model| format!("; try --model {}", model.name())).unwrap_or_default();
    let f = Value::from(operation.f()).brief();
    format!("the {} model has no operation {f}, only {known}{advice}", model.name())
}

/// Says that a value has the wrong shape. `fits` tells whether a value has the right one.
fn wrong_shape(
    operation: &Operation,
    expected: &str,
    found: &Value,
    fits: impl Fn(&Value) -> bool,
) -> String {
    let advice = match found.as_list() {
        Some([_, inner]) if operation.key().is_null() && fits(inner) => {
            "; if values are [key value] pairs, pass --independent"
        }
        _ => "",
    };
    format!("{} takes {expected}, not {}{advice}", operation.f(), found.brief())
}

/// Whether a read of this value says anything about the state.
fn is_informative(seen: &Value, options: &CheckOptions) -> bool {
    !(seen.is_null() && options.nil_reads == NilReads::Any)
}

/// Hints at flags, for a `culprit` that saw `seen` in one of a key's `operations`.
///
/// `changes` tells whether an operation may have changed what the culprit looked at.
fn flag_hints(
    options: &CheckOptions,
    culprit: &Operation,
    seen: &Value,
    operations: &[&Operation],
    changes: impl Fn(&Operation) -> bool,
) -> Option<String> {
    if options.omit_option_hints {
        return None;
    }
    let is_early = !operations.iter().any(|other| {
        other.outcome() == Outcome::Ok
            && other.complete_event() < Some(culprit.invoke_event())
            && changes(other)
    });
    if seen.is_null() {
        (options.nil_reads == NilReads::Strict).then(|| {
            "A read of null means \"empty\" here. If it means \"no answer\", as in Knossos, pass \
             --nil-reads any."
                .to_owned()
        })
    } else {
        (is_early && options.initial.is_none()).then(|| {
            let value = seen.brief();
            let quoted = match seen {
                Value::Int(_) | Value::Number(_) | Value::Bool(_) => value.clone(),
                _ => format!("'{}'", value.replace('\'', r"'\''")),
            };
            format!("No write had finished yet. If {value} was there from the start, pass --initial {quoted}.")
        })
    }
}

/// Points out a written value that differs from the one seen only in its type.
fn type_hint<'a>(seen: &Value, mut written: impl Iterator<Item = &'a Value>) -> Option<String> {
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
