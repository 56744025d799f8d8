//! Values cut down to fit into a sentence.

use super::Value;

const HEAD_CHARACTERS: usize = 16;
/// Values that grow by appending differ at their ends, so more of the end is kept.
const TAIL_CHARACTERS: usize = 48;

impl Value {
    /// The value as it is displayed, with `…` in place of its middle if it exceeds 64 characters.
    /// Characters that cannot be seen are escaped.
    ///
    /// ```
    /// use qcjepsen_checker::Value;
    ///
    /// assert_eq!(Value::from("short").brief(), r#""short""#);
    /// let long = Value::list((0..1000).map(Value::Int)).brief();
    /// assert!(long.starts_with("[0,1,2,") && long.contains('…') && long.ends_with(",999]"));
    /// ```
    pub fn brief(&self) -> String {
        let mut text = String::new();
        for letter in self.to_string().chars() {
            match is_invisible(letter) {
                true => text += &format!("\\u{:04x}", u32::from(letter)),
                false => text.push(letter),
            }
        }
        shortened(&text)
    }
}

/// Whether it prints as a space or as nothing, so that two values would look the same.
fn is_invisible(letter: char) -> bool {
    let has_no_width =
        matches!(letter, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}'..='\u{2064}' | '\u{feff}');
    has_no_width || (letter.is_whitespace() && !letter.is_ascii())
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
