//! Says why an operation does not belong to a model.

use crate::{Operation, Value};

pub(crate) fn unknown_operation(model: &str, known: &str, operation: &Operation) -> String {
    let f = Value::from(operation.f()).brief();
    format!("the {model} model has no operation {f}, only {known}")
}

/// Says that a value has the wrong shape. `fits` tells whether a value has the right one.
pub(crate) fn wrong_shape(
    operation: &Operation,
    expected: &str,
    found: &Value,
    fits: impl Fn(&Value) -> bool,
) -> String {
    let remark = match found.as_list() {
        Some([_, inner]) if operation.key().is_null() && fits(inner) => {
            ", which looks like a [key value] pair"
        }
        _ => "",
    };
    format!("{} takes {expected}, not {}{remark}", operation.f(), found.brief())
}

#[cold]
pub(crate) fn not_repeated(operation: &Operation) -> String {
    format!(
        "the completion of this transaction must repeat its reads and writes, not be {}",
        operation.output().brief()
    )
}
