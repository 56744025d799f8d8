//! The note by which a run's page leads back to its hunt, and says how often the finding returns.
//!
//! That is known only after the page was drawn, so the note is set into the finished page.

use std::fs;
use std::path::Path;

use askama::Template;
use qcjepsen_support::write_whole;

use super::SUMMARY;
use super::summary::{HuntFinding, HuntSummary};

/// No text of a user's can hold these, as every `<` in it is escaped.
const PLACE: &str = r#"<main class="column">"#;
const OPENING: &str = r#"<aside class="caution" id="hunt">"#;
const CLOSING: &str = "</aside>";

#[derive(Template)]
#[template(path = "way_back.html")]
struct Note<'a> {
    finding: Option<&'a HuntFinding>,
}

fn with_note(page: &str, hunt: &HuntSummary, run: &Path) -> Option<String> {
    let finding = hunt.findings().find(|finding| run.ends_with(&finding.folder));
    let note = Note { finding }.render().ok()?;
    let (head, mut rest) = page.split_once(PLACE)?;
    if rest.starts_with(OPENING) {
        (_, rest) = rest.split_once(CLOSING)?;
    }
    Some([head, PLACE, OPENING, &note, CLOSING, rest].concat())
}

/// The page of the run in this folder, with the note if that lies in a hunt's.
pub(crate) fn lead_back_to_its_hunt(page: String, run: &Path) -> String {
    let noted = || {
        let run = run.canonicalize().ok()?;
        let hunt = serde_json::from_slice(&fs::read(run.parent()?.join(SUMMARY)).ok()?).ok()?;
        with_note(&page, &hunt, &run)
    };
    noted().unwrap_or(page)
}

/// A page that cannot be rewritten keeps its old note, and its verdict.
pub(super) fn renew_notes(folder: &Path, hunt: &HuntSummary) {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    for run in entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir())) {
        let path = run.path().join("report.html");
        if let Ok(page) = fs::read_to_string(&path)
            && let Some(noted) = with_note(&page, hunt, &run.path()).filter(|it| *it != page)
        {
            let _ = write_whole(&path, noted.as_bytes());
        }
    }
}
