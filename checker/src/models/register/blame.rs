//! Names a flaw in a register's chains, and picks the fewest calls that show it.

use super::zones::{Chain, Flaw, Zones};
use crate::AnomalyKind;
use crate::linear::{
    Call, FINISHED_BEFORE, Finding, NONE, READ_BY, stale_finding, unwritten_finding,
};

/// How many calls are looked through for a plainer witness than the one at hand.
const MOST_CANDIDATES: usize = 4096;

impl Zones<'_> {
    pub(super) fn blame(&self, flaw: Flaw, culprit: u32) -> Finding {
        let call = |index| self.problem.call(index);
        let finding = match flaw {
            Flaw::Unwritten { needer } => {
                let value = call(needer).action.0;
                let calls = (call(needer), call(culprit));
                return unwritten_finding(
                    self.problem,
                    self.facts,
                    value,
                    calls,
                    self.writer(value),
                );
            }
            Flaw::Circle { member } => {
                let conclusion = format!(
                    "{} can only have come from updates that build on each other in a circle.",
                    self.facts.name(call(member).action.0)
                );
                Finding::new(AnomalyKind::NotLinearizable, call(culprit), conclusion)
                    .showing([call(member)])
            }
            Flaw::Fork { first, second } => {
                let name = self.facts.name(call(first).action.0);
                let conclusion = format!(
                    "Two updates both replaced {name}, which was there only once, so one of them was lost."
                );
                let witness = (!call(first).is_definite()).then(|| self.witness(first));
                Finding::new(AnomalyKind::LostUpdate, call(culprit), conclusion)
                    .showing([call(first), call(second)].into_iter().chain(witness))
            }
            Flaw::Superseded { successor } => {
                let (successor, witness) = (call(successor), self.witness(successor));
                let witness = if successor.precedes(&call(culprit)) { successor } else { witness };
                self.went_back(witness, call(culprit)).showing([successor])
            }
            Flaw::Interrupted { chain, member, other } => {
                let finding = self.interruption(chain, call(member), other);
                Finding { culprit: call(culprit), ..finding }.showing([call(culprit)])
            }
        };
        let shown = finding.shown.clone();
        shown.into_iter().fold(finding, |finding, call| {
            finding.with_arrow(self.writer(call.action.0), call, READ_BY)
        })
    }

    fn witness(&self, version: u32) -> Call {
        self.problem.call(self.versions[version as usize].witness)
    }

    /// `late` saw an old value, though `witness`, which had finished, wrote or read a newer one.
    fn went_back(&self, witness: Call, late: Call) -> Finding {
        if !self.problem.is_read(&witness) {
            return stale_finding(self.problem, self.facts, late.action.0, witness, late);
        }
        let (new, old) = (self.facts.name(witness.action.0), self.facts.name(late.action.0));
        let (kind, what) = match self.problem.is_read(&late) {
            true => (AnomalyKind::NewOldInversion, "read"),
            false => (AnomalyKind::LostUpdate, "update"),
        };
        let conclusion =
            format!("One read saw {new}, which is newer than {old}, yet a later {what} saw {old}.");
        Finding::new(kind, late, conclusion).with_arrow(witness, late, FINISHED_BEFORE)
    }

    fn interruption(&self, chain: u32, late: Call, other: u32) -> Finding {
        let first = self.problem.calls.get(self.chains[chain as usize].first as usize).copied();
        let Chain { first: other_first, last: other_last, .. } = self.chains[other as usize];
        let other_first = self.problem.calls.get(other_first as usize).copied();
        // A call that timed out counts only together with the one that saw it.
        let proof =
            (!self.problem.call(other_last).is_definite()).then(|| self.witness(other_last));
        let other_last = self.problem.call(other_last);
        // Each of these shows that the old value was in place by the time it completed.
        let anchors = [self.writer(late.action.0).filter(Call::is_definite).or(first), first];
        let is_write = |call: &Call| call.action.0 == NONE;
        let is_change = |call: &Call| call.action.1 != NONE;
        let plainest_first: [&dyn Fn(&Call) -> bool; 3] = [&is_write, &is_change, &|_| true];
        for is_wanted in plainest_first {
            for anchor in anchors {
                if let Some(witness) = self.between(anchor, &late, chain).find(is_wanted) {
                    return self.went_back(witness, late).with_arrow(
                        anchor,
                        witness,
                        FINISHED_BEFORE,
                    );
                }
            }
        }
        let anchor = anchors.into_iter().flatten().find(|anchor| anchor.precedes(&other_last));
        let finding = match other_first {
            Some(witness) if self.problem.is_read(&witness) || is_change(&other_last) => {
                self.went_back(witness, late)
            }
            _ => {
                let value = |call: Call| self.facts.name(call.action.0);
                let conclusion = format!(
                    "One client saw {} as the later value and another saw {}; no one order of the \
                     writes suits both.",
                    value(other_last),
                    value(late),
                );
                Finding::new(AnomalyKind::NotLinearizable, late, conclusion).with_arrow(
                    other_first,
                    late,
                    FINISHED_BEFORE,
                )
            }
        };
        finding.with_arrow(anchor, other_last, FINISHED_BEFORE).showing(proof)
    }

    /// Calls of other chains that begin after `anchor` completes and complete before `late` begins.
    fn between(&self, anchor: Option<Call>, late: &Call, chain: u32) -> impl Iterator<Item = Call> {
        let after = anchor.map_or(0, |anchor| anchor.complete);
        let position =
            |time| self.order.partition_point(|&call| self.problem.call(call).complete < time);
        let candidates = self.order.get(position(after)..position(late.invoke)).unwrap_or_default();
        let of_other_chains = candidates.iter().take(MOST_CANDIDATES).filter(move |&&call| {
            let version = self.versions.get(self.version_of(call) as usize);
            version.is_some_and(|version| {
                version.chain != chain && (version.chain as usize) < self.chains.len()
            })
        });
        of_other_chains.map(|&call| self.problem.call(call)).filter(move |call| call.invoke > after)
    }
}
