//! What one of etcd's requests, with its response, does to a key.

use crate::Value;

/// etcd's tests record a value of this length or more as its FNV-1a hash.
const HASHED_BYTES: usize = 20;
const FNV_OFFSET: u32 = 0x811c_9dc5;
const FNV_PRIME: u32 = 0x0100_0193;

pub(super) struct Access {
    pub is_write: bool,
    pub key: Value,
    /// `Null` for an absent key.
    pub value: Value,
    /// Why there is no answer.
    pub error: Option<String>,
}

/// `None` if no key is touched. An error names a request that is no read or write of one key.
pub(super) fn access(request: &Value, response: &Value) -> Result<Option<Access>, String> {
    match field(request, "Type").as_text() {
        Some("range") => get(field(request, "Range"), response).map(Some),
        Some("txn") => update(field(request, "Txn"), response).map(Some),
        Some("compact" | "defragment") => Ok(None),
        Some("leaseGrant" | "leaseRevoke") => Err("a lease".into()),
        _ => Err(format!("the request {}", request.brief())),
    }
}

fn get(range: &Value, response: &Value) -> Result<Access, String> {
    match option_of(range, &["Start", "Limit"]) {
        Some("End") => return Err("a read of a range of keys".into()),
        Some("Revision") => return Err("a read of an earlier revision".into()),
        Some(option) => return Err(format!("a read with {option:?}")),
        None => {}
    }
    let (error, answer) = (error_in(response), field(response, "Range"));
    let value = match field(answer, "KVs").as_list().unwrap_or_default() {
        [] if answer.is_null() && error.is_none() => return Err("a read with no answer".into()),
        [] => Value::Null,
        [entry] => stored(field(entry, "Value")),
        _ => return Err("several answers to a read of one key".into()),
    };
    Ok(Access { is_write: false, key: key_in(range, "Start")?, value, error })
}

/// A put or a delete is recorded as a transaction of one step.
fn update(transaction: &Value, response: &Value) -> Result<Access, String> {
    if option_of(transaction, &["OperationsOnSuccess"]).is_some() {
        return Err("a conditional transaction".into());
    }
    let Some([step]) = field(transaction, "OperationsOnSuccess").as_list() else {
        return Err("a transaction of several steps".into());
    };
    let (options, value) = match field(step, "Type").as_text() {
        Some("put-operation") => (field(step, "Put"), stored(field(field(step, "Put"), "Value"))),
        Some("delete-operation") => (field(step, "Delete"), Value::Null),
        _ => return Err(format!("a transaction with the step {}", field(step, "Type").brief())),
    };
    match option_of(options, &["Key", "Value"]) {
        Some("LeaseID") => return Err("a lease".into()),
        Some(option) => return Err(format!("an update with {option:?}")),
        None => {}
    }
    let error = error_in(response);
    let results = field(field(response, "Txn"), "Results").as_list();
    // Such a delete changed nothing, and saw that the key was absent.
    let deleted_nothing = value.is_null()
        && error.is_none()
        && matches!(results, Some([result]) if is_unset(field(result, "Deleted")));
    Ok(Access { is_write: !deleted_nothing, key: key_in(options, "Key")?, value, error })
}

fn key_in(options: &Value, name: &str) -> Result<Value, String> {
    let key = field(options, name);
    key.as_text().map(|_| key.clone()).ok_or_else(|| format!("a request with no `{name}`"))
}

fn error_in(response: &Value) -> Option<String> {
    let signs = ["Error", "ClientError", "PartialResponse", "Persisted"];
    let sign = signs.into_iter().map(|name| field(response, name)).find(|it| !is_unset(it))?;
    Some(sign.as_text().unwrap_or("the response was lost").to_owned())
}

/// The text of a short value, or the hash of a long one.
fn stored(value: &Value) -> Value {
    let text = field(value, "Value").as_text().unwrap_or_default();
    match field(value, "Hash") {
        hash if !is_unset(hash) => hash.clone(),
        // A put in a transaction is recorded in full, though a read of it is hashed.
        _ if text.len() >= HASHED_BYTES => {
            let mix = |hash: u32, byte| (hash ^ u32::from(byte)).wrapping_mul(FNV_PRIME);
            Value::Int(text.bytes().fold(FNV_OFFSET, mix).into())
        }
        _ => text.into(),
    }
}

/// `Null` if there is none: Go leaves some empty fields out.
pub(super) fn field<'v>(object: &'v Value, name: &str) -> &'v Value {
    object.field(name).unwrap_or(&Value::Null)
}

/// The first field that is set, other than the plain ones.
fn option_of<'v>(object: &'v Value, plain: &[&str]) -> Option<&'v str> {
    let set = object.entries().iter().filter(|(_, value)| !is_unset(value));
    set.filter_map(|(name, _)| name.as_text()).find(|name| !plain.contains(name))
}

/// Whether this is what Go writes for a field that was never set.
fn is_unset(value: &Value) -> bool {
    matches!(value, Value::Null | Value::Bool(false) | Value::Int(0))
        || value.as_text() == Some("")
        || value.as_list().is_some_and(<[Value]>::is_empty)
}
