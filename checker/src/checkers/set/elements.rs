//! What is known of each element that somebody tried to add.

use rustc_hash::FxHashMap;

use crate::checkers::keyed::{LOOKUP_WORK, members};
use crate::meter::{Meter, Stop};
use crate::{Operation, Outcome, Value};

/// What a read returned; `null` is the empty set.
pub(super) fn held(read: &Operation) -> &[Value] {
    members(read.output()).unwrap_or_default()
}

#[derive(Default)]
pub(super) struct Element<'h> {
    /// The first add that did not fail.
    pub add: Option<&'h Operation>,
    /// The first that did.
    pub failed_add: Option<&'h Operation>,
    /// The first operation to complete that shows the element to exist.
    pub proof: Option<&'h Operation>,
    /// The read in which it was last met, to notice it there twice.
    pub last_read: Option<&'h Operation>,
}

impl<'h> Element<'h> {
    pub fn prove(&mut self, proof: &'h Operation) {
        if self.proof.is_none_or(|earlier| proof.complete_event() < earlier.complete_event()) {
            self.proof = Some(proof);
        }
    }
}

/// The elements in the order of their first adds.
#[derive(Default)]
pub(super) struct Elements<'h> {
    places: FxHashMap<&'h Value, usize>,
    pub all: Vec<Element<'h>>,
}

impl<'h> Elements<'h> {
    pub fn of(adds: &[&'h Operation], meter: &mut Meter) -> Result<Self, Stop> {
        let mut elements = Self::default();
        for &add in adds {
            meter.charge(LOOKUP_WORK)?;
            let place = *elements.places.entry(add.input()).or_insert(elements.all.len());
            if place == elements.all.len() {
                elements.all.push(Element::default());
            }
            let element = &mut elements.all[place];
            match add.outcome() {
                Outcome::Fail => element.failed_add = element.failed_add.or(Some(add)),
                Outcome::Ok | Outcome::Info => element.add = element.add.or(Some(add)),
            }
            if add.outcome() == Outcome::Ok {
                element.prove(add);
            }
        }
        Ok(elements)
    }

    /// The position of a value in `all`.
    pub fn place(&self, value: &Value) -> Option<usize> {
        self.places.get(value).copied()
    }

    /// For each element, the first of `reads` that began after its proof and lacks it. The reads
    /// are in the order of their invocations.
    ///
    /// Each element waits at the next read that owes it, and moves on when that read holds it. So
    /// the work is the size of the reads, not the reads times the elements.
    pub fn first_misses(
        &self,
        reads: &[&'h Operation],
        meter: &mut Meter,
    ) -> Result<Vec<Option<&'h Operation>>, Stop> {
        let first_owing = |element: &Element| match element.proof {
            Some(proof) => reads.partition_point(|read| !proof.precedes(read)),
            None => reads.len(),
        };
        let mut owing: Vec<usize> = self.all.iter().map(first_owing).collect();
        for (position, read) in reads.iter().enumerate() {
            for value in held(read) {
                meter.charge(LOOKUP_WORK)?;
                if let Some(place) = self.place(value)
                    && owing[place] == position
                {
                    owing[place] += 1;
                }
            }
        }
        Ok(owing.into_iter().map(|position| reads.get(position).copied()).collect())
    }
}
