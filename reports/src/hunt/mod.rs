//! A hunt's results: `summary.json`, and what is drawn from it.

mod page;
mod summary;
mod terminal;
#[cfg(test)]
mod tests;

use std::io;
use std::path::Path;

use askama::Template;
use qcjepsen_support::{write_json, write_whole};

pub use summary::{HuntCoverage, HuntFinding, HuntSummary};
pub use terminal::hunt_summary;

/// Writes `summary.json` and `index.html`.
pub fn write_hunt_files(folder: &Path, summary: &HuntSummary) -> io::Result<()> {
    write_json(&folder.join("summary.json"), summary)?;
    let page = page::Page::new(summary).render().map_err(io::Error::other)?;
    write_whole(&folder.join("index.html"), page.as_bytes())
}
