use std::fs;

use qcjepsen_checker::{AnomalyKind, Validity};
use serde_json::json;

use super::*;
use crate::samples::MARKUP;

fn entry(name: &str, met: Option<bool>, verdicts: &[Option<Validity>]) -> EntrySummary {
    let runs = (1..).zip(verdicts).map(|(seed, &valid)| RunSummary {
        seed,
        folder: format!("{name}/{seed}"),
        valid,
        explanation: (valid == Some(Validity::Invalid)).then(|| format!("{MARKUP}\0\u{ffff}]]>")),
        seconds: 1.5,
        ..RunSummary::default()
    });
    EntrySummary {
        met,
        runs: runs.collect(),
        system: "qc".into(),
        ..EntrySummary::new(name, Expectation::Valid)
    }
}

fn suite() -> SuiteSummary {
    let entries = vec![
        entry("passes", Some(true), &[Some(Validity::Valid)]),
        entry(MARKUP, Some(false), &[Some(Validity::Valid), Some(Validity::Invalid)]),
        entry("breaks", Some(false), &[Some(Validity::Valid), None]),
        entry("a|b\nc", None, &[]),
    ];
    SuiteSummary { format: 1, name: "nightly".into(), shard: None, entries }
}

#[test]
fn junit_tells_failures_from_broken_and_missing_runs_and_keeps_text_as_text() {
    let xml = junit::Junit::new(&suite()).render().unwrap();
    let document = roxmltree::Document::parse(&xml).unwrap();
    let named = |name| document.descendants().find(|node| node.has_tag_name(name)).unwrap();

    let totals = ["tests", "failures", "errors", "skipped", "time"]
        .map(|name| named("testsuite").attribute(name).unwrap());
    assert_eq!(totals, ["4", "1", "1", "1", "7.500"]);
    let case_with = |element| named(element).parent().unwrap().attribute("name").unwrap();
    assert_eq!([case_with("failure"), case_with("error")], [MARKUP, "breaks"]);
    let failure = named("failure").text().unwrap();
    assert!(
        failure.starts_with("seed 2 ") && failure.contains(&format!("\n{MARKUP}\\u{{0}}")),
        "{failure}"
    );
}

#[test]
fn the_index_puts_unmet_expectations_first_and_links_only_within_the_folder() {
    let mut suite = suite();
    suite.entries[0].runs[0].folder = "javascript:a b#c".into();
    let page = index::Index::new(&suite).render().unwrap();
    assert!(page.contains("2 of 4 expectations not met, 1 still open"));
    assert!(page.find("breaks").unwrap() < page.find("passes").unwrap());
    assert!(page.contains(r#"href="./javascript%3Aa%20b%23c/report.html""#));
    assert!(!page.contains("<img"));
}

#[test]
fn the_job_summary_replaces_its_own_section_and_keeps_the_rest() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(file.path(), "before").unwrap();
    for folder in ["a", "b", "a"] {
        job_summary::write(file.path(), Path::new(folder), &suite()).unwrap();
    }
    let text = fs::read_to_string(file.path()).unwrap();
    assert!(text.starts_with("before\n") && !text.contains("<img"), "{text}");
    assert_eq!(text.matches("## nightly: 2 of 4 expectations not met").count(), 2);
    assert!(text.find("| ✗ |").unwrap() < text.find("| ✓ |").unwrap());
    assert!(text.contains("| … | a&#124;b c |"), "{text}");
}

#[test]
fn own_kinds_are_told_apart_and_shown_by_name_as_text() {
    let mut entry = entry("own", Some(false), &[Some(Validity::Invalid); 2]);
    entry.expect = Expectation::invalid(vec!["G1a".into(), MARKUP.into()], 2);
    for (run, kind) in entry.runs.iter_mut().zip(["G1a", "G0"]) {
        run.kinds = vec![AnomalyKind::Other];
        run.kind_names = vec![kind.into()];
    }
    assert_eq!([0, 1].map(|run| entry.expect.is_shown_by(&entry.runs[run])), [true, false]);

    let suite = SuiteSummary { entries: vec![entry], ..suite() };
    let page = index::Index::new(&suite).render().unwrap();
    assert!(page.contains("Expected G1a or ") && page.contains(">G0</td>"));
    assert!(page.contains("caught 1/2") && !page.contains("<img"));
    let xml = junit::Junit::new(&suite).render().unwrap();
    let document = roxmltree::Document::parse(&xml).unwrap();
    let failure = document.descendants().find(|node| node.has_tag_name("failure")).unwrap();
    assert!(failure.attribute("message").unwrap().contains(&format!("G1a or {MARKUP} on")));
    assert!(failure.text().unwrap().starts_with("seed 2 in own/2: invalid: G0\n"));
}

#[test]
fn an_expectation_has_one_stored_form_for_both_sorts_of_kind() {
    let released = Expectation::Invalid { kinds: vec![AnomalyKind::StaleRead], at_least: 2 };
    let own = Expectation::InvalidByName { kinds: vec!["G1a".into()], at_least: 2 };
    for (expectation, stored) in [
        (Expectation::Valid, json!({"verdict": "valid"})),
        (released, json!({"verdict": "invalid", "kinds": ["stale-read"], "at_least": 2})),
        (own, json!({"verdict": "invalid", "kinds": ["G1a"], "at_least": 2})),
    ] {
        assert_eq!(serde_json::to_value(&expectation).unwrap(), stored);
        assert_eq!(serde_json::from_value::<Expectation>(stored).unwrap(), expectation);
    }
}
