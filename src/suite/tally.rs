//! Compares the runs that have ended with what their entries expect.

use std::collections::BTreeMap;

use qcjepsen_checker::Validity;
use qcjepsen_reports::{EntrySummary, Expectation, RunSummary, SuiteSummary};

use super::Suite;
use crate::settings::shard::Shard;

/// Each ended run, by the name of its folder.
pub(super) type Results = BTreeMap<String, RunSummary>;

pub(super) fn summary(suite: &Suite, shard: Option<Shard>, results: &Results) -> SuiteSummary {
    let mut summary = SuiteSummary::default();
    summary.format = 1;
    summary.name.clone_from(&suite.name);
    summary.shard = shard.map(|shard| shard.to_string());
    for entry in &suite.entries {
        let mut row = EntrySummary::new(&entry.name, entry.expect.clone());
        row.system.clone_from(&entry.system);
        row.design.clone_from(&entry.design);
        row.workload = Some(entry.workload.clone());
        row.nemesis.clone_from(&entry.nemesis);
        let runs = entry.seeds.iter().filter_map(|&seed| results.get(&entry.folder_name(seed)));
        row.runs = runs.cloned().collect();
        (row.met, row.outcome) = judge(&entry.expect, &row.runs, entry.seeds.len());
        summary.entries.push(row);
    }
    summary
}

/// Says whether the expectation is met, if no missing run could change that, and how it went.
fn judge(expect: &Expectation, runs: &[RunSummary], seeds: usize) -> (Option<bool>, String) {
    let (fitting, others): (Vec<_>, Vec<_>) = runs.iter().partition(|run| expect.is_shown_by(run));
    let what = match expect.kind_names().as_slice() {
        [] if *expect == Expectation::Valid => "valid".into(),
        [] => "invalid".into(),
        kinds => names(kinds, " or "),
    };
    let needed = expect.violations_needed().unwrap_or(seeds);
    let (count, missing) = (fitting.len(), seeds - runs.len());
    let is_open = count < needed && count + missing >= needed;
    let met = (!is_open).then_some(count >= needed);

    let unit = if seeds == 1 { "seed" } else { "seeds" };
    let mut outcome = format!("{what} on {count} of {seeds} {unit}");
    let mut verdicts: Vec<_> = others.into_iter().map(verdict).collect();
    verdicts.extend(std::iter::repeat_n("not run here".into(), missing));
    verdicts.sort();
    for same in verdicts.chunk_by(|one, other| one == other) {
        outcome += &format!("; {} {}", same.len(), same[0]);
    }
    (met, outcome)
}

/// A checker's own name for a kind must not pose as a line of its own.
fn names(kinds: &[&str], separator: &str) -> String {
    kinds.join(separator).replace('\n', "\\n")
}

fn verdict(run: &RunSummary) -> String {
    match run.valid {
        Some(Validity::Valid) => "valid".into(),
        Some(Validity::Unknown) => "unknown".into(),
        Some(Validity::Invalid) => format!("invalid ({})", names(&run.found_kinds(), ", ")),
        None => "broken".into(),
    }
}

/// The run's verdict and its cause, on one line.
pub(super) fn finding(run: &RunSummary) -> String {
    let cause = run.error.as_ref().or(run.reason.as_ref()).and_then(|text| text.lines().next());
    verdict(run) + &cause.map(|cause| format!(": {cause}")).unwrap_or_default()
}

/// Whether every expectation is met; `None` while some are open and none has failed.
pub(crate) fn all_met(summary: &SuiteSummary) -> Option<bool> {
    let any = |met| summary.entries.iter().any(|entry| entry.met == met);
    if any(Some(false)) { Some(false) } else { (!any(None)).then_some(true) }
}

/// A line for each entry, and one for the whole.
pub(crate) fn text(summary: &SuiteSummary) -> String {
    let mut text = String::new();
    for entry in &summary.entries {
        let mark = entry.met.map_or("open", |met| if met { "met" } else { "NOT MET" });
        text += &format!("{mark:7}  {}: {}\n", entry.name, entry.outcome);
    }
    let count = |met| summary.entries.iter().filter(|entry| entry.met == met).count();
    let (met, unmet, open) = (count(Some(true)), count(Some(false)), count(None));
    let shard = summary.shard.as_ref().map(|shard| format!(", shard {shard}")).unwrap_or_default();
    text + &format!("{}{shard}: {met} met, {unmet} not met, {open} open\n", summary.name)
}

#[cfg(test)]
pub(super) mod tests {
    use qcjepsen_checker::AnomalyKind;

    use super::*;

    /// A run for each letter: valid, unknown, broken, stale read, lost update or the own kind G1a.
    pub fn runs(letters: &str) -> Vec<RunSummary> {
        let run = |letter| {
            let mut run = RunSummary::default();
            run.valid = match letter {
                'v' => Some(Validity::Valid),
                'u' => Some(Validity::Unknown),
                'b' => None,
                _ => Some(Validity::Invalid),
            };
            match letter {
                's' => run.kinds.push(AnomalyKind::StaleRead),
                'l' => run.kinds.push(AnomalyKind::LostUpdate),
                'g' => run.kind_names.push("G1a".into()),
                _ => {}
            }
            run
        };
        letters.chars().map(run).collect()
    }

    fn stale(at_least: usize) -> Expectation {
        Expectation::Invalid { kinds: vec![AnomalyKind::StaleRead], at_least }
    }

    #[test]
    fn an_entry_is_judged_exactly_when_no_missing_run_could_change_it() {
        let any = Expectation::Invalid { kinds: vec![], at_least: 2 };
        let expectations =
            [(Expectation::Valid, "v", 3), (stale(1), "s", 1), (stale(3), "s", 3), (any, "sl", 2)];
        let letters = || "vubsl".chars();
        let all: Vec<String> = letters()
            .flat_map(|a| letters().flat_map(move |b| letters().map(move |c| [a, b, c])))
            .map(String::from_iter)
            .collect();
        for (expect, fitting, needed) in expectations {
            let is_met =
                |all: &&String| all.chars().filter(|&c| fitting.contains(c)).count() >= needed;
            for known in all.iter().flat_map(|all| (0..=3).map(|length| &all[..length])) {
                let (met, unmet): (Vec<_>, Vec<_>) =
                    all.iter().filter(|all| all.starts_with(known)).partition(is_met);
                let wanted = (met.is_empty() || unmet.is_empty()).then_some(unmet.is_empty());
                assert_eq!(judge(&expect, &runs(known), 3).0, wanted, "{expect:?} {known}");
            }
        }
    }

    #[test]
    fn the_outcome_accounts_for_every_seed() {
        let wanted = "stale-read on 2 of 7 seeds; 1 broken; 1 invalid (lost-update); 1 not run here; 2 valid";
        assert_eq!(judge(&stale(1), &runs("svlbsv"), 7).1, wanted);
    }

    #[test]
    fn own_kinds_are_expected_and_told_by_name() {
        let judged = |kind: &str| judge(&Expectation::invalid(vec![kind.into()], 1), &runs("g"), 1);
        assert_eq!(judged("G1a"), (Some(true), "G1a on 1 of 1 seed".into()));
        assert_eq!(judged("G\n0"), (Some(false), "G\\n0 on 0 of 1 seed; 1 invalid (G1a)".into()));
    }

    #[test]
    fn a_run_that_was_stored_without_kind_names_still_counts() {
        let stored = r#"{"seed": 1, "folder": "a-seed-1", "valid": false, "error": null,
            "reason": null, "kinds": ["stale-read"], "explanation": "", "command": "",
            "seconds": 1.0, "seconds_to_violation": null}"#;
        let expect = Expectation::invalid(vec!["G1a".into(), "stale-read".into()], 1);
        assert_eq!(judge(&expect, &[serde_json::from_str(stored).unwrap()], 1).0, Some(true));
    }
}
