//! The rules for one log.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included};

use rustc_hash::FxHashMap;

use super::logs::{Log, Poll, Send};
use crate::checkers::keyed::{Cases, Deed, KeyFindings, KeyNarrator, Kind, LOOKUP_WORK};
use crate::linear::TIME_OUT_HINT;
use crate::meter::{Meter, Stop};
use crate::phrases::counted;
use crate::{Operation, Outcome, Value};

const INCONSISTENT: Kind =
    Kind { name: "inconsistent-offsets", label: "operations saw another message at an offset" };
const DUPLICATE: Kind =
    Kind { name: "duplicate-message", label: "operations saw a message at a further offset" };
const FAILED_SEND: Kind =
    Kind { name: "read-of-failed-write", label: "polls held a message whose send failed" };
const UNEXPECTED: Kind =
    Kind { name: "unexpected-message", label: "polls held a message that nobody had sent" };
const LOST: Kind = Kind { name: "lost-message", label: "acknowledged sends were lost" };
const SKIP: Kind = Kind { name: "poll-skip", label: "polls skipped a message" };
const POLL_BACK: Kind = Kind { name: "nonmonotonic-poll", label: "polls went back" };
const SEND_BACK: Kind =
    Kind { name: "nonmonotonic-send", label: "sends landed before their client's last one" };

pub(super) const KINDS: [Kind; 8] =
    [INCONSISTENT, DUPLICATE, FAILED_SEND, UNEXPECTED, LOST, SKIP, POLL_BACK, SEND_BACK];

/// What the polls of a log leave open.
#[derive(Default)]
pub(super) struct Unseen {
    /// Acknowledged messages that no poll returned, nor showed to be lost.
    pub unpolled: usize,
    /// Those of them behind a poll's answer, which a poll without an answer may have taken.
    pub passed_over: usize,
    /// Nodes whose last final poll had no answer.
    pub silent_nodes: usize,
}

pub(super) fn judge(
    log: &Log,
    narrator: &KeyNarrator,
    findings: &mut KeyFindings,
    meter: &mut Meter,
) -> Result<Unseen, Stop> {
    let mut one = OneLog { log, narrator, sends: FxHashMap::default(), polled: BTreeMap::new() };
    for send in &log.sends {
        meter.charge(LOOKUP_WORK)?;
        one.sends.entry(send.message).or_default().push(send);
    }
    for sighting in log.polls.iter().flat_map(Sighting::all_in) {
        meter.charge(LOOKUP_WORK)?;
        one.polled.entry(sighting.offset).or_insert(sighting);
    }
    let (sends, polls) = (log.acknowledged().count(), log.polls.len());
    for cases in one.misplaced(meter)? {
        findings.report(cases, sends + polls);
    }
    let (lost, unseen) = one.lost(meter)?;
    findings.report(lost, sends);
    for cases in one.strays(meter)?.into_iter().chain(one.disordered_polls(meter)?) {
        findings.report(cases, polls);
    }
    findings.report(one.disordered_sends(), sends);
    Ok(unseen)
}

/// An operation's word that a message stands at an offset.
#[derive(Clone, Copy)]
struct Sighting<'h> {
    operation: &'h Operation,
    offset: i64,
    message: &'h Value,
    is_send: bool,
}

impl<'h> Sighting<'h> {
    fn of_send((offset, send): (i64, &Send<'h>)) -> Self {
        Self { operation: send.operation, offset, message: send.message, is_send: true }
    }

    fn all_in(poll: &Poll<'h>) -> impl Iterator<Item = Self> {
        let operation = poll.operation;
        let sighting =
            move |&(offset, message)| Self { operation, offset, message, is_send: false };
        poll.records.iter().map(sighting)
    }

    fn deed(&self) -> Deed<'h> {
        let (message, offset) = (self.message.brief(), self.offset);
        let words = match self.is_send {
            true => format!("sent {message} and was given offset {offset}"),
            false => format!("polled {message} at offset {offset}"),
        };
        Deed::done(self.operation, &words)
    }
}

fn sent<'h>(send: &Send<'h>) -> Deed<'h> {
    let message = send.message.brief();
    match (send.offset, send.operation.outcome()) {
        (Some(offset), _) => Sighting::of_send((offset, send)).deed(),
        (None, Outcome::Fail) => Deed::done(send.operation, &format!("failed to send {message}")),
        (None, _) => Deed::done(send.operation, &format!("tried to send {message}")),
    }
}

fn polled<'h>(poll: &Poll<'h>) -> Deed<'h> {
    let start = poll.start.map(|start| format!(" from offset {start}")).unwrap_or_default();
    let offsets = Value::list(poll.records.iter().map(|&(offset, _)| offset.into())).brief();
    let got =
        if poll.records.is_empty() { "nothing".into() } else { format!("the offsets {offsets}") };
    Deed::done(poll.operation, &format!("polled{start} and got {got}"))
}

struct OneLog<'h> {
    log: &'h Log<'h>,
    narrator: &'h KeyNarrator<'h>,
    /// By message.
    sends: FxHashMap<&'h Value, Vec<&'h Send<'h>>>,
    /// The first poll to return each offset.
    polled: BTreeMap<i64, Sighting<'h>>,
}

impl<'h> OneLog<'h> {
    fn sends_of(&self, message: &Value) -> impl Iterator<Item = &'h Send<'h>> {
        self.sends.get(message).into_iter().flatten().copied()
    }

    /// Two messages at one offset, and one message at more offsets than it had sends.
    fn misplaced(&self, meter: &mut Meter) -> Result<[Cases<'h>; 2], Stop> {
        let (mut inconsistent, mut duplicate) = (Cases::new(INCONSISTENT), Cases::new(DUPLICATE));
        let mut by_offset = FxHashMap::default();
        let mut by_message = FxHashMap::<&Value, BTreeMap<i64, Sighting>>::default();
        let of_sends = self.log.acknowledged().map(Sighting::of_send);
        for sighting in of_sends.chain(self.log.polls.iter().flat_map(Sighting::all_in)) {
            meter.charge(2 * LOOKUP_WORK)?;
            let Sighting { operation, offset, message, .. } = sighting;
            let first: Sighting = *by_offset.entry(offset).or_insert(sighting);
            if first.message != message {
                inconsistent.add(operation, |kind| {
                    let (one, other) = (first.message.brief(), message.brief());
                    let conclusion = format!("Offset {offset} cannot hold both {one} and {other}.");
                    self.narrator.anomaly(kind, [first.deed(), sighting.deed()], conclusion)
                });
            }
            let places = by_message.entry(message).or_default();
            if places.contains_key(&offset) {
                continue;
            }
            places.insert(offset, sighting);
            meter.charge(self.sends_of(message).count())?;
            let possible = || self.sends_of(message).filter(|send| !has_failed(send));
            if places.len() > possible().count().max(1) {
                duplicate.add(operation, |kind| {
                    let conclusion = format!(
                        "{} stands at the offsets {}, after {}.",
                        message.brief(),
                        Value::list(places.keys().map(|&offset| offset.into())).brief(),
                        counted(possible().count(), "send")
                    );
                    let deeds = places.values().map(Sighting::deed).chain(possible().map(sent));
                    self.narrator.anomaly(kind, deeds, conclusion)
                });
            }
        }
        Ok([inconsistent, duplicate])
    }

    /// Polled messages that no send accounts for.
    fn strays(&self, meter: &mut Meter) -> Result<[Cases<'h>; 2], Stop> {
        let (mut failed, mut unexpected) = (Cases::new(FAILED_SEND), Cases::new(UNEXPECTED));
        for sighting in self.log.polls.iter().flat_map(Sighting::all_in) {
            meter.charge(LOOKUP_WORK)?;
            let Sighting { operation, message, .. } = sighting;
            let begun = || self.sends_of(message).filter(|it| !operation.precedes(it.operation));
            if begun().any(|send| !has_failed(send)) {
                continue;
            }
            match begun().next() {
                Some(send) => failed.add(operation, |kind| {
                    let conclusion =
                        format!("Only a send that failed accounts for {}.", message.brief());
                    let deeds = [sent(send), sighting.deed()];
                    self.narrator.anomaly(kind, deeds, conclusion).with_note(TIME_OUT_HINT)
                }),
                None => unexpected.add(operation, |kind| {
                    let conclusion = format!(
                        "No send of {} to this log had begun when the poll ended.",
                        message.brief()
                    );
                    self.narrator.anomaly(kind, [sighting.deed()], conclusion)
                }),
            }
        }
        Ok([failed, unexpected])
    }

    /// The acknowledged messages that are lost, and what the polls leave open about the others.
    fn lost(&self, meter: &mut Meter) -> Result<(Cases<'h>, Unseen), Stop> {
        let (mut lost, mut unseen) = (Cases::new(LOST), Unseen::default());
        let last_words = self.log.last_final_polls();
        unseen.silent_nodes = last_words.iter().filter(|poll| poll.is_none()).count();
        let ends: Vec<_> =
            last_words.into_iter().flatten().filter(|it| it.records.is_empty()).collect();
        for (offset, send) in self.log.acknowledged() {
            let is_polled = self.polled.contains_key(&offset);
            let polls = if is_polled { &[][..] } else { &self.log.polls };
            meter.charge(polls.len() + ends.len())?;
            let owes_it = |poll: &&Poll| {
                poll.start.is_some_and(|start| start <= offset)
                    && send.operation.precedes(poll.operation)
            };
            let mut passing = polls.iter().filter(|poll| poll.reaches_past(offset));
            let (poll, conclusion) = if let Some(poll) = ends.iter().copied().find(owes_it) {
                (
                    poll,
                    format!(
                        "This last poll of its node found the log to end before offset {offset}."
                    ),
                )
            } else if let Some(poll) = passing.clone().rfind(|poll| poll.began_by(offset)) {
                (
                    poll,
                    format!("This poll went past it, and no poll ever returned offset {offset}."),
                )
            } else {
                unseen.unpolled += usize::from(!is_polled);
                unseen.passed_over += usize::from(passing.next().is_some());
                continue;
            };
            lost.add(send.operation, |kind| {
                self.narrator.anomaly(kind, [sent(send), polled(poll)], conclusion)
            });
        }
        Ok((lost, unseen))
    }

    /// Polls that skip what some poll returned, and polls that go back.
    fn disordered_polls(&self, meter: &mut Meter) -> Result<[Cases<'h>; 2], Stop> {
        let (mut skips, mut returns) = (Cases::new(SKIP), Cases::new(POLL_BACK));
        for poll in &self.log.polls {
            let earlier = || {
                poll.resumes.map(|(offset, operation)| {
                    Deed::done(operation, &format!("polled up to offset {offset}"))
                })
            };
            let mut due = poll.start.or(poll.resumes.map(|(last, _)| last.saturating_add(1)));
            for &(offset, _) in &poll.records {
                meter.charge(LOOKUP_WORK)?;
                let Some(due) = due.replace(offset.saturating_add(1)) else { continue };
                if offset < due {
                    returns.add(poll.operation, |kind| {
                        let conclusion =
                            format!("Offset {offset} came where {due} or a later one was due.");
                        let deeds = [polled(poll)].into_iter().chain(earlier());
                        self.narrator.anomaly(kind, deeds, conclusion)
                    });
                } else if let Some((skipped, witness)) =
                    self.polled.range((Included(due), Excluded(offset))).next()
                {
                    skips.add(poll.operation, |kind| {
                        let conclusion = format!(
                            "Offset {offset} came where {skipped} was due, which holds {}.",
                            witness.message.brief()
                        );
                        let deeds = [polled(poll), witness.deed()].into_iter().chain(earlier());
                        self.narrator.anomaly(kind, deeds, conclusion)
                    });
                }
            }
        }
        Ok([skips, returns])
    }

    fn disordered_sends(&self) -> Cases<'h> {
        let mut cases = Cases::new(SEND_BACK);
        let mut latest = FxHashMap::default();
        for (offset, send) in self.log.acknowledged() {
            if let Some((before, earlier)) = latest.insert(send.operation.process(), (offset, send))
                && offset < before
            {
                cases.add(send.operation, |kind| {
                    let conclusion = "A client's later message must get the higher offset.";
                    self.narrator.anomaly(kind, [sent(earlier), sent(send)], conclusion)
                });
            }
        }
        cases
    }
}

fn has_failed(send: &Send) -> bool {
    send.operation.outcome() == Outcome::Fail
}
