//! One entry of the timeline, and its words.

use qcjepsen_checker::{History, Operation, Step};

use super::Timeline;
use crate::logs::{Author, Log, Record, Source};
use crate::operations::{client, detail};
use crate::words::{duration, listed, moment, seconds};
use crate::{Fault, LeaderChange, evidence};

pub(super) struct Entry<'a> {
    pub time: i64,
    pub subject: Subject<'a>,
}

#[derive(Clone, Copy)]
pub(super) enum Subject<'a> {
    Operation(&'a Operation),
    Logged(&'a Log, &'a Record),
    Fault(&'a Fault),
    NewLeader(&'a LeaderChange),
    Heal(&'a Fault),
    /// Of an explanation, about a moment.
    Step(&'a Step),
}

/// What a step of an explanation points to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Mark {
    Invocation(usize),
    Moment(i64),
}

impl Mark {
    /// `None` if the timeline has no entry for it.
    pub fn of(step: &Step, history: &History) -> Option<Self> {
        let operation = step.events.first().and_then(|&event| history.invoked_at(event));
        let timed = operation.filter(|operation| operation.invoke_time().is_some());
        step.time.map(Self::Moment).or(timed.map(|it| Self::Invocation(it.invoke_event())))
    }

    /// Its row's `id` on the page.
    pub fn anchor(self) -> String {
        match self {
            Self::Invocation(event) => format!("event-{event}"),
            Self::Moment(time) => format!("moment-{time}"),
        }
    }
}

/// An entry in words. They are the users' own, neither bounded nor escaped.
pub(crate) struct Row {
    pub time: i64,
    /// Such as `fault` or `log`.
    pub kind: &'static str,
    pub nodes: Vec<String>,
    pub text: String,
    /// Further lines, such as a fault's evidence.
    pub details: Vec<String>,
    pub mark: Option<Mark>,
}

impl Row {
    /// The node, if it is about just one.
    pub fn node(&self) -> &str {
        if let [only] = &self.nodes[..] { only } else { "" }
    }

    /// `text` is in lower case.
    pub(super) fn holds(&self, text: &str) -> bool {
        let parts =
            [self.kind, &self.text].into_iter().chain(self.details.iter().map(String::as_str));
        parts.into_iter().any(|part| part.to_lowercase().contains(text))
    }
}

impl Subject<'_> {
    pub fn mark(self) -> Option<Mark> {
        match self {
            Self::Operation(operation) => Some(Mark::Invocation(operation.invoke_event())),
            Self::Fault(fault) => Some(Mark::Moment(fault.start)),
            Self::Step(step) => step.time.map(Mark::Moment),
            _ => None,
        }
    }
}

impl Timeline<'_> {
    pub fn row(&self, position: usize) -> Row {
        let Entry { time, subject } = self.entries[position];
        let row = |kind, nodes, text| Row {
            time,
            kind,
            nodes,
            text,
            details: vec![],
            mark: subject.mark(),
        };
        match subject {
            Subject::Operation(operation) => {
                let mut text = format!(
                    "{}: {}",
                    client(self.history, operation),
                    detail(self.report, operation)
                );
                if let Some(end) = operation.complete_time() {
                    text += &format!(", after {}", duration(seconds(end.saturating_sub(time))));
                }
                row("op", Vec::from_iter(operation.node().map(String::from)), text)
            }
            Subject::Logged(log, record) => {
                let kind = match (log.source, record.author) {
                    _ if !record.traceback.is_empty() => "traceback",
                    (Source::Operator, _) => "action",
                    (Source::Clients, _) => "client",
                    (Source::Node, Author::Orchestrator) => "state",
                    (Source::Node, Author::Program) => "log",
                };
                let nodes = match log.source {
                    Source::Node => vec![log.name.clone()],
                    Source::Operator | Source::Clients => self.nodes_named_in(&record.text),
                };
                let details =
                    if record.traceback.len() > 1 { record.traceback.clone() } else { vec![] };
                Row { details, ..row(kind, nodes, record.text.clone()) }
            }
            Subject::Fault(fault) => {
                let text = match (fault.confirmed, fault.problem()) {
                    (true, _) => {
                        format!("{}, until {}", fault.in_words(), moment(fault.stood().end))
                    }
                    (false, Some(problem)) => format!("not confirmed: {problem}"),
                    (false, None) => format!("not confirmed: {}", fault.in_words()),
                };
                let facts = evidence::facts(&fault.evidence).into_iter();
                let facts =
                    facts.filter(|(_, value)| fault.confirmed || Some(&**value) != fault.problem());
                let facts = Vec::from_iter(facts.map(|(name, value)| format!("{name}: {value}")));
                let mut details = evidence::on_files(&fault.evidence);
                details.extend((!facts.is_empty()).then(|| facts.join("; ")));
                Row {
                    details,
                    ..row("fault", fault.targets.clone(), format!("{}: {text}", fault.nemesis))
                }
            }
            Subject::NewLeader(LeaderChange { leaders, .. }) => row(
                "leader",
                leaders.clone(),
                format!("by now the lead is with {}", listed(leaders)),
            ),
            Subject::Heal(fault) => {
                let end = match &fault.heal_failure {
                    Some(why) => format!("failed at {}: {why}", moment(fault.end)),
                    None => format!("done at {}", moment(fault.end)),
                };
                let text = format!("{} of {}: {end}", fault.nemesis, moment(fault.start));
                row("heal", fault.targets.clone(), text)
            }
            Subject::Step(step) => {
                row("anomaly", self.nodes_named_in(&step.text), step.text.clone())
            }
        }
    }

    fn nodes_named_in(&self, text: &str) -> Vec<String> {
        let words = || text.split(|it: char| !it.is_alphanumeric() && !"-_".contains(it));
        self.nodes().iter().filter(|node| words().any(|word| word == *node)).cloned().collect()
    }
}
