//! The lines of a run's logs, as their writer and their readers know them.

use std::hash::{DefaultHasher, Hash, Hasher};

/// Opens a line that the orchestrator has added to a program's log.
pub const REMARK: &str = "qcjepsen: ";
/// The endings of the files of one log, from the oldest lines to the newest.
pub const LOG_ENDINGS: [&str; 3] = ["log.rare", "log.1", "log"];
/// The start of a line says what kind it is; the rest is detail.
const WORDS_OF_A_LINE: usize = 12;

/// The nanoseconds and the text of `[    3.120456] text`.
pub fn split_stamp(line: &str) -> Option<(i64, &str)> {
    let (seconds, text) = line.strip_prefix('[')?.split_once("] ")?;
    Some(((seconds.trim_start().parse::<f64>().ok()? * 1e9).round() as i64, text))
}

/// The same for lines that differ only in times, addresses, ids and other words with digits.
pub fn plain_words(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|character: char| !character.is_alphanumeric());
    let plain = words.filter(|word| word.len() > 1 && word.chars().all(char::is_alphabetic));
    plain.take(WORDS_OF_A_LINE)
}

/// Stands for the lines that have the same [`plain_words`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LineKind(u64);

impl LineKind {
    /// `text` is without its stamp.
    pub fn of(text: &str) -> Self {
        let mut hasher = DefaultHasher::new();
        plain_words(text).for_each(|word| word.hash(&mut hasher));
        Self(hasher.finish())
    }
}
