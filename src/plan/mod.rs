//! Turns settings into a plan, and refuses those that cannot work before anything starts.

mod clients;
mod topology;

use std::time::Duration;

use qcjepsen_checker::ModelName;
use qcjepsen_nemeses::{
    Action, CATALOG, Entry, PlannedFault, Spec, Timing, parse_nemeses_among, plan_faults,
};

use crate::adapters;
use crate::error::{Context, Error, Result, unknown_name};
use crate::settings::{NetworkKind, Settings};
use crate::system::{NodeSpec, Profile, System};
use crate::workloads::{self, Workload, WorkloadOptions};
pub(crate) use clients::Clients;

/// Everything that is decided before a run.
pub(crate) struct Plan {
    /// With the seed filled in.
    pub settings: Settings,
    pub seed: u64,
    pub system: Box<dyn System>,
    pub profile: Profile,
    pub nodes: Vec<NodeSpec>,
    pub clients: Clients,
    pub workload_name: String,
    pub workload: Box<dyn Workload>,
    pub model: ModelName,
    /// The nemeses that the schedule may name.
    pub catalog: Vec<&'static Entry>,
    pub nemeses: Vec<Spec>,
    pub schedule: Vec<PlannedFault>,
}

impl Plan {
    pub fn new(mut settings: Settings) -> Result<Self> {
        if settings.nodes == Some(0) {
            return Err(Error::Usage(
                "--nodes 0: a cluster needs a replica; use 1 or more, such as --nodes 3".into(),
            ));
        }
        settings.seed.get_or_insert_with(random_seed);
        let system = adapters::build(&settings)?;
        Self::for_system(settings, system)
    }

    pub fn for_system(mut settings: Settings, system: Box<dyn System>) -> Result<Self> {
        let seed = *settings.seed.get_or_insert_with(random_seed);
        let (profile, nodes) = (system.profile(), system.nodes());
        let topology = topology::topology(&nodes, &profile)?;
        let entry_points = system.entry_points();

        let workload_name = settings
            .workload
            .clone()
            .or_else(|| profile.workloads.first().cloned())
            .unwrap_or_default();
        if !profile.workloads.contains(&workload_name) {
            let what = format!("workload of {}", profile.name);
            return Err(unknown_name(
                &what,
                &workload_name,
                profile.workloads.iter().map(String::as_str),
            ));
        }
        let options = WorkloadOptions {
            keys: settings.keys,
            exclusive_keys: settings.exclusive_keys,
            model: settings.model.as_deref().and_then(ModelName::from_name),
            is_causal: profile.causal,
            entry_points: entry_points.len(),
            coins: settings.coins,
        };
        let workload = workloads::build(&workload_name, &options)?;
        let model = choose_model(settings.model.as_deref(), &workload_name, &workload.models())?;
        let clients = Clients::new(&settings, entry_points, workload.read_share())?;

        let catalog: Vec<_> = CATALOG.iter().collect();
        let nemeses =
            parse_nemeses_among(&catalog, &settings.nemesis, &topology).or_usage("--nemesis")?;
        let schedule = plan_faults(&nemeses, &topology, timing(&settings, &profile), seed)
            .or_usage("--nemesis")?;
        let plan = Self {
            settings,
            seed,
            system,
            profile,
            nodes,
            clients,
            workload_name,
            workload,
            model,
            catalog,
            nemeses,
            schedule,
        };
        match plan.packet_nemesis() {
            Some(name) if plan.settings.network == NetworkKind::Loopback => {
                Err(Error::Usage(format!(
                    "{name} acts on packets, which --network loopback cannot do; use --network namespaces (`qcjepsen doctor` \
                 says whether this machine allows it), or a kill, pause or disk nemesis"
                )))
            }
            _ => Ok(plan),
        }
    }

    /// Takes a stored schedule in place of the one drawn, if it fits this cluster.
    pub fn follow(&mut self, schedule: Vec<PlannedFault>) -> Result<(), String> {
        for (number, fault) in (1..).zip(&schedule) {
            let joins = matches!(fault.action, Action::Join(_));
            let fits = |name: &String| {
                self.nodes.iter().any(|node| node.name == *name && (node.standby || !joins))
            };
            if let Some(name) = fault.action.nodes().into_iter().find(|name| !fits(name)) {
                let wanted = if joins { "standby replica" } else { "node" };
                return Err(format!(
                    "fault {number} names {name:?}, which is no {wanted} of this cluster"
                ));
            } else if fault.to_nemesis(&self.catalog).is_none() {
                return Err(format!("fault {number}: {:?} has no such action", fault.nemesis));
            }
        }
        self.schedule = schedule;
        Ok(())
    }

    /// A nemesis that needs the namespace network, if there is one.
    pub fn packet_nemesis(&self) -> Option<&'static str> {
        self.nemeses.iter().find(|spec| spec.entry.needs_namespaces()).map(|spec| spec.entry.name)
    }

    /// How long the load lasts if no fault is late.
    pub fn length(&self) -> Duration {
        let last_end_ms = self.schedule.iter().map(|fault| fault.end_ms).max().unwrap_or(0);
        self.settings.least_length().max(Duration::from_millis(last_end_ms))
    }

    /// How long the load lasts if the system makes each first turn wait as long as it may.
    pub fn longest_length(&self) -> Duration {
        let most_patience_ms = self.schedule.iter().map(|fault| fault.patience_ms).max();
        let most_delay = Duration::from_millis(most_patience_ms.unwrap_or(0))
            + self.profile.ready_limit
            + 2 * self.recovery_limit();
        self.length() + most_delay * self.nemeses.len() as u32
    }

    pub fn recovery_limit(&self) -> Duration {
        self.settings.recovery_limit.unwrap_or(self.profile.recovery_limit)
    }

    /// Whether the nodes are the user's own programs, so that one that cannot start is bad input.
    pub fn runs_user_programs(&self) -> bool {
        self.settings.bin.is_some() || adapters::is_system_file(&self.settings.system)
    }
}

/// Short enough to type.
pub(crate) fn random_seed() -> u64 {
    fastrand::u64(..1_000_000_000)
}

fn timing(settings: &Settings, profile: &Profile) -> Timing {
    let interval = settings.nemesis_interval.unwrap_or(profile.nemesis_interval);
    let mut timing = Timing::new(settings.least_length(), interval);
    timing.is_length_fixed = settings.time_limit.is_some();
    timing.is_interval_fixed = settings.nemesis_interval.is_some();
    timing
}

fn choose_model(name: Option<&str>, workload: &str, models: &[ModelName]) -> Result<ModelName> {
    let model = models.iter().find(|model| name.is_none_or(|name| name == model.name()));
    let what = format!("model for workload {workload}");
    model.copied().ok_or_else(|| {
        unknown_name(&what, name.unwrap_or_default(), models.iter().map(|model| model.name()))
    })
}
