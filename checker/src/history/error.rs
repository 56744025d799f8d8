//! Input that cannot be checked.

/// Input that is not a history, or not one for the chosen model.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{message}", line.map(|line| format!("line {line}: ")).unwrap_or_default())]
#[non_exhaustive]
pub struct InputError {
    /// Counted from 1.
    pub line: Option<u64>,
    /// What was expected, and what was found.
    pub message: String,
    /// Nothing is wrong with the input so far, but reading it reached a time or memory limit.
    pub limit_reached: bool,
}

impl InputError {
    /// An error that belongs to no one line.
    pub fn new(message: impl Into<String>) -> Self {
        Self { line: None, message: message.into(), limit_reached: false }
    }

    /// An error on this line, counted from 1.
    pub fn at(line: u64, message: impl Into<String>) -> Self {
        Self { line: Some(line), message: message.into(), limit_reached: false }
    }
}
