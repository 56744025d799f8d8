//! A nemesis as the user asked for it.

mod list;
#[cfg(test)]
mod tests;

use std::fmt;

use fastrand::Rng;
use serde_json::{Map, Value};

use crate::action::{Action, Strike};
use crate::families::{crash_point, points};
use crate::family::{Draw, Entry};
use crate::file_call::Point;
use crate::parameters::Parameters;
use crate::scope::Scope;
use crate::topology::Topology;
pub use list::{parse_nemeses, parse_nemeses_among};

const ALWAYS: &str = "always";
/// Within so many turns each family has gone through all its manners equally often.
const MANNERS: usize = 12;

/// A list of nemeses that cannot be run. The message says what would work.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SpecError(pub(crate) String);

/// A nemesis with its parameters.
#[derive(Clone, Debug, PartialEq)]
pub struct Spec {
    /// The nemesis.
    pub entry: &'static Entry,
    /// The user named it, so it must have a turn.
    pub(crate) is_listed: bool,
    /// `all` holds it, so it stays within the minority whatever its kind.
    pub(crate) is_in_all: bool,
    pub(crate) parameters: Parameters,
    /// Those of the parameters that the user gave.
    given: Parameters,
}

/// As `--nemesis` takes it.
impl fmt::Display for Spec {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}{}", self.entry.name, self.given)
    }
}

impl Spec {
    pub(crate) fn new(entry: &'static Entry) -> Self {
        let mut parameters = Parameters::default();
        entry.parameters().iter().for_each(|(name, default)| parameters.set(name, default));
        Self { entry, is_listed: true, is_in_all: false, parameters, given: Parameters::default() }
    }

    /// Whether the user named it. If not, it came with `all`, and a run can pass without it.
    pub fn is_listed(&self) -> bool {
        self.is_listed
    }

    /// Whom its faults hit.
    pub fn scope(&self) -> Scope {
        self.entry.family().scope()
    }

    /// Whether it takes no node out, like a wrong clock, and so is laid over a fault that does.
    pub fn is_overlay(&self) -> bool {
        self.entry.family().rides_along()
    }

    /// Whether its victims are out of service or out of touch while it stands.
    pub fn takes_nodes_out(&self) -> bool {
        !self.is_overlay() && !self.is_operator_s_work()
    }

    /// Whether it is an action or a change of membership, which goes beside the other faults.
    #[doc(hidden)]
    pub fn is_operator_s_work(&self) -> bool {
        self.entry.family().is_operator_s_work()
    }

    /// How many faults it takes to have done its work once: an upgrade has one for each restart.
    pub fn turns_needed(&self, topology: &Topology) -> usize {
        match self.scope() {
            Scope::Rolling => topology.replicas.len() * topology.upgrades,
            _ => 1,
        }
    }

    /// How many faults of it a run can have.
    pub(crate) fn most_turns(&self, topology: &Topology) -> usize {
        match self.scope() {
            Scope::Rolling if !topology.can_roll_back => self.turns_needed(topology),
            Scope::Standby => topology.standbys.len(),
            _ => usize::MAX,
        }
    }

    /// The same in another scope, if its family has that.
    pub fn in_scope(&self, scope: Scope) -> Option<Self> {
        let entry = if scope == self.scope() { self.entry } else { self.entry.in_scope(scope)? };
        Some(Self { entry, ..self.clone() })
    }

    /// With the parameters that one of its faults came to have.
    pub fn with_parameters_of(&self, action: &Action) -> Self {
        let Action::Custom(Strike { parameters, .. }) = action else { return self.clone() };
        Self { parameters: parameters.clone(), given: parameters.clone(), ..self.clone() }
    }

    /// For a nemesis that strikes at points: the same, at this one.
    #[doc(hidden)]
    pub fn at_point(&self, point: &Point) -> Self {
        self.with(points::parameters_of(point).iter().map(|(name, call)| (*name, call.as_str())))
    }

    /// For `crash-point`: one that crashes a node at once, and then all through its recovery.
    #[doc(hidden)]
    pub fn through_a_recovery(&self) -> Option<Self> {
        crash_point::ENTRIES
            .contains(self.entry)
            .then(|| self.with(crash_point::THROUGH_A_RECOVERY))
    }

    /// Whether it strikes at points, and only at some.
    #[doc(hidden)]
    pub fn names_its_point(&self) -> bool {
        self.scope() == Scope::FirstAtPoint && points::is_named_in(&self.parameters)
    }

    /// The same at the point that one of its faults struck, if this evidence of that names one.
    #[doc(hidden)]
    pub fn at_point_in(&self, evidence: &Map<String, Value>) -> Self {
        self.with(points::parameters_in(evidence))
    }

    /// The same with less harm. A kill takes the place of a power cut once that has ext4's rules.
    #[doc(hidden)]
    pub fn milder(&self) -> Self {
        let milder = self.entry.family().milder_parameters().iter();
        let mut changes = milder.filter(|(name, mild)| self.parameters.text(name) != *mild);
        match (changes.next(), self.entry.milder()) {
            (Some(&change), _) => self.with([change]),
            (None, Some(entry)) => Self { is_listed: self.is_listed, ..Self::new(entry) },
            (None, None) => self.clone(),
        }
    }

    /// The same as it does its harm most surely, if its family has such a manner.
    pub(crate) fn surest(&self) -> Option<Self> {
        let parameters = self.entry.family().surest_parameters();
        (!parameters.is_empty()).then(|| self.with(parameters.iter().copied()))
    }

    fn with<'a>(&self, parameters: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        let mut changed = self.clone();
        for (name, value) in parameters {
            changed.parameters.set(name, value);
            changed.given.set(name, value);
        }
        changed
    }

    /// Whether it is one fault that lasts the whole run.
    pub fn is_always(&self) -> bool {
        self.parameters.switch(ALWAYS) == Ok(true)
    }

    /// The nemesis of one fault of a hunt, with a value drawn for each parameter that the user left open.
    pub fn vary(&self, topology: &Topology, rng: &mut Rng) -> Result<Self, SpecError> {
        let mut varied = self.clone();
        for (name, value) in self.entry.family().vary_within(topology, rng) {
            if self.given.text(name).is_empty() {
                varied.set(name, &value)?;
            }
        }
        Ok(varied.with_parameters_of(&varied.draw_sample(rng.usize(..MANNERS), topology, rng)?))
    }

    /// Refuses a nemesis that this cluster cannot have, or whose parameters its family does not take.
    pub fn check(&self, topology: &Topology) -> Result<(), SpecError> {
        match self.entry.obstacle(topology) {
            Some(obstacle) => Err(SpecError(format!("{}: {obstacle}", self.entry.name))),
            None => self.draw_sample(0, topology, &mut Rng::with_seed(0)).map(drop),
        }
    }

    /// An order such as "cut the leader off". `whom` is empty if the fault names nobody.
    pub fn in_words(&self, whom: &str) -> String {
        let own = self.entry.family().in_words(whom, &self.parameters);
        own.unwrap_or_else(|| format!("strike {whom} with {self}"))
    }

    /// Has the family plan one fault.
    pub(crate) fn draw(
        &self,
        victims: Vec<String>,
        spare: Vec<String>,
        turn: usize,
        topology: &Topology,
        rng: &mut Rng,
    ) -> Result<Action, SpecError> {
        let (scope, parameters) = (self.scope(), &self.parameters);
        let mut draw = Draw { victims, spare, turn, parameters, topology, scope, rng };
        self.entry.family().draw(&mut draw).map_err(|problem| self.refuse(&problem))
    }

    fn refuse(&self, problem: &str) -> SpecError {
        SpecError(format!("{}:{problem}", self.entry.name))
    }

    /// A draw whose victims do not matter.
    fn draw_sample(
        &self,
        turn: usize,
        topology: &Topology,
        rng: &mut Rng,
    ) -> Result<Action, SpecError> {
        let victims = topology.replicas.iter().take(1).cloned().collect();
        self.draw(victims, Vec::new(), turn, topology, rng)
    }

    fn set(&mut self, name: &str, value: &str) -> Result<(), SpecError> {
        let known = self.entry.parameters();
        let parameter = if value.is_empty() { name.into() } else { format!("{name}={value}") };
        if known.is_empty() {
            return Err(self.refuse(&format!("{parameter}: this nemesis takes no parameters")));
        } else if known.iter().all(|(known, _)| *known != name) {
            let defaults: Vec<_> =
                known.iter().map(|(name, default)| format!("{name}={default}")).collect();
            let defaults = defaults.join(", ");
            return Err(self
                .refuse(&format!("{parameter}: no such parameter; the defaults are {defaults}")));
        }
        self.parameters.set(name, value);
        self.given.set(name, value);
        if name == ALWAYS {
            self.parameters.switch(ALWAYS).map_err(|problem| self.refuse(&problem))?;
        }
        Ok(())
    }
}
