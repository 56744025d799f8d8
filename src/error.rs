//! Why a command could not give a verdict, and the exit codes.

use qcjepsen_checker::Validity;

pub(crate) const EXIT_INTERRUPTED: u8 = 130;
pub(crate) const EXIT_USAGE: u8 = 254;
pub(crate) const EXIT_FAILED: u8 = 255;

pub(crate) fn exit_code(validity: Validity) -> u8 {
    match validity {
        Validity::Valid => 0,
        Validity::Invalid => 1,
        Validity::Unknown => 2,
    }
}

/// Over several runs or files a violation outranks everything else, then an interrupt, then the tool's failures.
pub(crate) fn worst_exit_code(codes: impl IntoIterator<Item = u8>) -> u8 {
    let rank = |&code: &u8| (code == exit_code(Validity::Invalid), code == EXIT_INTERRUPTED, code);
    codes.into_iter().max_by_key(rank).unwrap_or(0)
}

/// Why there is no verdict.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Error {
    /// Bad arguments or input. The message says what would work.
    #[error("{0}")]
    Usage(String),
    /// The tool, or the machine under it, failed.
    #[error("{0}")]
    Failed(String),
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// The error that another `qcjepsen` exited with.
    pub(crate) fn with_exit_code(code: Option<i32>, message: String) -> Self {
        if code == Some(EXIT_USAGE.into()) { Self::Usage(message) } else { Self::Failed(message) }
    }

    /// What the `qcjepsen` command exits with.
    pub fn exit_code(&self) -> u8 {
        match self {
            Self::Usage(_) => EXIT_USAGE,
            Self::Failed(_) => EXIT_FAILED,
        }
    }
}

/// Says what was being done when another library's error came up.
pub(crate) trait Context<T> {
    fn or_failed(self, doing: impl std::fmt::Display) -> Result<T>;
    fn or_usage(self, doing: impl std::fmt::Display) -> Result<T>;
}

impl<T, E: std::fmt::Display> Context<T> for Result<T, E> {
    fn or_failed(self, doing: impl std::fmt::Display) -> Result<T> {
        self.map_err(|error| Error::Failed(format!("{doing}: {error}")))
    }

    fn or_usage(self, doing: impl std::fmt::Display) -> Result<T> {
        self.map_err(|error| Error::Usage(format!("{doing}: {error}")))
    }
}

/// Refuses a name, and lists those that would work with the nearest first.
pub(crate) fn unknown_name<'a>(
    what: &str,
    given: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> Error {
    Error::Usage(qcjepsen_support::unknown_name(what, given, known))
}
