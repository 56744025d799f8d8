//! A nemesis as the user asked for it.

mod list;
#[cfg(test)]
mod tests;

use std::fmt;

use fastrand::Rng;

use crate::action::Action;
use crate::family::{Draw, Entry};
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
    fn new(entry: &'static Entry) -> Self {
        let mut parameters = Parameters::default();
        entry.parameters().iter().for_each(|(name, default)| parameters.set(name, default));
        Self { entry, is_listed: true, is_in_all: false, parameters, given: Parameters::default() }
    }

    /// Whether the user named it. If not, it came with `all`, and a run can pass without it.
    pub fn is_listed(&self) -> bool {
        self.is_listed
    }

    pub(crate) fn scope(&self) -> Scope {
        self.entry.family().scope()
    }

    /// Whether it is one fault that lasts the whole run.
    pub fn is_always(&self) -> bool {
        self.parameters.switch(ALWAYS) == Ok(true)
    }

    /// The nemesis of one fault of a hunt, with a value drawn for each parameter that the user left open.
    pub fn varied(&self, topology: &Topology, rng: &mut Rng) -> Result<String, SpecError> {
        let mut varied = self.clone();
        for (name, value) in self.entry.family().vary(rng) {
            if self.given.text(name).is_empty() {
                varied.set(&format!("{name}={value}"))?;
            }
        }
        let cast = Cast::sample(topology, rng.usize(..MANNERS));
        Ok(match varied.draw(cast, topology, rng)? {
            Action::Custom(strike) => format!("{}{}", self.entry.name, strike.parameters),
            _ => varied.to_string(),
        })
    }

    /// An order such as "cut the leader off". `whom` is empty if the fault names nobody.
    pub fn in_words(&self, whom: &str) -> String {
        let own = self.entry.family().in_words(whom, &self.parameters);
        own.unwrap_or_else(|| format!("strike {whom} with {self}"))
    }

    /// Has the family plan one fault.
    pub(crate) fn draw(
        &self,
        cast: Cast,
        topology: &Topology,
        rng: &mut Rng,
    ) -> Result<Action, SpecError> {
        let Cast { victims, spare, turn } = cast;
        let (scope, parameters) = (self.scope(), &self.parameters);
        let mut draw = Draw { victims, spare, turn, parameters, topology, scope, rng };
        self.entry.family().draw(&mut draw).map_err(|problem| self.refuse(&problem))
    }

    fn refuse(&self, problem: &str) -> SpecError {
        SpecError(format!("{}:{problem}", self.entry.name))
    }

    fn set(&mut self, parameter: &str) -> Result<(), SpecError> {
        let known = self.entry.parameters();
        let (name, value) = parameter.split_once('=').unwrap_or((parameter, ""));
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

    /// Only the family knows which values its parameters take, and says so when it draws.
    fn try_out(&self, topology: &Topology) -> Result<(), SpecError> {
        self.draw(Cast::sample(topology, 0), topology, &mut Rng::with_seed(0)).map(drop)
    }
}

/// The part of a [`Draw`] that differs from fault to fault.
pub(crate) struct Cast {
    pub victims: Vec<String>,
    pub spare: Vec<String>,
    pub turn: usize,
}

impl Cast {
    /// For a draw whose victims do not matter.
    fn sample(topology: &Topology, turn: usize) -> Self {
        let victims = topology.replicas.iter().take(1).cloned().collect();
        Self { victims, spare: Vec::new(), turn }
    }
}
