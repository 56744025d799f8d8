//! What a run tested.

use std::fmt;

use serde::{Deserialize, Serialize};

const HASH_DIGITS_SHOWN: usize = 12;

/// A program or script that a run's nodes or clients ran.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Program {
    /// Where it was found. Links are not resolved.
    pub path: String,
    /// Of its contents, in hexadecimal. `None` if it cannot be read.
    pub sha256: Option<String>,
    /// The line by which it tells its version, if it does.
    pub version: Option<String>,
}

impl Program {
    /// With all that is known of it.
    pub fn new(path: String, sha256: Option<String>, version: Option<String>) -> Self {
        Self { path, sha256, version }
    }
}

impl fmt::Display for Program {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let hash = self.sha256.as_ref().map(|hash| format!("sha256 {hash:.HASH_DIGITS_SHOWN$}"));
        let facts = self.version.clone().into_iter().chain(hash.or(Some("unreadable".into())));
        write!(formatter, "{} ({})", self.path, Vec::from_iter(facts).join(", "))
    }
}
