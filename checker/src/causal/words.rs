//! Phrases that explanations and doubts share.

use crate::Value;

/// Such as ` to key 7`; nothing when the history has a single register.
pub(super) fn on_key(preposition: &str, key: &Value) -> String {
    if key.is_null() { String::new() } else { format!("{preposition} key {}", key.brief()) }
}
