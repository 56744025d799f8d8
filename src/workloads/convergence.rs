//! Demands that the replicas of a causal store end up with every write.
//!
//! No finite history breaks a causal model by being late, so the checker cannot see that replicas
//! never share their writes. Only a run can, by waiting.

use std::collections::BTreeMap;

use qcjepsen_checker::{Anomaly, AnomalyKind, ModelName, Value};

use super::workload::{Round, Step};
use crate::system::Request;

const MOST_ANOMALIES: usize = 10;

/// What the final reads of one key must come to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Convergence {
    /// One value at all replicas, and not the initial one if a write was acknowledged.
    SameValue,
    /// Only the latter: the weaker models let replicas order concurrent writes differently for ever.
    NoneLeftEmpty,
}

/// A key whose replicas have not converged.
struct Straggler<'a> {
    key: &'a Value,
    /// What each node read.
    answers: Vec<(&'a str, &'a Value)>,
    acknowledged: Option<Value>,
}

impl Convergence {
    /// The most that any of the models asks for; `None` if none is causal.
    pub fn of(models: &[ModelName]) -> Option<Self> {
        let is_weak =
            |model: &ModelName| matches!(model, ModelName::Causal | ModelName::CausalMemory);
        if models.contains(&ModelName::CausalConvergence) {
            Some(Self::SameValue)
        } else {
            models.iter().any(is_weak).then_some(Self::NoneLeftEmpty)
        }
    }

    /// Reads the keys again that have not converged, until the recovery limit has passed.
    ///
    /// `acknowledged` gives the last value whose write to a key succeeded.
    pub fn demand(self, round: &Round, acknowledged: impl Fn(&Value) -> Option<Value>) -> Step {
        let mut by_key: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (read, value) in &round.answers {
            let node = read.node.as_deref().unwrap_or_default();
            by_key.entry(&read.key).or_default().push((node, value));
        }
        let stragglers: Vec<_> = by_key
            .into_iter()
            .map(|(key, answers)| Straggler { key, answers, acknowledged: acknowledged(key) })
            .filter(|key| key.misses_a_write() || (self == Self::SameValue && key.differs()))
            .collect();
        if stragglers.is_empty() {
            Step::Done
        } else if round.is_overdue {
            let explained = stragglers.iter().map(|key| key.anomaly(stragglers.len()));
            Step::Violations(explained.take(MOST_ANOMALIES).collect())
        } else {
            round.ask_each_node(stragglers.iter().map(|it| Request::query("read", it.key.clone())))
        }
    }
}

impl Straggler<'_> {
    fn misses_a_write(&self) -> bool {
        self.acknowledged.is_some() && self.answers.iter().any(|(_, value)| value.is_null())
    }

    fn differs(&self) -> bool {
        self.answers.windows(2).any(|pair| pair[0].1 != pair[1].1)
    }

    fn anomaly(&self, stragglers: usize) -> Anomaly {
        let (kind, what, conclusion) = if self.differs() {
            (AnomalyKind::Divergence, "divergence", "The replicas still differed")
        } else {
            (AnomalyKind::LostUpdate, "lost write", "No replica had the write")
        };
        let conclusion = format!(
            "{conclusion} when the load had stopped, no fault stood, and --recovery-limit had passed."
        );
        let title = format!("{what} on key {}", self.key);
        let mut anomaly = Anomaly::new(kind, self.key.clone(), title, conclusion);
        if let Some(value) = &self.acknowledged {
            anomaly = anomaly.with_step(format!("a write of {value} was acknowledged"), []);
        }
        for (node, value) in &self.answers {
            anomaly = anomaly.with_step(format!("the last read at {node} got {value}"), []);
        }
        match stragglers {
            1 => anomaly,
            _ => anomaly.with_note(format!("In all, {stragglers} keys had not converged.")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn step(rule: Convergence, values: [Option<i64>; 2], is_overdue: bool) -> Step {
        let mut round = Round { is_overdue, ..Round::first(["a", "b"]) };
        let reads = round.nodes.iter().map(|node| Request::query("read", 7).at(node));
        round.answers = reads.zip(values.map(Value::from)).collect();
        rule.demand(&round, |_| Some(1.into()))
    }

    #[test]
    fn replicas_get_until_the_limit_to_agree_on_a_written_value() {
        use AnomalyKind::{Divergence, LostUpdate};
        use Convergence::{NoneLeftEmpty, SameValue};

        for (rule, values, wanted) in [
            (SameValue, [Some(1), Some(1)], None),
            (SameValue, [Some(1), Some(2)], Some(Divergence)),
            (SameValue, [None, None], Some(LostUpdate)),
            (NoneLeftEmpty, [Some(1), Some(2)], None),
            (NoneLeftEmpty, [Some(1), None], Some(Divergence)),
        ] {
            match (step(rule, values, false), step(rule, values, true), wanted) {
                (Step::Done, Step::Done, None) => {}
                (Step::Ask(reads), Step::Violations(found), Some(kind)) => {
                    assert_eq!((reads.len(), found[0].kind), (2, kind));
                }
                other => panic!("{rule:?} {values:?}: {other:?}"),
            }
        }
    }
}
