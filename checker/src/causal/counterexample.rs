//! Cuts a violation down to a history of its own.
//!
//! Leaving out reads, or writes that no remaining read saw, only takes orderings away. So whatever
//! is wrong with such a part is wrong with the whole.

use super::execution::Execution;
use super::proof::{Proof, unproved};
use super::search::search;
use super::sources::ReadSources;
use crate::meter::{Meter, Stop};
use crate::{CheckOptions, ModelName, Operation};

/// Trying to do without each operation takes quadratic time.
const MOST_OPERATIONS_TO_THIN: usize = 64;

/// Operations that break the model on their own, and how.
pub(super) struct Counterexample {
    pub operations: Vec<Operation>,
    pub execution: Execution,
    pub proof: Proof,
}

/// The operations of a proof, in the order of their invocations.
pub(super) fn excerpt(
    operations: &[Operation],
    execution: &Execution,
    proof: &Proof,
) -> Vec<Operation> {
    let nodes = proof.nodes(execution).into_iter();
    let mut places: Vec<_> = nodes.map(|id| execution.places[id as usize]).collect();
    places.sort_unstable();
    places.into_iter().map(|place| operations[place as usize].clone()).collect()
}

impl Counterexample {
    /// Checks the operations again until the proof needs them all, so that a later check of the
    /// counterexample says just what this one does.
    pub fn shrink(
        operations: Vec<Operation>,
        model: ModelName,
        options: &CheckOptions,
        meter: &mut Meter,
    ) -> Result<Self, Stop> {
        let mut find = |operations| Self::find(operations, model, options, meter);
        let mut best = find(operations)?.ok_or_else(unproved)?;
        'smaller: loop {
            let needed = excerpt(&best.operations, &best.execution, &best.proof);
            if needed.len() < best.operations.len() {
                best = find(needed)?.ok_or_else(unproved)?;
                continue;
            }
            if needed.len() <= MOST_OPERATIONS_TO_THIN {
                for spared in (0..needed.len()).rev() {
                    let mut fewer = needed.clone();
                    fewer.remove(spared);
                    // A read that has lost its write is ignored, and then drops out above.
                    if let Some(smaller) = find(fewer)? {
                        best = smaller;
                        continue 'smaller;
                    }
                }
            }
            return Ok(best);
        }
    }

    fn find(
        operations: Vec<Operation>,
        model: ModelName,
        options: &CheckOptions,
        meter: &mut Meter,
    ) -> Result<Option<Self>, Stop> {
        let sources = ReadSources::find(&operations, options, meter)?;
        let mut execution = Execution::new(&operations, &sources, meter)?;
        let mut first = None;
        if let Some(evidence) = search(&mut execution, model, 1, meter)? {
            evidence.prove(&execution, 1, meter, &mut |proof, _| {
                first = Some(proof);
                Ok(())
            })?;
        }
        Ok(first.map(|proof| Self { operations, execution, proof }))
    }
}
