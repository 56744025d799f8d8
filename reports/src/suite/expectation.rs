//! What an entry of a suite expects, and which runs bear that out.

use qcjepsen_checker::{AnomalyKind, Validity};
use serde::{Deserialize, Serialize};

use super::run::RunSummary;
use crate::words::counted;

/// What an entry of a suite expects of its runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "ExpectationJson", into = "ExpectationJson")]
#[non_exhaustive]
pub enum Expectation {
    /// Every seed passes.
    Valid,
    /// Enough seeds show an anomaly.
    Invalid {
        /// The kinds that count; any kind when empty.
        kinds: Vec<AnomalyKind>,
        /// How many seeds have to show one.
        at_least: usize,
    },
    /// Like [`Expectation::Invalid`], and the same in JSON, where some kind is a checker's own.
    InvalidByName {
        /// The names of the kinds that count.
        kinds: Vec<String>,
        /// How many seeds have to show one.
        at_least: usize,
    },
}

impl Expectation {
    /// Expects one of these kinds, or any if there are none, on `at_least` seeds. Gives
    /// [`Expectation::Invalid`] where that can hold the kinds.
    pub fn invalid(kind_names: Vec<String>, at_least: usize) -> Self {
        match kind_names.iter().map(|name| AnomalyKind::from_name(name)).collect() {
            Some(kinds) => Self::Invalid { kinds, at_least },
            None => Self::InvalidByName { kinds: kind_names, at_least },
        }
    }

    /// The names of the kinds that count. Empty where any does, or a pass is expected.
    pub fn kind_names(&self) -> Vec<&str> {
        match self {
            Self::Valid => Vec::new(),
            Self::Invalid { kinds, .. } => kinds.iter().map(|kind| kind.name()).collect(),
            Self::InvalidByName { kinds, .. } => kinds.iter().map(String::as_str).collect(),
        }
    }

    /// How many seeds have to show a violation; `None` where a pass is expected.
    pub fn violations_needed(&self) -> Option<usize> {
        match self {
            Self::Valid => None,
            Self::Invalid { at_least, .. } | Self::InvalidByName { at_least, .. } => {
                Some(*at_least)
            }
        }
    }

    /// Whether the run went as expected: it passed, or it found a violation that counts.
    pub fn is_shown_by(&self, run: &RunSummary) -> bool {
        if *self == Self::Valid {
            return run.valid == Some(Validity::Valid);
        }
        let wanted = self.kind_names();
        run.valid == Some(Validity::Invalid)
            && (wanted.is_empty() || run.found_kinds().iter().any(|kind| wanted.contains(kind)))
    }

    pub(super) fn in_words(&self) -> String {
        let Some(at_least) = self.violations_needed() else { return "valid on every seed".into() };
        let kinds = self.kind_names();
        let what = if kinds.is_empty() { "an anomaly".into() } else { kinds.join(" or ") };
        format!("{what} on at least {}", counted(at_least as u64, "seed", "seeds"))
    }
}

/// An [`Expectation`] as it is stored, with names for both sorts of kind.
#[derive(Serialize, Deserialize)]
#[serde(tag = "verdict", rename_all = "lowercase")]
enum ExpectationJson {
    Valid,
    Invalid { kinds: Vec<String>, at_least: usize },
}

impl From<Expectation> for ExpectationJson {
    fn from(expectation: Expectation) -> Self {
        let kinds = expectation.kind_names().into_iter().map(String::from).collect();
        match expectation.violations_needed() {
            Some(at_least) => Self::Invalid { kinds, at_least },
            None => Self::Valid,
        }
    }
}

impl From<ExpectationJson> for Expectation {
    fn from(json: ExpectationJson) -> Self {
        match json {
            ExpectationJson::Valid => Self::Valid,
            ExpectationJson::Invalid { kinds, at_least } => Self::invalid(kinds, at_least),
        }
    }
}
