//! The system as one run has it: with addresses, folders and supervisors for its nodes.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use qcjepsen_nemeses::schedule::PATIENCE_INTERVALS;
use qcjepsen_nemeses::{Entry, Supervision, Supervisor};

use super::addresses::Addresses;
use super::events::Events;
use super::records::Records;
use super::stop::Stop;
use crate::error::{Context, Result};
use crate::host::log::Log;
use crate::plan::Plan;
use crate::system::operations::Offers;
use crate::{Cluster, Error, NodeSpec, Profile, System};

pub(super) struct Deployment {
    pub system: Arc<dyn System>,
    /// As `--system` gave it, which may be a path.
    pub system_name: String,
    pub profile: Profile,
    pub runs_user_programs: bool,
    pub node_specs: Vec<NodeSpec>,
    pub cluster: Cluster,
    pub offers: Offers,
    /// How long the operator repeats a command that fails.
    pub patience: Duration,
    pub recovery_limit: Duration,
    pub addresses: Addresses,
    /// By node, for those that have one.
    pub supervisors: HashMap<String, Arc<Supervisor>>,
    /// They may change how a node starts.
    pub nemeses: Vec<&'static Entry>,
    pub records: Arc<Records>,
    pub events: Arc<Events>,
    pub stop: Stop,
}

impl Deployment {
    pub fn new(plan: &Plan, records: &Arc<Records>) -> Result<Self> {
        let folder = &records.folder;
        let (addresses, nodes) =
            Addresses::assign(&plan.nodes, folder.manifest()?.network, &folder.data())?;
        let mut supervisors = HashMap::new();
        for (spec, node) in plan.nodes.iter().zip(&nodes) {
            let supervision = plan.supervision_of(spec);
            if supervision != Supervision::NONE {
                let supervisor = Supervisor::new(supervision, &node.data_dir)
                    .or_usage(format_args!("cannot supervise {}", node.name))?;
                supervisors.insert(node.name.clone(), Arc::new(supervisor));
            }
        }
        let log = |name| Arc::new(Log::on_demand(folder.logs().join(name), records.epoch));
        let cluster = Cluster {
            nodes,
            operation_timeout: plan.operation_timeout(),
            seed: plan.seed,
            client_log: log("clients.log"),
            operator_log: log("operator.log"),
            members: plan.members.clone(),
            via: None,
            process: None,
        };
        Ok(Self {
            system: plan.system.clone(),
            system_name: plan.settings.system.clone(),
            profile: plan.profile.clone(),
            runs_user_programs: plan.runs_user_programs,
            node_specs: plan.nodes.clone(),
            cluster,
            offers: plan.offers.clone(),
            patience: PATIENCE_INTERVALS * plan.profile.nemesis_interval,
            recovery_limit: plan.recovery_limit(),
            addresses,
            supervisors,
            nemeses: plan.nemeses.iter().map(|spec| spec.entry).collect(),
            records: records.clone(),
            events: Arc::default(),
            stop: records.stop.clone(),
        })
    }

    /// For a node or a cluster that does not start, which is bad input if the programs are the user's.
    pub fn blame(&self, problem: String) -> Error {
        if self.runs_user_programs { Error::Usage(problem) } else { Error::Failed(problem) }
    }
}
