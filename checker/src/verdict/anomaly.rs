//! One violation, with its evidence.

use serde::{Deserialize, Serialize};

use super::affected::Affected;
use super::kind::AnomalyKind;
use crate::{Event, History, Operation, Value};

/// A longer step does not push the event numbers of the others to the right.
const WIDEST_ALIGNED_STEP: usize = 72;

/// One violation. The prose of `explanation` is rendered from the other fields.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "AnomalyJson", into = "AnomalyJson")]
#[non_exhaustive]
pub struct Anomaly {
    /// [`AnomalyKind::Other`] for a checker's own kind, which [`Anomaly::kind_name`] gives.
    pub kind: AnomalyKind,
    own_kind: Option<String>,
    /// The object concerned; `Null` when the history has only one.
    pub key: Value,
    /// The counterexample: positions in the history, from 0, ascending.
    pub events: Vec<usize>,
    /// Title, steps, conclusion and notes as one text.
    pub explanation: String,
    /// Such as "stale read on key 7".
    pub title: String,
    /// What happened, in the order in which it is told.
    pub steps: Vec<Step>,
    /// The orderings that a picture should show.
    pub arrows: Vec<Arrow>,
    /// The contradiction that the steps lead to.
    pub conclusion: String,
    /// Likely slips, and circumstances such as the faults of that moment.
    pub notes: Vec<String>,
    /// Values to be seen side by side.
    pub table: Option<Table>,
    /// All the operations that met the same fate as the one in the counterexample.
    pub affected: Option<Affected>,
    /// The counterexample, where its operations differ from those of the history.
    trimmed: Option<Vec<Event>>,
}

/// One sentence about one operation, or about none.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Step {
    /// Such as "client 2 wrote 41, done at 3.120 s".
    pub text: String,
    /// The operation's invocation and completion.
    pub events: Vec<usize>,
    /// For a step about no operation: when it happened, in nanoseconds on the history's clock.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time: Option<i64>,
}

/// An ordering between two operations, each named by the position of its invocation.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Arrow {
    /// The operation that comes first.
    pub from: usize,
    /// The operation that follows.
    pub to: usize,
    /// A few words, such as "read by" or "finished before".
    pub label: String,
}

/// Values to be seen side by side.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Table {
    /// The headings.
    pub columns: Vec<String>,
    /// Each has one cell for each column.
    pub rows: Vec<Vec<String>>,
}

impl Anomaly {
    /// An anomaly without evidence yet; the `with_` methods add that.
    pub fn new(
        kind: AnomalyKind,
        key: Value,
        title: impl Into<String>,
        conclusion: impl Into<String>,
    ) -> Self {
        Self {
            kind,
            own_kind: None,
            key,
            events: Vec::new(),
            explanation: String::new(),
            title: title.into(),
            steps: Vec::new(),
            arrows: Vec::new(),
            conclusion: conclusion.into(),
            notes: Vec::new(),
            table: None,
            affected: None,
            trimmed: None,
        }
        .rendered()
    }

    /// Like [`Anomaly::new`], for a kind of the checker's own, such as `lost-element`. The name of
    /// an [`AnomalyKind`] gives that variant.
    pub fn named(
        kind_name: &str,
        key: Value,
        title: impl Into<String>,
        conclusion: impl Into<String>,
    ) -> Self {
        let (kind, own_kind) = parse_kind(kind_name);
        Self { own_kind, ..Self::new(kind, key, title, conclusion) }
    }

    /// The name of its kind, as in `report.json`.
    pub fn kind_name(&self) -> &str {
        match (self.kind, &self.own_kind) {
            (AnomalyKind::Other, Some(name)) => name,
            (kind, _) => kind.name(),
        }
    }

    /// Adds a step, and its events to the counterexample.
    pub fn with_step(
        mut self,
        text: impl Into<String>,
        events: impl IntoIterator<Item = usize>,
    ) -> Self {
        let step = Step { text: text.into(), events: events.into_iter().collect(), time: None };
        self = self.with_events(step.events.iter().copied());
        self.steps.push(step);
        self.rendered()
    }

    /// Adds a sentence about a moment of a live run, in nanoseconds on the history's clock.
    pub fn with_step_at(mut self, text: impl Into<String>, time: i64) -> Self {
        self.steps.push(Step { text: text.into(), events: Vec::new(), time: Some(time) });
        self.rendered()
    }

    /// Adds events to the counterexample without a word about them.
    pub fn with_events(mut self, events: impl IntoIterator<Item = usize>) -> Self {
        self.events.extend(events);
        self.events.sort_unstable();
        self.events.dedup();
        self
    }

    /// Adds an ordering between the operations invoked at these two positions.
    pub fn with_arrow(mut self, from: usize, to: usize, label: impl Into<String>) -> Self {
        self.arrows.push(Arrow { from, to, label: label.into() });
        self
    }

    /// Adds a sentence after the conclusion.
    pub fn with_note(mut self, note: impl Into<String>) -> Self {
        self.notes.push(note.into());
        self.rendered()
    }

    /// Sets the values to be seen side by side.
    pub fn with_table(mut self, columns: Vec<String>, rows: Vec<Vec<String>>) -> Self {
        self.table = Some(Table { columns, rows });
        self
    }

    /// Says how far the damage reaches.
    pub fn with_affected(mut self, affected: Affected) -> Self {
        self.affected = Some(affected);
        self
    }

    /// The events of the counterexample, which fail on their own. Reads of transactions lack what
    /// other transactions wrote, unless the anomaly was read back from JSON.
    pub fn counterexample(&self, history: &History) -> Vec<Event> {
        self.trimmed.clone().unwrap_or_else(|| history.excerpt(&self.events))
    }

    /// Makes a part of the history the counterexample.
    pub(crate) fn shown_by(self, part: &History) -> Self {
        let anomaly = self.with_events(part.operations().iter().flat_map(Operation::events));
        Self { trimmed: Some(part.excerpt(&anomaly.events)), ..anomaly }
    }

    fn rendered(mut self) -> Self {
        let widest = self.steps.iter().map(|step| step.text.chars().count()).max();
        let width = widest.unwrap_or(0).min(WIDEST_ALIGNED_STEP);
        let steps = self.steps.iter().map(|step| match step.events.as_slice() {
            [] => step.text.clone(),
            [only] => format!("{:width$}  (event {only})", step.text),
            [first, .., last] => format!("{:width$}  (events {first}-{last})", step.text),
        });
        let lines = steps.chain([self.conclusion.clone()]).chain(self.notes.iter().cloned());
        self.explanation = lines.fold(self.title.clone(), |text, line| text + "\n  " + &line);
        self
    }
}

/// The variant for a name, and the name itself if no variant has it.
fn parse_kind(name: &str) -> (AnomalyKind, Option<String>) {
    match AnomalyKind::from_name(name) {
        Some(kind) => (kind, None),
        None => (AnomalyKind::Other, Some(name.to_owned())),
    }
}

/// An [`Anomaly`] as it is stored, with one name for both sorts of kind.
#[derive(Serialize, Deserialize)]
struct AnomalyJson {
    kind: String,
    key: Value,
    events: Vec<usize>,
    explanation: String,
    title: String,
    steps: Vec<Step>,
    arrows: Vec<Arrow>,
    conclusion: String,
    notes: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    table: Option<Table>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    affected: Option<Affected>,
}

impl From<Anomaly> for AnomalyJson {
    fn from(anomaly: Anomaly) -> Self {
        Self {
            kind: anomaly.kind_name().to_owned(),
            key: anomaly.key,
            events: anomaly.events,
            explanation: anomaly.explanation,
            title: anomaly.title,
            steps: anomaly.steps,
            arrows: anomaly.arrows,
            conclusion: anomaly.conclusion,
            notes: anomaly.notes,
            table: anomaly.table,
            affected: anomaly.affected,
        }
    }
}

impl From<AnomalyJson> for Anomaly {
    fn from(json: AnomalyJson) -> Self {
        let (kind, own_kind) = parse_kind(&json.kind);
        Self {
            kind,
            own_kind,
            key: json.key,
            events: json.events,
            explanation: json.explanation,
            title: json.title,
            steps: json.steps,
            arrows: json.arrows,
            conclusion: json.conclusion,
            notes: json.notes,
            table: json.table,
            affected: json.affected,
            trimmed: None,
        }
    }
}
