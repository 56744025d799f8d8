//! The rules for one set.

use rustc_hash::FxHashMap;

use super::elements::{Elements, held};
use super::explain::{self, Miss};
use crate::checkers::keyed::{
    Cases, Coverage, KeyFindings, KeyNarrator, Kind, LOOKUP_WORK, Rules, is_answered, members,
    precedes, succeeded, unknown_operation, wrong_answer, wrong_argument,
};
use crate::meter::{Meter, Stop};
use crate::{NilReads, Operation};

pub(super) const LOST: Kind = Kind { name: "lost-element", label: "acknowledged adds were lost" };
pub(super) const STALE: Kind =
    Kind { name: "stale-read", label: "reads were the first to miss an element that came back" };
pub(super) const DUPLICATE: Kind =
    Kind { name: "duplicate-element", label: "reads held an element more than once" };
pub(super) const FAILED_ADD: Kind =
    Kind { name: "read-of-failed-write", label: "reads held an element whose add failed" };
pub(super) const UNEXPECTED: Kind =
    Kind { name: "unexpected-element", label: "reads held an element that nobody had added" };

/// Which reads owe which elements.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Strictness {
    /// The closing reads owe the acknowledged elements.
    Acknowledged,
    /// They also owe those that a read has shown.
    Seen,
    /// Every read owes both.
    EveryRead,
}

pub(super) struct SetRules<'a> {
    pub model: &'a str,
    pub strictness: Strictness,
    pub nil_reads: NilReads,
}

impl Rules for SetRules<'_> {
    fn validate(&self, operation: &Operation) -> Result<(), String> {
        let answer = operation.output();
        match operation.f() {
            "add" if operation.input().is_null() => Err(wrong_argument(operation, "an element")),
            "read" if !answer.is_null() && members(answer).is_none() => {
                Err(wrong_answer(operation, "a list or a set"))
            }
            "add" | "read" => Ok(()),
            _ => Err(unknown_operation(self.model, "add and read", operation)),
        }
    }

    fn judge(
        &self,
        operations: &[&Operation],
        narrator: &KeyNarrator,
        findings: &mut KeyFindings,
        meter: &mut Meter,
    ) -> Result<(), Stop> {
        let (adds, mut reads): (Vec<&Operation>, Vec<&Operation>) =
            operations.iter().partition(|operation| operation.f() == "add");
        reads.retain(|read| is_answered(read, self.nil_reads));
        let mut set = OneSet {
            narrator,
            elements: Elements::of(&adds, meter)?,
            acknowledged: adds.into_iter().filter(|add| succeeded(add)).collect(),
            closing: closing_reads(&reads, self.strictness),
            reads,
        };
        let strays = set.sight_elements(self.strictness, meter)?;
        let losses = set.elements.first_misses(&set.closing, meter)?;
        findings.report(set.lost(&losses), set.acknowledged.len());
        if self.strictness == Strictness::EveryRead {
            findings.report(set.stale(&losses, meter)?, set.reads.len());
        }
        for cases in strays {
            findings.report(cases, set.reads.len());
        }

        let coverage = match self.strictness {
            Strictness::Acknowledged => Coverage::Whole,
            Strictness::Seen | Strictness::EveryRead => Coverage::Most,
        };
        if let Some(doubt) = coverage.doubt(operations, "add", self.nil_reads) {
            findings.doubt(narrator, doubt);
        } else if set.ends_empty_despite_elements() && losses.iter().all(Option::is_none) {
            findings.doubt(narrator, "the last read began too early to hold an element".into());
        }
        Ok(())
    }
}

/// Who answered a read: its node or, in a history without nodes, whichever its client asks.
#[derive(PartialEq, Eq, Hash)]
enum Vantage<'h> {
    Node(&'h str),
    Client(usize),
}

impl<'h> Vantage<'h> {
    fn of(read: &'h Operation) -> Self {
        read.node().map_or(Self::Client(read.process()), Self::Node)
    }
}

/// The reads that say what is left in the end, in the order of their invocations: the last to
/// begin, and the last final read of each node.
fn closing_reads<'h>(reads: &[&'h Operation], strictness: Strictness) -> Vec<&'h Operation> {
    let mut last_finals = FxHashMap::default();
    for &read in reads.iter().filter(|read| read.is_final()) {
        last_finals.insert(Vantage::of(read), read);
    }
    let mut closing: Vec<&Operation> = last_finals.into_values().collect();
    closing.extend(reads.last());
    if strictness == Strictness::Acknowledged {
        // This is the one that Jepsen's `set` judges.
        closing.extend(reads.iter().max_by_key(|read| read.complete_event()));
    }
    closing.sort_by_key(|read| read.invoke_event());
    closing.dedup_by_key(|read| read.invoke_event());
    closing
}

struct OneSet<'h> {
    narrator: &'h KeyNarrator<'h>,
    elements: Elements<'h>,
    acknowledged: Vec<&'h Operation>,
    reads: Vec<&'h Operation>,
    closing: Vec<&'h Operation>,
}

impl<'h> OneSet<'h> {
    /// Goes through all that the reads hold. Returns what should not have been there.
    fn sight_elements(
        &mut self,
        strictness: Strictness,
        meter: &mut Meter,
    ) -> Result<[Cases<'h>; 3], Stop> {
        let narrator = self.narrator;
        let mut duplicates = Cases::new(DUPLICATE);
        let mut failed = Cases::new(FAILED_ADD);
        let mut unexpected = Cases::new(UNEXPECTED);
        for &read in &self.reads {
            let began_in_time = |add: &&Operation| !precedes(read, add);
            for value in held(read) {
                meter.charge(LOOKUP_WORK)?;
                let Some(place) = self.elements.place(value) else {
                    unexpected
                        .add(read, |kind| explain::unexpected(narrator, kind, value, read, None));
                    continue;
                };
                let element = &mut self.elements.all[place];
                if let Some(add) = element.add.filter(began_in_time) {
                    if element.last_read.replace(read).is_some_and(|last| std::ptr::eq(last, read))
                    {
                        duplicates.add(read, |kind| explain::duplicate(narrator, kind, add, read));
                    }
                    if strictness != Strictness::Acknowledged {
                        element.prove(read);
                    }
                } else if let Some(add) = element.failed_add.filter(began_in_time) {
                    failed.add(read, |kind| explain::failed_add(narrator, kind, add, read));
                } else {
                    unexpected.add(read, |kind| {
                        explain::unexpected(narrator, kind, value, read, element.add)
                    });
                }
            }
        }
        Ok([duplicates, failed, unexpected])
    }

    fn miss(&self, place: usize, read: Option<&'h Operation>) -> Option<Miss<'h>> {
        let element = &self.elements.all[place];
        Some(Miss { add: element.add?, proof: element.proof?, read: read? })
    }

    /// `losses` holds, for each element, the closing read that lacks it.
    fn lost(&self, losses: &[Option<&'h Operation>]) -> Cases<'h> {
        let mut cases = Cases::new(LOST);
        let mut is_counted = vec![false; losses.len()];
        for &add in &self.acknowledged {
            if let Some(place) = self.elements.place(add.input())
                && let Some(read) = losses[place].filter(|read| precedes(add, read))
            {
                is_counted[place] = true;
                let miss = Miss { add, proof: add, read };
                cases.add(add, |kind| explain::lost(self.narrator, kind, &miss, &self.closing));
            }
        }
        for (place, &read) in losses.iter().enumerate() {
            if let Some(miss) = self.miss(place, read).filter(|_| !is_counted[place]) {
                cases.add_unlisted(|kind| explain::lost(self.narrator, kind, &miss, &self.closing));
            }
        }
        cases
    }

    fn stale(
        &self,
        losses: &[Option<&'h Operation>],
        meter: &mut Meter,
    ) -> Result<Cases<'h>, Stop> {
        let mut cases = Cases::new(STALE);
        for (place, read) in self.elements.first_misses(&self.reads, meter)?.into_iter().enumerate()
        {
            if let Some(miss) = self.miss(place, read).filter(|_| losses[place].is_none()) {
                cases.add(miss.read, |kind| {
                    explain::stale(self.narrator, kind, &miss, self.successor(miss.read))
                });
            }
        }
        Ok(cases)
    }

    /// The closing read that has the last word instead of `read`. Without it, a counterexample
    /// would show a loss.
    fn successor(&self, read: &Operation) -> Option<&'h Operation> {
        let supersedes = |later: &&Operation| {
            !read.is_final() || (later.is_final() && Vantage::of(later) == Vantage::of(read))
        };
        self.closing.iter().copied().rfind(supersedes)
    }

    fn ends_empty_despite_elements(&self) -> bool {
        self.reads.last().is_some_and(|read| held(read).is_empty())
            && self.elements.all.iter().any(|element| element.proof.is_some())
    }
}
