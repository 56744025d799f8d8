//! The lines of a history, before they are paired.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum EventType {
    Invoke,
    Ok,
    Fail,
    Info,
}

/// One line of a history.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Event {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub index: Option<u64>,
    /// Nanoseconds. Serves only to draw.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time: Option<i64>,
    pub process: Value,
    #[serde(rename = "type")]
    pub event_type: EventType,
    pub f: Arc<str>,
    /// `Null` when the history has a single object.
    #[serde(default, skip_serializing_if = "Value::is_null")]
    pub key: Value,
    #[serde(default)]
    pub value: Value,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// On an invocation, the node that the client asks; on a completion, the one that answered.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node: Option<String>,
    /// Marks the reads that end a run, after all faults have healed.
    #[serde(default, rename = "final", skip_serializing_if = "std::ops::Not::not")]
    pub is_final: bool,
}

impl Event {
    pub fn new(
        process: impl Into<Value>,
        event_type: EventType,
        f: impl Into<Arc<str>>,
        value: impl Into<Value>,
    ) -> Self {
        Self {
            index: None,
            time: None,
            process: process.into(),
            event_type,
            f: f.into(),
            key: Value::Null,
            value: value.into(),
            error: None,
            node: None,
            is_final: false,
        }
    }

    pub fn with_key(mut self, key: impl Into<Value>) -> Self {
        self.key = key.into();
        self
    }
}

/// An [`Event`] that borrows its texts, so that reading one allocates nothing.
pub(crate) struct Record<'a> {
    pub line: u64,
    pub index: Option<u64>,
    pub time: Option<i64>,
    pub process: Value,
    pub event_type: EventType,
    pub f: &'a str,
    /// `None` on a completion that does not repeat the key.
    pub key: Option<Value>,
    pub value: Value,
    pub error: Option<&'a str>,
    pub node: Option<&'a str>,
    pub is_final: bool,
}

pub(crate) fn is_nemesis(process: &Value) -> bool {
    process.as_text().is_some_and(|name| {
        name.strip_prefix(':').unwrap_or(name).trim_ascii().eq_ignore_ascii_case("nemesis")
    })
}
