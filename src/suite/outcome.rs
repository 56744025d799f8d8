//! What a suite keeps of a run that has ended.

use qcjepsen_reports::{Report, RunSummary};

use super::Run;
use crate::launch::child::Ending;
use crate::settings::Settings;

pub(super) fn summary(run: Run, settings: &Settings, ending: Ending) -> RunSummary {
    let mut summary = RunSummary::default();
    summary.seed = run.seed;
    summary.folder = run.folder_name();
    summary.command = settings.command();
    summary.seconds = ending.seconds;
    match ending.result {
        Ok(report) => copy_findings(report, &mut summary),
        Err(error) => summary.error = Some(error.to_string()),
    }
    summary
}

fn copy_findings(report: Report, summary: &mut RunSummary) {
    summary.valid = Some(report.valid);
    summary.reason = report.reason;
    summary.seconds_to_violation = report.seconds_to_violation;
    for anomaly in report.anomalies {
        if !summary.kinds.contains(&anomaly.kind) {
            summary.kinds.push(anomaly.kind);
        }
        if !summary.kind_names.iter().any(|name| name == anomaly.kind_name()) {
            summary.kind_names.push(anomaly.kind_name().into());
        }
        summary.explanation.get_or_insert(anomaly.explanation);
    }
}
