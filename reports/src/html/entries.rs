//! The run's timeline on the page: its best entries, of which `page/entries.js` shows those that pass
//! the filters.

use std::collections::{BTreeMap, HashSet};

use qcjepsen_checker::{Anomaly, History};

use super::anomalies::STEPS_SHOWN;
use super::embed::{FACT_CHARACTERS, NAME_CHARACTERS};
use crate::Report;
use crate::logs::Log;
use crate::timeline::{Mark, Row, Timeline};
use crate::words::{count, listed, seconds, shown};

const SHOWN_AT_FIRST: usize = 60;
const AROUND_THE_FIRST_ANOMALY: usize = 1500;
const AROUND_THE_OTHERS: usize = 500;
/// Beyond so much text, a ranking adds only the entries that steps link to.
const BUDGET_BYTES: usize = 300_000;
const TEXT_CHARACTERS: usize = 600;
const DETAILS_SHOWN: usize = 32;

pub(super) struct Entries {
    /// In the order of their times.
    pub rows: Vec<EntryRow>,
    pub nodes: Vec<String>,
    pub shown_at_first: usize,
    /// How many the run has.
    pub total: String,
    pub is_whole: bool,
    pub thinning: Option<String>,
}

pub(super) struct EntryRow {
    /// From 0, the best.
    pub rank: usize,
    pub seconds: f64,
    pub kind: &'static str,
    pub node: String,
    /// The places among the run's nodes of all that it concerns.
    pub places: String,
    pub text: String,
    pub details: Vec<String>,
    pub anchor: Option<String>,
    /// Of the first anomaly.
    pub step: Option<usize>,
}

impl Entries {
    /// `None` but for a live run. `drawn` are the anomalies on the page.
    pub fn new(
        report: &Report,
        history: &History,
        logs: &[Log],
        drawn: &[&Anomaly],
    ) -> Option<Self> {
        let nodes = &report.run.as_ref()?.nodes;
        let timeline = Timeline::new(report, history, logs, drawn);
        let (first, others) = drawn.split_at(drawn.len().min(1));
        let incidents = [first, others].map(|it| timeline.incident(it, STEPS_SHOWN));
        let limits = [AROUND_THE_FIRST_ANOMALY, AROUND_THE_OTHERS];

        let (mut rows, mut anchored) = (BTreeMap::new(), HashSet::new());
        for (incident, limit) in incidents.iter().zip(limits).take(drawn.len().max(1)) {
            let (limit, mut bytes) = (limit.max(incident.step_count()), 0);
            for position in timeline.ranked((0..timeline.len()).collect(), incident, limit) {
                let row = timeline.row(position);
                let is_linked = incidents.iter().any(|it| it.step_at(row.mark).is_some());
                if rows.contains_key(&position) || (bytes > BUDGET_BYTES && !is_linked) {
                    continue;
                }
                let anchor = row.mark.filter(|&mark| is_linked && anchored.insert(mark));
                let row = EntryRow {
                    rank: rows.len(),
                    anchor: anchor.map(Mark::anchor),
                    step: incidents[0].step_at(row.mark),
                    ..EntryRow::new(&row, nodes)
                };
                bytes += row.text.len() + row.details.iter().map(String::len).sum::<usize>();
                rows.insert(position, row);
            }
        }
        Some(Self {
            nodes: nodes.iter().map(|node| shown(node, NAME_CHARACTERS)).collect(),
            shown_at_first: SHOWN_AT_FIRST,
            total: count(timeline.len() as u64),
            is_whole: rows.len() == timeline.len(),
            thinning: timeline.thinning().map(|sentence| shown(&sentence, FACT_CHARACTERS)),
            rows: rows.into_values().collect(),
        })
    }
}

impl EntryRow {
    fn new(row: &Row, nodes: &[String]) -> Self {
        let places = (0..nodes.len()).filter(|&place| row.nodes.contains(&nodes[place]));
        let details = row.details.iter().take(DETAILS_SHOWN).map(|it| shown(it, TEXT_CHARACTERS));
        let more = (row.details.len() > DETAILS_SHOWN).then(|| "…".into());
        Self {
            rank: 0,
            seconds: seconds(row.time),
            kind: row.kind,
            node: shown(row.node(), NAME_CHARACTERS),
            places: listed(places),
            text: shown(&row.text, TEXT_CHARACTERS),
            details: details.chain(more).collect(),
            anchor: None,
            step: None,
        }
    }
}
