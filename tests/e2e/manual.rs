//! The manual says what the code does.

use std::fs::read_to_string;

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
fn the_page_on_workloads_names_every_one() {
    let page = read_to_string(project_path("docs/workloads.md")).unwrap();
    let listed: serde_json::Value =
        serde_json::from_str(&run_in(scratch().path(), "list --json").stdout).unwrap();
    for workload in listed["workloads"].as_array().unwrap() {
        assert!(page.contains(&format!("`{}`", workload["name"].as_str().unwrap())), "{workload}");
    }
}
