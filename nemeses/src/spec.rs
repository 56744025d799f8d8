//! Parses `--nemesis`.

use std::fmt;

use fastrand::Rng;
use qcjepsen_support::unknown_name;

use crate::action::Action;
use crate::families::CATALOG;
use crate::family::{Draw, Entry};
use crate::parameters::Parameters;
use crate::scope::Scope;
use crate::topology::Topology;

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

/// Parses a list such as `kill-minority,packet-loss:rate=0.3` for a cluster.
pub fn parse_nemeses(list: &str, topology: &Topology) -> Result<Vec<Spec>, SpecError> {
    parse_nemeses_among(&CATALOG.iter().collect::<Vec<_>>(), list, topology)
}

/// Like [`parse_nemeses`], with these nemeses in place of the built-in ones.
pub fn parse_nemeses_among(
    catalog: &[&'static Entry],
    list: &str,
    topology: &Topology,
) -> Result<Vec<Spec>, SpecError> {
    let mut specs: Vec<Spec> = Vec::new();
    let mut wants_all = false;
    let mut previous_takes_more = false;
    for item in list.split(',').map(str::trim) {
        let mut parts = item.split(':');
        let name = parts.next().unwrap_or_default();
        let is_listed = specs.iter().any(|spec| spec.entry.name == name);
        match specs.last_mut() {
            // In `packet-delay:delay=5ms,jitter=1ms` the comma separates parameters.
            Some(previous) if previous_takes_more && name.contains('=') => previous.set(name)?,
            _ if item == "none" || item == "all" => {
                wants_all |= item == "all";
                previous_takes_more = false;
                continue;
            }
            _ if is_listed => {
                return Err(SpecError(format!("{name} is listed twice; list it once")));
            }
            _ => specs.push(Spec::new(find(catalog, name, topology)?)),
        }
        previous_takes_more = true;
        if let Some(spec) = specs.last_mut() {
            parts.try_for_each(|parameter| spec.set(parameter))?;
        }
    }
    if wants_all {
        add_all(catalog, &mut specs, topology)?;
    }
    specs.iter().try_for_each(|spec| spec.try_out(topology))?;
    Ok(specs)
}

fn add_all(
    catalog: &[&'static Entry],
    specs: &mut Vec<Spec>,
    topology: &Topology,
) -> Result<(), SpecError> {
    if topology.minority() == 0 {
        let replicas = topology.replicas.len();
        return Err(SpecError(format!(
            "all stays within a minority, and a cluster of {replicas} has none; use --nodes 3 or more"
        )));
    }
    let belongs =
        |entry: &&&Entry| entry.family().is_in_all(topology) && entry.obstacle(topology).is_none();
    for &entry in catalog.iter().filter(belongs) {
        match specs.iter_mut().find(|spec| spec.entry == entry) {
            Some(listed) => listed.is_in_all = true,
            None => specs.push(Spec { is_listed: false, is_in_all: true, ..Spec::new(entry) }),
        }
    }
    Ok(())
}

fn find(
    catalog: &[&'static Entry],
    name: &str,
    topology: &Topology,
) -> Result<&'static Entry, SpecError> {
    let Some(entry) = catalog.iter().find(|entry| entry.name == name) else {
        let names = ["none", "all"].into_iter().chain(catalog.iter().map(|entry| entry.name));
        return Err(SpecError(unknown_name("nemesis", name, names)));
    };
    match entry.obstacle(topology) {
        Some(obstacle) => Err(SpecError(format!("{name}: {obstacle}"))),
        None => Ok(entry),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(list: &str, replicas: usize) -> String {
        parse_nemeses(list, &Topology::sample(replicas, 2)).unwrap_err().to_string()
    }

    #[test]
    fn parameters_follow_a_colon_or_a_comma() {
        for list in [
            "packet-delay:delay=5ms:jitter=1ms,kill-one",
            "packet-delay:delay=5ms,jitter=1ms, kill-one",
        ] {
            let specs = parse_nemeses(list, &Topology::sample(3, 2)).unwrap();
            assert_eq!(
                ["delay", "jitter"].map(|name| specs[0].parameters.text(name)),
                ["5ms", "1ms"]
            );
            assert_eq!(specs[1].entry.name, "kill-one");
        }
    }

    #[test]
    fn a_hunt_varies_only_the_parameters_that_were_left_open() {
        let (topology, mut rng) = (Topology::sample(3, 2), Rng::with_seed(1));
        let list = "packet-delay:delay=5ms,clock-jump-one,power-cut-all:lose=tail";
        for (spec, kept) in
            parse_nemeses(list, &topology).unwrap().iter().zip(["=5ms", "by=", "=tail"])
        {
            let drawn: Vec<_> =
                (0..20).map(|_| spec.varied(&topology, &mut rng).unwrap()).collect();
            assert!(drawn.iter().any(|text| *text != drawn[0]), "{drawn:?}");
            for text in drawn {
                assert!(text.contains(kept) && !text.contains("random"), "{text}");
                assert_eq!(parse_nemeses(&text, &topology).unwrap()[0].to_string(), text);
            }
        }
    }

    #[test]
    fn a_refusal_says_what_would_work() {
        assert!(refusal("kill-minorty", 3).contains("Did you mean kill-minority?"));
        assert!(refusal("kill-minority", 2).contains("--nodes 3 or more, or kill-one"));
        assert!(refusal("all", 2).contains("--nodes 3"));
        assert!(refusal("kill-leader", 3).contains("use kill-one"));
        assert!(refusal("packet-loss:rate=30", 3).contains("from 0 to 1"));
        assert!(refusal("packet-loss:rate=NaN", 3).contains("from 0 to 1"));
        assert!(refusal("packet-loss:delay=1ms", 3).contains("rate=0.2"));
        assert!(refusal("packet-delay:delay=20", 3).contains("such as 20ms"));
        assert!(refusal("packet-loss:always=yes", 3).contains("true or false"));
        assert!(refusal("clock-jump-one:by=5", 3).contains("such as 200ms or -1h"));
        assert!(refusal("clock-strobe-one:period=0s", 3).contains("above zero"));
        assert!(refusal("clock-rate-one:rate=0", 3).contains("from 0.01 to 100"));
        assert!(refusal("disk-error-one:error=EPERM", 3).contains("EIO or ENOSPC"));
        assert!(refusal("power-cut-one:lose=some", 3).contains("all or tail"));
        assert!(refusal("kill-one:rate=1", 3).contains("takes no parameters"));
        assert!(refusal("kill-one,kill-one", 3).contains("twice"));
        assert!(refusal("", 3).contains("Choose from: none"));
    }

    #[test]
    fn all_leaves_out_what_breaks_a_majority_or_a_disk() {
        let specs = parse_nemeses("all,packet-loss:rate=0.1", &Topology::sample(3, 2)).unwrap();
        assert_eq!(specs.len(), 16);
        assert_eq!(specs[0].parameters.share("rate"), Ok(0.1));
        assert_eq!(specs.iter().filter(|spec| spec.is_listed).count(), 1);
        for absent in [
            "kill-majority",
            "pause-all",
            "wipe-one",
            "kill-leader",
            "power-cut-one",
            "clock-jump-one",
        ] {
            assert!(specs.iter().all(|spec| spec.entry.name != absent), "{absent}");
        }
    }
}
