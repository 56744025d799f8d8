//! A violation on one key, as data, and the kinds that need no search.

use super::sources::Absence;
use super::{Call, Facts, Problem, Sources, Time};
use crate::AnomalyKind;
use crate::meter::{Meter, Stop};

pub(crate) const READ_BY: &str = "read by";
pub(crate) const FINISHED_BEFORE: &str = "finished before";

/// Which operations a counterexample needs beyond those that the finding shows.
#[derive(Clone, Debug)]
pub(crate) enum Support {
    None,
    /// Whatever the shown ones can have seen.
    Sources,
    /// Some of these calls, and whatever they can have seen. It took `work` to refute them.
    Search {
        calls: Vec<u32>,
        work: u64,
    },
    /// Whatever these calls can have seen.
    Calls(Vec<u32>),
}

#[derive(Clone, Debug)]
pub(crate) struct Finding {
    pub kind: AnomalyKind,
    /// The call whose answer makes the violation certain.
    pub culprit: Call,
    pub shown: Vec<Call>,
    pub arrows: Vec<(Call, Call, &'static str)>,
    pub conclusion: String,
    pub support: Support,
}

impl Finding {
    pub fn new(kind: AnomalyKind, culprit: Call, conclusion: impl Into<String>) -> Self {
        let (shown, conclusion) = (vec![culprit], conclusion.into());
        Self { kind, culprit, shown, arrows: Vec::new(), conclusion, support: Support::Sources }
    }

    pub fn time(&self) -> Time {
        self.culprit.complete
    }

    pub fn showing(mut self, calls: impl IntoIterator<Item = Call>) -> Self {
        self.shown.extend(calls);
        self
    }

    /// Shows both calls. Without the first, or if they are the same, there is no arrow.
    pub fn with_arrow(
        mut self,
        from: impl Into<Option<Call>>,
        to: Call,
        label: &'static str,
    ) -> Self {
        let from = from.into().filter(|from| from.operation != to.operation);
        self.arrows.extend(from.map(|from| (from, to, label)));
        self.showing(from.into_iter().chain([to]))
    }

    /// `needer` saw a fact that no possible call had begun to give by the time `culprit`, which
    /// is `needer` or saw it, completed.
    pub fn unwritten(
        problem: &Problem,
        facts: &dyn Facts,
        fact: u32,
        (needer, culprit): (Call, Call),
        later_giver: Option<Call>,
    ) -> Self {
        let name = facts.name(fact);
        let finding = match (failed_givers(problem, facts, fact, &culprit).next(), later_giver) {
            (Some(failed), _) => Self::of_failed_write(&name, failed, needer, culprit),
            (None, Some(later)) => {
                let conclusion = format!("{name} was seen before any write of it began.");
                Self::new(AnomalyKind::ReadOfUnwrittenValue, culprit, conclusion).with_arrow(
                    culprit,
                    later,
                    FINISHED_BEFORE,
                )
            }
            (None, None) => Self::new(
                AnomalyKind::ReadOfUnwrittenValue,
                culprit,
                format!("Nothing wrote {name}."),
            ),
        };
        finding.with_arrow(needer, culprit, READ_BY)
    }

    fn of_failed_write(name: &str, failed: Call, needer: Call, culprit: Call) -> Self {
        let conclusion = format!("Only a write that failed can account for {name}.");
        Self::new(AnomalyKind::ReadOfFailedWrite, culprit, conclusion)
            .with_arrow(failed, needer, READ_BY)
    }

    /// `culprit` saw the `old` fact, though `eraser` had replaced it before `culprit` began.
    pub fn stale(
        problem: &Problem,
        facts: &dyn Facts,
        old: u32,
        eraser: Call,
        culprit: Call,
    ) -> Self {
        let mut given = facts.gives(eraser.action).into_iter();
        let new = given.find(|&new| facts.cell(new) == facts.cell(old));
        let (new, old) = (new.map(|new| facts.name(new)).unwrap_or_default(), facts.name(old));
        let (kind, what) = match problem.is_read(&culprit) {
            true => (AnomalyKind::StaleRead, "read"),
            false => (AnomalyKind::LostUpdate, "update"),
        };
        let conclusion = format!(
            "{new} had replaced {old} before the {what} began, and nothing wrote {old} again."
        );
        Self::new(kind, culprit, conclusion).with_arrow(eraser, culprit, FINISHED_BEFORE)
    }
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
            Finding::unwritten(problem, facts, fact, (culprit, culprit), later_giver)
        }
        Absence::Overwritten { giver, eraser } => {
            let (giver, eraser) = (giver.map(|giver| problem.call(giver)), problem.call(eraser));
            Finding::stale(problem, facts, fact, eraser, culprit)
                .with_arrow(giver, eraser, FINISHED_BEFORE)
                .with_arrow(giver, culprit, READ_BY)
        }
    };
    if finding.kind == AnomalyKind::ReadOfFailedWrite && facts.needs(culprit.action).len() == 1 {
        finding.support = Support::None;
    }
    Ok(Some(finding))
}
