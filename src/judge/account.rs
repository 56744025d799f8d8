//! Adds up what the orchestrator noted.

use std::collections::BTreeMap;

use qcjepsen_checker::{History, Verdict};
use qcjepsen_reports::RunFacts;

use crate::error::Error;
use crate::settings::NetworkKind;
use crate::store::{Manifest, Note};

/// The journal, added up.
#[derive(Default)]
pub(super) struct Account {
    pub facts: RunFacts,
    pub verdict: Verdict,
    pub warnings: BTreeMap<String, usize>,
    pub error: Option<Error>,
    pub has_started: bool,
    pub has_finished: bool,
}

pub(super) fn add_up(manifest: &Manifest, notes: Vec<Note>, history: &History) -> Account {
    let mut account = Account::default();
    let facts = &mut account.facts;
    facts.seed = manifest.settings.seed.unwrap_or_default();
    facts.network =
        if manifest.network == NetworkKind::Namespaces { "namespaces" } else { "loopback" }.into();
    facts.system.clone_from(&manifest.system);
    facts.design.clone_from(&manifest.design);
    facts.workload.clone_from(&manifest.workload);
    facts.nemeses.clone_from(&manifest.nemeses);
    facts.started_at.clone_from(&manifest.started_at);
    facts.nodes.clone_from(&manifest.nodes);

    // Where a killed run's load and open faults end.
    let last_moment = history
        .operations()
        .last()
        .and_then(|operation| operation.invoke_time())
        .unwrap_or_default();
    let mut faults = BTreeMap::new();
    for note in notes {
        match note {
            Note::LoadStart(time) => {
                account.has_started = true;
                facts.load_start = time;
                facts.load_end = last_moment.max(time);
            }
            Note::LoadEnd(time) => facts.load_end = time,
            Note::Node(change) => facts.node_states.push(change),
            Note::Fault { number, is_over, mut fault } => {
                fault.end = if is_over { fault.end } else { fault.end.max(last_moment) };
                faults.insert(number, fault);
            }
            Note::Anomaly(anomaly) => account.verdict.anomalies.push(anomaly),
            Note::Doubt(doubt) if account.verdict.doubts.contains(&doubt) => {}
            Note::Doubt(doubt) => account.verdict.doubts.push(doubt),
            Note::Warning(warning) => *account.warnings.entry(warning).or_default() += 1,
            Note::UnintendedDrops(frames) => facts.unintended_drops = Some(frames),
            Note::Error(error) => account.error = Some(error),
            Note::Interrupted => facts.interrupted = true,
            Note::MissedFinalReads => {}
            Note::Finished => account.has_finished = true,
        }
    }
    facts.faults = faults.into_values().collect();
    facts.faults.sort_by_key(|fault| fault.start);
    account
}
