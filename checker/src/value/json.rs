//! Where values and JSON meet.

use std::sync::Arc;

use serde::{Deserialize, Deserializer};

use super::{Value, number};

impl Value {
    /// Whether JSON can say this value exactly.
    pub(crate) fn is_json(&self) -> bool {
        match self {
            Self::Null | Self::Bool(_) | Self::Int(_) | Self::Text(_) => true,
            Self::Number(text) => number::is_json(text),
            Self::List(items) => items.iter().all(Self::is_json),
            Self::Map(entries) => {
                entries.iter().all(|(key, value)| matches!(key, Self::Text(_)) && value.is_json())
            }
            _ => false,
        }
    }
}

impl From<serde_json::Value> for Value {
    fn from(json: serde_json::Value) -> Self {
        use serde_json::Value as Json;
        match json {
            Json::Null => Self::Null,
            Json::Bool(flag) => flag.into(),
            Json::Number(number) => number.as_i64().map(Self::Int).unwrap_or_else(|| {
                let text = number.to_string();
                Self::from_json_number(&text).unwrap_or_else(|| Self::Number(Arc::new(text)))
            }),
            Json::String(text) => text.into(),
            Json::Array(items) => Self::list(items.into_iter().map(Self::from)),
            Json::Object(entries) => {
                Self::map(entries.into_iter().map(|(key, value)| (key.into(), value.into())))
            }
        }
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        serde_json::Value::deserialize(deserializer).map(Self::from)
    }
}
