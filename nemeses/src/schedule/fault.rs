//! One line of `schedule.json`.

use serde::{Deserialize, Serialize};

use crate::action::Action;
use crate::family::Entry;
use crate::nemesis::Nemesis;

/// One fault of a schedule. Times count from the start of the load.
///
/// The fields after `action` let it wait for the system. Without them it keeps to its times.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PlannedFault {
    /// The name of its nemesis.
    pub nemesis: String,
    /// When it begins, at the earliest.
    pub start_ms: u64,
    /// Less `start_ms`, how long it stands at the least.
    pub end_ms: u64,
    /// Lanes run side by side.
    pub lane: String,
    /// It begins only once the earlier rounds of its lane have healed, however late that is.
    pub round: u64,
    /// What it does.
    pub action: Action,
    /// How long the system must have served, since the lane's last heal, before it begins.
    #[serde(default, skip_serializing_if = "is_default")]
    pub calm_ms: u64,
    /// How much longer it may stand while the system has not yet reacted to it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub patience_ms: u64,
    /// How many replicas it takes out of the minority that may be lost.
    #[serde(default, skip_serializing_if = "is_default")]
    pub minority_taken: usize,
    /// It strikes right after an acknowledged write, with no other operation under way.
    #[serde(default, skip_serializing_if = "is_default")]
    pub after_write: bool,
    /// It aims when its round begins, and stands until the round's other faults have healed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub rides: bool,
    /// Only `all` asked for it, so a run can pass without it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub optional: bool,
    /// It stands from before the first request until every other fault has healed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub throughout: bool,
    /// How long the system must have served after its round before the load may end.
    #[serde(default, skip_serializing_if = "is_default")]
    pub last_calm_ms: u64,
    /// If this replica leads when the fault aims, the action that takes the place of `action`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub if_leading: Option<(String, Action)>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl PlannedFault {
    /// A fault of round 0 that waits for nothing.
    pub(super) fn new(nemesis: &str, action: Action) -> Self {
        Self {
            nemesis: nemesis.into(),
            start_ms: 0,
            end_ms: 0,
            lane: String::new(),
            round: 0,
            action,
            calm_ms: 0,
            patience_ms: 0,
            minority_taken: 0,
            after_write: false,
            rides: false,
            optional: false,
            throughout: false,
            last_calm_ms: 0,
            if_leading: None,
        }
    }

    /// The fault that carries it out; `None` if no nemesis of the catalogue knows its action.
    pub fn to_nemesis(&self, catalog: &[&'static Entry]) -> Option<Box<dyn Nemesis>> {
        let entry = catalog.iter().find(|entry| entry.name == self.nemesis);
        let is_built_in = !matches!(self.action, Action::Custom(_));
        entry
            .and_then(|entry| entry.family().nemesis(&self.action))
            .or_else(|| is_built_in.then(|| self.action.nemesis()))
    }
}
