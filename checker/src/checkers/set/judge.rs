//! The rules for one set.

use super::closing::LastReads;
use super::elements::{Element, Elements, held};
use super::explain::{self, Miss};
use super::strictness::Strictness;
use crate::checkers::keyed::{
    Cases, Coverage, KeyFindings, KeyNarrator, Kind, LOOKUP_WORK, Rules, Vantage, is_answered,
    members, succeeded, unknown_operation, wrong_answer, wrong_argument,
};
use crate::meter::{Meter, Stop};
use crate::phrases::counted;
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
const EXCUSED: &str = "adds were read and then lost, but they had timed out";

pub(super) struct SetRules<'a> {
    pub model: &'a str,
    /// The name of the operation that adds.
    pub update: &'a str,
    pub strictness: Strictness,
    pub nil_reads: NilReads,
}

impl Rules for SetRules<'_> {
    fn validate(&self, operation: &Operation) -> Result<(), String> {
        let answer = operation.output();
        match operation.f() {
            f if f == self.update && operation.input().is_null() => {
                Err(wrong_argument(operation, "an element"))
            }
            "read" if !answer.is_null() && members(answer).is_none() => {
                Err(wrong_answer(operation, "a list or a set"))
            }
            f if f == self.update || f == "read" => Ok(()),
            _ => {
                Err(unknown_operation(self.model, &format!("{} and read", self.update), operation))
            }
        }
    }

    fn judge(
        &self,
        operations: &[&Operation],
        narrator: &KeyNarrator,
        findings: &mut KeyFindings,
        meter: &mut Meter,
    ) -> Result<(), Stop> {
        let (adds, reads): (Vec<&Operation>, Vec<&Operation>) =
            operations.iter().partition(|operation| operation.f() == self.update);
        let (reads, unanswered): (Vec<&Operation>, Vec<&Operation>) =
            reads.into_iter().partition(|read| is_answered(read, self.nil_reads));
        let LastReads { closing, outdated } = LastReads::of(&reads, &unanswered, self.strictness);
        let add_count = adds.len();
        let mut set = OneSet {
            narrator,
            elements: Elements::of(&adds, meter)?,
            acknowledged: adds.into_iter().filter(|add| succeeded(add)).collect(),
            closing,
            reads,
        };
        let strays = set.sight_elements(self.strictness, meter)?;
        let losses = set.elements.first_misses(&set.closing, meter)?;
        findings.report(set.lost(&losses), set.acknowledged.len());
        findings.excuse(EXCUSED, &set.withdrawn(), add_count);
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
        if let Some(doubt) = coverage.doubt(operations, self.update, self.nil_reads) {
            findings.doubt(narrator, doubt);
        } else if let Some(read) = set.first_to_lag(&outdated, &losses, meter)? {
            let doubt = format!(
                "the final read of event {} lacks an element, and was repeated without an answer",
                read.invoke_event()
            );
            findings.doubt(narrator, doubt);
        } else if set.ends_empty_despite_elements() && losses.iter().all(Option::is_none) {
            findings.doubt(narrator, "the last read began too early to hold an element".into());
        } else if coverage == Coverage::Whole
            && let unchecked @ 1.. = set.acknowledged_too_late()
        {
            let elements = counted(unchecked, "acknowledged element");
            findings.doubt(narrator, format!("the last read began too early to hold {elements}"));
        }
        Ok(())
    }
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
            let began_in_time = |add: &&Operation| !read.precedes(add);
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
                && let Some(read) = losses[place].filter(|read| add.precedes(read))
            {
                is_counted[place] = true;
                let miss = Miss { add, proof: add, read };
                cases.add(add, |kind| {
                    explain::lost(self.narrator, kind, &miss, &self.closing, &self.elements)
                });
            }
        }
        for (place, &read) in losses.iter().enumerate() {
            if let Some(miss) = self.miss(place, read).filter(|_| !is_counted[place]) {
                cases.add_unlisted(|kind| {
                    explain::lost(self.narrator, kind, &miss, &self.closing, &self.elements)
                });
            }
        }
        cases
    }

    /// The adds that nothing proves, although a read before the last one showed their element.
    fn withdrawn(&self) -> Vec<&'h Operation> {
        let is_withdrawn = |element: &&Element| {
            let reads = element.last_read.zip(self.reads.last());
            element.proof.is_none() && reads.is_some_and(|(holder, last)| holder.precedes(last))
        };
        self.elements.all.iter().filter(is_withdrawn).filter_map(|element| element.add).collect()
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

    /// A read among `outdated` that lacks an element which it owes and which is not lost.
    fn first_to_lag(
        &self,
        outdated: &[&'h Operation],
        losses: &[Option<&'h Operation>],
        meter: &mut Meter,
    ) -> Result<Option<&'h Operation>, Stop> {
        let misses = self.elements.first_misses(outdated, meter)?;
        Ok(misses.into_iter().zip(losses).find_map(|(miss, loss)| miss.filter(|_| loss.is_none())))
    }

    /// How many elements the last read neither holds nor owes, although they exist.
    fn acknowledged_too_late(&self) -> usize {
        let Some(&last) = self.reads.last() else { return 0 };
        let is_unchecked = |element: &&Element| {
            element.proof.is_some_and(|proof| !proof.precedes(last))
                && !element.last_read.is_some_and(|read| std::ptr::eq(read, last))
        };
        self.elements.all.iter().filter(is_unchecked).count()
    }

    fn ends_empty_despite_elements(&self) -> bool {
        self.reads.last().is_some_and(|read| held(read).is_empty())
            && self.elements.all.iter().any(|element| element.proof.is_some())
    }
}
