use qcjepsen_checker::EventType::Ok;

use super::*;
use crate::Fault;
use crate::samples::{fault, history, report, run};

fn coverage() -> HuntCoverage {
    let named = |name: &str, start, end| Fault { nemesis: name.into(), ..fault(start, end) };
    let idle = Fault { confirmed: false, ..named("idle", 0, 900) };
    let faults =
        vec![idle, named("pause", 100, 300), named("kill", 200, 400), named("pause", 500, 600)];
    let history = history([("write", Ok, 0, 1), ("read", Ok, 2, 3)]);
    let mut coverage = HuntCoverage::default();
    coverage.add_run(&report(&history, vec![], Some(run(faults))));
    coverage
}

#[test]
fn only_confirmed_faults_count_and_only_those_that_met_are_a_pair() {
    let mut summary = HuntSummary::new("qc".into(), None, String::new());
    summary.nemeses = ["idle", "kill", "pause"].map(String::from).into();
    summary.coverage = coverage();
    summary.coverage.add(coverage());
    let text = hunt_summary(&summary);
    for row in
        ["no violation in 2 runs", " 4 pause, 2 kill\n", " 2 kill + pause\n", "not tested   idle\n"]
    {
        assert!(text.contains(row), "{row:?} in\n{text}");
    }
}

#[test]
fn a_systems_words_stay_text() {
    let hostile = "<script>\u{1b}[2J";
    let mut summary = HuntSummary::new(hostile.into(), None, hostile.into());
    summary.coverage.inconclusive.insert(hostile.into(), 1);
    let [explanation, command, folder] = [hostile; 3].map(String::from);
    summary.finding = Some(HuntFinding { explanation, command, folder, ..HuntFinding::default() });
    let page = page::Page::new(&summary).render().unwrap();
    assert!(!page.contains("<script>") && !page.contains('\u{1b}'));
    assert!(!hunt_summary(&summary).contains('\u{1b}'));
}
