//! Runs the searches that a model needs, weakest rule first.

use super::consistency::{self, Consistency};
use super::execution::{Constraint, Execution, Id};
use super::proof::Evidence;
use super::rivals::Writes;
use super::{convergence, graph, memory};
use crate::ModelName;
use crate::meter::{Meter, Stop};

/// Stops at the weakest rule that is broken, whose violations are the easiest to read.
pub(super) fn search(
    execution: &mut Execution,
    model: ModelName,
    wanted: usize,
    meter: &mut Meter,
) -> Result<Option<Evidence>, Stop> {
    if let Some(cyclic) = put_causes_first(execution, meter)? {
        return Ok(Some(Evidence::CausalCycle(cyclic)));
    }
    let writes = Writes::new(execution, meter)?;
    let must_converge = model == ModelName::CausalConvergence;
    Ok(match consistency::search(&writes, wanted, must_converge, meter)? {
        Consistency::Broken(overwritten) => Some(Evidence::Overwritten(overwritten)),
        Consistency::Holds(constraints) if must_converge => {
            convergence::search(&writes, constraints, meter)?.map(Evidence::NoCommonOrder)
        }
        Consistency::Holds(_) if model == ModelName::CausalMemory => {
            let failures = memory::search(&writes, wanted, meter)?;
            (!failures.is_empty()).then_some(Evidence::NoClientOrder(failures))
        }
        Consistency::Holds(_) => None,
    })
}

/// Whether the evidence of a [`search`] that met no limit covers every violation of the model.
pub(super) fn is_exhaustive(
    evidence: &Evidence,
    execution: &Execution,
    model: ModelName,
    wanted: usize,
) -> bool {
    match evidence {
        // The stronger models have further rules, which were not tried.
        Evidence::Overwritten(found) => {
            model == ModelName::Causal
                && found.len() < wanted
                && !has_unlisted_repeat(found, execution)
        }
        // These searches end at the first contradiction, in all or for each client.
        Evidence::CausalCycle(_) | Evidence::NoCommonOrder(_) | Evidence::NoClientOrder(_) => false,
    }
}

/// Of the reads that give the same constraint, the search keeps only the first. So any later read
/// of an overwritten value may be wrong too.
fn has_unlisted_repeat(found: &[Constraint], execution: &Execution) -> bool {
    let seen_by = |read: Id| (execution.node(read).key, execution.node(read).source);
    let is_listed = |read: Id| found.iter().any(|constraint| constraint.read == read);
    found.iter().any(|first| {
        let overwritten = seen_by(first.read);
        (first.read..execution.len()).any(|read| seen_by(read) == overwritten && !is_listed(read))
    })
}

/// On the pattern CyclicCO, returns the reads that stand in the way.
pub(super) fn put_causes_first(
    execution: &mut Execution,
    meter: &mut Meter,
) -> Result<Option<Vec<Constraint>>, Stop> {
    let backward = execution.reads_of_the_future();
    if !backward.is_empty() {
        match graph::sort(execution, 0..execution.len(), &backward, meter)? {
            Some(order) => execution.reorder(&order),
            None => return Ok(Some(backward)),
        }
    }
    Ok(None)
}
