//! Starts and stops all nodes of a run.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use futures_util::future::{join_all, try_join_all};
use qcjepsen_nemeses::Watchdog;

use super::slot::Slot;
use crate::error::{Error, Result};
use crate::run::context::Run;
use crate::system::Role;

pub(in crate::run) struct Nodes {
    pub run: Arc<Run>,
    pub slots: Vec<Arc<Slot>>,
    /// Until then an exit is a failure to start, not an anomaly.
    all_started: Arc<AtomicBool>,
}

impl Nodes {
    pub fn new(run: Arc<Run>, watchdog: Watchdog) -> Result<Self> {
        let (watchdog, all_started) = (Arc::new(watchdog), Arc::new(AtomicBool::new(false)));
        let slot = |node| Slot::new(&run, node, &watchdog, &all_started).map(Arc::new);
        let slots = run.cluster.nodes.iter().map(slot).collect::<Result<_>>()?;
        Ok(Self { run, slots, all_started })
    }

    pub async fn start_all(&self) -> Result<()> {
        let run = &self.run;
        let blame = if run.runs_user_programs { Error::Usage } else { Error::Failed };
        let mut founders: Vec<_> =
            run.node_specs.iter().zip(&self.slots).filter(|(spec, _)| !spec.standby).collect();
        founders.sort_by_key(|(spec, _)| spec.stage);
        for stage in founders.chunk_by(|(a, _), (b, _)| a.stage == b.stage) {
            try_join_all(stage.iter().map(async |(_, slot)| {
                let life = slot.ensure_spawned()?;
                slot.await_ready(&life)
                    .await
                    .map_err(|why| blame(format!("{why}\n{}", slot.log_tail().join("\n"))))
            }))
            .await?;
        }
        let set_up =
            run.insist_patiently(run.profile.ready_limit, || run.system.set_up(&run.cluster)).await;
        self.all_started.store(true, Ordering::SeqCst);
        if let Some((_, slot)) = founders.iter().find(|(_, slot)| slot.running().is_none()) {
            return Err(blame(format!(
                "{} exited while the cluster was starting\n{}",
                slot.node.name,
                slot.log_tail().join("\n")
            )));
        }
        set_up.map_err(|why| {
            blame(format!(
                "the cluster did not start to serve: {why}. See {}",
                run.folder.logs().display()
            ))
        })
    }

    pub async fn stop_all(&self) {
        // All are told before any dies, so that none is blamed for following another.
        let lives: Vec<_> =
            self.slots.iter().filter_map(|slot| Some((slot, slot.current().take()?))).collect();
        let (running, ended): (Vec<_>, Vec<_>) =
            lives.iter().partition(|(_, life)| life.process.exit_status().is_none());
        join_all(ended.iter().map(|(slot, life)| slot.judge_exit(life))).await;
        for (_, life) in &running {
            life.expect_its_end();
        }
        join_all(running.iter().map(|(_, life)| life.process.kill())).await;
    }

    pub fn running(&self) -> impl Iterator<Item = &Arc<Slot>> {
        self.slots.iter().filter(|slot| slot.running().is_some())
    }

    /// The replicas that should run, and have exited or not come back from a restart.
    pub fn missing_replicas(&self) -> Vec<&str> {
        self.missing().map(|slot| slot.node.name.as_str()).collect()
    }

    /// Whether one of those may yet get ready.
    pub fn awaits_a_replica(&self) -> bool {
        self.missing().any(|slot| slot.running().is_some())
    }

    fn missing(&self) -> impl Iterator<Item = &Arc<Slot>> {
        self.slots.iter().filter(|slot| slot.node.role == Role::Replica && slot.is_missing())
    }
}
