//! Entries whose runs are hunts.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::time::Duration;

use qcjepsen_checker::{Anomaly, AnomalyKind, Validity};
use qcjepsen_reports::{HuntFinding, HuntSummary, Report, RunSummary};
use qcjepsen_support::flag_words;
use regex::Regex;

use super::folder::read_part;
use crate::hunt::Given;
use crate::settings::Settings;
use crate::store::REPORT;

#[derive(Default)]
pub(crate) struct HuntRecipe {
    pub budget: Duration,
    /// The entry gives these flags, perhaps with the values that `test` has by default.
    pub has_rate: bool,
    pub has_nemesis: bool,
    /// Only a finding counts whose kinds, explanation, faults and command it matches.
    pub sign: Option<Regex>,
}

impl HuntRecipe {
    /// Those of `qcjepsen`.
    pub fn arguments(&self, settings: &Settings) -> Vec<String> {
        let Self { has_rate, has_nemesis, .. } = *self;
        let given = Given { settings: settings.clone(), has_rate, has_nemesis, ..Given::default() };
        let mut words = [vec!["hunt".into()], given.arguments()].concat();
        words.extend(flag_words("budget", &humantime::format_duration(self.budget).to_string()));
        words.extend(self.sign.iter().map(|_| "--keep-going".into()));
        words
    }

    /// A verdict for another budget or sign does not stand for this one's.
    pub fn fingerprint(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        (self.budget, self.sign.as_ref().map(Regex::as_str)).hash(&mut hasher);
        hasher.finish()
    }

    /// One run can show several bugs, and the finding explains only the first.
    fn counts(&self, finding: &HuntFinding, hunt: &Path) -> bool {
        let HuntFinding { kind, explanation, faults, command, folder, .. } = finding;
        let report: Option<Report> = read_part(&hunt.join(folder), REPORT).ok();
        let anomalies = report.iter().flat_map(|report| &report.anomalies);
        let others = Vec::from_iter(anomalies.map(Anomaly::kind_name)).join(" ");
        let text = format!("{kind} {others}\n{explanation}\n{}\n{command}", faults.join("\n"));
        self.sign.as_ref().is_none_or(|sign| sign.is_match(&text))
    }

    /// Whether the hunt in this folder has found and replayed what it is for.
    pub fn is_done(&self, folder: &Path) -> bool {
        let is_final = |finding: &HuntFinding| finding.replays > 0 && self.counts(finding, folder);
        summary_in(folder).is_some_and(|summary| summary.findings().any(is_final))
    }

    /// A hunt that `has_ended` in order has a verdict even without a finding.
    pub fn complete(
        &self,
        run: &mut RunSummary,
        (folder, hunt): (&Path, &HuntSummary),
        has_ended: bool,
    ) {
        run.page = Some("index.html".into());
        if let Some(finding) = hunt.findings().find(|finding| self.counts(finding, folder)) {
            run.valid = Some(Validity::Invalid);
            run.kinds = vec![AnomalyKind::from_name(&finding.kind).unwrap_or(AnomalyKind::Other)];
            run.kind_names = vec![finding.kind.clone()];
            run.explanation = Some(finding.explanation.clone());
            run.seconds_to_violation = finding.seconds_to_finding;
        } else if hunt.finding.is_some() {
            // They have kept it from trying some faults.
            let others = Vec::from_iter(hunt.findings().map(|it| it.kind.as_str())).join(", ");
            run.valid = Some(Validity::Unknown);
            run.reason = Some(format!("no finding has the sign; it found {others}"));
        } else if has_ended {
            (run.valid, run.reason) = (Some(hunt.valid), hunt.reason.clone());
        }
    }
}

pub(super) fn summary_in(folder: &Path) -> Option<HuntSummary> {
    read_part(folder, "summary.json").ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_finding_with_the_sign_counts_and_another_is_no_pass() {
        let verdict = |sign: Option<&str>, explanations: &[&str], has_ended| {
            let mut hunt = HuntSummary::new(String::new(), None, String::new());
            let mut findings = explanations.iter().map(|&text| {
                let mut finding = HuntFinding::default();
                finding.explanation = text.into();
                finding
            });
            (hunt.valid, hunt.finding) = (Validity::Valid, findings.next());
            hunt.further_findings = findings.collect();
            let (sign, mut run) = (sign.map(|it| Regex::new(it).unwrap()), RunSummary::default());
            HuntRecipe { sign, ..HuntRecipe::default() }.complete(
                &mut run,
                (Path::new("none"), &hunt),
                has_ended,
            );
            run.valid
        };
        assert_eq!(verdict(None, &["a stale read"], false), Some(Validity::Invalid));
        assert_eq!(
            verdict(Some("pani."), &["a stale read", "panic"], true),
            Some(Validity::Invalid)
        );
        assert_eq!(verdict(Some("panic"), &["a stale read"], true), Some(Validity::Unknown));
        assert_eq!([true, false].map(|it| verdict(None, &[], it)), [Some(Validity::Valid), None]);
    }
}
