//! The reads that say what is left of a set in the end.

use super::strictness::Strictness;
use crate::Operation;
use crate::checkers::keyed::{Vantage, last_finals};
use crate::sorting::{sort_by_invocation, sort_distinct_by_invocation};

/// Both lists are in the order of the invocations.
pub(super) struct LastReads<'h> {
    /// The last read to begin, and the last final read of each node.
    pub closing: Vec<&'h Operation>,
    /// Final reads that were repeated without an answer, so their node may have caught up since.
    pub outdated: Vec<&'h Operation>,
}

impl<'h> LastReads<'h> {
    pub fn of(
        answered: &[&'h Operation],
        unanswered: &[&'h Operation],
        strictness: Strictness,
    ) -> Self {
        let retries = last_finals(unanswered);
        // Where no read may lag, there is nothing to catch up with.
        let is_outdated = |read: &&Operation| {
            strictness != Strictness::EveryRead
                && retries.get(&Vantage::of(read)).is_some_and(|retry| read.precedes(retry))
        };
        let (mut outdated, mut closing): (Vec<&Operation>, Vec<&Operation>) =
            last_finals(answered).into_values().partition(is_outdated);
        let stands = |read: &&&Operation| {
            strictness == Strictness::Acknowledged
                || outdated.iter().all(|other| other.invoke_event() != read.invoke_event())
        };
        closing.extend(answered.last().filter(stands));
        if strictness == Strictness::Acknowledged {
            // This is the one that Jepsen's `set` judges.
            closing.extend(answered.iter().max_by_key(|read| read.complete_event()));
        }
        sort_distinct_by_invocation(&mut closing);
        sort_by_invocation(&mut outdated);
        Self { closing, outdated }
    }
}
