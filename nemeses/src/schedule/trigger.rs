//! What a fault can wait for, and the `when` table in which people write that.

use std::sync::Arc;

use regex::Regex;
use serde::{Deserialize, Serialize};

use crate::breakpoint::{Breakpoint, Event};
use crate::file_call::{CallKind, CallPattern, FilePattern, Moment};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Trigger {
    /// An acknowledged write, with no other operation under way.
    Write,
    Event(EventTrigger),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Table", into = "Table")]
pub struct EventTrigger {
    pub awaited: Awaited,
    /// Where it must happen. Otherwise on any node that the fault could hit.
    pub node: Option<String>,
    /// Counts from the fault's start, over all those nodes.
    nth: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Awaited {
    /// A line that this regular expression finds a match in.
    Log(String),
    Call(CallPattern, Moment),
    /// A frame that holds these bytes.
    Packet(String, Moment),
    /// The start of a fault of this nemesis, or of this family or action.
    Fault(String),
    NewLeader,
}

/// What sees an event, and can hold it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Log,
    Supervisor,
    Switch,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Leader {
    New,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    log: Option<String>,
    call: Option<CallKind>,
    packet: Option<String>,
    #[serde(alias = "action")]
    fault: Option<String>,
    leader: Option<Leader>,
    file: Option<String>,
    moment: Option<Moment>,
    nth: Option<u32>,
    node: Option<String>,
}

impl TryFrom<Table> for EventTrigger {
    type Error = String;

    fn try_from(table: Table) -> Result<Self, String> {
        let Table { log, call, packet, fault, leader, file, moment, nth, node } = table;
        let file = file.as_deref().map(FilePattern::new).transpose()?;
        let awaited = match (log, call, packet, fault, leader) {
            (Some(text), None, None, None, None) => match Regex::new(&text) {
                Ok(_) => Awaited::Log(text),
                Err(error) => {
                    let error = error.to_string();
                    let cause =
                        error.lines().last().unwrap_or_default().trim_start_matches("error: ");
                    return Err(format!("log = {text:?} is no regular expression: {cause}"));
                }
            },
            (None, Some(kind), None, None, None) => Awaited::Call(
                CallPattern { kind, file: file.clone() },
                moment.unwrap_or(Moment::Before),
            ),
            (None, None, Some(text), None, None) => {
                Awaited::Packet(text, moment.unwrap_or(Moment::After))
            }
            (None, None, None, Some(name), None) => Awaited::Fault(name),
            (None, None, None, None, Some(Leader::New)) => Awaited::NewLeader,
            _ => return Err("`when` takes one of log, call, packet, fault and leader".into()),
        };
        let (is_call, is_held) =
            (call.is_some(), matches!(awaited, Awaited::Call(..) | Awaited::Packet(..)));
        let problem = if file.is_some() && !is_call {
            "file goes only with call"
        } else if moment.is_some() && !is_held {
            "moment goes only with call or packet"
        } else if nth.is_some() && !is_held && !matches!(awaited, Awaited::Log(_)) {
            "nth goes only with log, call or packet"
        } else if nth == Some(0) {
            "nth counts from 1"
        } else {
            return Ok(Self { awaited, node, nth: nth.unwrap_or(1) });
        };
        Err(problem.into())
    }
}

impl From<EventTrigger> for Table {
    fn from(EventTrigger { awaited, node, nth }: EventTrigger) -> Self {
        let plain = Self { node, nth: (nth > 1).then_some(nth), ..Self::default() };
        match awaited {
            Awaited::Log(text) => Self { log: Some(text), ..plain },
            Awaited::Call(CallPattern { kind, file }, moment) => {
                let file = file.map(|pattern| pattern.as_str().into());
                Self { call: Some(kind), file, moment: Some(moment), ..plain }
            }
            Awaited::Packet(text, moment) => {
                Self { packet: Some(text), moment: Some(moment), ..plain }
            }
            Awaited::Fault(name) => Self { fault: Some(name), ..plain },
            Awaited::NewLeader => Self { leader: Some(Leader::New), ..plain },
        }
    }
}

/// Whether a trigger that waits for a fault of this name means this nemesis.
pub fn is_meant(awaited: &str, nemesis: &str) -> bool {
    nemesis.strip_prefix(awaited).is_some_and(|rest| rest.is_empty() || rest.starts_with('-'))
}

impl EventTrigger {
    /// On any node.
    pub(crate) fn at_the_first(awaited: Awaited) -> Self {
        Self { awaited, node: None, nth: 1 }
    }

    /// Where its [`breakpoint`](Self::breakpoint) is set. `None` for what the executor itself sees.
    pub fn source(&self) -> Option<Source> {
        match self.awaited {
            Awaited::Log(_) => Some(Source::Log),
            Awaited::Call(..) => Some(Source::Supervisor),
            Awaited::Packet(..) => Some(Source::Switch),
            Awaited::Fault(_) | Awaited::NewLeader => None,
        }
    }

    pub fn breakpoint(&self) -> Option<Arc<Breakpoint>> {
        let matches: Box<dyn Fn(&Event) -> bool + Send> = match self.awaited.clone() {
            Awaited::Log(text) => {
                let pattern = Regex::new(&text).expect("it was checked when it was read");
                Box::new(move |event| matches!(event, Event::Line(line) if pattern.is_match(line)))
            }
            Awaited::Call(pattern, wanted) => Box::new(
                move |event| matches!(event, Event::Call { moment, call, .. } if *moment == wanted && pattern.matches(call)),
            ),
            Awaited::Packet(text, _) => Box::new(
                move |event| matches!(event, Event::Frame(bytes) if memchr::memmem::find(bytes, text.as_bytes()).is_some()),
            ),
            Awaited::Fault(_) | Awaited::NewLeader => return None,
        };
        let mut left = self.nth;
        let mut breakpoint = Breakpoint::new(move |event, hits| {
            let counts = hits.is_empty() && matches(event);
            left -= u32::from(counts);
            counts && left == 0
        });
        breakpoint.spares_its_frame = matches!(self.awaited, Awaited::Packet(_, Moment::After));
        Some(Arc::new(breakpoint))
    }

    /// What its misses are compared with.
    pub fn sample(&self) -> String {
        match &self.awaited {
            Awaited::Log(text) | Awaited::Packet(text, _) | Awaited::Fault(text) => text.clone(),
            Awaited::Call(pattern, _) => pattern.to_string(),
            Awaited::NewLeader => String::new(),
        }
    }

    /// Such as "before a node renamed snapshot*".
    pub fn in_words(&self) -> String {
        let again = if self.nth > 1 { format!(" (match {})", self.nth) } else { String::new() };
        self.as_it_fired(self.node.as_deref().unwrap_or("a node"), None) + &again
    }

    /// The same with the line or the call that it met.
    pub fn as_it_fired(&self, node: &str, met: Option<&str>) -> String {
        match &self.awaited {
            Awaited::Log(text) => format!("after {node} logged {:?}", met.unwrap_or(text)),
            Awaited::Call(pattern, moment) => {
                format!("{moment} {node} {}", met.map_or_else(|| pattern.in_words(), Into::into))
            }
            Awaited::Packet(text, moment) => format!("{moment} {node} sent {text:?}"),
            Awaited::Fault(name) => format!("as {} began", met.unwrap_or(name)),
            Awaited::NewLeader => format!("after {node} became leader"),
        }
    }
}
