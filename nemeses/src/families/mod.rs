//! One module per family of faults, and the catalogue of their names.

mod disk;
mod kill;
mod membership;
mod packet;
mod partition;
mod pause;

use async_trait::async_trait;

use crate::action::Action;
use crate::family::Entry;
use crate::nemesis::{FaultError, Nemesis, Observation, Target};

const FAMILIES: &[&[Entry]] = &[
    kill::ENTRIES,
    pause::ENTRIES,
    partition::ENTRIES,
    packet::ENTRIES,
    disk::ENTRIES,
    membership::ENTRIES,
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
