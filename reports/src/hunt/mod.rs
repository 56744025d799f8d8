//! A hunt's results: `summary.json`, and what is drawn from it.

mod finding;
mod page;
mod summary;
mod terminal;
#[cfg(test)]
mod tests;
mod way_back;

use std::io;
use std::path::Path;

use askama::Template;
use qcjepsen_support::{write_json, write_whole};

pub use summary::{HuntCoverage, HuntFinding, HuntSummary};
pub use terminal::hunt_summary;
pub(crate) use way_back::lead_back_to_its_hunt;

const SUMMARY: &str = "summary.json";

/// Writes `summary.json` and `index.html`, and links the pages of the runs in the folder to that.
pub fn write_hunt_files(folder: &Path, summary: &HuntSummary) -> io::Result<()> {
    write_json(&folder.join(SUMMARY), summary)?;
    way_back::renew_notes(folder, summary);
    let page = page::Page::new(folder, summary).render().map_err(io::Error::other)?;
    write_whole(&folder.join("index.html"), page.as_bytes())
}
