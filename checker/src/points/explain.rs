//! Names the bug behind an account that is not linearizable.
//!
//! The culprit is the first answer that no order of the operations before it can justify. Most answers
//! give away the balance that they started from, and the kind follows from who else had that balance.

use super::model::{AccountState, Points};
use crate::linear::{FINISHED_BEFORE, READ_BY};
use crate::phrases::{done_at, on_key};
use crate::sorting::sort_by_completion;
use crate::{
    Anomaly, AnomalyKind, History, Limits, Model, Operation, Outcome, Validity, check_linearizable,
};

pub(super) struct Explainer<'a> {
    history: &'a History,
    /// A counterexample of the search.
    events: &'a [usize],
    model: &'a Points,
    limits: &'a Limits,
}

/// A successful operation whose answer shows the account before and after it.
#[derive(Clone, Copy)]
struct Sighting<'a> {
    operation: &'a Operation,
    before: AccountState,
    after: AccountState,
}

impl Sighting<'_> {
    fn is_update(&self) -> bool {
        self.before != self.after
    }
}

/// The operations that show what is wrong with the culprit.
struct Diagnosis<'a> {
    kind: AnomalyKind,
    title: &'static str,
    conclusion: String,
    /// Made or showed the state that the culprit started from.
    source: Option<&'a Operation>,
    /// Had moved the account on from that state.
    rival: &'a Operation,
}

impl<'a> Explainer<'a> {
    pub(super) fn new(
        history: &'a History,
        events: &'a [usize],
        model: &'a Points,
        limits: &'a Limits,
    ) -> Self {
        Self { history, events, model, limits }
    }

    /// `None` if nothing more can be said than that no order fits, or if a limit is reached.
    pub(super) fn explain(&self) -> Option<Anomaly> {
        let operations = self.events.iter().filter_map(|&event| self.history.invoked_at(event));
        let mut answered: Vec<_> = operations.filter(|op| op.outcome() == Outcome::Ok).collect();
        sort_by_completion(&mut answered);
        let (earlier, rest) = answered.split_at(self.count_justified(&answered)?);
        let culprit = *rest.first()?;
        let diagnosis = self.classify(culprit, earlier)?;

        let key = culprit.key();
        let place = on_key(" on", key);
        let Diagnosis { kind, title, conclusion, source, rival } = diagnosis;
        let mut anomaly = Anomaly::new(kind, key.clone(), format!("{title}{place}"), conclusion)
            .with_events(self.events.iter().copied());
        for operation in source.into_iter().chain([rival, culprit]) {
            anomaly = anomaly.with_step(self.sentence(operation), operation.events());
        }
        let begun = culprit.invoke_event();
        if let Some(source) = source {
            anomaly = anomaly.with_arrow(source.invoke_event(), begun, READ_BY);
        }
        if end(rival) < begun {
            anomaly = anomaly.with_arrow(rival.invoke_event(), begun, FINISHED_BEFORE);
        }
        Some(anomaly)
    }

    /// How many of the answers, in the order in which they came, some order of operations justifies.
    fn count_justified(&self, answered: &[&Operation]) -> Option<usize> {
        let mut is_decided = true;
        let count = answered.partition_point(|operation| {
            let refuted = self.is_refuted(end(operation));
            is_decided &= refuted.is_some();
            refuted == Some(false)
        });
        is_decided.then_some(count)
    }

    /// Judges the history as it stood just after event `cut`.
    fn is_refuted(&self, cut: usize) -> Option<bool> {
        let mut events = self.history.excerpt(self.events);
        events.retain(|event| event.index <= Some(cut as u64));
        let prefix = History::from_events(events).ok()?;
        let validity = check_linearizable(&prefix, self.model, self.limits).ok()?.validity();
        (validity != Validity::Unknown).then_some(validity == Validity::Invalid)
    }

    fn classify(&self, culprit: &'a Operation, earlier: &[&'a Operation]) -> Option<Diagnosis<'a>> {
        let sighting = self.sighting(culprit)?;
        let start = sighting.before;
        let others: Vec<_> =
            earlier.iter().filter_map(|operation| self.sighting(operation)).collect();
        let makers = others.iter().filter(|other| other.is_update() && other.after == start);
        let maker = makers.max_by_key(|maker| maker.operation.invoke_event());
        let is_initial = maker.is_none() && start == self.model.initial;
        // A timed-out update shows only through those who saw its result.
        let first_to_see = || others.iter().find(|other| other.before == start && !is_initial);
        let source = maker.or_else(first_to_see).map(|source| source.operation);

        let since_source = |other: &Sighting| {
            is_initial || source.is_some_and(|source| end(source) < other.operation.invoke_event())
        };
        let left_it = |other: &&Sighting| {
            other.is_update()
                && other.before == start
                && maker.is_none_or(|maker| maker.operation.invoke_event() < end(other.operation))
        };
        let overtook = |other: &&Sighting| {
            end(other.operation) < culprit.invoke_event()
                && (left_it(other) || other.after != start && since_source(other))
        };
        let rival = (others.iter().find(|other| sighting.is_update() && left_it(other)))
            .or_else(|| others.iter().filter(overtook).find(|other| other.is_update()))
            .or_else(|| others.iter().find(overtook))?;

        let state =
            start.map_or("the inactive account".into(), |points| format!("balance {points}"));
        let (kind, title, conclusion) = match (sighting.is_update(), rival.is_update()) {
            (true, _) if start.is_none() => (
                AnomalyKind::NotLinearizable,
                "double activation",
                "The account was active already, so the last activation had to be refused.".into(),
            ),
            (true, _) => (
                AnomalyKind::LostUpdate,
                "lost update",
                format!("The last update started from {state}, which another had replaced."),
            ),
            (false, true) => (
                AnomalyKind::StaleRead,
                "stale read",
                format!("An update had replaced {state} before the last operation began."),
            ),
            (false, false) => (
                AnomalyKind::NewOldInversion,
                "new-old inversion",
                format!(
                    "A later balance had been seen before the operation that saw {state} began."
                ),
            ),
        };
        let source = source.filter(|&source| !std::ptr::eq(source, rival.operation));
        Some(Diagnosis { kind, title, conclusion, source, rival: rival.operation })
    }

    fn sighting(&self, operation: &'a Operation) -> Option<Sighting<'a>> {
        let (before, after) = self.model.action(operation).ok()?.transition()?;
        Some(Sighting { operation, before, after })
    }

    fn sentence(&self, operation: &Operation) -> String {
        let client = self.history.client_name(operation);
        format!("{client} {}{}", self.model.describe(operation), done_at(operation))
    }
}

/// The position of its completion.
fn end(operation: &Operation) -> usize {
    operation.complete_event().unwrap_or(usize::MAX)
}
