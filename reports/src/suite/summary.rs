//! The contents of `summary.json`.

use serde::{Deserialize, Serialize};

use super::expectation::Expectation;
use super::run::RunSummary;
use crate::words::counted;

/// One cell of the matrix, with all its seeds.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct EntrySummary {
    /// Identifies the entry within its suite.
    pub name: String,
    /// The name of the system under test.
    pub system: String,
    /// The system's variant, if the entry names one.
    pub design: Option<String>,
    /// The workload, if the entry names one.
    pub workload: Option<String>,
    /// As given to `--nemesis`.
    pub nemesis: String,
    /// What its runs should show.
    pub expect: Expectation,
    /// `None` while runs that could change it are missing: in another shard, or not yet run.
    pub met: Option<bool>,
    /// A sentence such as "stale-read on 9 of 10 seeds".
    pub outcome: String,
    /// The runs so far.
    pub runs: Vec<RunSummary>,
}

impl EntrySummary {
    /// An entry without runs.
    pub fn new(name: impl Into<String>, expect: Expectation) -> Self {
        Self {
            name: name.into(),
            system: String::new(),
            design: None,
            workload: None,
            nemesis: String::new(),
            expect,
            met: None,
            outcome: String::new(),
            runs: Vec::new(),
        }
    }
}

/// The contents of `summary.json`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SuiteSummary {
    /// The version of this layout: 1.
    pub format: u32,
    /// The suite's name.
    pub name: String,
    /// `I/N`, when the folder holds one shard.
    pub shard: Option<String>,
    /// The cells of its matrix.
    pub entries: Vec<EntrySummary>,
}

impl EntrySummary {
    /// Whether the run is one of those that keep the expectation from being met.
    pub(super) fn is_surprised_by(&self, run: &RunSummary) -> bool {
        !self.expect.is_shown_by(run)
    }

    pub(super) fn mark(&self) -> char {
        match self.met {
            Some(true) => '✓',
            Some(false) => '✗',
            None => '…',
        }
    }
}

impl SuiteSummary {
    pub(super) fn title(&self) -> String {
        let shard = self.shard.as_ref().map(|shard| format!(", shard {shard}"));
        format!("{}{}", self.name, shard.unwrap_or_default())
    }

    pub(super) fn number(&self, met: Option<bool>) -> usize {
        self.entries.iter().filter(|entry| entry.met == met).count()
    }

    pub(super) fn headline(&self) -> String {
        let all = counted(self.entries.len() as u64, "expectation", "expectations");
        let (met, unmet, open) =
            (self.number(Some(true)), self.number(Some(false)), self.number(None));
        let open = if open == 0 { String::new() } else { format!(", {open} still open") };
        match unmet {
            0 => format!("{met} of {all} met{open}"),
            _ => format!("{unmet} of {all} not met{open}"),
        }
    }
}
