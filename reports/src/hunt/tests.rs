use qcjepsen_checker::EventType::Ok;

use super::*;
use crate::samples::{fault, history, report, run, stale_read};
use crate::{Fault, write_files};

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
    let page = page::Page::new(Path::new("/nowhere"), &summary).render().unwrap();
    assert!(!page.contains("<script>") && !page.contains('\u{1b}'));
    assert!(!hunt_summary(&summary).contains('\u{1b}'));
}

#[test]
fn a_run_s_page_leads_back_to_its_hunt_with_the_latest_word_on_how_often_it_returns() {
    let hunt = tempfile::tempdir().unwrap();
    let history = history([("write", Ok, 0, 1), ("read", Ok, 2, 3), ("read", Ok, 4, 5)]);
    let draw = |name: &str| {
        std::fs::create_dir_all(hunt.path().join(name)).unwrap();
        let report = report(&history, vec![stale_read()], Some(run(vec![fault(0, 1)])));
        write_files(&hunt.path().join(name), &report, &history).unwrap();
    };
    let page =
        |name: &str| std::fs::read_to_string(hunt.path().join(name).join("report.html")).unwrap();
    let find = |name: &str, came_back| {
        let mut summary = HuntSummary::new("qc".into(), None, String::new());
        let (folder, is_shrunk) = (name.into(), true);
        summary.finding = Some(HuntFinding {
            folder,
            replays: 6,
            came_back,
            is_shrunk,
            ..HuntFinding::default()
        });
        write_hunt_files(hunt.path(), &summary).unwrap();
    };
    ["run-1", "run-21"].into_iter().for_each(draw);
    assert!(!page("run-1").contains("index.html"));

    find("run-1", 6);
    assert!(page("run-1").contains("in 6 of 6 replays.") && !page("run-1").contains("seldom"));
    find("run-21", 1);
    draw("run-21");
    assert!(page("run-21").contains("in 1 of 6 replays. That is seldom"));
    assert!(!page("run-1").contains("of 6 replays"));
    for name in ["run-1", "run-21"] {
        assert_eq!(page(name).matches(r#"href="../index.html""#).count(), 1);
    }
}
