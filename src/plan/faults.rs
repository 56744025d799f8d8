//! A run's schedule, from `--nemesis`, `--schedule` or a script, and the rules that it is carried out by.

use std::sync::Arc;
use std::time::Duration;

use qcjepsen_nemeses::members::{Members, Standing};
use qcjepsen_nemeses::schedule::{Fault, Schedule, Timing};
use qcjepsen_nemeses::{
    Entry, PlannedFault, Scope, ScriptedFault, Spec, SpecError, Supervision, Topology,
    parse_nemeses_among, script_faults,
};

use super::{Clients, Plan, schedule_file};
use crate::error::{Context, Error, Result};
use crate::host::text_file;
use crate::settings::Settings;
use crate::system::operations::Needs;
use crate::system::{NodeSpec, Promises, Role};

/// Without `--time-limit`, however slow the system. A nemesis varies its victim and manner by turns.
pub(crate) const LEAST_ROUNDS: u32 = 3;

/// Which rounds still take place once a slow system has pushed them past the end of the load.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Overtime {
    /// Those of a schedule file.
    AllRounds,
    /// The first turn of each nemesis, and the least number of rounds.
    FirstRounds,
    /// Under `--time-limit`: the first turn of each nemesis that the user named.
    FirstTurns,
}

/// What the faults and the clients of a run go by.
pub(crate) struct Rules {
    /// Both as the cluster was founded.
    pub topology: Topology,
    pub clients: Clients,
    pub members: Arc<Members>,
    /// The clients talk to the replicas, and so to whichever are members.
    pub clients_follow_the_members: bool,
    /// How long the load lasts if no fault is late.
    pub length: Duration,
    /// `--nemesis-interval`, and the system's default for it.
    pub interval: Duration,
    pub usual_interval: Duration,
    pub overtime: Overtime,
    pub operation_timeout: Duration,
    pub recovery_limit: Duration,
    pub promises: Promises,
}

impl Rules {
    pub fn topology_now(&self) -> Topology {
        self.members.topology(&self.topology)
    }

    /// Whether a removal has left the cluster able to lose fewer replicas than at its start.
    pub fn lacks_a_member(&self) -> bool {
        self.members.minority() < self.topology.minority()
    }

    /// Whether it is at full strength, and no member is on its way out.
    pub fn has_settled_members(&self) -> bool {
        !self.lacks_a_member() && self.members.with(&[Standing::Leaving]).is_empty()
    }

    pub fn clients_now(&self) -> Clients {
        let mut clients = self.clients.clone();
        if self.clients_follow_the_members {
            clients.entry_points = self.members.serving();
        }
        clients
    }
}

/// The faults that were asked for, before the cluster is known.
pub(super) enum Asked<'a> {
    Flag,
    File(Schedule, &'a str),
    Script(Vec<ScriptedFault>),
}

impl<'a> Asked<'a> {
    pub fn read(
        settings: &'a Settings,
        script: Option<Vec<ScriptedFault>>,
        catalog: &[&'static Entry],
    ) -> Result<Self> {
        let Some(path) = &settings.schedule else {
            return Ok(script.map_or(Self::Flag, Self::Script));
        };
        if script.is_some() || settings.nemesis != "none" {
            let problem = "--schedule takes the place of --nemesis and of a script; drop one";
            return Err(Error::Usage(problem.into()));
        }
        let schedule = schedule_file::parse(&text_file::read(path.as_ref())?, catalog);
        Ok(Self::File(schedule.or_usage(path)?, path))
    }

    pub fn needs(
        &self,
        settings: &Settings,
        catalog: &[&'static Entry],
        interval: Duration,
    ) -> Needs {
        let listed = |list: &str| Spec::listed_in(catalog, list).unwrap_or_default();
        let nemeses = match self {
            Self::Flag => listed(&settings.nemesis),
            Self::File(schedule, _) => schedule.faults().map(|it| it.nemesis.clone()).collect(),
            Self::Script(script) => script.iter().flat_map(|it| listed(it.nemesis())).collect(),
        };
        let count = |scope| nemeses.iter().filter(|spec| spec.scope() == scope).count();
        let turns = match self {
            Self::Flag => settings.least_length().div_duration_f64(interval).ceil() as usize,
            _ => 1,
        };
        Needs {
            joins: turns * count(Scope::Standby),
            changes_members: count(Scope::Members) > 0,
            upgrades: count(Scope::Rolling) > 0,
        }
    }

    /// The nemeses and their schedule. The settings have their seed.
    pub fn schedule(
        self,
        settings: &Settings,
        catalog: &[&'static Entry],
        topology: &Topology,
        interval: Duration,
    ) -> Result<(Vec<Spec>, Schedule)> {
        let seed = settings.seed.unwrap_or_default();
        match self {
            Self::File(mut schedule, path) => {
                schedule_file::fit(&mut schedule, topology).or_usage(path)?;
                Ok((schedule.nemeses(), schedule))
            }
            Self::Script(script) => script_faults(&script, catalog, topology, seed)
                .and_then(|(nemeses, faults)| {
                    Ok((
                        nemeses,
                        Schedule::from_stored(faults, catalog, topology, &topology.members())?,
                    ))
                })
                .or_usage("the script"),
            Self::Flag => {
                let nemeses = parse_nemeses_among(catalog, &settings.nemesis, topology)
                    .or_usage("--nemesis")?;
                let usual_length = settings.least_length().max(LEAST_ROUNDS * interval);
                let mut timing = Timing::new(settings.time_limit.unwrap_or(usual_length), interval);
                timing.is_length_fixed = settings.time_limit.is_some();
                timing.is_interval_fixed = settings.nemesis_interval.is_some();
                let schedule = Schedule::draw(&nemeses, topology, timing, seed);
                Ok((nemeses, schedule))
            }
        }
    }
}

impl Plan {
    pub fn rules(&self) -> Rules {
        Rules {
            topology: self.topology.clone(),
            clients: self.clients.clone(),
            members: self.members.clone(),
            clients_follow_the_members: self.topology.can_change_members
                && self.clients.entry_points == self.topology.replicas,
            length: self.length(),
            interval: self.interval,
            usual_interval: self.profile.nemesis_interval,
            overtime: match (&self.settings.schedule, self.settings.time_limit) {
                (Some(_), _) => Overtime::AllRounds,
                (None, None) => Overtime::FirstRounds,
                (None, Some(_)) => Overtime::FirstTurns,
            },
            operation_timeout: self.operation_timeout(),
            recovery_limit: self.recovery_limit(),
            promises: self.profile.promises.clone(),
        }
    }

    /// For `schedule.json`. The rounds that are drawn during the run are added then.
    pub fn stored_schedule(&self) -> Result<Vec<PlannedFault>> {
        self.schedule.stored(&self.topology, self.interval, self.length()).or_usage("--nemesis")
    }

    /// Takes the faults of a `schedule.json` in place of its own, if they fit this cluster.
    pub fn follow(&mut self, stored: Vec<PlannedFault>) -> Result<(), SpecError> {
        let nodes = Vec::from_iter(self.nodes.iter().map(|node| &node.name));
        let mut schedule = Schedule::from_stored(stored, &self.catalog, &self.topology, &nodes)?;
        // The file has the last calm only on a round's faults.
        if schedule.lanes.is_empty() {
            schedule.last_calm = self.schedule.last_calm;
        }
        self.schedule = schedule;
        Ok(())
    }

    /// A nemesis that needs supervisors, if there is one.
    pub fn supervised_nemesis(&self) -> Option<&'static str> {
        self.schedule.faults().find(|it| it.supervision() != Supervision::NONE).map(Fault::name)
    }

    /// What the supervisors of all its nodes watch between them.
    pub fn supervision(&self) -> Supervision {
        self.nodes.iter().fold(Supervision::NONE, |all, node| all | self.supervision_of(node))
    }

    /// What the nemeses that may hit the node need its supervisor to watch.
    pub fn supervision_of(&self, node: &NodeSpec) -> Supervision {
        // Tracing only the victims would make them the slow ones.
        let role = |fault: &Fault| match fault.nemesis.scope() {
            Scope::FrontEnd => Role::FrontEnd,
            Scope::Service => Role::Service,
            _ => Role::Replica,
        };
        let faults =
            self.schedule.faults().filter(|it| role(it) == node.role || it.names(&node.name));
        faults.fold(Supervision::NONE, |all, fault| all | fault.supervision())
    }
}
