//! Tells a system that stopped from one that the hunt's own load has overwhelmed.

use qcjepsen_reports::Report;

use super::trial::{Given, Trial, is_a_stop};
use crate::settings::Settings;

const GENTLE_RATE: f64 = 50.0;

/// Whether no operation timed out before the first fault; `None` if there was no such time.
pub(super) fn kept_up(report: &Report) -> Option<bool> {
    let measured = &report.measurements;
    let first_calm = match measured.windows.first() {
        Some(window) => window.fault.is_none().then_some(&window.service)?,
        None => &measured.overall,
    };
    Some(first_calm.all.operations.info == 0)
}

/// The trial under a light load, if its violation may be the doing of a load that the hunt chose.
///
/// No load excuses a wrong answer. Nor does one that `qcjepsen test` would make and that the system bore.
pub(super) fn gentler(trial: &Trial, report: &Report, given: &Given) -> Option<Trial> {
    let mut usual =
        Settings { concurrency: None, rate: Settings::default().rate, ..trial.settings.clone() };
    given.impose(&mut usual);
    let is_usual =
        trial.settings.rate <= usual.rate && trial.settings.concurrency == usual.concurrency;
    if !report.anomalies.iter().all(is_a_stop) || (is_usual && kept_up(report) == Some(true)) {
        return None;
    }
    let mut settings = Settings { rate: GENTLE_RATE, ..usual };
    given.impose(&mut settings);
    Some(Trial { settings, schedule: trial.schedule.clone() }).filter(|gentle| gentle != trial)
}
