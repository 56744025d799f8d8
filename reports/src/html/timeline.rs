//! What `page/timeline.js` draws for one anomaly. Times are seconds.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use qcjepsen_checker::{Anomaly, History, Operation, Outcome};
use serde::Serialize;

use super::chart::FaultSpan;
use crate::Report;
use crate::circumstances::{self, time_span};
use crate::operations::{client, detail, label};
use crate::words::{seconds, shown};

const OPERATIONS_DRAWN: usize = 80;
const TAKEN_IN_AT_A_GLANCE: usize = 6;
const ARROWS_DRAWN: usize = 120;
const FAULTS_DRAWN: usize = 12;
const SURROUNDINGS_DRAWN: usize = 48;
/// Before and after each operation of the counterexample, on its key.
const NEIGHBOURS_PER_SIDE: usize = 5;
const NEIGHBOUR_SEARCH_DEPTH: usize = 20_000;
const VALUE_CHARACTERS: usize = 18;
const NAME_CHARACTERS: usize = 24;

#[derive(Serialize)]
pub(super) struct Timeline {
    operations: Vec<Bar>,
    arrows: Vec<(usize, usize, String)>,
    faults: Vec<FaultSpan>,
    pub span: Option<(f64, f64)>,
    /// Operations of the counterexample that are not drawn.
    #[serde(skip)]
    pub left_out: usize,
    /// Those that are drawn only with the surrounding operations.
    #[serde(skip)]
    pub set_aside: usize,
}

#[derive(Serialize)]
struct Bar {
    client: String,
    label: String,
    detail: String,
    outcome: Outcome,
    /// Positions in the history.
    invoke: usize,
    complete: Option<usize>,
    start: Option<f64>,
    end: Option<f64>,
    /// The numbers, from 1, of the steps that speak of it.
    steps: Vec<usize>,
    /// False for an operation that is drawn only on request.
    essential: bool,
}

impl Timeline {
    /// `None` for an anomaly without operations.
    pub(super) fn new(
        report: &Report,
        history: &History,
        anomaly: &Anomaly,
        steps_shown: usize,
    ) -> Option<Self> {
        let mut steps = BTreeMap::<usize, Vec<usize>>::new();
        for (number, step) in (1..=steps_shown).zip(&anomaly.steps) {
            step.events.iter().for_each(|&event| steps.entry(event).or_default().push(number));
        }
        let in_arrows: BTreeSet<_> =
            anomaly.arrows.iter().flat_map(|arrow| [arrow.from, arrow.to]).collect();
        let is_named = |operation: &Operation| {
            steps.contains_key(&operation.invoke_event())
                || in_arrows.contains(&operation.invoke_event())
        };
        let mut drawn: Vec<_> = circumstances::operations(history, anomaly).collect();
        let first_key = drawn.first()?.key();
        let with_keys = drawn.iter().any(|operation| operation.key() != first_key);
        // In a long counterexample the operations that the explanation names matter most, then the last.
        drawn.sort_by_key(|operation| (!is_named(operation), Reverse(operation.invoke_event())));
        let left_out = drawn.len().saturating_sub(OPERATIONS_DRAWN);
        drawn.truncate(OPERATIONS_DRAWN);
        let essentials = match drawn.partition_point(|operation| is_named(operation)) {
            named @ 1.. if drawn.len() > TAKEN_IN_AT_A_GLANCE => named,
            _ => drawn.len(),
        };
        let set_aside = drawn.len() - essentials;
        drawn.extend(surroundings(history, &drawn[..essentials], &anomaly.events));

        let mut operations: Vec<_> = (drawn.into_iter().enumerate())
            .map(|(position, operation)| Bar {
                client: client(history, operation),
                label: label(report, operation, with_keys, VALUE_CHARACTERS),
                detail: detail(report, operation),
                outcome: operation.outcome(),
                invoke: operation.invoke_event(),
                complete: operation.complete_event(),
                start: operation.invoke_time().map(seconds),
                end: operation.complete_time().map(seconds),
                steps: steps.remove(&operation.invoke_event()).unwrap_or_default(),
                essential: position < essentials,
            })
            .collect();
        operations.sort_by_key(|bar| bar.invoke);

        let span = time_span(history, anomaly);
        let active = report
            .faults()
            .iter()
            .filter(|fault| span.is_some_and(|span| fault.confirmed && fault.stood_during(span)));
        let arrows = anomaly.arrows.iter().take(ARROWS_DRAWN);
        Some(Self {
            operations,
            arrows: arrows
                .map(|arrow| (arrow.from, arrow.to, shown(&arrow.label, 2 * NAME_CHARACTERS)))
                .collect(),
            faults: active.rev().take(FAULTS_DRAWN).map(FaultSpan::new).collect(),
            span: span.map(|(first, last)| (seconds(first), seconds(last))),
            left_out,
            set_aside,
        })
    }

    pub(super) fn has_surroundings(&self) -> bool {
        self.operations.iter().any(|bar| !bar.essential)
    }
}

/// The nearest other operations on the same keys, nearest first.
fn surroundings<'a>(
    history: &'a History,
    essential: &[&'a Operation],
    counterexample: &[usize],
) -> Vec<&'a Operation> {
    let all = history.operations();
    let mut ranked = Vec::new();
    for operation in essential {
        let at = all.partition_point(|other| other.invoke_event() < operation.invoke_event());
        let mut gather = |side: &mut dyn Iterator<Item = &'a Operation>| {
            let same_key =
                side.take(NEIGHBOUR_SEARCH_DEPTH).filter(|other| other.key() == operation.key());
            ranked.extend(same_key.take(NEIGHBOURS_PER_SIDE).enumerate());
        };
        gather(&mut all[..at].iter().rev());
        gather(&mut all[at + 1..].iter());
    }
    ranked.sort_by_key(|&(distance, _)| distance);
    let mut seen: BTreeSet<_> = counterexample.iter().copied().collect();
    let new = ranked
        .into_iter()
        .map(|(_, other)| other)
        .filter(|other| seen.insert(other.invoke_event()));
    new.take(SURROUNDINGS_DRAWN).collect()
}
