//! Sorts a history's sends and polls by log, and follows each consumer's place.

use std::borrow::Cow;
use std::cmp::Reverse;

use rustc_hash::{FxHashMap, FxHashSet};

use super::steps::{Record, Step, steps};
use crate::checkers::keyed::{Vantage, members, succeeded, unknown_operation, wrong_argument};
use crate::{History, InputError, Operation, Value};

pub(super) struct Send<'h> {
    pub operation: &'h Operation,
    pub message: &'h Value,
    /// `None` unless it was acknowledged.
    pub offset: Option<i64>,
}

/// What a poll that succeeded says of one log.
pub(super) struct Poll<'h> {
    pub operation: &'h Operation,
    /// The offset that it asked for, if the history tells.
    pub start: Option<i64>,
    /// If not: the last offset that its consumer had got, and the poll that got it.
    pub resumes: Option<(i64, &'h Operation)>,
    /// A poll without an answer came before it, and may have taken messages unseen.
    pub follows_a_blind_poll: bool,
    pub records: Vec<Record<'h>>,
}

impl Poll<'_> {
    pub fn reaches_past(&self, offset: i64) -> bool {
        self.start.is_none_or(|start| start <= offset)
            && self.records.iter().any(|it| it.0 > offset)
    }

    /// For a poll that reaches past the offset: whether it cannot have begun behind it for good reason.
    pub fn began_by(&self, offset: i64) -> bool {
        self.start.is_some()
            || !self.follows_a_blind_poll
            || self.resumes.is_some_and(|(last, _)| last < offset)
            || self.records.iter().any(|it| it.0 < offset)
    }
}

/// The lists are in the order of the invocations.
pub(super) struct Log<'h> {
    pub key: &'h Value,
    pub sends: Vec<Send<'h>>,
    pub polls: Vec<Poll<'h>>,
    unanswered_polls: Vec<&'h Operation>,
}

impl<'h> Log<'h> {
    /// For each node, its last final poll; `None` if that had no answer.
    pub fn last_final_polls(&self) -> Vec<Option<&Poll<'h>>> {
        let answered = self.polls.iter().map(|poll| (poll.operation, Some(poll)));
        let unanswered = self.unanswered_polls.iter().map(|&operation| (operation, None));
        let mut finals: Vec<_> =
            answered.chain(unanswered).filter(|(it, _)| it.is_final()).collect();
        finals.sort_by_key(|(operation, _)| Reverse(operation.invoke_event()));
        let mut heard = FxHashSet::default();
        finals.retain(|(operation, _)| heard.insert(Vantage::of(operation)));
        finals.into_iter().map(|(_, poll)| poll).collect()
    }

    /// With their offsets.
    pub fn acknowledged(&self) -> impl Iterator<Item = (i64, &Send<'h>)> {
        self.sends.iter().filter_map(|send| Some((send.offset?, send)))
    }
}

#[derive(Default)]
struct Consumer<'h> {
    /// The keys that it was given, until it polls them.
    assigned: &'h [Value],
    /// Its group may move it at any time.
    is_subscribed: bool,
    /// By log.
    places: FxHashMap<usize, (i64, &'h Operation)>,
}

#[derive(Default)]
pub(super) struct Logs<'h> {
    pub all: Vec<Log<'h>>,
    /// Some poll, whatever its outcome, was for a log that the history knows.
    pub has_consumers: bool,
    numbers: FxHashMap<(&'h Value, Cow<'h, str>), usize>,
    polled_by_assignment: FxHashSet<&'h Value>,
    /// When the first poll began that named no start and had no answer.
    first_blind_poll: Option<usize>,
}

impl<'h> Logs<'h> {
    pub fn of(history: &'h History) -> Result<Self, InputError> {
        let mut logs = Self::default();
        let mut consumers = FxHashMap::<usize, Consumer>::default();
        for operation in history.operations() {
            logs.add(operation, consumers.entry(operation.process()).or_default())
                .map_err(|message| InputError::at(operation.line(), message))?;
        }
        for poll in logs.all.iter_mut().flat_map(|log| &mut log.polls) {
            let end = poll.operation.complete_event();
            poll.follows_a_blind_poll =
                logs.first_blind_poll.is_some_and(|blind| Some(blind) < end);
        }
        logs.has_consumers |= logs.all.iter().any(|it| logs.polled_by_assignment.contains(it.key));
        Ok(logs)
    }

    fn add(&mut self, operation: &'h Operation, consumer: &mut Consumer<'h>) -> Result<(), String> {
        match operation.f() {
            "send" | "poll" | "txn" => {
                for step in steps(operation)? {
                    match step {
                        Step::Send { key, message, offset } => {
                            let number = self.number(operation, key);
                            self.all[number].sends.push(Send { operation, message, offset });
                        }
                        Step::Poll { starts, got } => self.poll(operation, starts, got, consumer),
                    }
                }
            }
            f @ ("assign" | "subscribe") => {
                let keys = members(operation.input())
                    .ok_or_else(|| wrong_argument(operation, "a list of keys"))?;
                consumer.places.clear();
                if succeeded(operation) {
                    consumer.assigned = keys;
                }
                consumer.is_subscribed =
                    f == "subscribe" || (consumer.is_subscribed && !succeeded(operation));
            }
            "crash" | "debug-topic-partitions" => consumer.places.clear(),
            _ => {
                let known = "send, poll, txn, assign, subscribe and crash";
                return Err(unknown_operation("kafka", known, operation));
            }
        }
        Ok(())
    }

    fn poll(
        &mut self,
        operation: &'h Operation,
        starts: Vec<(&'h Value, i64)>,
        got: Vec<(&'h Value, Vec<Record<'h>>)>,
        consumer: &mut Consumer<'h>,
    ) {
        self.polled_by_assignment.extend(std::mem::take(&mut consumer.assigned));
        self.has_consumers |= !starts.is_empty() || !got.is_empty();
        if !succeeded(operation) || consumer.is_subscribed {
            // The consumer may have moved on without our seeing it.
            consumer.places.clear();
        }
        if !succeeded(operation) {
            if starts.is_empty() {
                self.first_blind_poll.get_or_insert(operation.invoke_event());
            }
            for (key, _) in starts {
                let number = self.number(operation, key);
                self.all[number].unanswered_polls.push(operation);
            }
            return;
        }
        let unstated = || Poll {
            operation,
            start: None,
            resumes: None,
            follows_a_blind_poll: false,
            records: Vec::new(),
        };
        let mut polls = FxHashMap::default();
        for (key, start) in starts {
            polls.insert(self.number(operation, key), Poll { start: Some(start), ..unstated() });
        }
        for (key, records) in got {
            polls.entry(self.number(operation, key)).or_insert_with(unstated).records = records;
        }
        for (number, mut poll) in polls {
            poll.resumes = consumer.places.get(&number).copied().filter(|_| poll.start.is_none());
            if let Some(&(offset, _)) = poll.records.last() {
                consumer.places.insert(number, (offset, operation));
            } else if poll.start.is_some() {
                consumer.places.remove(&number);
            }
            self.all[number].polls.push(poll);
        }
    }

    /// Logs go by the text of their keys, since JSON has to quote the keys of a poll's map.
    fn number(&mut self, operation: &'h Operation, key: &'h Value) -> usize {
        let name = key.as_text().map_or_else(|| key.to_string().into(), Cow::Borrowed);
        *self.numbers.entry((operation.key(), name)).or_insert_with(|| {
            self.all.push(Log {
                key,
                sends: Vec::new(),
                polls: Vec::new(),
                unanswered_polls: Vec::new(),
            });
            self.all.len() - 1
        })
    }
}
