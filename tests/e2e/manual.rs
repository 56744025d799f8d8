//! The manual says what the code does.

use std::collections::BTreeSet;
use std::fs::{read_dir, read_to_string};

use crate::support::{project_path, run_in, scratch};

fn without_indentation(text: &str) -> String {
    text.lines().map(|line| format!("{}\n", line.trim())).collect()
}

#[test]
fn the_page_on_extending_quotes_the_examples_that_ci_runs() {
    let read = |path| without_indentation(&read_to_string(project_path(path)).unwrap());
    let examples = read("examples/own_workload.rs") + &read("examples/own_nemesis.rs");
    let page = read("docs/extending.md");
    let quotes: Vec<_> =
        page.split("```rust\n").skip(1).flat_map(|it| it.split("```").next()).collect();
    assert!(quotes.len() > 3);
    for quote in quotes {
        assert!(examples.contains(quote), "{quote}");
    }
}

#[test]
fn the_table_of_workloads_has_every_one_and_no_other() {
    let page = read_to_string(project_path("docs/workloads.md")).unwrap();
    let rows = page.lines().skip_while(|line| !line.starts_with("| Workload |"));
    let first_cells = rows.map_while(|row| row.split('|').nth(1));
    let described: BTreeSet<_> =
        first_cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).collect();
    let listed: serde_json::Value =
        serde_json::from_str(&run_in(scratch().path(), "list --json").stdout).unwrap();
    let workloads = listed["workloads"].as_array().unwrap().iter();
    assert_eq!(described, workloads.map(|workload| workload["name"].as_str().unwrap()).collect());
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let docs = read_dir(project_path("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = docs.chain(["README.md", "CHANGELOG.md"].map(project_path));
    for page in pages.filter(|page| page.extension().is_some_and(|it| it == "md")) {
        let text = read_to_string(&page).unwrap();
        let links = text.split("](").skip(1).flat_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.starts_with("http")) {
            let (path, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if path.is_empty() { page.clone() } else { page.with_file_name(path) };
            let has_heading =
                || read_to_string(&target).unwrap().lines().any(|it| anchor_of(it) == anchor);
            assert!(target.exists() && (anchor.is_empty() || has_heading()), "{page:?}: {link}");
        }
    }
}

/// As GitHub makes it; empty for a line that is no heading.
fn anchor_of(line: &str) -> String {
    let title = line.strip_prefix('#').unwrap_or_default().trim_start_matches('#').trim();
    let is_kept = |letter: &char| letter.is_alphanumeric() || "-_".contains(*letter);
    title.to_lowercase().replace(' ', "-").chars().filter(is_kept).collect()
}
