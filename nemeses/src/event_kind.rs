//! The kinds of things that nodes do, each of which a fault can wait for.

use qcjepsen_support::plain_words;
use serde::{Deserialize, Serialize};

use crate::file_call::{Moment, Point};
use crate::schedule::{Awaited, EventTrigger};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum EventKind {
    /// Log lines that have these words, in this order.
    Line(Vec<String>),
    /// Messages between nodes that have this word.
    Message(String),
    Point(Point),
}

impl EventKind {
    /// The same for lines that differ only in times, addresses, ids and other words with digits.
    pub fn of_line(line: &str) -> Option<Self> {
        let words = Vec::from_iter(plain_words(line).map(String::from));
        (!words.is_empty()).then_some(Self::Line(words))
    }

    /// `None` for a point, which a nemesis takes as its parameters.
    pub fn trigger(&self) -> Option<EventTrigger> {
        match self {
            Self::Line(words) => Some(Awaited::Log(words.join(".*"))),
            Self::Message(word) => Some(Awaited::Packet(word.clone(), Moment::After)),
            Self::Point(_) => None,
        }
        .map(EventTrigger::at_the_first)
    }

    pub fn in_words(&self) -> String {
        match self {
            Self::Line(words) => format!("after a node logged {:?}", words.join(" ")),
            Self::Message(word) => format!("after a node sent {word:?}"),
            Self::Point(point) => point.in_words("a node"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::breakpoint::{Breakpoints, Event};

    #[test]
    fn a_kind_of_line_leaves_out_the_numbers_and_its_trigger_fires_at_each_such_line() {
        let kind = EventKind::of_line("raft: 8e9e05c5 became leader (at term 2)").unwrap();
        for (line, is_alike) in [
            ("raft: 91bc3c39 became leader (at term 17)", true),
            ("raft: 8e9e05c5 became follower (at term 2)", false),
        ] {
            assert_eq!(EventKind::of_line(line).unwrap() == kind, is_alike);
            let (breakpoint, mut log) =
                (kind.trigger().unwrap().breakpoint(), Breakpoints::default());
            log.set("n1", breakpoint.as_ref().unwrap());
            assert_eq!(log.meet(&Event::Line(line)).is_some(), is_alike);
        }
        assert_eq!(EventKind::of_line("12:00 n1"), None);
    }
}
