//! The tables of faults, of crash points, of errors and of measurements.

use std::ops::Range;

use super::embed::{FACT_CHARACTERS, NAME_CHARACTERS};
use crate::words::{count, counted, listed, milliseconds, percent, seconds, shown};
use crate::{
    CrashPoint, Errors, Fault, Figures, Measurements, Report, RunFacts, Service, evidence,
};

const WINDOWS_SHOWN: usize = 240;
const EVIDENCE_SHOWN: usize = 6;
const FILES_SHOWN: usize = 12;
const ABSENT: &str = "–";

pub(super) struct Windows {
    pub rows: Vec<WindowRow>,
    pub left_out: usize,
}

pub(super) struct WindowRow {
    /// The time whose operations are counted.
    pub counted: Range<f64>,
    /// For a fault, with its injection and its heal.
    pub whole: Range<f64>,
    /// `None` for a calm.
    pub fault: Option<FaultCell>,
    pub figures: Row,
    /// The availability of each operation that fell short.
    pub by_operation: String,
}

pub(super) struct FaultCell {
    pub nemesis: String,
    pub description: String,
    pub confirmed: bool,
    pub heal_failure: Option<String>,
    pub evidence: Vec<(String, String)>,
    pub on_files: Vec<String>,
}

pub(super) struct Row {
    pub name: String,
    pub ok: String,
    pub fail: String,
    pub info: String,
    pub outlasted: String,
    pub availability: String,
    pub mean: String,
    pub stddev: String,
    pub p50: String,
    pub p99: String,
    pub max: String,
}

impl Windows {
    pub(super) fn new(report: &Report) -> Self {
        let windows = &report.measurements.windows;
        let fault = |position: usize| report.faults().get(position);
        let rows = windows.iter().take(WINDOWS_SHOWN).map(|window| {
            let Service { all, by_operation } = &window.service;
            let shares =
                by_operation.iter().filter(|(_, figures)| figures.availability != Some(1.0));
            let shares = shares
                .filter_map(|(f, figures)| Some(format!("{f} {}", percent(figures.availability?))));
            let fault = window.fault.and_then(fault);
            let counted = fault.map_or(window.start..window.end, Fault::stood);
            WindowRow {
                counted: seconds(counted.start)..seconds(counted.end),
                whole: seconds(window.start)..seconds(window.end),
                fault: fault.map(FaultCell::new),
                figures: Row::new("", all),
                by_operation: shown(&listed(shares), FACT_CHARACTERS),
            }
        });
        Self { rows: rows.collect(), left_out: windows.len().saturating_sub(WINDOWS_SHOWN) }
    }
}

impl FaultCell {
    fn new(fault: &Fault) -> Self {
        let facts = evidence::facts(&fault.evidence);
        let mut evidence: Vec<_> = (facts.iter().take(EVIDENCE_SHOWN))
            .map(|(name, value)| (shown(name, NAME_CHARACTERS), shown(value, FACT_CHARACTERS)))
            .collect();
        let on_files = evidence::on_files(&fault.evidence);
        if facts.len() > EVIDENCE_SHOWN || on_files.len() > FILES_SHOWN {
            evidence.push(("more".into(), "in report.json".into()));
        }
        Self {
            nemesis: shown(&fault.nemesis, NAME_CHARACTERS),
            description: shown(&fault.in_words(), FACT_CHARACTERS),
            confirmed: fault.confirmed,
            heal_failure: fault.heal_failure.as_deref().map(|why| shown(why, FACT_CHARACTERS)),
            evidence,
            on_files: on_files
                .iter()
                .take(FILES_SHOWN)
                .map(|it| shown(it, 2 * FACT_CHARACTERS))
                .collect(),
        }
    }
}

pub(super) struct PointTable {
    pub caption: String,
    /// How often each was seen and struck, and its words.
    pub rows: Vec<[String; 3]>,
}

impl PointTable {
    pub(super) fn new(run: &RunFacts) -> Option<Self> {
        let row =
            |it: &CrashPoint| [count(it.seen), count(it.struck), shown(&it.point, FACT_CHARACTERS)];
        Some(Self {
            caption: run.points_in_words()?,
            rows: run.crash_points.iter().map(row).collect(),
        })
    }
}

impl Row {
    pub(super) fn cells(&self) -> [&str; 10] {
        let Self { ok, fail, info, outlasted, availability, mean, stddev, p50, p99, max, .. } =
            self;
        [ok, fail, info, outlasted, availability, mean, stddev, p50, p99, max]
    }

    fn new(name: &str, figures: &Figures) -> Self {
        let latency = figures.latency.map(|ms| {
            [ms.mean_ms, ms.stddev_ms, ms.p50_ms, ms.p99_ms, ms.max_ms].map(milliseconds)
        });
        let [mean, stddev, p50, p99, max] =
            latency.unwrap_or_else(|| [ABSENT; 5].map(String::from));
        Self {
            name: shown(name, NAME_CHARACTERS),
            ok: count(figures.operations.ok),
            fail: count(figures.operations.fail),
            info: count(figures.operations.info),
            outlasted: match figures.outlasted {
                0 => ABSENT.into(),
                outlasted => count(outlasted),
            },
            availability: figures.availability.map_or(ABSENT.into(), percent),
            mean,
            stddev,
            p50,
            p99,
            max,
        }
    }
}

pub(super) struct ErrorTable {
    /// Each count with its error.
    pub rows: Vec<(String, String)>,
    /// The count of the errors that have no row.
    pub others: Option<String>,
}

impl ErrorTable {
    pub(super) fn new(errors: &Errors) -> Self {
        let rows = (errors.commonest.iter())
            .map(|entry| (count(entry.count), shown(&entry.error, FACT_CHARACTERS)));
        Self { rows: rows.collect(), others: (errors.others > 0).then(|| count(errors.others)) }
    }
}

pub(super) struct MeasurementTable {
    pub mix: String,
    /// Each stretch's name, and a row for each kind of operation in it.
    pub groups: Vec<(String, Vec<Row>)>,
}

impl MeasurementTable {
    pub(super) fn new(measurements: &Measurements) -> Self {
        let calm = measurements.calm.iter().map(|calm| ("calm".to_owned(), calm));
        let nemeses = measurements
            .by_nemesis
            .iter()
            .map(|(nemesis, service)| (shown(nemesis, NAME_CHARACTERS), service));
        let stretches =
            [("overall".to_owned(), &measurements.overall)].into_iter().chain(calm).chain(nemeses);
        let groups = stretches.filter(|(_, service)| !service.by_operation.is_empty()).map(
            |(name, service)| {
                (
                    name,
                    service.by_operation.iter().map(|(f, figures)| Row::new(f, figures)).collect(),
                )
            },
        );
        let ratio = measurements.read_write_ratio.map(|ratio| format!(", a ratio of {ratio:.2}"));
        let mix = format!(
            "{} and {}{}.",
            counted(measurements.reads, "read", "reads"),
            counted(measurements.writes, "write", "writes"),
            ratio.unwrap_or_default()
        );
        Self { mix, groups: groups.collect() }
    }
}
