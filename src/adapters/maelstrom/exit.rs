//! Why a node ends, and its exit code.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

/// `EX_PROTOCOL` of sysexits.h.
pub(super) const EXIT_BAD_PROGRAM: u8 = 76;
/// As in a shell, a signal shows as this plus its number.
const SIGNALS_START: i32 = 128;

#[derive(Debug, thiserror::Error)]
pub(super) enum NodeExit {
    #[error("{0}")]
    BadProgram(String),
    #[error("the program ended by itself ({0})")]
    Ended(ExitStatus),
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

impl NodeExit {
    pub fn exit_code(&self) -> u8 {
        match self {
            Self::BadProgram(_) => EXIT_BAD_PROGRAM,
            Self::Ended(status) => {
                let code = status.code().or(status.signal().map(|signal| SIGNALS_START + signal));
                let code = code.and_then(|code| u8::try_from(code).ok());
                code.filter(|&code| code != EXIT_BAD_PROGRAM).unwrap_or(1)
            }
            Self::Io(_) => 1,
        }
    }
}
