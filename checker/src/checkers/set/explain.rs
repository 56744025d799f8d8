//! The words for what went wrong with an element of a set.

use rustc_hash::FxHashSet;

use super::elements::{Element, Elements, held};
use crate::checkers::keyed::{Deed, KeyNarrator, Kind};
use crate::linear::{FINISHED_BEFORE, READ_BY, TIME_OUT_HINT};
use crate::phrases::counted;
use crate::{Anomaly, Operation, Value};

const LOST_ELEMENTS_NAMED: usize = 40;
const LACKING_READS_NAMED: usize = 10;

/// A read that lacks an element which was known to exist when it began.
pub(super) struct Miss<'h> {
    pub add: &'h Operation,
    /// An acknowledged add of the element, or a read that held it.
    pub proof: &'h Operation,
    pub read: &'h Operation,
}

impl Miss<'_> {
    fn element(&self) -> &Value {
        self.add.input()
    }

    fn deeds(&self) -> Vec<Deed<'_>> {
        let element = self.element().brief();
        let size = counted(held(self.read).len(), "element");
        let mut deeds = vec![Deed::query(self.read, &format!("got {size}, without {element}"))];
        if self.proof.f() == self.add.f() {
            deeds.push(added(self.proof));
        } else {
            deeds.push(added(self.add));
            deeds.push(Deed::done(self.proof, &format!("read a set with {element}")));
        }
        deeds
    }

    /// Such as "41 was acknowledged before the read began".
    fn reason(&self, which_read: &str) -> String {
        let known =
            if self.proof.f() == self.add.f() { "was acknowledged" } else { "had been seen" };
        format!("{} {known} before {which_read} began", self.element().brief())
    }

    fn with_arrow(&self, anomaly: Anomaly) -> Anomaly {
        anomaly.with_arrow(self.proof.invoke_event(), self.read.invoke_event(), FINISHED_BEFORE)
    }
}

fn added(add: &Operation) -> Deed<'_> {
    Deed::update(add, add.f(), if add.f() == "add" { "added" } else { add.f() })
}

fn saw<'h>(read: &'h Operation, element: &Value) -> Deed<'h> {
    Deed::query(read, &format!("got a set with {}", element.brief()))
}

pub(super) fn lost(
    narrator: &KeyNarrator,
    kind: Kind,
    miss: &Miss,
    closing: &[&Operation],
    elements: &Elements,
) -> Anomaly {
    let conclusion = format!("{}, and nothing removes an element.", miss.reason("this final read"));
    let anomaly = miss.with_arrow(narrator.anomaly(kind, miss.deeds(), conclusion));
    let still_holds =
        |read: &&&Operation| miss.proof.precedes(read) && held(read).contains(miss.element());
    let anomaly = match closing.iter().find(still_holds) {
        Some(other) => anomaly.with_note(format!(
            "The final reads disagree: {} did get it (event {}).",
            narrator.history.client_name(other),
            other.invoke_event()
        )),
        None => anomaly,
    };
    all_losses(narrator, closing, elements).into_iter().fold(anomaly, Anomaly::with_note)
}

/// A sentence on what each closing read lacks, unless the one miss says it all.
fn all_losses(narrator: &KeyNarrator, closing: &[&Operation], elements: &Elements) -> Vec<String> {
    let lacks = closing.iter().filter_map(|&read| {
        let held: FxHashSet<_> = held(read).iter().collect();
        let is_owed = |element: &&Element| element.proof.is_some_and(|proof| proof.precedes(read));
        let owed =
            elements.all.iter().filter(is_owed).filter_map(|it| it.add.map(Operation::input));
        let lacking: Vec<_> = owed.filter(|element| !held.contains(element)).collect();
        (!lacking.is_empty()).then_some((read, lacking))
    });
    let lacks: Vec<_> = lacks.take(LACKING_READS_NAMED + 1).collect();
    if matches!(&lacks[..], [(_, lacking)] if lacking.len() == 1) {
        return Vec::new();
    }
    let sentences = lacks.iter().take(LACKING_READS_NAMED).map(|(read, lacking)| {
        let mut named =
            Vec::from_iter(lacking.iter().take(LOST_ELEMENTS_NAMED).map(|it| it.brief()));
        named.extend((named.len() < lacking.len()).then(|| "…".into()));
        let (client, count) =
            (narrator.history.client_name(read), counted(lacking.len(), "element"));
        format!("In the end {client} lacks {count}: {}.", named.join(", "))
    });
    let more = (lacks.len() > LACKING_READS_NAMED).then(|| "More final reads lack some.".into());
    sentences.chain(more).collect()
}

pub(super) fn stale(
    narrator: &KeyNarrator,
    kind: Kind,
    miss: &Miss,
    later: Option<&Operation>,
) -> Anomaly {
    let mut deeds = miss.deeds();
    deeds.extend(later.map(|read| saw(read, miss.element())));
    let conclusion =
        format!("{}. It was not lost: a later read holds it.", miss.reason("the read without it"));
    miss.with_arrow(narrator.anomaly(kind, deeds, conclusion))
}

pub(super) fn duplicate(
    narrator: &KeyNarrator,
    kind: Kind,
    add: &Operation,
    read: &Operation,
) -> Anomaly {
    let copies = held(read).iter().filter(|&element| element == add.input()).count();
    let got = Deed::query(read, &format!("got {copies} copies of {}", add.input().brief()));
    narrator.anomaly(kind, [added(add), got], "A set holds each element once.")
}

pub(super) fn failed_add(
    narrator: &KeyNarrator,
    kind: Kind,
    add: &Operation,
    read: &Operation,
) -> Anomaly {
    let conclusion = format!("Only an add that failed accounts for {}.", add.input().brief());
    narrator
        .anomaly(kind, [added(add), saw(read, add.input())], conclusion)
        .with_arrow(add.invoke_event(), read.invoke_event(), READ_BY)
        .with_note(TIME_OUT_HINT)
}

pub(super) fn unexpected(
    narrator: &KeyNarrator,
    kind: Kind,
    element: &Value,
    read: &Operation,
    later_add: Option<&Operation>,
) -> Anomaly {
    let deeds = [saw(read, element)].into_iter().chain(later_add.map(added));
    let conclusion = format!("No add of {} had begun when the read ended.", element.brief());
    narrator.anomaly(kind, deeds, conclusion)
}
