//! `settings.json`: enough to run a test again, and to judge its history without the system at hand.

use std::path::PathBuf;

use qcjepsen_checker::{ModelName, Value};
use serde::{Deserialize, Serialize};

use crate::settings::{NetworkKind, Settings};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub format: u32,
    /// Of the qcjepsen that made the run.
    pub version: String,
    pub command: String,
    /// The system was a Rust value, which only its own test can make again.
    pub from_library: bool,
    /// UTC, in RFC 3339.
    pub started_at: String,
    /// What relative paths in the settings start from; absent if they have none.
    pub directory: Option<PathBuf>,
    pub system: String,
    pub design: Option<String>,
    pub workload: String,
    pub model: ModelName,
    pub initial: Option<Value>,
    pub nemeses: Vec<String>,
    /// Those of the nemeses that only `all` asked for.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub optional_nemeses: Vec<String>,
    pub nodes: Vec<String>,
    /// Never `auto`.
    pub network: NetworkKind,
    pub warnings: Vec<String>,
    pub settings: Settings,
}

impl Manifest {
    pub const FORMAT: u32 = 1;
}
