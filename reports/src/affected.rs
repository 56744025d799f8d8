//! Says during which faults the operations that an anomaly affects happened.

use std::cmp::Reverse;
use std::ops::Range;

use qcjepsen_checker::{Affected, Anomaly, History, Operation, Outcome};

use crate::circumstances::dated;
use crate::words::{count, counted, duration, seconds};
use crate::{Fault, RunFacts};

const FAULTS_NAMED: usize = 3;
/// A write can be lost to a fault that strikes just after it, or to one that has only just healed.
const NEAR_NS: u64 = 2_000_000_000;

/// Adds the notes right after the one that counts the affected operations, to which they refer.
pub(crate) fn placed_among_faults(
    mut anomaly: Anomaly,
    run: &RunFacts,
    history: &History,
    only_reads: impl Fn(&Operation) -> bool,
) -> Anomaly {
    let Some(affected) = &anomaly.affected else { return anomaly };
    let mut notes = notes(affected, run, Milestone::of(affected, history, only_reads));
    if notes.is_empty() {
        return anomaly;
    }
    let sentence = affected.sentence();
    match anomaly.notes.iter().position(|note| note.starts_with(&sentence)) {
        Some(place) => notes.extend(anomaly.notes.split_off(place + 1)),
        None => notes.insert(0, format!("{sentence}.")),
    }
    notes.into_iter().fold(anomaly, Anomaly::with_note)
}

/// The moment by which the operations are placed. It has to be one that all of them reached.
#[derive(Clone, Copy)]
enum Milestone {
    Acknowledged,
    Answered,
    Begun,
}

impl Milestone {
    fn of(affected: &Affected, history: &History, only_reads: impl Fn(&Operation) -> bool) -> Self {
        let mut milestone = Self::Acknowledged;
        for listed in &affected.operations {
            let operation = history.invoked_at(listed.event);
            match operation.filter(|operation| operation.outcome() == Outcome::Ok) {
                None => return Self::Begun,
                Some(operation) if only_reads(operation) => milestone = Self::Answered,
                Some(_) => {}
            }
        }
        milestone
    }

    fn times(self, affected: &Affected) -> Vec<i64> {
        let times = affected.operations.iter().filter_map(|operation| match self {
            Self::Acknowledged | Self::Answered => operation.end,
            Self::Begun => operation.start,
        });
        times.collect()
    }

    fn verb(self, number: u64) -> String {
        let were = if number == 1 { "was" } else { "were" };
        match self {
            Self::Acknowledged => format!("{were} acknowledged"),
            Self::Answered => format!("{were} answered"),
            Self::Begun => "began".into(),
        }
    }
}

/// The listed operations that belong to one fault.
struct Share<'a> {
    fault: &'a Fault,
    /// After a failed heal, this runs on for as long as the fault did.
    stood: Range<i64>,
    times: Vec<i64>,
}

impl<'a> Share<'a> {
    fn new(run: &RunFacts, fault: &'a Fault) -> Self {
        let mut stood = fault.stood();
        if fault.heal_failure.is_some() {
            stood.end = run.over_at(fault);
        }
        Self { fault, stood, times: Vec::new() }
    }

    /// 0 while the fault stood.
    fn distance(&self, time: i64) -> u64 {
        if time < self.stood.start {
            time.abs_diff(self.stood.start)
        } else if time > self.stood.end {
            time.abs_diff(self.stood.end)
        } else {
            0
        }
    }

    /// How many operations lay on each side of the fault, with words such as "within 2.00 ms before".
    fn sides(&self) -> Vec<(usize, String)> {
        let during = self.times.iter().filter(|&&time| self.distance(time) == 0).count();
        let beside = |side: &str, is_there: &dyn Fn(i64) -> bool| {
            let times = self.times.iter().copied().filter(|&time| is_there(time));
            let distances: Vec<_> = times.map(|time| self.distance(time)).collect();
            let farthest = distances.iter().copied().max().unwrap_or(0);
            (distances.len(), format!("within {} {side}", duration(seconds(farthest as i64))))
        };
        let mut sides = vec![
            (during, "while".to_owned()),
            beside("before", &|time| time < self.stood.start),
            beside("after", &|time| time > self.stood.end),
        ];
        sides.retain(|&(number, _)| number > 0);
        sides
    }
}

/// Turns numbers of listed operations into words about all the affected ones.
struct Wording<'a> {
    affected: &'a Affected,
    milestone: Milestone,
}

impl Wording<'_> {
    fn is_sample(&self) -> bool {
        self.affected.operations.len() < self.affected.total
    }

    fn estimate(&self, listed: usize) -> u64 {
        let share = listed as f64 / self.affected.operations.len() as f64;
        if self.is_sample() {
            (share * self.affected.total as f64).round() as u64
        } else {
            listed as u64
        }
    }

    /// Such as "About 1,204 of them were acknowledged".
    fn opening(&self, listed: usize) -> String {
        let about = if self.is_sample() { "About " } else { "" };
        let number = self.estimate(listed);
        format!("{about}{} of them {}", count(number), self.milestone.verb(number))
    }

    fn note_on(&self, share: &Share) -> String {
        let fault = format!("{} ({})", share.fault.in_words(), dated(share.fault, i64::MAX));
        let about = if self.is_sample() { "about " } else { "" };
        let clauses = share.sides().into_iter().enumerate().map(|(place, (listed, side))| {
            if place == 0 {
                format!("{} {side} {fault}", self.opening(listed))
            } else {
                format!("{about}{} {side} that fault", count(self.estimate(listed)))
            }
        });
        format!("{}.", clauses.collect::<Vec<_>>().join("; "))
    }
}

/// A note for each of the faults with the most operations, and for the rest. None in a run without
/// confirmed faults.
fn notes(affected: &Affected, run: &RunFacts, milestone: Milestone) -> Vec<String> {
    let mut shares: Vec<_> = run.confirmed_faults().map(|fault| Share::new(run, fault)).collect();
    let mut far_from_faults = 0;
    for time in milestone.times(affected) {
        match shares.iter().map(|share| share.distance(time)).min() {
            None => return Vec::new(),
            Some(least) if least > NEAR_NS => far_from_faults += 1,
            // Faults can overlap, and an operation then counts for each.
            Some(least) => {
                let nearest = shares.iter_mut().filter(|share| share.distance(time) == least);
                nearest.for_each(|share| share.times.push(time));
            }
        }
    }
    shares.retain(|share| !share.times.is_empty());
    shares.sort_by_key(|share| Reverse(share.times.len()));
    let (named, others) = shares.split_at(shares.len().min(FAULTS_NAMED));

    let wording = Wording { affected, milestone };
    let mut notes: Vec<_> = named.iter().map(|share| wording.note_on(share)).collect();
    if !others.is_empty() {
        let is_theirs = |time: &i64| others.iter().any(|share| share.times.contains(time));
        let listed = milestone.times(affected).into_iter().filter(is_theirs).count();
        let faults = counted(others.len() as u64, "other fault", "other faults");
        notes.push(format!("{} during or near {faults}.", wording.opening(listed)));
    }
    if far_from_faults > 0 {
        let (opening, near) = (wording.opening(far_from_faults), seconds(NEAR_NS as i64));
        notes.push(format!("{opening} more than {near} s from any confirmed fault."));
    }
    notes
}

#[cfg(test)]
mod tests {
    use qcjepsen_checker::EventType::{self, Info, Ok};

    use super::*;
    use crate::samples::{fault, history, loss, report, run, unhealed};

    /// The notes after the count, on operations of a millisecond that end at these times.
    fn told(f: &str, outcome: EventType, ends_ms: &[i64], faults: Vec<Fault>) -> Vec<String> {
        let history = history(ends_ms.iter().map(|&end| (f, outcome, end - 1, end)));
        let mut report = report(&history, vec![loss(&history, "were lost")], Some(run(faults)));
        report.anomalies.remove(0).notes.into_iter().skip(1).collect()
    }

    #[test]
    fn operations_are_counted_during_before_after_and_far_from_a_fault() {
        assert_eq!(
            told("add", Ok, &[97, 99, 110, 120, 200, 450, 9000], vec![fault(100, 200)]),
            [
                "3 of them were acknowledged while r2 was down (kill-one, 0.100 s to 0.200 s); \
                 2 within 3.00 ms before that fault; 1 within 250 ms after that fault.",
                "1 of them was acknowledged more than 2 s from any confirmed fault.",
            ]
        );
    }

    #[test]
    fn reads_are_answered_and_operations_without_an_answer_are_placed_by_their_start() {
        let first = |f, outcome| told(f, outcome, &[100], vec![fault(100, 200)]).remove(0);
        assert!(first("read", Ok).starts_with("1 of them was answered while r2 was down"));
        assert!(
            first("add", Info).starts_with("1 of them began within 1.00 ms before r2 was down")
        );
    }

    #[test]
    fn counts_from_a_sample_are_scaled_up_and_called_estimates() {
        let ends: Vec<i64> = (1..=4000).collect();
        assert_eq!(
            told("add", Ok, &ends, vec![fault(0, 3000)]),
            ["About 3,000 of them were acknowledged while r2 was down (kill-one, 0.000 s to \
              3.000 s); about 1,000 within 1.00 s after that fault."]
        );
    }

    #[test]
    fn the_faults_with_the_most_operations_are_named_and_the_others_counted() {
        let faults = (0..5).map(|n| fault(n * 100, n * 100 + 50)).collect();
        let notes = told("add", Ok, &[10, 110, 210, 310, 410, 420], faults);
        assert!(notes[0].starts_with("2 of them") && notes[0].contains("0.400 s to"), "{notes:?}");
        assert_eq!(notes[3..], ["2 of them were acknowledged during or near 2 other faults."]);
    }

    #[test]
    fn a_fault_lasts_beyond_a_failed_heal_and_an_unconfirmed_one_is_not_blamed() {
        assert_eq!(
            told("add", Ok, &[9000], vec![unhealed(fault(100, 200))]),
            ["1 of them was acknowledged while r2 was down \
              (kill-one, from 0.100 s, and its heal failed)."]
        );
        let unconfirmed = Fault { confirmed: false, ..fault(100, 200) };
        assert_eq!(told("add", Ok, &[150], vec![unconfirmed]), [""; 0]);
    }

    #[test]
    fn the_notes_follow_the_count_that_they_refer_to() {
        let history = history([("add", Ok, 110, 111)]);
        let anomaly = loss(&history, "were lost").with_note("1 of 2 were lost.").with_note("More.");
        let report = report(&history, vec![anomaly], Some(run(vec![fault(100, 200)])));
        assert_eq!(
            report.anomalies[0].explanation,
            "lost element\n  It is gone.\n  1 of 2 were lost.\n  1 of them was acknowledged while \
             r2 was down (kill-one, 0.100 s to 0.200 s).\n  More."
        );
    }
}
