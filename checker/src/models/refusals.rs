//! Says why an operation does not belong to a model.

use crate::{ModelName, Operation, Value};

/// The models to suggest for an operation.
fn models_with(f: &str) -> &'static [ModelName] {
    use ModelName::*;
    match f {
        "read" => &[Register, Set, SetFull, Counter, Bank],
        "write" => &[Register],
        "cas" => &[CasRegister],
        "txn" => &[MultiRegister, ListAppend, RwRegister],
        "acquire" | "release" => &[Mutex],
        "get" | "put" | "append" => &[Kv],
        "add" => &[Set, SetFull, Counter, Points],
        "activate" | "spend" => &[Points],
        "balance" => &[Points, Ledger],
        "create_account" | "supply" => &[Ledger],
        "transfer" => &[Bank, Ledger],
        "enqueue" | "dequeue" | "drain" => &[Queue, TotalQueue],
        "generate" => &[UniqueIds],
        _ => &[],
    }
}

/// Says that the model lacks this operation, and which models have it.
pub(super) fn unknown_operation(model: ModelName, known: &str, operation: &Operation) -> String {
    let fitting: Vec<_> = models_with(operation.f()).iter().map(|model| model.name()).collect();
    let advice = match fitting.as_slice() {
        [] => String::new(),
        [only] => format!("; try --model {only}"),
        [others @ .., last] => format!("; try --model {} or {last}", others.join(", ")),
    };
    let f = Value::from(operation.f()).brief();
    format!("the {} model has no operation {f}, only {known}{advice}", model.name())
}

/// Says that a value has the wrong shape. `fits` tells whether a value has the right one.
pub(crate) fn wrong_shape(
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

#[cold]
pub(crate) fn not_repeated(operation: &Operation) -> String {
    format!(
        "the completion of this transaction must repeat its reads and writes, not be {}",
        operation.output().brief()
    )
}
