//! The kinds of anomaly that an entry may expect.

use qcjepsen_checker::{AnomalyKind, Checker};

use super::source::{Item, Source};
use crate::error::{Result, unknown_name};

/// Gathered over all cells of an entry's matrix, since they share one list of `kinds`.
pub(super) struct PossibleKinds {
    names: Vec<String>,
    allows_any: bool,
}

impl PossibleKinds {
    /// Starts with the kinds that any entry may name.
    pub fn new() -> Self {
        let names = AnomalyKind::ALL.iter().map(|kind| kind.name().into()).collect();
        Self { names, allows_any: false }
    }

    /// For a cell whose kinds are not known.
    pub fn allow_any(&mut self) {
        self.allows_any = true;
    }

    /// A checker that declares no kinds may report any.
    pub fn add_those_of(&mut self, checker: &dyn Checker) {
        let declared = checker.anomaly_kinds();
        self.allows_any |= declared.is_empty();
        for kind in declared {
            if !self.names.iter().any(|name| name == kind) {
                self.names.push(kind.into());
            }
        }
    }

    /// A kind that no run can show would fail the suite only after all its runs.
    pub fn refuse_others<'a>(&self, source: &Source<'a>, kinds: &Item<'a>) -> Result<()> {
        for item in source.one_or_more(kinds)? {
            let kind = source.text(item)?;
            if !self.allows_any && !self.names.iter().any(|name| name == kind) {
                let known = self.names.iter().map(String::as_str);
                let problem = unknown_name("kind of anomaly for this entry", kind, known);
                return Err(source.refuse(item, problem));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use qcjepsen_checker::ModelName;

    use super::*;

    #[test]
    fn only_a_checker_that_declares_no_kinds_allows_any() {
        let source = Source { path: Path::new("trial.toml"), text: "kinds = ['G1a']" };
        let table = source.parse().unwrap();
        let allows = |checker: &dyn Checker| {
            let mut possible = PossibleKinds::new();
            possible.add_those_of(checker);
            possible.refuse_others(&source, table.get("kinds").unwrap()).is_ok()
        };
        assert!(!allows(&ModelName::Set));
        assert!(allows(&ModelName::Other));
    }
}
