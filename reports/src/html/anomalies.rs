//! The anomalies in words: the first one open, the others grouped by kind.

use std::path::Path;

use askama::Template;
use qcjepsen_checker::{Anomaly, History};

use super::cycle::Cycle;
use super::embed::{FACT_CHARACTERS, SENTENCE_CHARACTERS, script_json};
use super::sequence::Sequence;
use super::timeline::Timeline;
use crate::circumstances::NOTE_OPENING;
use crate::timeline::Mark;
use crate::words::{MORE_ANOMALIES, by_kind, count, counted_by_kind, shown};
use crate::{MESSAGE_LOG, Report};

const DRAWN_PER_KIND: usize = 8;
/// No further anomaly is drawn once those before it have taken this much of the page.
const BUDGET_BYTES: usize = 600_000;
pub(super) const STEPS_SHOWN: usize = 60;
const NOTES_SHOWN: usize = 40;
const NOTE_CHARACTERS: usize = 3000;
const TABLE_ROWS: usize = 30;
const TABLE_COLUMNS: usize = 28;
const CELL_CHARACTERS: usize = 40;

pub(super) struct Anomalies {
    /// HTML, as are the bodies of the groups.
    pub first: Option<String>,
    pub counts: String,
    /// Says that there may be more, if so.
    pub more: Option<&'static str>,
    pub still_meets: Option<String>,
    pub groups: Vec<Group>,
}

/// The anomalies of one kind, but for the report's first.
pub(super) struct Group {
    pub kind: String,
    pub count: String,
    /// Each title with its body.
    pub drawn: Vec<(String, String)>,
    pub left_out: usize,
}

impl Anomalies {
    /// With those that are drawn.
    pub(super) fn new<'a>(
        report: &'a Report,
        history: &History,
        logs: &Path,
    ) -> askama::Result<(Self, Vec<&'a Anomaly>)> {
        let by_kind = by_kind(report.anomalies.get(1..).unwrap_or_default());
        // Kinds take turns, so that a common one cannot use up the page before a rare one is drawn.
        let in_turns = (0..DRAWN_PER_KIND)
            .flat_map(|turn| by_kind.iter().filter_map(move |(_, all)| all.get(turn).copied()));
        let chosen: Vec<_> = report.anomalies.first().into_iter().chain(in_turns).collect();

        let mut bodies = Vec::new();
        let mut bytes = 0;
        let sequences = Sequence::of_each(&chosen, history, &logs.join(MESSAGE_LOG));
        for (&anomaly, sequence) in chosen.iter().zip(sequences) {
            let body = Body::new(report, history, anomaly, sequence)?.render()?;
            bytes += body.len();
            bodies.push((anomaly, body));
            if bytes > BUDGET_BYTES {
                break;
            }
        }

        let groups = by_kind.iter().map(|(kind, all)| {
            let drawn = bodies.iter().skip(1).filter(|(anomaly, _)| anomaly.kind_name() == *kind);
            let drawn: Vec<_> = drawn
                .map(|(anomaly, body)| (shown(&anomaly.title, FACT_CHARACTERS), body.clone()))
                .collect();
            Group {
                kind: shown(kind, FACT_CHARACTERS),
                count: count(all.len() as u64),
                left_out: all.len() - drawn.len(),
                drawn,
            }
        });
        let drawn = chosen[..bodies.len()].to_vec();
        let anomalies = Self {
            groups: groups.collect(),
            first: bodies.into_iter().next().map(|(_, body)| body),
            counts: shown(&counted_by_kind(&report.anomalies), SENTENCE_CHARACTERS),
            more: report.has_more_anomalies.then_some(MORE_ANOMALIES),
            still_meets: report.models_still_met(),
        };
        Ok((anomalies, drawn))
    }
}

/// As its run's page has it, for a page that has that run's `folder` beside it.
pub(crate) fn anomaly_elsewhere(
    report: &Report,
    history: &History,
    anomaly: &Anomaly,
    folder: &str,
) -> Option<String> {
    let body = Body::new(report, history, anomaly, None).ok()?;
    Body { run_folder: Some(folder.into()), ..body }.render().ok()
}

#[derive(Template)]
#[template(path = "anomaly.html")]
struct Body {
    /// Each sentence with the events that it is about, and its row in the run's timeline.
    steps: Vec<(String, String, Option<String>)>,
    conclusion: String,
    /// Each note with the class that styles it.
    notes: Vec<(&'static str, String)>,
    /// The headings first.
    table: Vec<Vec<String>>,
    /// Steps, notes or cells were left out.
    is_cut: bool,
    cycle: Option<Cycle>,
    timeline: Option<Drawing>,
    sequence: Option<Sequence>,
    /// Where its links lead, if not into the same page.
    run_folder: Option<String>,
}

struct Drawing {
    json: String,
    has_surroundings: bool,
    left_out: usize,
    set_aside: usize,
    can_locate: bool,
}

impl Body {
    /// Whether the values after the row's label are not all the same.
    fn differs(&self, row: &[String]) -> bool {
        row.windows(2).skip(1).any(|pair| pair[0] != pair[1])
    }

    fn new(
        report: &Report,
        history: &History,
        anomaly: &Anomaly,
        sequence: Option<Sequence>,
    ) -> askama::Result<Self> {
        let steps = anomaly.steps.iter().take(STEPS_SHOWN).map(|step| {
            let events = match step.events.as_slice() {
                [] => String::new(),
                [only] => format!("event {only}"),
                [first, .., last] => format!("events {first}–{last}"),
            };
            let mark = Mark::of(step, history).filter(|_| report.run.is_some());
            (shown(&step.text, SENTENCE_CHARACTERS), events, mark.map(Mark::anchor))
        });
        let notes = anomaly.notes.iter().take(NOTES_SHOWN).map(|note| match note {
            _ if note.starts_with(NOTE_OPENING) => ("moment", shown(note, SENTENCE_CHARACTERS)),
            _ if anomaly.events.is_empty() || note.contains('\n') => {
                ("verbatim", shown(note, NOTE_CHARACTERS))
            }
            _ => ("hint", shown(note, SENTENCE_CHARACTERS)),
        });
        let rows = || {
            anomaly.table.iter().flat_map(|table| [&table.columns].into_iter().chain(&table.rows))
        };
        let cells = |row: &Vec<String>| {
            row.iter().take(TABLE_COLUMNS).map(|cell| shown(cell, CELL_CHARACTERS)).collect()
        };

        let timeline = Timeline::new(report, history, anomaly, STEPS_SHOWN).map(|timeline| {
            script_json(&timeline).map(|json| Drawing {
                json,
                has_surroundings: timeline.has_surroundings(),
                left_out: timeline.left_out,
                set_aside: timeline.set_aside,
                can_locate: timeline.span.is_some(),
            })
        });
        Ok(Self {
            steps: steps.collect(),
            conclusion: shown(&anomaly.conclusion, SENTENCE_CHARACTERS),
            notes: notes.collect(),
            table: rows().take(TABLE_ROWS).map(cells).collect(),
            is_cut: anomaly.steps.len() > STEPS_SHOWN
                || anomaly.notes.len() > NOTES_SHOWN
                || rows().count() > TABLE_ROWS
                || rows().any(|row| row.len() > TABLE_COLUMNS),
            cycle: Cycle::of(anomaly),
            timeline: timeline.transpose()?,
            sequence,
            run_folder: None,
        })
    }
}
