//! All nodes of a run.

use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

use qcjepsen_nemeses::Watchdog;

use super::slot::Slot;
use crate::error::Result;
use crate::run::clients::Load;
use crate::run::deployment::Deployment;
use crate::run::machines;

pub(in crate::run) struct Nodes {
    pub deployment: Arc<Deployment>,
    pub slots: Vec<Arc<Slot>>,
    pub(super) load: Arc<Load>,
    /// What the operator left undone, and may be to blame for an outage at the end.
    pub excuse_for_an_outage: OnceLock<String>,
    /// Until then an exit is a failure to start, not an anomaly.
    pub(super) all_started: Arc<AtomicBool>,
}

impl Nodes {
    pub fn new(load: Arc<Load>, watchdog: Watchdog) -> Result<Self> {
        let deployment = load.deployment.clone();
        let (watchdog, all_started) = (Arc::new(watchdog), Arc::new(AtomicBool::new(false)));
        let slot = |(node, machine)| {
            Slot::new(&deployment, node, machine, &watchdog, &all_started).map(Arc::new)
        };
        let placed = deployment.cluster.nodes.iter().zip(machines::set_up(&deployment)?);
        let slots = placed.map(slot).collect::<Result<_>>()?;
        Ok(Self { deployment, slots, load, excuse_for_an_outage: OnceLock::new(), all_started })
    }

    /// Of the replicas, only members.
    pub fn running(&self) -> impl Iterator<Item = &Arc<Slot>> {
        let members = &self.deployment.cluster.members;
        self.slots.iter().filter(|it| it.running().is_some() && members.is_serving(&it.node.name))
    }

    /// Each running node with the folders in /proc of its processes.
    pub fn proc_folders(&self) -> Vec<(String, Vec<PathBuf>)> {
        let of_slot = |slot: &Arc<Slot>| {
            Some((slot.node.name.clone(), slot.running()?.process.proc_folders()))
        };
        self.slots.iter().filter_map(of_slot).collect()
    }
}
