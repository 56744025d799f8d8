//! Turns settings into a plan, and refuses those that cannot work before anything starts.

mod clients;
mod faults;
pub(crate) mod flags;
mod limits;
pub(crate) mod schedule_file;
mod topology;
mod workload;

use std::ops::RangeTo;
use std::sync::Arc;
use std::time::Duration;

use qcjepsen_checker::Checker;
use qcjepsen_nemeses::members::Members;
use qcjepsen_nemeses::schedule::Schedule;
use qcjepsen_nemeses::{CATALOG, Entry, ScriptedFault, Spec, Topology, action_entries};
use qcjepsen_reports::MESSAGE_LOG;

use crate::adapters::{self, Subject};
use crate::error::{Error, Result, unknown_name};
use crate::settings::{NetworkKind, Settings};
use crate::system::operations::Offers;
use crate::system::{NodeSpec, Profile, System, tolerance};
use crate::workloads::Workload;
pub(crate) use clients::{Clients, USUAL_CLIENTS};
use faults::Asked;
pub(crate) use faults::{LEAST_ROUNDS, Overtime, Rules};
pub(crate) use limits::{INTERVALS_FOR_UPDATES, MOST_RECOVERY_STRETCH};

/// Short enough to type.
const RANDOM_SEEDS: RangeTo<u64> = ..1_000_000_000;

/// Everything that is decided before a run.
pub(crate) struct Plan {
    /// With the seed filled in.
    pub settings: Settings,
    pub seed: u64,
    pub system: Arc<dyn System>,
    /// The nodes are the user's own programs, so that one that cannot start is bad input.
    pub runs_user_programs: bool,
    pub profile: Profile,
    pub nodes: Vec<NodeSpec>,
    pub offers: Offers,
    pub topology: Topology,
    /// The run changes this view as it goes.
    pub members: Arc<Members>,
    pub clients: Clients,
    pub workload_name: String,
    pub workload: Box<dyn Workload>,
    /// At least one.
    pub checkers: Vec<Arc<dyn Checker>>,
    /// The nemeses that the schedule may name.
    pub catalog: Vec<&'static Entry>,
    pub nemeses: Vec<Spec>,
    pub schedule: Schedule,
    /// `--nemesis-interval`, or the system's default.
    pub interval: Duration,
}

/// What a test in Rust adds to the built-in checkers and nemeses.
#[derive(Default)]
pub(crate) struct Additions {
    pub checkers: Vec<Arc<dyn Checker>>,
    pub nemeses: Vec<&'static Entry>,
    /// Takes the place of a drawn schedule.
    pub script: Option<Vec<ScriptedFault>>,
}

impl Plan {
    pub fn new(mut settings: Settings) -> Result<Self> {
        settings.seed.get_or_insert_with(random_seed);
        let subject = adapters::build(&settings)?;
        Self::for_subject(settings, subject, Additions::default())
    }

    pub fn for_subject(mut settings: Settings, subject: Subject, added: Additions) -> Result<Self> {
        let seed = *settings.seed.get_or_insert_with(random_seed);
        let Subject { mut system, runs_user_programs, .. } = subject;
        let mut profile = system.profile();
        profile.promises = profile.promises.overridden_by(&settings);
        refuse_other_choices(&settings, &profile)?;
        let offers = |system: &dyn System| system.operations().map(|it| it.offers());
        let actions = offers(&*system).unwrap_or_default().actions;
        let actions = actions.iter().flat_map(|action| action_entries(&action.name));
        // The user's nemeses hide the built-in ones of their names.
        let built_in = CATALOG.iter().chain(actions).filter(|entry| !added.nemeses.contains(entry));
        let catalog: Vec<_> = built_in.chain(added.nemeses.iter().copied()).collect();
        let interval = settings.nemesis_interval.unwrap_or(profile.nemesis_interval);
        let asked = Asked::read(&settings, added.script, &catalog)?;
        let needs = asked.needs(&settings, &catalog, interval);
        system.provide_for(needs)?;
        let (nodes, offers) = (system.nodes(), offers(&*system).unwrap_or_default());
        let topology = topology::topology(&nodes, &profile, &offers)?;
        let first_version = if needs.upgrades { 0 } else { topology.upgrades };

        for own in &subject.workloads {
            if !profile.workloads.contains(&own.name) {
                profile.workloads.push(own.name.clone());
            }
        }
        let entry_points = system.entry_points();
        let choice = workload::choose(&settings, &profile, &subject.workloads, entry_points.len())?;
        let clients = Clients::new(&settings, entry_points, choice.workload.read_share())?;
        let checkers = [choice.checkers, added.checkers].concat();
        workload::demand_distinct(&checkers, &choice.name)?;
        profile.warnings.extend(workload::blind_spot(&checkers));
        let of_checkers = checkers.iter().flat_map(|checker| flags::of_checker(&**checker));
        let taken: Vec<_> = of_checkers.chain([subject.flags, choice.flags].concat()).collect();
        flags::refuse_others(&settings, &taken, &choice.name)?;

        let (nemeses, schedule) = asked.schedule(&settings, &catalog, &topology, interval)?;
        let plan = Self {
            settings,
            seed,
            system: system.into(),
            runs_user_programs,
            profile,
            nodes,
            offers,
            members: Arc::new(Members::founded(&topology, first_version)),
            topology,
            interval,
            clients,
            workload_name: choice.name,
            workload: choice.workload,
            checkers,
            catalog,
            nemeses,
            schedule,
        };
        if plan.settings.pcap && plan.system.own_network().is_some() {
            return Err(Error::Usage(format!(
                "the nodes of system {} send no frames, and logs/{MESSAGE_LOG} has their messages; drop --pcap",
                plan.profile.name
            )));
        }
        if plan.settings.network == NetworkKind::Loopback {
            plan.refuse_what_loopback_lacks()?;
        }
        Ok(plan)
    }

    fn refuse_what_loopback_lacks(&self) -> Result<()> {
        if let Some(name) = self.packet_nemesis() {
            return Err(Error::Usage(format!(
                "{name} acts on packets, which --network loopback cannot do; use --network namespaces \
                 (`qcjepsen doctor` says whether this machine allows it), or a kill, pause or disk nemesis"
            )));
        }
        if self.settings.pcap {
            let problem = "--pcap records the switch, which --network loopback does not have; use \
                           --network namespaces";
            return Err(Error::Usage(problem.into()));
        }
        if self.needs_another_user() {
            let problem = "root can run a role under its uid only with --network namespaces; on \
                           loopback, start qcjepsen as an ordinary user";
            return Err(Error::Usage(problem.into()));
        }
        Ok(())
    }

    /// The nemeses that the system promises to survive.
    pub fn tolerated(&self) -> impl Iterator<Item = &'static Entry> {
        self.catalog.iter().copied().filter(|it| tolerance::includes(&self.profile.tolerates, it))
    }

    /// A nemesis that needs the namespace network, if there is one.
    pub fn packet_nemesis(&self) -> Option<&'static str> {
        if self.system.own_network().is_some() {
            return None;
        }
        let listed = self.nemeses.iter().find(|spec| spec.entry.needs_namespaces());
        let triggered =
            || self.schedule.faults().find(|it| it.needs_namespaces()).map(|it| it.name());
        listed.map(|spec| spec.entry.name).or_else(triggered)
    }

    /// Whether a node must not be root, and would be so on loopback.
    pub fn needs_another_user(&self) -> bool {
        self.nodes.iter().any(|node| node.uid.is_some()) && nix::unistd::geteuid().is_root()
    }
}

fn refuse_other_choices(
    settings: &Settings,
    Profile { name, choices, .. }: &Profile,
) -> Result<()> {
    let mut chosen = settings.choose.iter().flat_map(|chosen| chosen.0.keys());
    match chosen.find(|choice| !choices.contains_key(*choice)) {
        None => Ok(()),
        Some(_) if choices.is_empty() => {
            Err(Error::Usage(format!("system {name} offers no choices; drop --choose")))
        }
        Some(other) => Err(unknown_name(
            &format!("choice of {name}"),
            other,
            choices.keys().map(String::as_str),
        )),
    }
}

pub(crate) fn random_seed() -> u64 {
    random_seed_from(&mut fastrand::Rng::new())
}

pub(crate) fn random_seed_from(rng: &mut fastrand::Rng) -> u64 {
    rng.u64(RANDOM_SEEDS)
}
