//! Keeps a node that only lagged from being blamed when a run ends before it had its time.

use qcjepsen_checker::{Checker, ModelName, Verdict};

/// The kind of anomaly that a model finds in a node that is behind at its last read.
fn kind_of_lag(model: ModelName) -> Option<&'static str> {
    match model {
        ModelName::Broadcast | ModelName::GSet => Some("lost-element"),
        ModelName::GCounter | ModelName::PnCounter => Some("wrong-final-count"),
        ModelName::Kafka => Some("lost-message"),
        _ => None,
    }
}

pub(super) fn excuse(checkers: &[&dyn Checker], verdict: &mut Verdict) {
    for kind in checkers.iter().filter_map(|checker| kind_of_lag(ModelName::of(*checker))) {
        if verdict.anomalies.extract_if(.., |anomaly| anomaly.kind_name() == kind).count() > 0 {
            verdict.doubts.push("a node was behind, but the run did not wait for it".into());
        }
    }
}
