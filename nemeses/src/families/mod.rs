//! One module per family of faults, and the catalogue of their names.

mod clock;
mod disk;
mod failing_disk;
mod kill;
mod membership;
mod packet;
mod partition;
mod pause;
mod power;
mod supervised;

use async_trait::async_trait;

use crate::action::Action;
use crate::family::Entry;
use crate::nemesis::{FaultError, Nemesis, Observation, Target};
use supervised::Supervised;

/// The entries of a family that is made from its scope.
#[rustfmt::skip]
macro_rules! in_every_scope {
    ($name:literal, $family:ident, $summary:literal) => {
        &[
            Entry::new(concat!($name, "-one"), &$family(Scope::One), $summary),
            Entry::new(concat!($name, "-minority"), &$family(Scope::Minority), "the same, to a minority of the replicas"),
            Entry::new(concat!($name, "-majority"), &$family(Scope::Majority), "the same, to a majority"),
            Entry::new(concat!($name, "-all"), &$family(Scope::All), "the same, to all replicas"),
            Entry::new(concat!($name, "-front-end"), &$family(Scope::FrontEnd), "the same, to one front-end"),
            Entry::new(concat!($name, "-leader"), &$family(Scope::Leader), "the same, to the leader of the moment"),
        ]
    };
}
use in_every_scope;

const FAMILIES: &[&[Entry]] = &[
    kill::ENTRIES,
    pause::ENTRIES,
    partition::ENTRIES,
    packet::ENTRIES,
    disk::ENTRIES,
    membership::ENTRIES,
    power::ENTRIES,
    failing_disk::SLOW,
    failing_disk::FAILING,
    clock::JUMPS,
    clock::STROBES,
    clock::RATES,
];

/// Every built-in nemesis. `none` and `all` are not here: they name lists of these.
pub const CATALOG: &[Entry] = &joined::<{ entry_count() }>();

// Iterators do not work in constants, hence the loops.
const fn entry_count() -> usize {
    let (mut count, mut family) = (0, 0);
    while family < FAMILIES.len() {
        count += FAMILIES[family].len();
        family += 1;
    }
    count
}

const fn joined<const COUNT: usize>() -> [Entry; COUNT] {
    let mut entries = [const { FAMILIES[0][0].duplicate() }; COUNT];
    let (mut filled, mut family) = (0, 0);
    while family < FAMILIES.len() {
        let mut place = 0;
        while place < FAMILIES[family].len() {
            entries[filled + place] = FAMILIES[family][place].duplicate();
            place += 1;
        }
        filled += place;
        family += 1;
    }
    entries
}

impl Action {
    /// The fault that carries it out. That of an [`Action::Custom`] fails, since only
    /// [`PlannedFault::to_nemesis`](crate::PlannedFault::to_nemesis) knows its family.
    pub fn nemesis(&self) -> Box<dyn Nemesis> {
        let is_custom = matches!(self, Self::Custom(_));
        let mut families = CATALOG.iter().filter(|_| !is_custom).map(Entry::family);
        families.find_map(|family| family.nemesis(self)).unwrap_or_else(|| Box::new(Orphan))
    }
}

/// A fault without a family.
struct Orphan;

#[async_trait]
impl Nemesis for Orphan {
    async fn inject(&mut self, _: &dyn Target, _: &mut Observation) -> Result<(), FaultError> {
        Err(FaultError::Broken("no family of faults knows this action".into()))
    }

    async fn heal(&mut self, _: &dyn Target, _: &mut Observation) -> Result<(), FaultError> {
        Ok(())
    }
}
