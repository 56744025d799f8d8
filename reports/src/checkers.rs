//! What a report keeps of the checkers that judged its history.

use std::fmt;

use qcjepsen_checker::{Checker, History, Operation};
use serde::{Deserialize, Serialize};

/// One checker, in its own words.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CheckerFacts {
    /// Such as `set-full`.
    pub name: String,
    /// One line on what it checks.
    pub summary: String,
    /// What a valid verdict proves. It is given whatever the verdict.
    pub pass_sentence: String,
}

impl CheckerFacts {
    pub(crate) fn of(checker: &dyn Checker) -> Self {
        Self {
            name: checker.name().into(),
            summary: checker.summary().into(),
            pass_sentence: checker.pass_sentence().into(),
        }
    }

    /// The name, and the summary where that says more.
    pub(crate) fn in_words(&self) -> String {
        if self.summary == self.name {
            self.name.clone()
        } else {
            format!("{}: {}", self.name, self.summary)
        }
    }
}

/// The operations of one history that only read.
#[derive(Clone)]
pub(crate) struct Reads {
    /// By the position of the invocation.
    is_read: Vec<bool>,
}

impl Reads {
    /// One checker's word is enough, since a checker that does not say calls nothing a read.
    pub(crate) fn told_by(checkers: &[&dyn Checker], history: &History) -> Self {
        let operations = history.operations();
        let last_invocation = operations.iter().map(Operation::invoke_event).max();
        let mut is_read = vec![false; last_invocation.map_or(0, |last| last + 1)];
        for operation in operations {
            is_read[operation.invoke_event()] =
                checkers.iter().any(|checker| checker.only_reads(operation));
        }
        Self { is_read }
    }

    pub(crate) fn contains(&self, operation: &Operation) -> bool {
        self.is_read.get(operation.invoke_event()) == Some(&true)
    }
}

/// A flag for each event would drown the report that holds them.
impl fmt::Debug for Reads {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Reads").finish_non_exhaustive()
    }
}
