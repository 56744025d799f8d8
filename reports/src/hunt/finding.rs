//! What a hunt's page shows of a finding, from the folder of its run.

use std::fs::{self, File};
use std::ops::Range;
use std::path::Path;

use qcjepsen_checker::{Anomaly, History, ReadOptions, read_history};

use super::summary::HuntFinding;
use crate::circumstances::time_span;
use crate::html::{TEXT_CHARACTERS, anomaly_elsewhere};
use crate::words::{moment, shown};
use crate::{Fault, Report, RunFacts};

/// The page is drawn anew after each run of the hunt.
const MOST_HISTORY_BYTES: u64 = 32 << 20;
const FAULTS_DRAWN: usize = 16;

/// A run that is gone, or too long, leaves only the summary's words.
pub(super) struct Finding<'a> {
    pub words: &'a HuntFinding,
    /// The anomaly as its run's page has it, in HTML.
    pub picture: Option<String>,
    pub course: Option<Course>,
}

/// The faults and the anomaly on the run's clock.
pub(super) struct Course {
    pub rows: Vec<Row>,
    pub left_out: usize,
    pub start: String,
    pub end: String,
}

pub(super) struct Row {
    pub class: &'static str,
    pub name: String,
    pub detail: String,
    /// In percent of the whole course.
    pub left: f64,
    pub width: f64,
}

impl<'a> Finding<'a> {
    pub fn read(hunt: &Path, words: &'a HuntFinding) -> Self {
        let run = hunt.join(&words.folder);
        let report = fs::read(run.join("report.json")).ok();
        let report = report.and_then(|json| serde_json::from_slice::<Report>(&json).ok());
        let Some(report) = report else { return Self { words, picture: None, course: None } };
        let anomaly = report.anomalies.iter().find(|it| it.kind_name() == words.kind);
        let history = File::open(run.join("history.jsonl"))
            .ok()
            .filter(|file| file.metadata().is_ok_and(|it| it.len() <= MOST_HISTORY_BYTES))
            .and_then(|file| read_history(file, &ReadOptions::default()).ok());
        let found = anomaly.zip(history.as_ref());
        let draw = |(anomaly, history)| anomaly_elsewhere(&report, history, anomaly, &words.folder);
        let course = report.run.as_ref().and_then(|run| Course::new(run, found));
        Self { words, picture: found.and_then(draw), course }
    }
}

impl Course {
    /// `None` without faults.
    fn new(run: &RunFacts, found: Option<(&Anomaly, &History)>) -> Option<Self> {
        let found = found.and_then(|(anomaly, history)| {
            time_span(history, anomaly).map(|(first, last)| (anomaly, first..last))
        });
        let mut faults = Vec::from_iter(run.confirmed_faults());
        let all = faults.len();
        // Those that came last before the anomaly matter most.
        let until = found.as_ref().map_or(i64::MAX, |(_, span)| span.end);
        faults.sort_by_key(|fault| (fault.start > until, until.abs_diff(fault.start)));
        faults.truncate(FAULTS_DRAWN);
        faults.sort_by_key(|fault| fault.start);

        let ends = faults.iter().map(|it| it.end).chain(found.iter().map(|(_, span)| span.end));
        let whole = run.load_start..ends.fold(run.load_end, i64::max);
        let percent = |time: i64| {
            let share = (time - whole.start) as f64 / (whole.end - whole.start).max(1) as f64;
            100.0 * share.clamp(0.0, 1.0)
        };
        let row = |class, name: &str, what: &str, span: Range<i64>| Row {
            class,
            name: shown(name, TEXT_CHARACTERS),
            detail: format!(
                "{}, {} to {}",
                shown(what, TEXT_CHARACTERS),
                moment(span.start),
                moment(span.end)
            ),
            left: percent(span.start),
            width: percent(span.end) - percent(span.start),
        };
        let of_fault = |it: &&Fault| row("fault", &it.nemesis, &it.in_words(), it.stood());
        let of_anomaly = found.map(|(it, span)| row("mark", it.kind_name(), &it.title, span));
        (all > 0).then(|| Self {
            rows: faults.iter().map(of_fault).chain(of_anomaly).collect(),
            left_out: all - faults.len(),
            start: moment(whole.start),
            end: moment(whole.end),
        })
    }
}
