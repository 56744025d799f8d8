//! A history: invocations paired with their completions, in real-time order.

mod builder;
mod oddities;

use std::io::{self, Write};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use builder::HistoryBuilder;
pub(crate) use builder::{Record, is_nemesis};

use crate::Value;
use crate::value::shortened;

/// Input that is not a history, or not one for the chosen model.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{message}", line.map(|line| format!("line {line}: ")).unwrap_or_default())]
#[non_exhaustive]
pub struct InputError {
    /// Counted from 1.
    pub line: Option<u64>,
    pub message: String,
    /// Nothing is wrong with the input so far, but reading it reached a time or memory limit.
    pub limit_reached: bool,
}

impl InputError {
    pub fn new(message: impl Into<String>) -> Self {
        Self { line: None, message: message.into(), limit_reached: false }
    }

    pub fn at(line: u64, message: impl Into<String>) -> Self {
        Self { line: Some(line), message: message.into(), limit_reached: false }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum EventType {
    Invoke,
    Ok,
    Fail,
    Info,
}

/// One line of a history.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Event {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub index: Option<u64>,
    /// Nanoseconds. Serves only to draw.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time: Option<i64>,
    pub process: Value,
    #[serde(rename = "type")]
    pub event_type: EventType,
    pub f: Arc<str>,
    /// `Null` when the history has a single object.
    #[serde(default, skip_serializing_if = "Value::is_null")]
    pub key: Value,
    #[serde(default)]
    pub value: Value,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// On an invocation, the node that the client asks; on a completion, the one that answered.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node: Option<String>,
    /// Marks the reads that end a run, after all faults have healed.
    #[serde(default, rename = "final", skip_serializing_if = "std::ops::Not::not")]
    pub is_final: bool,
}

impl Event {
    pub fn new(
        process: impl Into<Value>,
        event_type: EventType,
        f: impl Into<Arc<str>>,
        value: impl Into<Value>,
    ) -> Self {
        Self {
            index: None,
            time: None,
            process: process.into(),
            event_type,
            f: f.into(),
            key: Value::Null,
            value: value.into(),
            error: None,
            node: None,
            is_final: false,
        }
    }

    pub fn with_key(mut self, key: impl Into<Value>) -> Self {
        self.key = key.into();
        self
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    /// It happened.
    Ok,
    /// It certainly did not happen.
    Fail,
    /// It may take effect once, at any time after its invocation, or never.
    Info,
}

const ABSENT_EVENT: u32 = u32::MAX;
const ABSENT_TIME: i64 = i64::MIN;

/// What many operations have in common, kept once so that each stays small.
#[derive(Debug)]
struct Label {
    f: Arc<str>,
    node: Option<String>,
    error: Option<String>,
    is_final: bool,
}

/// An invocation and its completion.
#[derive(Clone, Debug)]
pub struct Operation {
    label: Arc<Label>,
    key: Value,
    input: Value,
    output: Value,
    invoke_time: i64,
    complete_time: i64,
    process: u32,
    invoke: u32,
    complete: u32,
    line: u32,
    outcome: Outcome,
}

impl Operation {
    /// The client's number among [`History::processes`].
    pub fn process(&self) -> usize {
        self.process as usize
    }

    pub fn f(&self) -> &str {
        &self.label.f
    }

    pub fn key(&self) -> &Value {
        &self.key
    }

    /// The invocation's value.
    pub fn input(&self) -> &Value {
        &self.input
    }

    /// The completion's value; `Null` unless the outcome is `Ok`.
    pub fn output(&self) -> &Value {
        &self.output
    }

    /// An operation that never completed is `Info`.
    pub fn outcome(&self) -> Outcome {
        self.outcome
    }

    /// The invocation's position in the history, from 0.
    pub fn invoke_event(&self) -> usize {
        self.invoke as usize
    }

    pub fn complete_event(&self) -> Option<usize> {
        (self.complete != ABSENT_EVENT).then_some(self.complete as usize)
    }

    pub fn events(&self) -> impl Iterator<Item = usize> + use<> {
        std::iter::once(self.invoke_event()).chain(self.complete_event())
    }

    pub fn invoke_time(&self) -> Option<i64> {
        (self.invoke_time != ABSENT_TIME).then_some(self.invoke_time)
    }

    pub fn complete_time(&self) -> Option<i64> {
        (self.complete_time != ABSENT_TIME).then_some(self.complete_time)
    }

    /// The line of the input on which the invocation stands.
    pub fn line(&self) -> u64 {
        self.line.into()
    }

    pub fn error(&self) -> Option<&str> {
        self.label.error.as_deref()
    }

    /// The node that the completion names, since that one answered; otherwise the invocation's.
    pub fn node(&self) -> Option<&str> {
        self.label.node.as_deref()
    }

    pub fn is_final(&self) -> bool {
        self.label.is_final
    }
}

/// Client operations in the order of their invocations.
#[derive(Clone, Debug, Default)]
pub struct History {
    operations: Vec<Operation>,
    processes: Vec<Value>,
    event_count: usize,
    warnings: Vec<String>,
}

impl History {
    pub fn from_events(events: impl IntoIterator<Item = Event>) -> Result<Self, InputError> {
        let mut builder = HistoryBuilder::default();
        for (line, event) in (1..).zip(events) {
            builder.push(event, line)?;
        }
        Ok(builder.finish())
    }

    pub fn operations(&self) -> &[Operation] {
        &self.operations
    }

    /// Each client's name in the input.
    pub fn processes(&self) -> &[Value] {
        &self.processes
    }

    /// Who ran one of this history's operations, ready to be followed by a verb: `client 3, at n2,`
    /// if the operation has a node, and `client 3` if not.
    ///
    /// ```
    /// use qcjepsen_checker::{Event, EventType, History};
    ///
    /// let mut at_n2 = Event::new(3, EventType::Invoke, "write", 1);
    /// at_n2.node = Some("n2".into());
    /// let history = History::from_events([at_n2, Event::new(4, EventType::Invoke, "write", 2)])?;
    /// assert_eq!(history.client_name(&history.operations()[0]), "client 3, at n2,");
    /// assert_eq!(history.client_name(&history.operations()[1]), "client 4");
    /// # Ok::<(), qcjepsen_checker::InputError>(())
    /// ```
    pub fn client_name(&self, operation: &Operation) -> String {
        let client = self.client_alone(operation);
        match operation.node() {
            Some(node) => format!("{client}, at {},", shortened(&node.escape_debug().to_string())),
            None => client,
        }
    }

    /// `client 3`, for a sentence about all that the client did, at whichever nodes.
    pub(crate) fn client_alone(&self, operation: &Operation) -> String {
        format!("client {}", self.processes[operation.process()].brief())
    }

    /// Counts nemesis events too.
    pub fn event_count(&self) -> usize {
        self.event_count
    }

    /// Oddities of the input that do not change the verdict.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The operation whose invocation stands at this position.
    pub fn invoked_at(&self, event: usize) -> Option<&Operation> {
        let found = self.operations.binary_search_by_key(&event, Operation::invoke_event);
        found.ok().map(|position| &self.operations[position])
    }

    /// The events of the operations invoked at these positions, in order, with their positions as `index`.
    pub fn excerpt(&self, events: &[usize]) -> Vec<Event> {
        let mut excerpt = Vec::new();
        for operation in events.iter().filter_map(|&event| self.invoked_at(event)) {
            let process = self.processes[operation.process()].clone();
            let mut event = Event::new(
                process,
                EventType::Invoke,
                operation.label.f.clone(),
                operation.input.clone(),
            );
            event.key = operation.key.clone();
            event.index = Some(operation.invoke.into());
            event.time = operation.invoke_time();
            event.node = operation.node().map(str::to_owned);
            event.is_final = operation.is_final();
            excerpt.push(event.clone());
            if let Some(position) = operation.complete_event() {
                event.index = Some(position as u64);
                event.time = operation.complete_time();
                event.error = operation.error().map(str::to_owned);
                event.event_type = match operation.outcome {
                    Outcome::Ok => EventType::Ok,
                    Outcome::Fail => EventType::Fail,
                    Outcome::Info => EventType::Info,
                };
                if operation.outcome == Outcome::Ok {
                    event.value = operation.output.clone();
                }
                excerpt.push(event);
            }
        }
        excerpt.sort_by_key(|event| event.index);
        excerpt.dedup_by_key(|event| event.index);
        excerpt
    }

    /// Writes [`History::excerpt`] as JSON Lines that read back as the same values.
    pub fn write_excerpt(&self, events: &[usize], mut output: impl Write) -> io::Result<()> {
        for event in self.excerpt(events) {
            serde_json::to_writer(&mut output, &ExactEvent::new(&event))?;
            output.write_all(b"\n")?;
        }
        output.flush()
    }
}

/// An event with the EDN text of those fields that JSON can only come close to.
#[derive(Serialize)]
struct ExactEvent<'a> {
    #[serde(flatten)]
    event: &'a Event,
    #[serde(skip_serializing_if = "Option::is_none")]
    process_edn: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    key_edn: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    value_edn: Option<String>,
}

impl<'a> ExactEvent<'a> {
    fn new(event: &'a Event) -> Self {
        let edn = |value: &Value| (!value.is_json()).then(|| value.to_string());
        Self {
            event,
            process_edn: edn(&event.process),
            key_edn: edn(&event.key),
            value_edn: edn(&event.value),
        }
    }
}
