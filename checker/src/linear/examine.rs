//! Decides one key, by the cheapest means that works.

use super::call::Call;
use super::finding::{FINISHED_BEFORE, Finding, Findings, Support};
use super::problem::{Problem, Shortcut, Spec};
use super::search;
use super::sources::Sources;
use super::unsourced::without_source;
use crate::meter::{Meter, Stop};
use crate::{AnomalyKind, Operation};

/// The most operations that an explanation lists.
pub(super) const MOST_SHOWN: usize = 12;

pub(super) fn examine(
    spec: &dyn Spec,
    operations: &[&Operation],
    meter: &mut Meter,
) -> Result<Findings, Stop> {
    let problem = spec.compile(operations, meter)?;
    match problem.machine.shortcut(&problem, meter)? {
        Shortcut::Valid => return Ok(Findings::NONE),
        Shortcut::Invalid(findings) => return Ok(findings),
        Shortcut::Undecided => {}
    }
    let sources = sources_of(&problem, meter)?;
    if let Some(sources) = &sources
        && let Some(finding) = without_source(&problem, sources, meter)?
    {
        return Ok(Findings::first_only(finding));
    }
    let spent = meter.spent();
    let refutation = search::refute(&problem.calls, &*problem.machine, sources.as_ref(), meter)?;
    let Some(calls) = refutation else { return Ok(Findings::NONE) };
    // A search that got to the last answer has passed all others, unless it worked on an excerpt,
    // where timed-out calls may have been counted leniently.
    let definite_count = problem.calls.iter().filter(|call| call.is_definite()).count();
    let may_be_more =
        calls.len() < definite_count || sources.as_ref().is_some_and(Sources::has_timed_out);
    let finding = Finding {
        support: Support::Search { work: meter.spent() - spent, calls: calls.clone() },
        ..unexplained(&problem, &calls)
    };
    Ok(Findings { list: vec![finding], may_be_more })
}

pub(super) fn sources_of<'a>(
    problem: &'a Problem,
    meter: &mut Meter,
) -> Result<Option<Sources<'a>>, Stop> {
    problem.machine.facts().map(|facts| Sources::new(&problem.calls, facts, meter)).transpose()
}

/// Describes definite calls, in the order of their completions, that the search refuted.
pub(super) fn unexplained(problem: &Problem, calls: &[u32]) -> Finding {
    let latest = calls.iter().rev().take(MOST_SHOWN);
    let latest: Vec<Call> = latest.map(|&call| problem.call(call)).collect();
    let finding = match latest[..] {
        [read, change]
            if problem.is_read(&read)
                && change.precedes(&read)
                && is_missed(problem, &change, &read) =>
        {
            let conclusion = "The read missed a change that had finished before it began.";
            Finding::new(AnomalyKind::StaleRead, read, conclusion).with_arrow(
                change,
                read,
                FINISHED_BEFORE,
            )
        }
        _ => {
            let conclusion =
                "No order of the operations keeps to real time and explains every answer.";
            Finding::new(AnomalyKind::NotLinearizable, latest[0], conclusion)
        }
    };
    Finding { support: Support::Calls(calls.to_vec()), ..finding.showing(latest) }
}

fn is_missed(problem: &Problem, change: &Call, read: &Call) -> bool {
    problem.machine.facts().is_some_and(|facts| {
        let (given, seen) = (facts.gives(change.action), facts.needs(read.action));
        !given.is_empty() && given.iter().all(|fact| !seen.contains(fact))
    })
}
