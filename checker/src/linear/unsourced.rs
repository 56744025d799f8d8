//! Violations that need no search: a call saw what nothing can have supplied.

use super::call::Call;
use super::facts::Facts;
use super::finding::{FINISHED_BEFORE, Finding, READ_BY, Support};
use super::problem::Problem;
use super::sources::{Absence, Sources};
use crate::AnomalyKind;
use crate::meter::{Meter, Stop};

/// `needer` saw a fact that no possible call had begun to give by the time `culprit`, which
/// is `needer` or saw it, completed.
pub(crate) fn unwritten_finding(
    problem: &Problem,
    facts: &dyn Facts,
    fact: u32,
    (needer, culprit): (Call, Call),
    later_giver: Option<Call>,
) -> Finding {
    let name = facts.name(fact);
    let finding = match (failed_givers(problem, facts, fact, &culprit).next(), later_giver) {
        (Some(failed), _) => of_failed_write(&name, failed, needer, culprit),
        (None, Some(later)) => {
            let conclusion = format!("{name} was seen before any write of it began.");
            Finding::new(AnomalyKind::ReadOfUnwrittenValue, culprit, conclusion).with_arrow(
                culprit,
                later,
                FINISHED_BEFORE,
            )
        }
        (None, None) => Finding::new(
            AnomalyKind::ReadOfUnwrittenValue,
            culprit,
            format!("Nothing wrote {name}."),
        ),
    };
    finding.with_arrow(needer, culprit, READ_BY)
}

fn of_failed_write(name: &str, failed: Call, needer: Call, culprit: Call) -> Finding {
    let conclusion = format!("Only a write that failed can account for {name}.");
    Finding::new(AnomalyKind::ReadOfFailedWrite, culprit, conclusion)
        .with_arrow(failed, needer, READ_BY)
}

/// `culprit` saw the `old` fact, though `eraser` had replaced it before `culprit` began.
pub(crate) fn stale_finding(
    problem: &Problem,
    facts: &dyn Facts,
    old: u32,
    eraser: Call,
    culprit: Call,
) -> Finding {
    let mut given = facts.gives(eraser.action).into_iter();
    let new = given.find(|&new| facts.cell(new) == facts.cell(old));
    let (new, old) = (new.map(|new| facts.name(new)).unwrap_or_default(), facts.name(old));
    let (kind, what) = match problem.is_read(&culprit) {
        true => (AnomalyKind::StaleRead, "read"),
        false => (AnomalyKind::LostUpdate, "update"),
    };
    let conclusion =
        format!("{new} had replaced {old} before the {what} began, and nothing wrote {old} again.");
    Finding::new(kind, culprit, conclusion).with_arrow(eraser, culprit, FINISHED_BEFORE)
}

/// The failed calls that would have given the fact in time, latest first.
fn failed_givers(
    problem: &Problem,
    facts: &dyn Facts,
    fact: u32,
    culprit: &Call,
) -> impl Iterator<Item = Call> {
    let in_time = problem.failed.partition_point(|failed| failed.invoke < culprit.complete);
    let failed = problem.failed[..in_time].iter().rev().copied();
    failed.filter(move |failed| facts.gives(failed.action).contains(&fact))
}

/// The earliest call that saw something whose every giver was certainly overwritten, or not yet
/// invoked.
pub(super) fn without_source(
    problem: &Problem,
    sources: &Sources,
    meter: &mut Meter,
) -> Result<Option<Finding>, Stop> {
    let facts = sources.facts;
    if !facts.needs_all() {
        return Ok(None);
    }
    let mut earliest: Option<(Call, u32, Absence)> = None;
    for call in problem.calls.iter().filter(|call| call.is_definite()) {
        meter.charge(8)?;
        if earliest.as_ref().is_none_or(|(other, ..)| call.complete < other.complete) {
            let mut needs = facts.needs(call.action).into_iter();
            let found = needs.find_map(|fact| Some((*call, fact, sources.absence(fact, call)?)));
            earliest = found.or(earliest);
        }
    }
    let Some((culprit, fact, absence)) = earliest else { return Ok(None) };
    let mut finding = match absence {
        Absence::Unwritten { later_giver } => {
            let later_giver = later_giver.map(|giver| problem.call(giver));
            unwritten_finding(problem, facts, fact, (culprit, culprit), later_giver)
        }
        Absence::Overwritten { giver, eraser } => {
            let (giver, eraser) = (giver.map(|giver| problem.call(giver)), problem.call(eraser));
            stale_finding(problem, facts, fact, eraser, culprit)
                .with_arrow(giver, eraser, FINISHED_BEFORE)
                .with_arrow(giver, culprit, READ_BY)
        }
    };
    if finding.kind == AnomalyKind::ReadOfFailedWrite && facts.needs(culprit.action).len() == 1 {
        finding.support = Support::None;
    }
    Ok(Some(finding))
}
