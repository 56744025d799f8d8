//! The end of a run: with every fault healed the system must serve again, and the workload has its
//! last requests.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::future::try_join_all;
use qcjepsen_checker::{Anomaly, AnomalyKind, Value};

use super::clients::{self, Load, Pacer, Workers};
use super::limit::{Expiry, Outage};
use super::machines;
use super::nodes::Nodes;
use super::processors::ORCHESTRATOR;
use super::stop::LEAST_ATTEMPTS;
use crate::plan::MOST_RECOVERY_STRETCH;
use crate::store::Note;

pub(super) async fn conclude(load: &Arc<Load>, nodes: &Nodes, workers: Workers, had_faults: bool) {
    let at_load_end = load.processors.totals();
    let served = serve_and_read(load, nodes, workers).await;
    if load.stop.is_asked() {
        return;
    }
    if let Err(outage) = &served {
        load.records.note(Note::MissedFinalReads);
        if outage.expiry != Expiry::Reached {
            load.records.note(Note::StillCatchingUp);
        }
        // Where clients pick their servers, any node may be the one that fails them.
        let node =
            outage.node.as_ref().filter(|_| !load.events.seen().clients_pick_their_servers());
        let mut uses = load.processors.use_since(&at_load_end);
        uses.retain(|it| node.is_none_or(|node| it.node == *node || it.node == ORCHESTRATOR));
        load.records.note(Note::ProcessorsInOutage(uses));
    }
    let lost_to_damage = nodes
        .slots
        .iter()
        .filter(|slot| load.rules.members.is_serving(&slot.node.name))
        .find(|slot| slot.damaged.load(Ordering::SeqCst) && slot.running().is_none());
    if let Some(slot) = lost_to_damage {
        let (name, last_words) = (&slot.node.name, slot.last_words());
        return load.records.note(Note::Doubt(format!(
            "{name} served after a disk fault and then exited for good, which may be a refusal or \
             a crash: {last_words}"
        )));
    }
    match served {
        Ok(anomalies) => {
            anomalies.into_iter().for_each(|found| load.records.note(Note::Anomaly(found)))
        }
        Err(outage) if outage.expiry == Expiry::Starved => load.records.note(Note::Doubt(format!(
            "the nodes were starved of processor time and could not recover; run fewer nodes, a \
             lower --rate, or less beside them: {}",
            outage.what
        ))),
        Err(outage) if outage.expiry == Expiry::StillChanging => {
            load.records.note(Note::Doubt(format!(
                "the nodes were still catching up after {:?}; raise --recovery-limit: {}",
                MOST_RECOVERY_STRETCH * load.rules.recovery_limit,
                outage.what
            )));
        }
        Err(outage) if had_faults && outage.worked_before => {
            let excuse = machines::excuse_for_a_hang(&load.deployment);
            load.records.note(match excuse.or_else(|| nodes.excuse_for_an_outage.get().cloned()) {
                Some(excuse) => Note::Doubt(format!("{}, but {excuse}", outage.what)),
                None => Note::Anomaly(unavailable(load, outage)),
            });
        }
        Err(outage) => load.records.note(Note::Doubt(format!(
            "the run could not end with its final reads within {:?}: {}",
            load.rules.recovery_limit, outage.what
        ))),
    }
}

fn unavailable(load: &Load, outage: Outage) -> Anomaly {
    let conclusion = format!(
        "No fault stood any more, and the system had {:?} to serve again (--recovery-limit).",
        load.rules.recovery_limit
    );
    let title = "unavailable after the last heal";
    let anomaly = Anomaly::new(AnomalyKind::UnavailableAfterHeal, Value::Null, title, conclusion);
    outage.log_tail.into_iter().fold(anomaly.with_step(outage.what, []), Anomaly::with_note)
}

async fn serve_and_read(
    load: &Arc<Load>,
    nodes: &Nodes,
    workers: Workers,
) -> Result<Vec<Anomaly>, Outage> {
    let Load { deployment, rules, stop, .. } = &**load;
    let (system, cluster) = (&deployment.system, &deployment.cluster);
    let pacer = Pacer::new(rules.clients.overall_gap());
    clients::demand_service(load, workers, &pacer).await?;
    let limit = load.recovery_time(Duration::ZERO);
    try_join_all(nodes.running().map(async |slot| {
        let (name, probe) = (&slot.node.name, || system.probe(&slot.node, cluster));
        let probed = stop.ask_until(limit.expires(), limit.length / LEAST_ATTEMPTS, probe).await;
        probed.map_err(|(why, expiry)| Outage {
            node: Some(name.clone()),
            log_tail: slot.log_tail(),
            ..Outage::new(format!("{name} was not ready: {why}"), expiry.unwrap_or_default())
        })
    }))
    .await?;

    let running: Vec<_> = nodes.running().map(|slot| slot.node.clone()).collect();
    // An update that timed out may land until its time is up.
    let limit = load.recovery_time(rules.operation_timeout);
    let settle = || system.settle(&running, cluster);
    stop.ask_until(limit.expires(), Duration::MAX, settle).await.map_err(|(why, expiry)| {
        Outage {
            // The user's own command has never been seen to work, so it may be what is broken.
            worked_before: !deployment.runs_user_programs,
            ..Outage::new(
                format!("the replicas did not catch up: {why}"),
                expiry.unwrap_or_default(),
            )
        }
    })?;

    let follows = rules.clients_follow_the_members;
    let joined = running.into_iter().filter(|node| node.standby && !follows).map(|node| node.name);
    clients::finish(load, &pacer, joined.collect()).await
}
