//! The isolation levels, as pairs of what is isolated and which order is kept.

use crate::{CheckOptions, CheckerOption, InputError};

pub(crate) const CONSISTENCY: CheckerOption = CheckerOption::valued(
    "consistency",
    "LEVEL",
    "The isolation level: read-uncommitted, read-committed, snapshot-isolation, repeatable-read or \
     serializable, alone or after strong-session- or strong- [default: strict-serializable]",
);

/// From the weakest up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Isolation {
    Uncommitted,
    Committed,
    Snapshot,
    Serializable,
}

/// From the weakest up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Ordering {
    Free,
    Session,
    Realtime,
}

/// Repeatable read differs from serializable only for predicates, and these workloads have none.
const ISOLATIONS: [(&str, Isolation); 5] = [
    ("serializable", Isolation::Serializable),
    ("repeatable-read", Isolation::Serializable),
    ("snapshot-isolation", Isolation::Snapshot),
    ("read-committed", Isolation::Committed),
    ("read-uncommitted", Isolation::Uncommitted),
];

const ORDERINGS: [(&str, Ordering); 3] =
    [("", Ordering::Free), ("strong-session-", Ordering::Session), ("strong-", Ordering::Realtime)];

const STRICT_NAME: &str = "strict-serializable";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Level {
    pub isolation: Isolation,
    pub ordering: Ordering,
}

impl Level {
    pub const STRICT: Self =
        Self { isolation: Isolation::Serializable, ordering: Ordering::Realtime };

    /// From the strongest isolation down, and within each from the weakest ordering up.
    pub fn all() -> impl Iterator<Item = Self> {
        use Isolation::{Committed, Serializable, Snapshot, Uncommitted};
        let forms = |isolation| ORDERINGS.map(|(_, ordering)| Self { isolation, ordering });
        [Serializable, Snapshot, Committed, Uncommitted].into_iter().flat_map(forms)
    }

    /// Each level under each of its names, the usual one first.
    pub fn named() -> impl Iterator<Item = (String, Self)> {
        ISOLATIONS.into_iter().flat_map(|(name, isolation)| {
            ORDERINGS.into_iter().rev().map(move |(prefix, ordering)| {
                let level = Self { isolation, ordering };
                match format!("{prefix}{name}") {
                    name if name == "strong-serializable" => (STRICT_NAME.into(), level),
                    name => (name, level),
                }
            })
        })
    }

    pub fn name(self) -> String {
        Self::named().find(|(_, level)| *level == self).map(|(name, _)| name).unwrap_or_default()
    }

    pub fn allows_dirty_reads(self) -> bool {
        self.isolation == Isolation::Uncommitted
    }

    /// Whether every history that meets this level meets the other.
    pub fn implies(self, other: Self) -> bool {
        self.isolation >= other.isolation && self.ordering >= other.ordering
    }

    /// The level that the options ask for, with the name that they give it. Elle takes a list, of
    /// which one level must imply the rest.
    pub fn asked(options: &CheckOptions) -> Result<(String, Self), InputError> {
        let Some(given) = options.named.get(CONSISTENCY.name) else {
            return Ok((STRICT_NAME.into(), Self::STRICT));
        };
        let text = given.as_text().map_or_else(|| given.to_string(), str::to_owned);
        let levels = text.split(',').map(Self::parse).collect::<Result<Vec<_>, _>>()?;
        let implies_all = |one: Self| levels.iter().all(|(_, other)| one.implies(*other));
        levels.iter().find(|(_, level)| implies_all(*level)).cloned().ok_or_else(|| {
            InputError::new(format!(
                "none of the consistency levels {text:?} implies the others; check one at a time"
            ))
        })
    }

    fn parse(text: &str) -> Result<(String, Self), InputError> {
        let wanted = match text.trim() {
            "strong-serializable" => STRICT_NAME,
            other => other,
        };
        Self::named().find(|(name, _)| name == wanted).ok_or_else(|| {
            let plain = ISOLATIONS.map(|(name, _)| name).join(", ");
            InputError::new(format!(
                "{wanted:?} is no consistency level; try {STRICT_NAME}, or one of {plain}, alone \
                 or after strong-session- or strong-"
            ))
        })
    }
}
