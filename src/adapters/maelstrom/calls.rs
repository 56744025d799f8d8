//! Maelstrom's request for each operation, and the operation's value from the answer.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde_json::{Value as Json, json};

use super::message::Body;
use crate::adapters::external::{
    REGISTER_OPERATIONS, RegisterOp, TRANSACTION_OPERATIONS, Transaction, TxnStep,
};
use crate::workloads::Operations;
use crate::{Reply, Request, Value};

pub(super) const OPERATIONS: Operations =
    &[REGISTER_OPERATIONS, TRANSACTION_OPERATIONS, OTHER_OPERATIONS];
const OTHER_OPERATIONS: &[&str] = &[
    "ids/generate",
    "echo/echo",
    "broadcast/broadcast",
    "broadcast/read",
    "g-set/add",
    "g-set/read",
    "pn-counter/add",
    "pn-counter/read",
    "log/send",
    "log/poll",
    "log/assign",
    "cluster/watch",
];

/// By key, the offsets and messages.
type Polled = BTreeMap<String, Option<Vec<(i64, Json)>>>;

/// The body without its `msg_id`. The error is the reply to give.
pub(super) fn request_body(request: &Request) -> Result<Json, Reply> {
    let (key, value) = (&request.key, json!(request.value));
    let mut body = match (request.object, request.f) {
        (None, _) => match RegisterOp::of(request)? {
            RegisterOp::Read => json!({"key": key}),
            RegisterOp::Write(value) => json!({"key": key, "value": value}),
            RegisterOp::Cas { from, to } => json!({"key": key, "from": from, "to": to}),
        },
        (_, "read" | "generate") => json!({}),
        (_, "txn") => json!({"txn": value}),
        (_, "echo") => json!({"echo": value}),
        (_, "broadcast") => json!({"message": value}),
        (Some("g-set"), "add") => json!({"element": value}),
        (_, "add") => json!({"delta": value}),
        (_, "send") => json!({"key": value[0][1], "msg": value[0][2]}),
        (_, "poll") => json!({"offsets": value[0][1]}),
        (_, "assign") => return Ok(json!({"type": "list_committed_offsets", "keys": value})),
        (_, f) => return Err(Reply::Abort(format!("Maelstrom has no request {f}"))),
    };
    body["type"] = request.f.into();
    Ok(body)
}

/// The completion's value. The error says what is wrong with the answer.
pub(super) fn completion(request: &Request, answer: &Body) -> Result<Value, String> {
    // Go writes an empty list or map as null.
    let list =
        |name| field::<Option<Vec<Json>>>(answer, name, "a list").map(Option::unwrap_or_default);
    let value = match (request.object, request.f) {
        (None, "read") => field(answer, "value", "any value")?,
        (Some("broadcast"), "read") => list("messages")?.into(),
        (Some("g-set"), "read") => list("value")?.into(),
        (_, "read") => field::<i64>(answer, "value", "an integer")?.into(),
        (_, "generate") => field::<Option<Json>>(answer, "id", "an id")?.ok_or("its id is null")?,
        (_, "echo") => json!({"echo": field::<Json>(answer, "echo", "any value")?}),
        (_, "txn") => return transaction(request, answer),
        (_, "send") => {
            let (asked, offset) =
                (json!(request.value), field::<i64>(answer, "offset", "an integer")?);
            json!([["send", asked[0][1], [offset, asked[0][2]]]])
        }
        (_, "poll") => json!([["poll", polled(answer)?]]),
        (_, "assign") => {
            let shape = "a map from keys to offsets";
            json!(field::<Option<BTreeMap<String, Option<i64>>>>(answer, "offsets", shape)?)
        }
        _ => return Ok(request.value.clone()),
    };
    Ok(value.into())
}

/// As Maelstrom's client does, a poll commits what it got.
pub(super) fn follow_up(request: &Request, answer: &Body) -> Option<Json> {
    if request.f != "poll" {
        return None;
    }
    let polled = polled(answer).ok()?;
    let highest = |(key, records): (String, Option<Vec<(i64, Json)>>)| {
        Some((key, records?.iter().map(|(offset, _)| *offset).max()?))
    };
    let offsets: BTreeMap<_, _> = polled.into_iter().filter_map(highest).collect();
    (!offsets.is_empty()).then(|| json!({"type": "commit_offsets", "offsets": offsets}))
}

fn field<T: DeserializeOwned>(answer: &Body, name: &str, shape: &str) -> Result<T, String> {
    let value = answer.get(name).ok_or_else(|| format!("it has no {name}"))?;
    T::deserialize(value).map_err(|_| format!("its {name} should be {shape}"))
}

fn polled(answer: &Body) -> Result<Polled, String> {
    let shape = "a map from keys to lists of [offset, message]";
    field::<Option<Polled>>(answer, "msgs", shape).map(Option::unwrap_or_default)
}

fn transaction(request: &Request, answer: &Body) -> Result<Value, String> {
    let Ok(Some(asked)) = Transaction::of(request) else { return Ok(request.value.clone()) };
    let steps: Vec<(String, i64, Json)> = field(answer, "txn", "a list of [f, key, value]")?;
    let write = if asked.is_on_lists { "append" } else { "w" };
    let name = |step| if matches!(step, TxnStep::Read) { "r" } else { write };
    let wanted = asked.steps.iter().map(|&(key, step)| (name(step), key));
    if !steps.iter().map(|(name, key, _)| (name.as_str(), *key)).eq(wanted) {
        return Err(format!("its txn does not have the steps of {}", request.value.brief()));
    }
    let seen: Vec<_> = steps.into_iter().filter(|step| step.0 == "r").map(|step| step.2).collect();
    if asked.is_on_lists && !seen.iter().all(|list| list.is_array() || list.is_null()) {
        return Err("a read in its txn is neither a list nor null".into());
    }
    Ok(asked.answer(seen.into_iter().map(Value::from).collect()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn request(object: &'static str, f: &'static str, value: Json) -> Request {
        Request::update(f, Value::Null, value).on(object)
    }

    fn completed(request: &Request, answer: Json) -> Result<Json, String> {
        completion(request, answer.as_object().unwrap()).map(|value| json!(value))
    }

    #[test]
    fn a_missing_or_misshapen_field_is_never_taken_for_a_result() {
        let txn = request("lists", "txn", json!([["r", 1, null], ["append", 2, 7]]));
        for (request, answer) in [
            (&Request::query("read", 1), json!({})),
            (&request("broadcast", "read", json!(null)), json!({"value": [1]})),
            (&request("pn-counter", "read", json!(null)), json!({"value": "1"})),
            (&request("ids", "generate", json!(null)), json!({"id": null})),
            (&request("log", "poll", json!([["poll", {}]])), json!({"msgs": {"a": [1, 2]}})),
            (&txn, json!({"txn": [["r", 1, null]]})),
            (&txn, json!({"txn": [["r", 2, null], ["append", 2, 7]]})),
            (&txn, json!({"txn": [["r", 1, 5], ["append", 2, 7]]})),
        ] {
            assert!(completed(request, answer.clone()).is_err(), "{answer}");
        }
    }

    #[test]
    fn null_stands_for_an_empty_list_and_a_poll_commits_its_highest_offsets() {
        let read = request("broadcast", "read", json!(null));
        assert_eq!(completed(&read, json!({"messages": null})), Ok(json!([])));
        let poll = request("log", "poll", json!([["poll", {"a": 0}]]));
        let commit = |msgs| follow_up(&poll, json!({"msgs": msgs}).as_object().unwrap());
        assert_eq!(commit(json!({"a": [], "b": null})), None);
        assert_eq!(commit(json!({"a": [[0, 5], [3, 6]]})).unwrap()["offsets"], json!({"a": 3}));
    }
}
