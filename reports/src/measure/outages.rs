//! Finds the stretches in which the system served nobody.
//!
//! Idle time shows nothing, so an outage needs a request that waits, or requests that keep failing.

use std::ops::Range;

use qcjepsen_checker::Outcome;

use super::figures::Outage;
use super::stretches::{Timed, merged};

const SHORTEST_OUTAGE_NS: u64 = 250_000_000;
/// So many requests in a row have to go unserved before the rests between them count as outage.
const FEWEST_IN_A_STREAK: usize = 3;
/// A longer rest ends a streak.
const LONGEST_REST_NS: i64 = 1_000_000_000;

pub(super) fn find(timed: &Timed) -> Vec<Outage> {
    let mut successes: Vec<_> = timed
        .iter()
        .filter(|(_, operation)| operation.outcome() == Outcome::Ok)
        .filter_map(|(_, operation)| operation.complete_time())
        .collect();
    successes.sort_unstable();
    let last_event =
        timed.iter().map(|(time, operation)| operation.complete_time().unwrap_or(*time));

    let mut outages = Vec::new();
    let mut later = timed;
    for end in successes.into_iter().chain(last_event.max()) {
        let since_last_success = later.iter().take_while(|&&(time, _)| time < end).count();
        let (requests, rest) = later.split_at(since_last_success);
        later = rest;
        if requests.first().is_some_and(|&(start, _)| is_long(&(start..end))) {
            let stretches = unserved(requests, end).into_iter();
            outages.extend(stretches.map(|Range { start, end }| Outage { start, end }));
        }
    }
    outages
}

fn is_long(stretch: &Range<i64>) -> bool {
    !stretch.is_empty() && stretch.end.abs_diff(stretch.start) >= SHORTEST_OUTAGE_NS
}

/// The outages that these requests show. Nothing succeeded from the first of them until `end`.
fn unserved(requests: &Timed, end: i64) -> Vec<Range<i64>> {
    let (mut stretches, mut failures) = (Vec::new(), Vec::new());
    for &(start, operation) in requests {
        let wait = start..operation.complete_time().unwrap_or(end).min(end);
        if operation.outcome() != Outcome::Ok {
            failures.push(wait.clone());
        }
        stretches.push(wait);
    }
    stretches.extend(streaks(&failures));
    merged(stretches).into_iter().filter(is_long).collect()
}

/// From the first to the last of each series of failures that is long enough.
fn streaks(failures: &[Range<i64>]) -> impl Iterator<Item = Range<i64>> {
    let mut series: Vec<(Range<i64>, usize)> = Vec::new();
    for failure in failures {
        match series.last_mut() {
            Some((stretch, length))
                if failure.start.saturating_sub(stretch.end) <= LONGEST_REST_NS =>
            {
                stretch.end = stretch.end.max(failure.end);
                *length += 1;
            }
            _ => series.push((failure.clone(), 1)),
        }
    }
    series
        .into_iter()
        .filter(|&(_, length)| length >= FEWEST_IN_A_STREAK)
        .map(|(stretch, _)| stretch)
}
