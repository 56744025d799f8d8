//! A suite's results: `summary.json`, and what is drawn from it.

mod expectation;
mod index;
mod job_summary;
mod junit;
mod run;
mod summary;
#[cfg(test)]
mod tests;

use std::io;
use std::path::Path;

use askama::Template;
use qcjepsen_support::{write_json, write_whole};

pub use expectation::Expectation;
pub use run::RunSummary;
pub use summary::{EntrySummary, SuiteSummary};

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
