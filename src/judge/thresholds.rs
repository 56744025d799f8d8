//! Holds a run's figures against the thresholds that its flags set.

use qcjepsen_checker::{Anomaly, AnomalyKind, Checker, History, Outcome, Value, Verdict};
use qcjepsen_reports::{RunFacts, StableLatency};

use crate::settings::thresholds::{AVAILABILITY, MESSAGES, STABLE_MAX, STABLE_MEDIAN, Thresholds};

pub(super) fn enforce(
    thresholds: &Thresholds,
    history: &History,
    checkers: &[&dyn Checker],
    facts: &RunFacts,
    verdict: &mut Verdict,
) {
    let missed = |title: &str, conclusion| {
        Anomaly::new(AnomalyKind::MissedThreshold, Value::Null, title, conclusion)
    };
    let all = history.operations();
    let succeeded = all.iter().filter(|operation| operation.outcome() == Outcome::Ok).count();
    if let Some(least) = thresholds.availability
        && !all.is_empty()
        && (succeeded as f64 / all.len() as f64) < least
    {
        let (total, flag) = (all.len(), AVAILABILITY.name);
        let conclusion = format!(
            "{succeeded} of {total} operations succeeded; --{flag} asks for a share of {least}."
        );
        verdict.anomalies.push(missed("too few operations succeeded", conclusion));
    }

    let messages = facts.messages.as_ref().and_then(|counts| counts.per_operation);
    let stable = StableLatency::of(history, checkers);
    let (median, most) = stable.map(|it| (it.p50_ms as f64, it.max_ms as f64)).unzip();
    for (flag, bound, figure, what) in [
        (MESSAGES, thresholds.messages, messages, "messages per operation"),
        (STABLE_MEDIAN, thresholds.stable_median_ms, median, "ms of median stable latency"),
        (STABLE_MAX, thresholds.stable_max_ms, most, "ms of highest stable latency"),
    ] {
        match (bound, figure) {
            (Some(bound), Some(figure)) if figure >= bound => {
                let title = format!("{} {what}", (figure * 100.0).round() / 100.0);
                let conclusion = format!("--{} asks for less than {bound}.", flag.name);
                verdict.anomalies.push(missed(&title, conclusion));
            }
            (Some(_), None) => {
                verdict.doubts.push(format!("--{} had nothing to measure", flag.name))
            }
            _ => {}
        }
    }
}
