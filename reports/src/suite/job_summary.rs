//! The Markdown that GitHub Actions shows on a job's page.

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, ErrorKind};
use std::path::Path;

use qcjepsen_support::at_path;

use super::summary::SuiteSummary;
use crate::words::shown;

/// GitHub drops a summary of more than 1 MiB.
const TABLE_BYTES: usize = 500_000;
const CELL_CHARACTERS: usize = 200;

/// Keeps what other commands of the step wrote, and replaces this folder's earlier section.
pub(super) fn write(path: &Path, folder: &Path, summary: &SuiteSummary) -> io::Result<()> {
    let earlier = match fs::read(path) {
        Ok(bytes) => String::from_utf8_lossy(&bytes).into_owned(),
        Err(error) if error.kind() == ErrorKind::NotFound => String::new(),
        Err(error) => return Err(at_path(path, &error)),
    };
    let mut hasher = DefaultHasher::new();
    folder.hash(&mut hasher);
    let fence = format!("\n<!-- qcjepsen {:x} -->\n", hasher.finish());
    let mut parts = earlier.splitn(3, &fence);
    let before = parts.next().unwrap_or_default();
    let after = parts.nth(1).unwrap_or_default();
    // In place, not by renaming: the file is the runner's, and may be mounted into a container.
    fs::write(path, format!("{before}{fence}{}{fence}{after}", markdown(summary)))
        .map_err(|error| at_path(path, &error))
}

fn markdown(summary: &SuiteSummary) -> String {
    let mut text = format!("\n## {}: {}\n\n", escaped(&summary.title()), summary.headline());
    text += "| | entry | nemesis | expected | seen |\n|---|---|---|---|---|\n";
    let mut entries: Vec<_> = summary.entries.iter().collect();
    entries.sort_by_key(|entry| (entry.met != Some(false), entry.met.is_none()));
    for (position, entry) in entries.iter().enumerate() {
        if text.len() > TABLE_BYTES {
            return text
                + &format!("\n{} more entries are in index.html.\n", entries.len() - position);
        }
        let cells = [&entry.name, &entry.nemesis, &entry.expect.in_words(), &entry.outcome];
        text +=
            &format!("| {} | {} |\n", entry.mark(), cells.map(|cell| escaped(cell)).join(" | "));
    }
    text
}

fn escaped(text: &str) -> String {
    let mut escaped = String::new();
    for character in shown(text, CELL_CHARACTERS).chars() {
        match character {
            '\n' => escaped.push(' '),
            '<' | '>' | '&' | '|' | '\\' | '`' | '*' | '_' | '[' | ']' | '~' | '$' | '#' | '@' => {
                escaped += &format!("&#{};", u32::from(character));
            }
            _ => escaped.push(character),
        }
    }
    escaped
}
