//! What a family of faults tells the schedule and the orchestrator.

use std::fmt;
use std::panic::RefUnwindSafe;
use std::process::Command;

use fastrand::Rng;

use crate::action::{Action, Strike, Victims};
use crate::nemesis::Nemesis;
use crate::parameters::Parameters;
use crate::scope::Scope;
use crate::supervisor::Supervision;
use crate::topology::Topology;

/// A kind of fault. Each name that users can give is one value of it, in an [`Entry`].
pub trait FaultFamily: Send + Sync + RefUnwindSafe {
    /// Whom its faults hit.
    fn scope(&self) -> Scope;

    /// Makes the fault that [`draw`](Self::draw) planned; `None` for an action that is not its own.
    fn nemesis(&self, action: &Action) -> Option<Box<dyn Nemesis>>;

    /// Plans one fault. An error refuses the parameters, before the run.
    fn draw(&self, draw: &mut Draw) -> Result<Action, String> {
        Ok(Action::Custom(draw.strike()))
    }

    /// The parameters that it takes, with their defaults. One named `always` asks for a single
    /// fault over the whole run.
    fn parameters(&self) -> &'static [(&'static str, &'static str)] {
        &[]
    }

    /// Whether it works on frames, and so needs the namespace network.
    fn needs_namespaces(&self) -> bool {
        false
    }

    /// What the cluster lacks for it beyond what its scope needs, and what would work.
    fn obstacle(&self, _topology: &Topology) -> Option<String> {
        None
    }

    /// Whether `all` includes it: any sound system must come through it.
    fn is_in_all(&self, _topology: &Topology) -> bool {
        false
    }

    /// Whether some of its faults should strike right after an acknowledged write.
    fn threatens_the_last_write(&self) -> bool {
        false
    }

    /// What the supervisors of its victims must watch.
    fn oversight(&self) -> Supervision {
        Supervision::NONE
    }

    /// Whether it is an overlay: it takes no node out, and so strikes amid the other faults on replicas, if there are any.
    fn rides_along(&self) -> bool {
        false
    }

    /// Whether it is an action or a change of membership: it takes no node out, and has a lane of its own.
    #[doc(hidden)]
    fn is_operator_s_work(&self) -> bool {
        false
    }

    /// Whether a system that does not say is taken to survive it, so that a hunt draws it.
    fn is_usually_tolerated(&self) -> bool {
        true
    }

    /// The older nemeses whose harm it does too. A system that rules one of them out has ruled it out.
    #[doc(hidden)]
    fn amounts_to(&self) -> Vec<&'static Entry> {
        Vec::new()
    }

    /// Parameters for one fault of a hunt. Those that the user has given stay as they are.
    fn vary(&self, _rng: &mut Rng) -> Vec<(&'static str, String)> {
        Vec::new()
    }

    /// The same, for parameters that depend on what the system promises.
    #[doc(hidden)]
    fn vary_within(&self, _topology: &Topology, rng: &mut Rng) -> Vec<(&'static str, String)> {
        self.vary(rng)
    }

    /// Values with which it does less harm, in the order in which a shrinker tries them.
    #[doc(hidden)]
    fn milder_parameters(&self) -> &'static [(&'static str, &'static str)] {
        &[]
    }

    /// Values with which it does its harm each time, without waiting for a write.
    #[doc(hidden)]
    fn surest_parameters(&self) -> &'static [(&'static str, &'static str)] {
        &[]
    }

    /// Whether TCP keeps it from the programs, so that only datagrams show it to them.
    #[doc(hidden)]
    fn is_hidden_by_tcp(&self) -> bool {
        false
    }

    /// Whether it carries something from before other faults to after them, and so is of most use
    /// when it lasts the whole run.
    #[doc(hidden)]
    fn reaches_across_faults(&self) -> bool {
        false
    }

    /// The system's action that it runs, if it is one.
    #[doc(hidden)]
    fn operator_s_action(&self) -> Option<&'static str> {
        None
    }

    /// Whether its fault asks something of a node, and so cannot come to stand while a trigger holds that.
    #[doc(hidden)]
    fn needs_running_nodes(&self) -> bool {
        matches!(
            self.scope(),
            Scope::Standby | Scope::Members | Scope::Rolling | Scope::FirstAtPoint
        )
    }

    /// An order such as "cut the leader off". `whom` is empty if the fault names nobody.
    fn in_words(&self, _whom: &str, _parameters: &Parameters) -> Option<String> {
        None
    }

    /// Changes how a node starts, at each start, in the runs that have this nemesis.
    fn prepare(&self, _node: &str, _command: &mut Command) {}
}

/// What the schedule has decided about one fault.
#[derive(Debug)]
#[non_exhaustive]
pub struct Draw<'a> {
    /// The nodes that its scope gave it. Empty for a leader, for sides and for links.
    pub victims: Vec<String>,
    /// Replicas that it may hit in place of its victims, in random order.
    pub spare: Vec<String>,
    /// How many faults of this nemesis came before.
    pub turn: usize,
    /// With the defaults filled in.
    pub parameters: &'a Parameters,
    /// The cluster.
    pub topology: &'a Topology,
    pub(crate) scope: Scope,
    pub(crate) rng: &'a mut Rng,
}

impl Draw<'_> {
    /// A random number that follows from the run's seed, and that any JSON reader keeps whole.
    pub fn seed(&mut self) -> u64 {
        self.rng.u32(..).into()
    }

    /// The victims, or the leader where that is the scope and no victim was named.
    pub fn whom(&self) -> Victims {
        if self.scope == Scope::Leader && self.victims.is_empty() {
            Victims::Leader
        } else {
            Victims::Nodes(self.victims.clone())
        }
    }

    /// Like [`strike`](Self::strike), for a family that finds its victims as it strikes, unless
    /// they are named. Refuses a name that is no replica's.
    pub(crate) fn strike_on_replicas(&mut self) -> Result<Strike, String> {
        let Topology { replicas, standbys, .. } = self.topology;
        match self.victims.iter().find(|it| !replicas.contains(it) && !standbys.contains(it)) {
            Some(stranger) => Err(format!("it acts on replicas, and {stranger} is none")),
            None => Ok(self.strike()),
        }
    }

    /// The one victim of a scope that has one.
    pub fn only_victim(&self) -> Result<String, String> {
        match self.victims.as_slice() {
            [victim] => Ok(victim.clone()),
            others => Err(format!("it hits one node, not {}", others.len())),
        }
    }

    /// The victims, the parameters and a seed, for [`Action::Custom`].
    pub fn strike(&mut self) -> Strike {
        Strike { victims: self.whom(), parameters: self.parameters.clone(), seed: self.seed() }
    }
}

/// A nemesis that users can name.
#[derive(Clone)]
pub struct Entry {
    /// As `--nemesis` takes it.
    pub name: &'static str,
    /// One line for `qcjepsen list`.
    pub summary: &'static str,
    family: &'static dyn FaultFamily,
}

impl Entry {
    /// Gives a family a name.
    pub const fn new(
        name: &'static str,
        family: &'static dyn FaultFamily,
        summary: &'static str,
    ) -> Self {
        Self { name, summary, family }
    }

    /// `clone` for constants. The released type is not `Copy`, which closures would notice.
    pub(crate) const fn duplicate(&self) -> Self {
        Self { ..*self }
    }

    /// What its faults are.
    pub fn family(&self) -> &'static dyn FaultFamily {
        self.family
    }

    /// Whether it works on frames, and so needs the namespace network.
    pub fn needs_namespaces(&self) -> bool {
        self.family.needs_namespaces()
    }

    /// The parameters that it takes, with their defaults.
    pub fn parameters(&self) -> &'static [(&'static str, &'static str)] {
        self.family.parameters()
    }

    /// What the cluster lacks for this nemesis, and what would work.
    pub(crate) fn obstacle(&self, topology: &Topology) -> Option<String> {
        let on_one = self.in_scope(Scope::One).map(|entry| entry.name);
        let of_scope = self.family.scope().obstacle(on_one, topology);
        of_scope.or_else(|| self.family.obstacle(topology))
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Entry {}

impl fmt::Debug for Entry {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Entry").field("name", &self.name).finish_non_exhaustive()
    }
}
