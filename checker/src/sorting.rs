//! Stable sorts that are compiled once.
//!
//! Each call of `sort_by_key` with a closure of its own compiles the whole algorithm again, which
//! only a hot path repays.

use crate::Operation;

/// For lists that are short or seldom sorted. It sorts the ranks, and all callers share that code.
pub(crate) fn sort_by_rank<T>(items: &mut [T], rank: impl FnMut(&T) -> usize) {
    items.sort_by_cached_key(rank);
}

/// Also drops the repeats of an operation.
pub(crate) fn sort_distinct_by_invocation(operations: &mut Vec<&Operation>) {
    sort_by_invocation(operations);
    operations.dedup_by_key(|operation| operation.invoke_event());
}

pub(crate) fn sort_by_invocation(operations: &mut [&Operation]) {
    operations.sort_by_key(|operation| operation.invoke_event());
}

/// Those that never completed come first.
pub(crate) fn sort_by_completion(operations: &mut [&Operation]) {
    operations.sort_by_key(|operation| operation.complete_event());
}
