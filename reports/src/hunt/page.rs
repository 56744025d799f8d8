//! A hunt's `index.html`.

use askama::Template;

use super::summary::{HuntSummary, commonest_first};
use crate::html::{self, Frame, TEXT_CHARACTERS};
use crate::words::{count, duration, listed, shown};

#[derive(Template)]
#[template(path = "hunt.html")]
pub(super) struct Page<'a> {
    frame: Frame,
    summary: &'a HuntSummary,
    tables: Vec<Table<'a>>,
}

struct Table<'a> {
    title: &'static str,
    columns: [&'static str; 2],
    rows: Vec<(&'a str, u64)>,
}

impl<'a> Page<'a> {
    pub(super) fn new(summary: &'a HuntSummary) -> Self {
        let coverage = &summary.coverage;
        let facts = vec![
            ("runs", count(coverage.runs)),
            ("operations", count(coverage.operations)),
            ("confirmed faults", count(coverage.faults.values().sum())),
            ("time", duration(summary.seconds)),
        ];
        let mut frame = Frame::new(summary.valid, &summary.headline(), facts);
        frame.style = html::SUITE_STYLE;
        let tables = [
            ("Confirmed faults", ["Nemesis", "Faults"], &coverage.faults),
            ("Faults that stood at once", ["Pair", "Times"], &coverage.pairs),
            ("Workloads", ["Workload", "Runs"], &coverage.workloads),
            ("Runs without a verdict", ["Reason", "Runs"], &coverage.inconclusive),
        ];
        let tables = tables.into_iter().filter(|(.., counts)| !counts.is_empty());
        let tables = tables.map(|(title, columns, counts)| Table {
            title,
            columns,
            rows: commonest_first(counts),
        });
        Self { frame, summary, tables: tables.collect() }
    }

    fn untested(&self) -> String {
        listed(self.summary.untested())
    }

    fn shown(&self, text: impl AsRef<str>) -> String {
        shown(text.as_ref(), TEXT_CHARACTERS)
    }
}
