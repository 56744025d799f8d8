//! Adds up what the orchestrator noted.

use std::collections::BTreeMap;

use qcjepsen_checker::{History, Verdict};
use qcjepsen_reports::RunFacts;

use crate::error::Error;
use crate::settings::NetworkKind;
use crate::store::{LostTime, Manifest, Members, Note, last_of_each_fault};

/// The journal, added up.
#[derive(Default)]
pub(super) struct Account {
    pub facts: RunFacts,
    pub verdict: Verdict,
    pub warnings: BTreeMap<String, usize>,
    pub error: Option<Error>,
    pub has_started: bool,
    pub has_finished: bool,
    pub missed_final_reads: bool,
    pub was_catching_up: bool,
    pub has_broken_client: bool,
    pub members: Vec<Members>,
    pub lost_time: LostTime,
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
    facts.programs.clone_from(&manifest.programs);

    // Where a killed run's load and open faults end.
    let last_moment = history
        .operations()
        .last()
        .and_then(|operation| operation.invoke_time())
        .unwrap_or_default();
    for note in last_of_each_fault(&notes) {
        let mut fault = note.fault.clone();
        if !note.is_over {
            fault.end = fault.end.max(last_moment);
        }
        facts.faults.push(fault);
    }
    for note in notes {
        match note {
            Note::LoadStart(time) => {
                account.has_started = true;
                facts.load_start = time;
                facts.load_end = last_moment.max(time);
            }
            Note::LoadEnd(time) => facts.load_end = time,
            Note::Node(change) => facts.node_states.push(change),
            Note::Leaders(change) => facts.leader_changes.push(change),
            Note::Members(members) => account.members.push(members),
            Note::LostTime(lost_time) => account.lost_time = lost_time,
            Note::Fault(_) | Note::Refused(_) => {}
            Note::Anomaly(anomaly) => account.verdict.anomalies.push(anomaly),
            Note::Crash { node, time, anomaly } => {
                account.verdict.anomalies.push(facts.explain_exit(anomaly, &node, time));
            }
            Note::Doubt(doubt) if account.verdict.doubts.contains(&doubt) => {}
            Note::Doubt(doubt) => account.verdict.doubts.push(doubt),
            Note::Warning(warning) => *account.warnings.entry(warning).or_default() += 1,
            Note::UnintendedDrops(frames) => facts.unintended_drops = Some(frames),
            Note::CrashPoints(points) => facts.crash_points = points,
            Note::Sightings(_) | Note::Datagrams => {}
            Note::Error(error) => account.error = Some(error),
            Note::Interrupted => facts.interrupted = true,
            Note::MissedFinalReads => account.missed_final_reads = true,
            Note::StillCatchingUp => account.was_catching_up = true,
            Note::BrokenClient => account.has_broken_client = true,
            Note::WarmUp { invocation, end } => drop(facts.warm_ups.insert(invocation, end)),
            Note::ProcessorsUnderLoad(uses) => facts.processors.under_load = uses,
            Note::ProcessorsInOutage(uses) => facts.processors.in_outage = uses,
            Note::Finished => account.has_finished = true,
        }
    }
    account
}
