//! `settings.json`: enough to run a test again, and to judge its history without the system at hand.

use std::path::PathBuf;
use std::time::Duration;

use qcjepsen_checker::{Checker, ModelName, Value};
use qcjepsen_reports::Program;
use serde::{Deserialize, Serialize};

use crate::settings::units::optional_seconds;
use crate::settings::{NetworkKind, Settings};
use crate::system::Promises;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub format: u32,
    /// Of the qcjepsen that made the run.
    pub version: String,
    pub command: String,
    /// The system was a Rust value, which only its own test can make again.
    pub from_library: bool,
    /// The run is long, and adds to `schedule.json` as it goes.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub draws_later_rounds: bool,
    /// UTC, in RFC 3339.
    pub started_at: String,
    /// What relative paths in the settings start from; absent if they have none.
    pub directory: Option<PathBuf>,
    pub system: String,
    pub design: Option<String>,
    pub workload: String,
    /// Of the first checker.
    pub model: ModelName,
    /// Absent in older runs, where `model` is the only one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub checkers: Vec<CheckerName>,
    pub initial: Option<Value>,
    pub nemeses: Vec<String>,
    /// Those of the nemeses that only `all` asked for.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub optional_nemeses: Vec<String>,
    pub nodes: Vec<String>,
    /// Never `auto`.
    pub network: NetworkKind,
    pub warnings: Vec<String>,
    #[serde(default)]
    pub promises: Promises,
    /// The flag's or the system's. Absent in older runs.
    #[serde(default, with = "optional_seconds")]
    pub recovery_limit: Option<Duration>,
    /// Empty in older runs, and where the nodes are qcjepsen's own.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub programs: Vec<Program>,
    /// The nodes live on after the run, until the launcher lets go.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub holds: bool,
    pub settings: Settings,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum CheckerName {
    BuiltIn(ModelName),
    Own(String),
}

impl CheckerName {
    pub fn of(checker: &dyn Checker) -> Self {
        match ModelName::of(checker) {
            ModelName::Other => Self::Own(checker.name().into()),
            model => Self::BuiltIn(model),
        }
    }

    pub fn as_str(&self) -> &str {
        match self {
            Self::BuiltIn(model) => model.name(),
            Self::Own(name) => name,
        }
    }
}

impl Manifest {
    pub const FORMAT: u32 = 1;

    pub fn checker_names(&self) -> Vec<CheckerName> {
        match self.checkers.as_slice() {
            [] => vec![CheckerName::BuiltIn(self.model)],
            named => named.to_vec(),
        }
    }
}
