//! A suite's results: `summary.json`, and what is drawn from it.

mod index;
mod job_summary;
mod junit;
#[cfg(test)]
mod tests;

use std::io;
use std::path::Path;

use askama::Template;
use qcjepsen_checker::{AnomalyKind, Validity};
use serde::{Deserialize, Serialize};

use crate::files::{write_json, write_whole};
use crate::words::{self, counted, listed};

/// What an entry of a suite expects of its runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "verdict", rename_all = "lowercase")]
#[non_exhaustive]
pub enum Expectation {
    /// Every seed passes.
    Valid,
    /// Enough seeds show an anomaly.
    Invalid {
        /// The kinds that count; any kind when empty.
        kinds: Vec<AnomalyKind>,
        /// How many seeds have to show one.
        at_least: usize,
    },
}

/// One seed of an entry.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RunSummary {
    /// The run's seed.
    pub seed: u64,
    /// Relative to the suite's folder.
    pub folder: String,
    /// `None` when the run broke; `error` then says how.
    pub valid: Option<Validity>,
    /// What broke the run.
    pub error: Option<String>,
    /// Why the verdict is `unknown`.
    pub reason: Option<String>,
    /// The kinds of anomaly that were found.
    pub kinds: Vec<AnomalyKind>,
    /// Of the first anomaly.
    pub explanation: Option<String>,
    /// A shell command that repeats the run.
    pub command: String,
    /// How long the run took.
    pub seconds: f64,
    /// From the start of the load to the end of the earliest counterexample.
    pub seconds_to_violation: Option<f64>,
}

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

/// Writes `summary.json`, `index.html` and `junit.xml`, and under GitHub Actions the job summary.
///
/// A later call for the same folder replaces what an earlier one put in the job summary.
pub fn write_suite_files(folder: &Path, summary: &SuiteSummary) -> io::Result<()> {
    write_json(&folder.join("summary.json"), summary)?;
    let junit = junit::Junit::new(summary).render().map_err(io::Error::other)?;
    write_whole(&folder.join("junit.xml"), junit.as_bytes())?;
    let index = index::Index::new(summary).render().map_err(io::Error::other)?;
    write_whole(&folder.join("index.html"), index.as_bytes())?;
    match std::env::var_os("GITHUB_STEP_SUMMARY") {
        Some(path) if !path.is_empty() => job_summary::write(Path::new(&path), folder, summary),
        _ => Ok(()),
    }
}

impl Expectation {
    fn in_words(&self) -> String {
        match self {
            Self::Valid => "valid on every seed".into(),
            Self::Invalid { kinds, at_least } => {
                let kinds: Vec<_> = kinds.iter().map(|kind| kind.name()).collect();
                let what = if kinds.is_empty() { "an anomaly".into() } else { kinds.join(" or ") };
                format!("{what} on at least {}", counted(*at_least as u64, "seed", "seeds"))
            }
        }
    }
}

impl RunSummary {
    fn verdict(&self) -> &'static str {
        self.valid.map_or("broken", words::verdict)
    }

    /// The kinds of anomaly, or else why the run has no verdict.
    fn finding(&self) -> String {
        let kinds = || listed(self.kinds.iter().map(|kind| kind.name()));
        self.error.clone().or_else(|| self.reason.clone()).unwrap_or_else(kinds)
    }
}

impl EntrySummary {
    /// Whether the run is one of those that keep the expectation from being met.
    fn is_surprised_by(&self, run: &RunSummary) -> bool {
        match &self.expect {
            Expectation::Valid => run.valid != Some(Validity::Valid),
            Expectation::Invalid { kinds, .. } => {
                let expected_kind =
                    kinds.is_empty() || kinds.iter().any(|kind| run.kinds.contains(kind));
                run.valid != Some(Validity::Invalid) || !expected_kind
            }
        }
    }

    fn mark(&self) -> char {
        match self.met {
            Some(true) => '✓',
            Some(false) => '✗',
            None => '…',
        }
    }
}

impl SuiteSummary {
    fn title(&self) -> String {
        let shard = self.shard.as_ref().map(|shard| format!(", shard {shard}"));
        format!("{}{}", self.name, shard.unwrap_or_default())
    }

    fn number(&self, met: Option<bool>) -> usize {
        self.entries.iter().filter(|entry| entry.met == met).count()
    }

    fn headline(&self) -> String {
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
