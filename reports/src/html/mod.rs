//! `report.html`: one file that needs no network.
//!
//! Templates write all the words, so that the verdict stands even where no script runs. The scripts
//! in `page/` only draw, from the JSON of [`timeline`] and [`chart`].

mod affected;
mod anomalies;
mod chart;
mod cycle;
mod dots;
mod embed;
mod entries;
mod frame;
mod lanes;
mod scenes;
mod sequence;
mod tables;
#[cfg(test)]
mod tests;
mod timeline;

use std::collections::{BTreeSet, HashMap};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use askama::Template;
use qcjepsen_checker::{History, Validity};

use crate::words::{self, count, counted, duration, listed, percent, seconds, shown};
use crate::{Dump, Program, Report, RunFacts, Traceback, logs, terminal_summary};
pub(crate) use anomalies::anomaly_elsewhere;
pub(crate) use embed::TEXT_CHARACTERS;
use embed::{FACT_CHARACTERS, SENTENCE_CHARACTERS};
pub(crate) use frame::Frame;
pub(crate) use frame::{HUNT_STYLE, SUITE_STYLE, script};

const COMMAND_CHARACTERS: usize = 20_000;
const CAUTIONS_SHOWN: usize = 20;

/// The page, or, if drawing it goes wrong in any way, a plain one with the verdict.
pub(crate) fn page(report: &Report, history: &History, logs: &Path) -> String {
    drawn_or_plain(report, || Page::new(report, history, logs)?.render())
}

fn drawn_or_plain(report: &Report, draw: impl FnOnce() -> askama::Result<String>) -> String {
    let problem = match catch_unwind(AssertUnwindSafe(draw)) {
        Ok(Ok(page)) => return page,
        Ok(Err(error)) => error.to_string(),
        Err(_) => "the drawing code panicked".into(),
    };
    let summary = terminal_summary(report);
    let frame =
        Frame::new(report.valid, "The full report could not be drawn", vec![("cause", problem)]);
    Plain { frame, summary: &summary }
        .render()
        .unwrap_or_else(|_| words::verdict(report.valid).into())
}

#[derive(Template)]
#[template(path = "plain.html")]
struct Plain<'a> {
    frame: Frame,
    summary: &'a str,
}

#[derive(Template)]
#[template(path = "report.html")]
struct Page {
    frame: Frame,
    reason: Option<String>,
    command: String,
    excused: Vec<String>,
    cautions: Vec<String>,
    /// Each in a sentence, with its lines.
    tracebacks: Vec<(String, String)>,
    anomalies: anomalies::Anomalies,
    programs: Vec<String>,
    dumps: Vec<Dump>,
    entries: Option<entries::Entries>,
    tiles: Vec<Tile>,
    chart: Option<chart::Chart>,
    left_out: Option<String>,
    windows: tables::Windows,
    points: Option<tables::PointTable>,
    errors: tables::ErrorTable,
    measurements: tables::MeasurementTable,
    logs: Vec<String>,
    script: String,
}

/// One headline figure.
struct Tile {
    label: &'static str,
    figure: String,
    detail: String,
}

impl Page {
    fn new(report: &Report, history: &History, folder: &Path) -> askama::Result<Self> {
        let mut cautions = report.cautions();
        if cautions.len() > CAUTIONS_SHOWN {
            let hidden = cautions.drain(..cautions.len() - CAUTIONS_SHOWN).count();
            cautions.push(format!("{} more warnings are in report.json", count(hidden as u64)));
        }
        let nodes = report.run.as_ref().map_or(&[][..], |run| &run.nodes);
        let logs = logs::read(folder, nodes);
        let (anomalies, drawn) = anomalies::Anomalies::new(report, history, folder)?;
        let traceback = |it: &Traceback| {
            (shown(&it.in_words(), SENTENCE_CHARACTERS), words::printable(&it.lines.join("\n")))
        };
        let program = |it: &Program| shown(&it.to_string(), SENTENCE_CHARACTERS);
        let dump = |it: &Dump| Dump { text: words::printable(&it.text), ..it.clone() };
        let left_out = report.run.as_ref().and_then(RunFacts::left_out_in_words);
        Ok(Self {
            frame: Frame::new(report.valid, &headline(report), facts(report)),
            reason: report.reason.as_deref().map(|reason| shown(reason, SENTENCE_CHARACTERS)),
            command: shown(&report.command, COMMAND_CHARACTERS),
            excused: report
                .excused
                .iter()
                .map(|it| shown(&it.sentence(), SENTENCE_CHARACTERS))
                .collect(),
            cautions: cautions.iter().map(|text| shown(text, SENTENCE_CHARACTERS)).collect(),
            tracebacks: report.run.iter().flat_map(|run| &run.tracebacks).map(traceback).collect(),
            anomalies,
            programs: report.run.iter().flat_map(|run| &run.programs).map(program).collect(),
            dumps: report.run.iter().flat_map(|run| &run.dumps).map(dump).collect(),
            entries: entries::Entries::new(report, history, &logs, &drawn),
            tiles: tiles(report, history),
            chart: chart::Chart::new(report, history)?,
            left_out: left_out.map(|sentence| shown(&sentence, SENTENCE_CHARACTERS)),
            windows: tables::Windows::new(report),
            points: report.run.as_ref().and_then(tables::PointTable::new),
            errors: tables::ErrorTable::new(&report.errors),
            measurements: tables::MeasurementTable::new(&report.measurements),
            logs: logs.into_iter().flat_map(|log| log.files).collect(),
            script: script(),
        })
    }
}

fn headline(report: &Report) -> String {
    if let Some(anomaly) = report.anomalies.first() {
        return anomaly.title.clone();
    }
    match report.valid {
        Validity::Valid => report.pass_sentence(),
        Validity::Unknown | Validity::Invalid => "neither a pass nor a violation".into(),
    }
}

fn facts(report: &Report) -> Vec<(&'static str, String)> {
    let model = ("model", report.checker_names());
    let Some(run) = &report.run else {
        return vec![("file", report.file.clone().unwrap_or_default()), model];
    };
    vec![
        ("system", run.system.clone()),
        ("design", run.design.clone().unwrap_or_default()),
        ("workload", run.workload.clone()),
        model,
        ("nemesis", listed(&run.nemeses)),
        ("seed", run.seed.to_string()),
        ("network", run.network.clone()),
        ("started", run.started_at.clone()),
    ]
}

/// The most processes that were at work at one time. A client whose operation timed out goes on as a new one.
fn clients(history: &History) -> u64 {
    let mut lives = HashMap::new();
    for operation in history.operations().iter().filter(|operation| !operation.is_final()) {
        let life = lives.entry(operation.process()).or_insert([operation.invoke_event(); 2]);
        life[1] = operation.complete_event().unwrap_or(operation.invoke_event());
    }
    let changes = lives.into_values().flat_map(|[first, last]| [(first, 1), (last + 1, -1)]);
    let mut changes = Vec::from_iter(changes);
    changes.sort_unstable();
    let at_work = changes.into_iter().scan(0_i64, |count, (_, change)| {
        *count += change;
        Some(*count)
    });
    at_work.max().unwrap_or(0) as u64
}

fn tiles(report: &Report, history: &History) -> Vec<Tile> {
    let tile = |label, figure, detail: &str| Tile {
        label,
        figure,
        detail: shown(detail, FACT_CHARACTERS),
    };
    let mut tiles =
        vec![tile("Operations", count(report.operations.total()), &report.operations.in_words())];
    if let Some(run) = &report.run {
        let length = duration(seconds(run.load_end.saturating_sub(run.load_start)));
        let clients = counted(clients(history), "client", "clients");
        let nodes = counted(run.nodes.len() as u64, "node", "nodes");
        tiles.push(tile("Load", length, &format!("{clients}, {nodes}")));
        let confirmed = run.confirmed_faults().count();
        let nemeses = run.confirmations().into_iter().map(|(nemesis, ..)| nemesis);
        tiles.push(match run.faults.len() {
            0 => tile("Faults", "none".into(), ""),
            all => tile("Faults confirmed", format!("{confirmed} of {all}"), &listed(nemeses)),
        });
        if let failed @ 1.. = run.failed_heals().count() as u64 {
            let nemeses: BTreeSet<_> =
                run.failed_heals().map(|(fault, _)| &fault.nemesis).collect();
            tiles.push(tile("Not healed", count(failed), &listed(nemeses)));
        }
        tiles.extend(report.measurements.overall.all.availability.map(|share| {
            tile(
                "Availability",
                percent(share),
                &report.unavailability().unwrap_or("no outage".into()),
            )
        }));
        tiles.extend(run.promises.as_ref().and_then(|promises| {
            let figure = match (promises.availability, promises.max_outage_seconds) {
                (Some(share), _) => percent(share.measured?),
                (None, outage) => duration(outage?.measured?),
            };
            Some(tile("Against the promises", figure, &promises.in_words().join("; ")))
        }));
    }
    if let Some(messages) = report.run.as_ref().and_then(|run| run.messages.as_ref()) {
        let figure = messages.per_operation.map_or("none".into(), |each| format!("{each:.2}"));
        tiles.push(tile("Messages per operation", figure, &messages.totals_in_words()));
    }
    if let Some(latency) = &report.measurements.stable_latency {
        tiles.push(tile("Stable after", format!("{} ms", latency.p50_ms), &latency.in_words()));
    }
    if let Some(seconds) = report.seconds_to_violation {
        tiles.push(tile("First violation after", duration(seconds), "from the start of the load"));
    }
    tiles.push(tile(
        "Checked in",
        duration(report.check_seconds),
        &format!("against {}", report.checker_names()),
    ));
    tiles
}
