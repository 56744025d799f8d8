//! Cuts a violation down to a counterexample.
//!
//! Every cut keeps a linearizable history linearizable, so what is left proves the whole wrong.
//! The cuts repeat until none helps, so the counterexample, checked alone, gives the same finding.

use std::ops::Range;

use super::call::{Call, NEVER, Time};
use super::examine::{MOST_SHOWN, examine, sources_of, unexplained};
use super::finding::{Finding, Support};
use super::problem::{Problem, Spec};
use super::search;
use super::sources::Sources;
use crate::meter::{Meter, Stop};
use crate::sorting::sort_by_rank;
use crate::{Limits, Operation};

/// About a fifth of a second.
const SHRINKING_WORK: u64 = 40_000_000;
const SHRINKING_WORK_PER_OPERATION: u64 = 200;
/// For gathering what was gained before a limit was reached.
const LAST_WORK: u64 = 2_000_000;
/// To refute a smaller excerpt may take this much, and a few times what the whole key took.
const LEAST_WORK_PER_TRY: u64 = 50_000;
const SEARCHES_PER_TRY: u64 = 4;
/// Each tail of the calls that is tried alone is this many times longer than the last.
const TAIL_GROWTH: usize = 4;

pub(super) struct Shrunk<'h> {
    pub operations: Vec<&'h Operation>,
    /// Its calls are numbered among `numbered`.
    pub finding: Finding,
    pub numbered: Vec<&'h Operation>,
}

/// A limit ends the shrinking, never the finding.
pub(super) fn shrink<'h>(
    spec: &dyn Spec,
    operations: &[&'h Operation],
    finding: Finding,
    meter: &mut Meter,
) -> Shrunk<'h> {
    let work = if let Support::Search { work, .. } = finding.support { work } else { 0 };
    let allowance =
        SHRINKING_WORK + 2 * work + SHRINKING_WORK_PER_OPERATION * operations.len() as u64;
    let mut best =
        Shrunk { operations: operations.to_vec(), finding, numbered: operations.to_vec() };
    let _unfinished = meter.within(2 * allowance, |meter| {
        let minimise_until = meter.spent() + allowance;
        loop {
            cut(spec, &mut best, minimise_until, meter)?;
            if best.operations.len() == best.numbered.len() {
                return Ok(());
            }
            let findings = examine(spec, &best.operations, meter)?.list;
            debug_assert!(!findings.is_empty(), "a counterexample must be rejected on its own");
            let Some(finding) = findings.into_iter().next() else {
                best.operations.clone_from(&best.numbered);
                return Ok(());
            };
            best.finding = finding;
            best.numbered.clone_from(&best.operations);
        }
    });
    best
}

fn cut(
    spec: &dyn Spec,
    best: &mut Shrunk,
    minimise_until: u64,
    meter: &mut Meter,
) -> Result<(), Stop> {
    let Shrunk { operations, finding, numbered } = best;
    let problem = spec.compile(numbered, meter)?;
    let sources = sources_of(&problem, meter)?;
    let mut cutter = Cutter::new(&problem, sources.as_ref(), finding.culprit);
    let mut stopped = None;
    if let Support::Search { calls, work } = &finding.support {
        let mut roots = calls.clone();
        let allowance = minimise_until.saturating_sub(meter.spent());
        let work_per_try = LEAST_WORK_PER_TRY + SEARCHES_PER_TRY * work;
        stopped =
            meter.within(allowance, |meter| cutter.minimise(&mut roots, work_per_try, meter)).err();
        *finding = unexplained(&problem, &roots);
    }
    // What was gained before a limit was reached is worth a moment more.
    let no_limits = Limits::default();
    let kept = match stopped {
        None => Some(gather(&cutter, finding, meter)?),
        Some(_) => {
            Meter::new(&no_limits).within(LAST_WORK, |meter| gather(&cutter, finding, meter))?
        }
    };
    if let Some(kept) = kept {
        *operations = kept.into_iter().map(|position| numbered[position as usize]).collect();
    }
    stopped.map_or(Ok(()), Err)
}

/// The positions of the operations that a finding needs.
fn gather(cutter: &Cutter, finding: &mut Finding, meter: &mut Meter) -> Result<Vec<u32>, Stop> {
    let problem = cutter.problem;
    let kept = match &finding.support {
        Support::None => Vec::new(),
        Support::Calls(calls) | Support::Search { calls, .. } => {
            let kept = cutter.keep(calls, meter)?;
            show_context(finding, &kept);
            kept
        }
        Support::Sources => {
            let position = |shown: &Call| {
                problem.calls.binary_search_by_key(&shown.invoke, |call| call.invoke).ok()
            };
            let roots = finding.shown.iter().filter_map(position).map(|call| call as u32);
            let kept = cutter.keep(&roots.collect::<Vec<_>>(), meter)?;
            if finding.shown.iter().all(|shown| shown.invoke == finding.culprit.invoke) {
                show_context(finding, &kept);
            }
            kept
        }
    };
    let mut kept: Vec<_> = kept.iter().chain(&finding.shown).map(|call| call.operation).collect();
    kept.sort_unstable();
    kept.dedup();
    Ok(kept)
}

/// Fills the explanation up with the calls that came last before the culprit completed.
fn show_context(finding: &mut Finding, kept: &[Call]) {
    sort_by_rank(&mut finding.shown, |call| call.invoke as usize);
    finding.shown.dedup_by_key(|call| call.invoke);
    for call in kept.iter().rev() {
        let is_new = finding.shown.iter().all(|shown| shown.invoke != call.invoke);
        if finding.shown.len() >= MOST_SHOWN {
            break;
        } else if is_new && (kept.len() <= MOST_SHOWN || call.invoke < finding.time()) {
            finding.shown.push(*call);
        }
    }
}

pub(super) struct Cutter<'a> {
    problem: &'a Problem<'a>,
    sources: Option<&'a Sources<'a>>,
    /// The last call to complete that matters.
    horizon: Call,
    /// Definite calls invoked in these spans are dropped.
    pub detours: Vec<Range<Time>>,
}

impl<'a> Cutter<'a> {
    pub fn new(problem: &'a Problem<'a>, sources: Option<&'a Sources<'a>>, horizon: Call) -> Self {
        Self { problem, sources, horizon, detours: Vec::new() }
    }

    /// The roots and all that must stay with them.
    ///
    /// Where nobody knows who saw whom, that is every change up to the horizon. A change still in
    /// progress there is treated as timed out, since what it saw may be cut off.
    pub fn keep(&self, roots: &[u32], meter: &mut Meter) -> Result<Vec<Call>, Stop> {
        let calls = &self.problem.calls;
        let is_in_detour = |call: &Call| {
            let next = self.detours.partition_point(|detour| detour.end <= call.invoke);
            self.detours.get(next).is_some_and(|detour| detour.contains(&call.invoke))
        };
        if let Some(sources) = self.sources {
            let closure = sources.closure(roots, meter)?;
            return Ok(closure.into_iter().map(|call| self.problem.call(call)).collect());
        }
        let end: Time = self.horizon.complete;
        let calls = &calls[..calls.partition_point(|call| call.invoke < end)];
        meter.charge(4 * calls.len())?;
        let mut is_root = vec![false; calls.len()];
        roots.iter().for_each(|&root| is_root[root as usize] = true);
        let kept = calls.iter().zip(is_root).filter(|&(call, is_root)| {
            (is_root || !self.problem.is_read(call)) && !(call.is_definite() && is_in_detour(call))
        });
        let pending = |call: &Call| if call.complete > end { NEVER } else { call.complete };
        Ok(kept.map(|(call, _)| Call { complete: pending(call), ..*call }).collect())
    }

    fn refutes(&self, roots: &[u32], allowance: u64, meter: &mut Meter) -> Result<bool, Stop> {
        let machine = &*self.problem.machine;
        let calls = self.keep(roots, meter)?;
        let refutation = meter.within(allowance, |meter| {
            let facts = machine.facts();
            meter.charge(facts.map_or(0, |facts| facts.fact_count()))?;
            let sources = facts.map(|facts| Sources::new(&calls, facts, meter)).transpose()?;
            search::refute(&calls, machine, sources.as_ref(), meter)
        })?;
        Ok(refutation.flatten().is_some())
    }

    /// To drop a detour frees the timed-out calls that were used in it, which may undo the violation.
    fn drop_detours(
        &mut self,
        roots: &[u32],
        allowance: u64,
        meter: &mut Meter,
    ) -> Result<(), Stop> {
        let Problem { calls, machine, .. } = self.problem;
        let mut before = self.horizon.invoke;
        loop {
            let attempt = Self { detours: machine.detours(calls, before), ..*self };
            let Some(end) = attempt.detours.last().map(|detour| detour.end) else { return Ok(()) };
            if attempt.refutes(roots, allowance, meter)? {
                *self = attempt;
                return Ok(());
            }
            before = end.saturating_sub(self.horizon.complete - end);
        }
    }

    /// Drops ever smaller runs of roots for as long as the rest is still refuted.
    fn minimise(
        &mut self,
        roots: &mut Vec<u32>,
        allowance: u64,
        meter: &mut Meter,
    ) -> Result<(), Stop> {
        if self.sources.is_none() {
            roots.retain(|&root| {
                let call = self.problem.call(root);
                self.problem.is_read(&call) || call.invoke == self.horizon.invoke
            });
            self.drop_detours(roots, allowance, meter)?;
        }
        // The cause is seldom far from the effect.
        let tails = std::iter::successors(Some(1), |length| Some(length * TAIL_GROWTH));
        let count = roots.len();
        for length in tails.take_while(|&length| length < count) {
            let start = count - length;
            if self.refutes(&roots[start..], allowance, meter)? {
                roots.drain(..start);
                break;
            }
        }
        let mut run = roots.len();
        while run > 1 {
            run = run.div_ceil(2);
            let mut start = 0;
            while start < roots.len() {
                let rest = [&roots[..start], &roots[roots.len().min(start + run)..]].concat();
                let keeps_horizon = self.sources.is_some() || rest.last() == roots.last();
                if !rest.is_empty() && keeps_horizon && self.refutes(&rest, allowance, meter)? {
                    *roots = rest;
                } else {
                    start += run;
                }
            }
        }
        Ok(())
    }
}
