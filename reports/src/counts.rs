//! Operations counted by outcome.

use qcjepsen_checker::Outcome;
use serde::{Deserialize, Serialize};

use crate::words::count;

/// How many operations had each outcome.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OperationCounts {
    /// Those that took effect.
    pub ok: u64,
    /// Those that certainly took none.
    pub fail: u64,
    /// Those whose outcome is unknown, or that never completed.
    pub info: u64,
}

impl OperationCounts {
    pub(crate) fn add(&mut self, outcome: Outcome) {
        match outcome {
            Outcome::Ok => self.ok += 1,
            Outcome::Fail => self.fail += 1,
            Outcome::Info => self.info += 1,
        }
    }

    pub(crate) fn in_words(self) -> String {
        format!("{} ok, {} fail, {} info", count(self.ok), count(self.fail), count(self.info))
    }

    pub(crate) fn total(self) -> u64 {
        self.ok + self.fail + self.info
    }
}
