//! Collects anomalies and doubts, a few of each kind.

use std::collections::BTreeMap;

use crate::sorting::sort_by_rank;
use crate::{Anomaly, AnomalyKind, Verdict};

/// One bug shows in thousands of reads, and each explanation costs a walk through the history.
const MAX_PER_KIND: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Doubt {
    Limit,
    NothingRead,
    AmountsClash,
    HiddenUpdate,
    SearchTooLarge,
    LateUpdate,
    EarlyFinalRead,
    AccountNotRead,
}

#[derive(Default)]
pub(super) struct Tally {
    anomalies: Vec<(usize, Anomaly)>,
    anomaly_counts: BTreeMap<AnomalyKind, usize>,
    doubts: BTreeMap<Doubt, (String, usize)>,
}

impl Tally {
    /// Counts the anomaly, and explains it unless enough of its kind are, or one on its account.
    pub fn anomaly(
        &mut self,
        kind: AnomalyKind,
        account: usize,
        explain: impl FnOnce() -> Anomaly,
    ) {
        *self.anomaly_counts.entry(kind).or_default() += 1;
        let mut alike = self.anomalies.iter().filter(|(_, anomaly)| anomaly.kind == kind);
        if alike.clone().count() < MAX_PER_KIND && alike.all(|(other, _)| *other != account) {
            self.anomalies.push((account, explain()));
        }
    }

    pub fn doubt(&mut self, doubt: Doubt, reason: impl FnOnce() -> String) {
        let (_, count) = self.doubts.entry(doubt).or_insert_with(|| (reason(), 0));
        *count += 1;
    }

    pub fn into_verdict(mut self) -> Verdict {
        let found_count: usize = self.anomaly_counts.values().sum();
        let has_more_anomalies =
            found_count > 0 && (found_count > self.anomalies.len() || !self.doubts.is_empty());
        let mut verdict = Verdict { has_more_anomalies, ..Verdict::default() };
        sort_by_rank(&mut self.anomalies, |(_, anomaly)| {
            usize::from(anomaly.kind != AnomalyKind::Divergence)
        });
        for (_, anomaly) in self.anomalies {
            verdict.anomalies.push(match self.anomaly_counts.remove(&anomaly.kind) {
                Some(count @ 2..) => {
                    anomaly.with_note(format!("The history holds {count} anomalies of this kind."))
                }
                _ => anomaly,
            });
        }
        for (reason, count) in self.doubts.into_values() {
            verdict.doubts.push(match count {
                1 => reason,
                _ => format!("{reason} (and {} more like it)", count - 1),
            });
        }
        verdict
    }
}
