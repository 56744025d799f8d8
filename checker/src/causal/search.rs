//! Runs the searches that a model needs, weakest rule first.

use super::consistency::{self, Consistency};
use super::execution::{Constraint, Execution};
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
