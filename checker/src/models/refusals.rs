//! Says why an operation does not belong to a model.

use crate::{ModelName, Operation, Value};

/// Says that the model lacks this operation, and which model has it.
pub(super) fn unknown_operation(model: ModelName, known: &str, operation: &Operation) -> String {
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
pub(super) fn wrong_shape(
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
