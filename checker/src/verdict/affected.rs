//! How far a violation reaches beyond its counterexample.

use qcjepsen_support::grouped;
use serde::{Deserialize, Serialize};

use crate::Operation;
use crate::sorting::sort_by_invocation;

/// The operations that met one fate, such as all the acknowledged adds that were lost.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Affected {
    /// The words that follow "3 of 120", such as "acknowledged adds were lost".
    pub label: String,
    /// How many operations met this fate.
    pub total: usize,
    /// How many could have.
    pub out_of: usize,
    /// In the order of their invocations. Beyond [`Affected::MOST_LISTED`] they are an even sample
    /// that keeps the first and the last.
    pub operations: Vec<AffectedOperation>,
}

/// Where an operation stands in its history.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AffectedOperation {
    /// The position of the invocation, from 0.
    pub event: usize,
    /// When it began, in nanoseconds, if the history has times.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub start: Option<i64>,
    /// When it completed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub end: Option<i64>,
}

impl Affected {
    /// The bound on [`Affected::operations`].
    pub const MOST_LISTED: usize = 1000;

    /// Counts all the operations, given in any order, and lists a bounded number of them.
    pub fn new<'h>(
        label: impl Into<String>,
        operations: impl IntoIterator<Item = &'h Operation>,
        out_of: usize,
    ) -> Self {
        let mut all: Vec<&Operation> = operations.into_iter().collect();
        sort_by_invocation(&mut all);
        let total = all.len();
        if total > Self::MOST_LISTED {
            let sampled = |place: usize| all[place * (total - 1) / (Self::MOST_LISTED - 1)];
            all = (0..Self::MOST_LISTED).map(sampled).collect();
        }
        let listed = all.into_iter().map(|operation| AffectedOperation {
            event: operation.invoke_event(),
            start: operation.invoke_time(),
            end: operation.complete_time(),
        });
        Self { label: label.into(), total, out_of, operations: listed.collect() }
    }

    /// Such as "3 of 120 acknowledged adds were lost".
    pub fn sentence(&self) -> String {
        format!("{} of {} {}", grouped(self.total as u64), grouped(self.out_of as u64), self.label)
    }
}
