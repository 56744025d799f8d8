//! Counters whose reads may lag, and must come to the sum of the adds in the end.

mod totals;

use self::totals::Totals;
use super::keyed::counts::{self, amount, deeds, reading};
use super::keyed::{
    Cases, KeyFindings, KeyNarrator, Kind, Rules, Vantage, check_each_key, doubting_a_silent_node,
    is_answered, last_finals, refuse_initial, succeeded,
};
use crate::meter::{Meter, Stop};
use crate::phrases::counted;
use crate::sorting::sort_by_invocation;
use crate::{
    Anomaly, CheckOptions, Checker, History, InputError, NilReads, Operation, Outcome, Verdict,
};

const WRONG_FINAL: Kind =
    Kind { name: "wrong-final-count", label: "final reads were no sum of the adds" };
const IMPOSSIBLE: Kind =
    Kind { name: "impossible-count", label: "reads lay beyond all that had been added" };

pub(super) struct EventualCounter {
    name: &'static str,
    summary: &'static str,
    only_grows: bool,
}

pub(super) const G_COUNTER: EventualCounter = EventualCounter {
    name: "g-counter",
    summary: "the final reads of a growing counter are the sum of its adds",
    only_grows: true,
};

pub(super) const PN_COUNTER: EventualCounter = EventualCounter {
    name: "pn-counter",
    summary: "the final reads of a counter are the sum of its adds, which may be negative",
    only_grows: false,
};

impl Checker for EventualCounter {
    fn name(&self) -> &str {
        self.name
    }

    fn summary(&self) -> &str {
        self.summary
    }

    fn only_reads(&self, operation: &Operation) -> bool {
        operation.f() == "read"
    }

    fn anomaly_kinds(&self) -> Vec<&str> {
        vec![WRONG_FINAL.name, IMPOSSIBLE.name]
    }

    fn pass_sentence(&self) -> &str {
        "the final reads count every acknowledged add once"
    }

    fn check(&self, history: &History, options: &CheckOptions) -> Result<Verdict, InputError> {
        refuse_initial(self.name, options)?;
        let rules = CounterRules { model: self, nil_reads: options.nil_reads };
        Ok(doubting_a_silent_node(check_each_key(history, &rules, &options.limits)?, history))
    }
}

struct CounterRules<'a> {
    model: &'a EventualCounter,
    nil_reads: NilReads,
}

impl Rules for CounterRules<'_> {
    fn validate(&self, operation: &Operation) -> Result<(), String> {
        counts::validate(self.model.name, self.model.only_grows, operation)
    }

    fn judge(
        &self,
        operations: &[&Operation],
        narrator: &KeyNarrator,
        findings: &mut KeyFindings,
        meter: &mut Meter,
    ) -> Result<(), Stop> {
        let (mut adds, reads): (Vec<&Operation>, Vec<&Operation>) =
            operations.iter().partition(|operation| operation.f() == "add");
        adds.retain(|add| add.outcome() != Outcome::Fail);
        let (reads, unanswered): (Vec<&Operation>, Vec<&Operation>) =
            reads.into_iter().partition(|read| is_answered(read, self.nil_reads));
        let mut finals: Vec<&Operation> = last_finals(&reads).into_values().collect();
        sort_by_invocation(&mut finals);
        let retries = last_finals(&unanswered);

        let mut wrong = Cases::new(WRONG_FINAL);
        let mut doubt = None;
        for &read in &finals {
            meter.charge(adds.len())?;
            let begun = begun_before_the_end_of(read, &adds);
            let (owed, optional): (Vec<&Operation>, Vec<&Operation>) =
                begun.iter().partition(|add| succeeded(add) && add.precedes(read));
            let certain = owed.iter().copied().map(amount).sum();
            let totals = Totals::of(certain, optional.iter().copied().map(amount), meter)?;
            if totals.contains(reading(read)) {
                continue;
            }
            if retries.get(&Vantage::of(read)).is_some_and(|retry| read.precedes(retry)) {
                doubt = Some(format!(
                    "the final read of event {} is off, and was repeated without an answer",
                    read.invoke_event()
                ));
                continue;
            }
            wrong.add(read, |kind| {
                let mut conclusion =
                    format!("The {} came to {certain}", counted(owed.len(), "acknowledged add"));
                if !optional.is_empty() {
                    let (others, totals) = (counted(optional.len(), "other"), totals.in_words());
                    conclusion += &format!("; with {others} that may count, to {totals}");
                }
                explain(narrator, kind, read, begun, conclusion + ".")
            });
        }
        findings.report(wrong, finals.len());
        findings.report(impossible_reads(&reads, &adds, narrator, meter)?, reads.len());

        let is_read = |add: &&Operation| finals.iter().any(|read| add.precedes(read));
        let unread = adds.iter().filter(|add| succeeded(add) && !is_read(add)).count();
        if finals.is_empty() {
            doubt = Some("no read that is marked final succeeded".into());
        } else if unread > 0 {
            doubt = Some(format!("no final read followed {}", counted(unread, "acknowledged add")));
        }
        if let Some(doubt) = doubt {
            findings.doubt(narrator, doubt);
        }
        Ok(())
    }
}

fn begun_before_the_end_of<'a, 'h>(
    read: &Operation,
    adds: &'a [&'h Operation],
) -> &'a [&'h Operation] {
    &adds[..adds.partition_point(|add| !read.precedes(add))]
}

/// However far a read lags, it lies between the sums of the negative and of the positive adds.
fn impossible_reads<'h>(
    reads: &[&'h Operation],
    adds: &[&Operation],
    narrator: &KeyNarrator,
    meter: &mut Meter,
) -> Result<Cases<'h>, Stop> {
    let mut bounds = vec![(0, 0)];
    for add in adds {
        let (least, most) = bounds[bounds.len() - 1];
        bounds.push((least + amount(add).min(0), most + amount(add).max(0)));
    }
    let mut cases = Cases::new(IMPOSSIBLE);
    for &read in reads {
        meter.charge(1)?;
        let begun = begun_before_the_end_of(read, adds);
        let (least, most) = bounds[begun.len()];
        if !(least..=most).contains(&reading(read)) {
            cases.add(read, |kind| {
                let conclusion = format!(
                    "Any part of the {} that had begun and did not fail gives {least} to {most}.",
                    counted(begun.len(), "add")
                );
                explain(narrator, kind, read, begun, conclusion)
            });
        }
    }
    Ok(cases)
}

/// A sum rests on all its adds, so the counterexample keeps them.
fn explain(
    narrator: &KeyNarrator,
    kind: Kind,
    read: &Operation,
    adds: &[&Operation],
    conclusion: String,
) -> Anomaly {
    narrator
        .anomaly(kind, deeds(adds.last().copied(), read), conclusion)
        .with_events(adds.iter().flat_map(|add| add.events()))
}
