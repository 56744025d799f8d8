//! The end of a run: with every fault healed the system must serve again, and the workload has its
//! last requests.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures_util::future::try_join_all;
use qcjepsen_checker::{Anomaly, AnomalyKind, Value};

use super::clients::{self, Outage, Pacer, Workers};
use super::context::Run;
use super::nodes::Nodes;
use crate::store::Note;

pub(super) async fn conclude(run: &Arc<Run>, nodes: &Nodes, workers: Workers, had_faults: bool) {
    let served = serve_and_read(run, nodes, workers).await;
    if run.is_stopping() {
        return;
    }
    if served.is_err() {
        run.note(Note::MissedFinalReads);
    }
    let lost_to_damage = nodes
        .slots
        .iter()
        .find(|slot| slot.damaged.load(Ordering::SeqCst) && slot.running().is_none());
    if let Some(slot) = lost_to_damage {
        let (name, last_words) = (&slot.node.name, slot.last_words());
        return run.note(Note::Doubt(format!(
            "{name} served after a disk fault and then exited for good, which may be a refusal or \
             a crash: {last_words}"
        )));
    }
    match served {
        Ok(anomalies) => anomalies.into_iter().for_each(|found| run.note(Note::Anomaly(found))),
        Err(outage) if had_faults && outage.worked_before => {
            run.note(Note::Anomaly(unavailable(run, outage)));
        }
        Err(outage) => run.note(Note::Doubt(format!(
            "the run could not end with its final reads within {:?}: {}",
            run.recovery_limit, outage.what
        ))),
    }
}

fn unavailable(run: &Run, outage: Outage) -> Anomaly {
    let conclusion = format!(
        "All faults had healed, and the system had {:?} to serve again (--recovery-limit).",
        run.recovery_limit
    );
    let title = "unavailable after the last heal";
    let anomaly = Anomaly::new(AnomalyKind::UnavailableAfterHeal, Value::Null, title, conclusion);
    outage.log_tail.into_iter().fold(anomaly.with_step(outage.what, []), Anomaly::with_note)
}

async fn serve_and_read(
    run: &Arc<Run>,
    nodes: &Nodes,
    workers: Workers,
) -> Result<Vec<Anomaly>, Outage> {
    let (limit, pacer) = (run.recovery_limit, Pacer::new(run.clients.overall_gap()));
    clients::demand_service(run, workers, &pacer).await?;
    try_join_all(nodes.running().map(async |slot| {
        let probed = run.insist(limit, || run.system.probe(&slot.node, &run.cluster)).await;
        probed.map_err(|why| Outage {
            log_tail: slot.log_tail(),
            ..Outage::new(format!("{} was not ready: {why}", slot.node.name))
        })
    }))
    .await?;

    let running: Vec<_> = nodes.running().map(|slot| slot.node.clone()).collect();
    // An update that timed out may land until its time is up.
    let settling_limit = limit + run.cluster.operation_timeout;
    let settled =
        run.insist_patiently(settling_limit, || run.system.settle(&running, &run.cluster)).await;
    settled.map_err(|why| Outage {
        // The user's own command has never been seen to work, so it may be what is broken.
        worked_before: !run.runs_user_programs,
        ..Outage::new(format!("the replicas did not catch up: {why}"))
    })?;

    let joined = running.into_iter().filter(|node| node.standby).map(|node| node.name);
    clients::finish(run, &pacer, joined.collect()).await
}
