//! A hunt's `index.html`.

use std::path::Path;

use askama::Template;

use super::finding::Finding;
use super::summary::{HuntSummary, commonest_first};
use crate::html::{self, Frame, TEXT_CHARACTERS};
use crate::words::{count, duration, listed, shown};

#[derive(Template)]
#[template(path = "hunt.html")]
pub(super) struct Page<'a> {
    frame: Frame,
    summary: &'a HuntSummary,
    findings: Vec<Finding<'a>>,
    /// Each a label, a figure and a detail. Empty for `shrink`, which does not search.
    tiles: Vec<(&'static str, String, String)>,
    tables: Vec<Table<'a>>,
}

struct Table<'a> {
    title: &'static str,
    columns: [&'static str; 2],
    /// The commonest first.
    rows: Vec<(&'a str, u64)>,
}

impl Table<'_> {
    fn percent(&self, number: u64) -> u64 {
        100 * number / self.rows[0].1
    }
}

fn tiles(summary: &HuntSummary) -> Vec<(&'static str, String, String)> {
    let coverage = &summary.coverage;
    if summary.runs_searched() == 0 && summary.nemeses.is_empty() {
        return Vec::new();
    }
    let some_of = |missed: usize, all: usize| format!("{} of {all}", all - missed);
    let (untested, inconclusive) = (summary.untested(), summary.runs_searched() - coverage.runs);
    let mut tiles = vec![
        ("Runs with a verdict", count(coverage.runs), format!("{} without", count(inconclusive))),
        ("Operations", count(coverage.operations), listed(coverage.workloads.keys())),
        ("Confirmed faults", count(coverage.faults.values().sum()), String::new()),
    ];
    if !summary.nemeses.is_empty() {
        let figure = some_of(untested.len(), summary.nemeses.len());
        let detail = (!untested.is_empty()).then(|| format!("not {}", listed(untested)));
        tiles.push(("Nemeses tested", figure, detail.unwrap_or_default()));
    }
    if !coverage.events.is_empty() {
        let figure = some_of(coverage.never_struck().count(), coverage.events.len());
        tiles.push(("Rare events struck", figure, "by their kinds".into()));
    }
    tiles.iter_mut().for_each(|(.., detail)| *detail = shown(detail, TEXT_CHARACTERS));
    tiles
}

impl<'a> Page<'a> {
    /// The findings' runs lie in `folder`.
    pub(super) fn new(folder: &Path, summary: &'a HuntSummary) -> Self {
        let coverage = &summary.coverage;
        let beyond_zero = |runs| if runs > 0 { count(runs) } else { String::new() };
        let further_runs = summary.runs_started.saturating_sub(summary.runs_searched());
        let facts = vec![
            ("runs of the search", beyond_zero(summary.runs_searched())),
            (
                "runs to shrink and replay",
                beyond_zero(summary.finding.as_ref().map_or(0, |_| further_runs)),
            ),
            ("time", duration(summary.seconds)),
        ];
        let mut frame = Frame::new(summary.valid, &summary.headline(), facts);
        frame.style = html::HUNT_STYLE;
        let table =
            |title, columns, counts| Table { title, columns, rows: commonest_first(counts) };
        let mut faults = table("Confirmed faults", ["Nemesis", "Faults"], &coverage.faults);
        faults.rows.extend(summary.untested().into_iter().map(|name| (name.as_str(), 0)));
        let mut tables = vec![
            faults,
            table("Events that faults struck at", ["Moment", "Faults"], &coverage.events),
            table("Faults that stood at once", ["Pair", "Times"], &coverage.pairs),
            table("Workloads", ["Workload", "Runs"], &coverage.workloads),
            table("Runs without a verdict", ["Reason", "Runs"], &coverage.inconclusive),
        ];
        tables.retain(|table| !table.rows.is_empty());
        let findings = summary.findings().map(|finding| Finding::read(folder, finding)).collect();
        Self { frame, summary, findings, tiles: tiles(summary), tables }
    }

    /// The corners of a line in a square of 100, with the runs from left to right.
    fn growth(&self) -> Option<String> {
        let growth = &self.summary.coverage.growth;
        let most = *growth.last().filter(|_| growth.len() > 1)? as f64;
        let corner = |(run, seen): (usize, &u64)| {
            let across = 100.0 * (run + 1) as f64 / growth.len() as f64;
            format!(" {across:.1},{:.1}", 100.0 - 100.0 * *seen as f64 / most.max(1.0))
        };
        Some(growth.iter().enumerate().map(corner).fold("0,100".into(), |line, it| line + &it))
    }

    fn growth_in_words(&self) -> String {
        let growth = &self.summary.coverage.growth;
        let [half, all] = [growth.len() / 2, growth.len()].map(|runs| count(growth[runs - 1]));
        let runs = growth.len();
        format!(
            "Kinds of event and error, and orders of log lines across nodes: {all} after {runs} runs, {half} after half of them."
        )
    }

    fn shown(&self, text: impl AsRef<str>) -> String {
        shown(text.as_ref(), TEXT_CHARACTERS)
    }
}
