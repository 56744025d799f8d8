//! `junit.xml`: one test case for each entry of a suite.

use askama::Template;

use super::run::RunSummary;
use super::summary::{EntrySummary, SuiteSummary};
use crate::printable;

#[derive(Template)]
#[template(path = "junit.xml")]
pub(super) struct Junit {
    name: String,
    cases: Vec<Case>,
}

struct Case {
    name: String,
    class: String,
    seconds: f64,
    /// `failure`, `error` or `skipped`; `None` for a pass.
    element: Option<&'static str>,
    message: String,
    /// The runs that went against the expectation, in full.
    surprises: String,
    /// Every run, one to a line.
    runs: String,
}

impl Junit {
    pub(super) fn new(summary: &SuiteSummary) -> Self {
        Self {
            name: printable(&summary.title()),
            cases: summary.entries.iter().map(Case::new).collect(),
        }
    }

    fn number(&self, element: &str) -> usize {
        self.cases.iter().filter(|case| case.element == Some(element)).count()
    }

    fn seconds(&self) -> f64 {
        self.cases.iter().fold(0.0, |sum, case| sum + case.seconds)
    }
}

impl Case {
    fn new(entry: &EntrySummary) -> Self {
        let surprises = || entry.runs.iter().filter(|run| entry.is_surprised_by(run));
        let only_broke = surprises().next().is_some() && surprises().all(|run| run.valid.is_none());
        let class: Vec<_> = [&entry.system].into_iter().chain(&entry.design).cloned().collect();
        Self {
            name: printable(&entry.name),
            class: printable(&class.join(".")),
            seconds: entry.runs.iter().fold(0.0, |sum, run| sum + run.seconds),
            element: match entry.met {
                Some(true) => None,
                Some(false) if only_broke => Some("error"),
                Some(false) => Some("failure"),
                None => Some("skipped"),
            },
            message: printable(&format!(
                "expected {}; saw {}",
                entry.expect.in_words(),
                entry.outcome
            )),
            surprises: printable(&surprises().map(in_full).collect::<Vec<_>>().join("\n")),
            runs: printable(&entry.runs.iter().map(in_one_line).collect::<String>()),
        }
    }
}

fn in_one_line(run: &RunSummary) -> String {
    let finding = Some(run.finding()).filter(|finding| !finding.is_empty());
    let finding = finding.map(|finding| format!(": {finding}")).unwrap_or_default();
    format!("seed {} in {}: {}{finding}\n", run.seed, run.folder, run.verdict())
}

fn in_full(run: &RunSummary) -> String {
    let explanation = run.explanation.as_ref().map(|text| format!("{text}\n"));
    format!("{}{}Repeat: {}\n", in_one_line(run), explanation.unwrap_or_default(), run.command)
}
