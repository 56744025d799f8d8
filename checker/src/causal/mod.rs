//! Causal consistency, by the bad patterns of Bouajjani, Enea, Guerraoui and Hamza.
//!
//! [`sources`] pairs reads with writes, and [`execution`] lays them out in an order that extends
//! the causal one. [`consistency`], [`convergence`] and [`memory`] search where that order does not
//! already explain a read. What they find goes through [`proof`] and [`counterexample`] to
//! [`explain`].

mod bisect;
mod blocks;
mod clocks;
mod consistency;
mod convergence;
mod counterexample;
mod deadlines;
mod execution;
mod explain;
mod floors;
mod graph;
mod memory;
mod pass;
mod proof;
mod rivals;
mod search;
mod sources;
mod stretches;
#[cfg(test)]
mod tests;

use crate::meter::{Meter, Stop};
use crate::sorting::sort_by_rank;
use consistency::Consistency;
use counterexample::Counterexample;
use execution::Execution;
use explain::Narrator;
use rivals::Writes;
use search::{is_exhaustive, put_causes_first, search};
use sources::ReadSources;

use crate::{CheckOptions, History, InputError, ModelName, Verdict};

const MOST_ANOMALIES: usize = 10;

/// About a second of work.
const WORK_FOR_AN_ASIDE: u64 = 150_000_000;

pub(crate) fn check(
    history: &History,
    model: ModelName,
    options: &CheckOptions,
) -> Result<Verdict, InputError> {
    sources::validate(history.operations(), model)?;
    let mut verdict = Verdict::default();
    if let Err(stop) = judge(history, model, options, &mut verdict) {
        verdict.doubts.push(stop.to_string());
    }
    let anomalies = &mut verdict.anomalies;
    let found_count = anomalies.len();
    anomalies.sort_by(|one, other| one.events.iter().rev().cmp(other.events.iter().rev()));
    anomalies.dedup_by(|one, other| one.events == other.events);
    anomalies.truncate(MOST_ANOMALIES);
    verdict.has_more_anomalies = !anomalies.is_empty()
        && (verdict.has_more_anomalies
            || found_count > anomalies.len()
            || !verdict.doubts.is_empty());
    Ok(verdict)
}

/// The causal models that a register history meets, if all three can be decided, and quickly.
pub(crate) fn models_met(history: &History, options: &CheckOptions) -> Option<Vec<ModelName>> {
    sources::validate(history.operations(), ModelName::Causal).ok()?;
    let decide = |meter: &mut Meter| decide_all_models(history, options, meter);
    Meter::new(&options.limits).within(WORK_FOR_AN_ASIDE, decide).ok().flatten().flatten()
}

/// `None` if a value that was written twice leaves the answer in doubt.
fn decide_all_models(
    history: &History,
    options: &CheckOptions,
    meter: &mut Meter,
) -> Result<Option<Vec<ModelName>>, Stop> {
    let sources = ReadSources::find(history.operations(), options, meter)?;
    if !sources.unwritten.is_empty() {
        return Ok(Some(Vec::new()));
    }
    let mut execution = Execution::new(history.operations(), &sources, meter)?;
    let is_in_doubt = sources.doubt.is_some();
    drop(sources);
    if put_causes_first(&mut execution, meter)?.is_some() {
        return Ok(Some(Vec::new()));
    }
    let writes = Writes::new(&execution, meter)?;
    let constraints = match consistency::search(&writes, 1, true, meter)? {
        Consistency::Broken(_) => return Ok(Some(Vec::new())),
        Consistency::Holds(_) if is_in_doubt => return Ok(None),
        Consistency::Holds(constraints) => constraints,
    };
    let mut met = vec![ModelName::Causal];
    if memory::search(&writes, 0, meter)?.is_empty() {
        met.push(ModelName::CausalMemory);
    }
    if convergence::search(&writes, constraints, meter)?.is_none() {
        met.push(ModelName::CausalConvergence);
    }
    Ok(Some(met))
}

/// Fills in `verdict` as it goes, so that a limit loses nothing that was found.
fn judge(
    history: &History,
    model: ModelName,
    options: &CheckOptions,
    verdict: &mut Verdict,
) -> Result<(), Stop> {
    let operations = history.operations();
    let narrator = Narrator { history, model, initial: sources::initial_value(options) };
    let meter = &mut Meter::new(&options.limits);
    let mut sources = ReadSources::find(operations, options, meter)?;
    verdict.doubts.extend(sources.doubt.take());
    sort_by_rank(&mut sources.unwritten, |&read| {
        operations[read].complete_event().unwrap_or_default()
    });
    verdict.has_more_anomalies = sources.unwritten.len() > MOST_ANOMALIES;
    let unwritten = sources.unwritten.iter().take(MOST_ANOMALIES);
    verdict.anomalies.extend(unwritten.map(|&read| narrator.unwritten(&operations[read])));
    let mut execution = Execution::new(operations, &sources, meter)?;
    drop(sources);

    let Some(evidence) = search(&mut execution, model, MOST_ANOMALIES, meter)? else {
        return Ok(());
    };
    verdict.has_more_anomalies |=
        meter.has_reached_limit() || !is_exhaustive(&evidence, &execution, model, MOST_ANOMALIES);
    // A violation that was found just before a limit is worth a moment more.
    let meter = &mut Meter::after_grace(WORK_FOR_AN_ASIDE, &options.limits);
    evidence.prove(&execution, MOST_ANOMALIES, meter, &mut |proof, meter| {
        let excerpt = counterexample::excerpt(operations, &execution, &proof);
        let counterexample = Counterexample::shrink(excerpt, model, options, meter)?;
        verdict.anomalies.push(narrator.violation(&counterexample));
        Ok(())
    })?;
    if verdict.anomalies.is_empty() { Err(proof::unproved()) } else { Ok(()) }
}
