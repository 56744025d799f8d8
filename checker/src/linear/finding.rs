//! A violation on one key, as data.

use super::call::{Call, Time};
use crate::AnomalyKind;

pub(crate) const READ_BY: &str = "read by";
pub(crate) const FINISHED_BEFORE: &str = "finished before";

/// Which operations a counterexample needs beyond those that the finding shows.
#[derive(Clone, Debug)]
pub(crate) enum Support {
    None,
    /// Whatever the shown ones can have seen.
    Sources,
    /// Some of these calls, and whatever they can have seen. It took `work` to refute them.
    Search {
        calls: Vec<u32>,
        work: u64,
    },
    /// Whatever these calls can have seen.
    Calls(Vec<u32>),
}

#[derive(Clone, Debug)]
pub(crate) struct Finding {
    pub kind: AnomalyKind,
    /// The call whose answer makes the violation certain.
    pub culprit: Call,
    pub shown: Vec<Call>,
    pub arrows: Vec<(Call, Call, &'static str)>,
    pub conclusion: String,
    pub support: Support,
}

impl Finding {
    pub fn new(kind: AnomalyKind, culprit: Call, conclusion: impl Into<String>) -> Self {
        let (shown, conclusion) = (vec![culprit], conclusion.into());
        Self { kind, culprit, shown, arrows: Vec::new(), conclusion, support: Support::Sources }
    }

    pub fn time(&self) -> Time {
        self.culprit.complete
    }

    pub fn showing(mut self, calls: impl IntoIterator<Item = Call>) -> Self {
        self.shown.extend(calls);
        self
    }

    /// Shows both calls. Without the first, or if they are the same, there is no arrow.
    pub fn with_arrow(
        mut self,
        from: impl Into<Option<Call>>,
        to: Call,
        label: &'static str,
    ) -> Self {
        let from = from.into().filter(|from| from.operation != to.operation);
        self.arrows.extend(from.map(|from| (from, to, label)));
        self.showing(from.into_iter().chain([to]))
    }
}

/// What is wrong with one key.
#[derive(Debug)]
pub(crate) struct Findings {
    /// Earliest first; empty if the key is linearizable.
    pub list: Vec<Finding>,
    /// Some call was left unjudged, or was found wrong and is not in the list.
    pub may_be_more: bool,
}

impl Findings {
    pub const NONE: Self = Self { list: Vec::new(), may_be_more: false };

    /// From a search that ends at the first violation that it meets.
    pub fn first_only(finding: Finding) -> Self {
        Self { list: vec![finding], may_be_more: true }
    }
}
