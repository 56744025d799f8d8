//! One module per family of faults, and the catalogue of their names.

mod actions;
mod clock;
pub(crate) mod crash_point;
mod disk;
mod failing_disk;
mod kill;
mod membership;
mod packet;
mod partition;
mod pause;
pub(crate) mod points;
mod power;
mod stop;
mod supervised;
mod thread;
mod upgrade;

use crate::action::Action;
use crate::family::Entry;
use crate::nemesis::Nemesis;
use crate::scope::Scope;
use crate::topology::Topology;
pub use actions::{action_entries, action_named_in};
use supervised::Supervised;

/// The entries of a family that is made from its scope. With `services` it can hit those too.
#[rustfmt::skip]
macro_rules! in_every_scope {
    ($name:literal, $family:ident, $summary:literal, services) => {
        in_every_scope!($name, $family, $summary,
            Entry::new(concat!($name, "-service"), &$family(Scope::Service), "the same, to one service that allows it"))
    };
    ($name:literal, $family:ident, $summary:literal $(, $more:expr)?) => {
        &[
            Entry::new(concat!($name, "-one"), &$family(Scope::One), $summary),
            Entry::new(concat!($name, "-minority"), &$family(Scope::Minority), "the same, to a minority of the replicas"),
            Entry::new(concat!($name, "-majority"), &$family(Scope::Majority), "the same, to a majority"),
            Entry::new(concat!($name, "-all"), &$family(Scope::All), "the same, to all replicas"),
            Entry::new(concat!($name, "-front-end"), &$family(Scope::FrontEnd), "the same, to one front-end"),
            Entry::new(concat!($name, "-leader"), &$family(Scope::Leader), "the same, to the leader of the moment"),
            Entry::new(concat!($name, "-follower"), &$family(Scope::Follower), "the same, to a replica that does not lead"),
            $($more)?
        ]
    };
}
use in_every_scope;

/// Built-in nemeses that do the same to different victims, or in a different shape.
#[derive(Debug)]
#[non_exhaustive]
pub struct Family {
    /// Such as `kill`.
    pub name: &'static str,
    /// How much of a hunt its nemeses get between them.
    pub weight: f64,
    entries: &'static [Entry],
}

const fn family(name: &'static str, weight: f64, entries: &'static [Entry]) -> Family {
    Family { name, weight, entries }
}

const FAMILIES: &[Family] = &[
    family("kill", 2.5, kill::ENTRIES),
    family("pause", 2.4, pause::ENTRIES),
    family("stop", 0.7, stop::ENTRIES),
    family("partition", 4.0, partition::ENTRIES),
    family("packet", 2.4, packet::ENTRIES),
    family("disk-damage", 1.5, disk::ENTRIES),
    family("membership", 1.2, membership::ENTRIES),
    family("upgrade", 2.0, upgrade::ENTRIES),
    family("power-cut", 2.0, power::ENTRIES),
    family("crash-point", 2.0, crash_point::ENTRIES),
    family("thread-hold", 0.7, thread::ENTRIES),
    family("disk-slow", 1.2, failing_disk::SLOW),
    family("disk-error", 2.0, failing_disk::FAILING),
    family("disk-full", 0.5, failing_disk::FULL),
    family("read-error", 0.3, failing_disk::UNREADABLE),
    family("clock-jump", 3.0, clock::JUMPS),
    family("clock-strobe", 0.8, clock::STROBES),
    family("clock-rate", 2.0, clock::RATES),
];

/// Every built-in nemesis. `none` and `all` are not here: they name lists of these.
pub const CATALOG: &[Entry] = &joined::<{ entry_count() }>();

// Iterators do not work in constants, hence the loops.
const fn entry_count() -> usize {
    let (mut count, mut family) = (0, 0);
    while family < FAMILIES.len() {
        count += FAMILIES[family].entries.len();
        family += 1;
    }
    count
}

const fn joined<const COUNT: usize>() -> [Entry; COUNT] {
    let mut entries = [const { FAMILIES[0].entries[0].duplicate() }; COUNT];
    let (mut filled, mut family) = (0, 0);
    while family < FAMILIES.len() {
        let mut place = 0;
        while place < FAMILIES[family].entries.len() {
            entries[filled + place] = FAMILIES[family].entries[place].duplicate();
            place += 1;
        }
        filled += place;
        family += 1;
    }
    entries
}

fn of_scope(scope: Scope, families: &[&'static [Entry]]) -> Vec<&'static Entry> {
    families.iter().copied().flatten().filter(|entry| entry.family().scope() == scope).collect()
}

impl Family {
    /// That of a built-in nemesis.
    pub fn of(nemesis: &str) -> Option<&'static Self> {
        FAMILIES.iter().find(|family| family.entries.iter().any(|entry| entry.name == nemesis))
    }
}

impl Entry {
    /// The built-in nemesis that does the same in another scope.
    pub fn in_scope(&self, scope: Scope) -> Option<&'static Self> {
        let entries = match self.family().operator_s_action() {
            Some(action) => action_entries(action),
            None => Family::of(self.name)?.entries,
        };
        entries.iter().find(|entry| entry.family().scope() == scope)
    }

    /// Another that would hit the same nodes, and can stand for it, in a cluster as small as this.
    pub fn twin(&self, topology: &Topology) -> Option<&'static Self> {
        match (self.family().scope(), topology.replicas.len()) {
            (Scope::Minority, _) if topology.minority() == 1 => self.in_scope(Scope::One),
            (Scope::Follower, _) => self.in_scope(Scope::One),
            (Scope::Majority, ..=2) | (Scope::One, 1) => self.in_scope(Scope::All),
            _ => partition::twin(self, topology),
        }
    }

    /// See [`FaultFamily::amounts_to`](crate::FaultFamily::amounts_to).
    #[doc(hidden)]
    pub fn amounts_to(&self) -> Vec<&'static Self> {
        match self.family().scope() {
            Scope::Follower => Vec::from_iter(self.in_scope(Scope::One)),
            _ => self.family().amounts_to(),
        }
    }

    /// One that does a part of its harm, to the same victims.
    pub(crate) fn milder(&self) -> Option<&'static Self> {
        let is_a_kill_too = power::ENTRIES.contains(self) || stop::ENTRIES.contains(self);
        kill::ENTRIES[0].in_scope(self.family().scope()).filter(|_| is_a_kill_too)
    }

    /// The fault that carries out an action; `None` if neither its family nor a built-in one knows that.
    pub fn nemesis(&self, action: &Action) -> Option<Box<dyn Nemesis>> {
        self.family().nemesis(action).or_else(|| action.built_in_nemesis())
    }
}

impl Action {
    pub(crate) fn built_in_nemesis(&self) -> Option<Box<dyn Nemesis>> {
        let mut entries = CATALOG.iter().filter(|_| !matches!(self, Self::Custom(_)));
        entries.find_map(|entry| entry.family().nemesis(self))
    }
}
