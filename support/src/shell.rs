//! Commands as people would type them.

use std::borrow::Cow;

/// The words of a flag with its value. One that looks like a flag itself is joined to it.
pub fn flag_words(name: &str, value: &str) -> Vec<String> {
    if value.starts_with('-') {
        vec![format!("--{name}={value}")]
    } else {
        vec![format!("--{name}"), value.to_owned()]
    }
}

/// A line that a shell splits into these words.
pub fn shell_line(words: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let quoted: Vec<_> = words.into_iter().map(|word| quote(word.as_ref()).into_owned()).collect();
    quoted.join(" ")
}

/// `shlex` alone would also quote the commas and equals signs of a nemesis list.
fn quote(word: &str) -> Cow<'_, str> {
    let is_plain =
        |character: char| character.is_ascii_alphanumeric() || "-_./:,=".contains(character);
    if !word.is_empty() && word.chars().all(is_plain) {
        return word.into();
    }
    // Only a zero byte cannot be quoted, and no argument holds one.
    shlex::try_quote(word).unwrap_or_default()
}
