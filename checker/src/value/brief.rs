//! Values cut down to fit into a sentence.

use super::Value;

const HEAD_CHARACTERS: usize = 16;
/// Values that grow by appending differ at their ends, so more of the end is kept.
const TAIL_CHARACTERS: usize = 48;

impl Value {
    /// The value as it is displayed, with `…` in place of its middle if it exceeds 64 characters.
    ///
    /// ```
    /// use qcjepsen_checker::Value;
    ///
    /// assert_eq!(Value::from("short").brief(), r#""short""#);
    /// let long = Value::list((0..1000).map(Value::Int)).brief();
    /// assert!(long.starts_with("[0,1,2,") && long.contains('…') && long.ends_with(",999]"));
    /// ```
    pub fn brief(&self) -> String {
        shortened(&self.to_string())
    }
}

/// [`Value::brief`] for a name that is shown without quotes.
pub(crate) fn shortened(text: &str) -> String {
    let length = text.chars().count();
    if length <= HEAD_CHARACTERS + TAIL_CHARACTERS {
        return text.to_owned();
    }
    let head = text.chars().take(HEAD_CHARACTERS);
    let tail = text.chars().skip(length - TAIL_CHARACTERS);
    head.chain(['…']).chain(tail).collect()
}
