use qcjepsen_checker::EventType::{self, Ok};
use qcjepsen_checker::{Anomaly, AnomalyKind, Event, ModelName, Value};

use super::*;
use crate::samples::{
    MARKUP, MS, Own, fault, history, history_of_errors, history_with_broken_clock, judged, loss,
    report, run, stale_read, stood,
};
use crate::{Errors, Fault, NodeState, NodeStateChange};

/// Unlike [`page`], this lets a panic through.
fn drawn(report: &Report, history: &History) -> String {
    Page::new(report, history, Path::new("no-logs")).unwrap().render().unwrap()
}

/// An anomaly with `size` of every part, each holding `text`.
fn anomaly_of(kind: AnomalyKind, text: &str, size: usize) -> Anomaly {
    let row = vec![text.to_owned(); size];
    let mut anomaly = Anomaly::new(kind, text.into(), text, text)
        .with_step(text, [0, 1])
        .with_table(row.clone(), vec![row.clone(); size]);
    anomaly.steps = vec![anomaly.steps[0].clone(); size];
    anomaly.notes = row;
    (0..size)
        .fold(anomaly.with_events(0..2 * size), |anomaly, n| anomaly.with_arrow(0, 2 * n, text))
}

fn run_of(text: &str, faults: i64) -> RunFacts {
    let fault = |n| Fault {
        nemesis: text.into(),
        description: text.into(),
        heal_failure: Some(text.into()),
        evidence: [(text.into(), text.into())].into_iter().collect(),
        ..fault(2 * n, 2 * n + 1)
    };
    let state =
        |n| NodeStateChange::new(text, n * MS, [NodeState::Up, NodeState::Dead][n as usize % 2]);
    RunFacts {
        system: text.into(),
        left_out: vec![text.into()],
        nodes: vec![text.into()],
        node_states: (0..2 * faults).map(state).collect(),
        ..run((0..faults).map(fault).collect())
    }
}

fn history_of(text: &str, operations: i64) -> History {
    let text = Value::from(text);
    let events = (0..2 * operations).map(|n| {
        let mut event = Event::new(
            text.clone(),
            [EventType::Invoke, Ok][n as usize % 2],
            "write",
            text.clone(),
        );
        event.time = Some(n * MS + n * n % MS);
        event.with_key(text.clone())
    });
    History::from_events(events).unwrap()
}

#[test]
fn markup_stays_text_in_every_part_of_the_page() {
    let history = history_of(MARKUP, 9);
    let mut anomalies = vec![anomaly_of(AnomalyKind::StaleRead, MARKUP, 2); 2];
    anomalies.extend([Anomaly::named(MARKUP, Value::Null, "", ""), loss(&history, MARKUP)]);
    let mut report = judged(&history, &[&Own(MARKUP)], anomalies, Some(run_of(MARKUP, 2)));
    report.command = MARKUP.into();
    report.reason = Some(MARKUP.into());
    report.warnings = vec![MARKUP.into()];
    report.errors = Errors::of(&history_of_errors(&[MARKUP]));
    let page = drawn(&report, &history);
    assert!(page.contains("onerror") && !page.contains("<img"));
    assert_eq!(page.matches("</script>").count(), page.matches("<script").count());
}

#[test]
fn a_page_with_too_much_of_everything_stays_under_three_megabytes_and_says_what_it_left_out() {
    let text = "long ".repeat(300);
    let history = history_of(&text, 60_000);
    let mut anomalies = vec![stale_read(); 1000];
    anomalies.splice(0..0, AnomalyKind::ALL[..6].iter().map(|&kind| anomaly_of(kind, &text, 90)));
    let page = drawn(&report(&history, anomalies, Some(run_of(&text, 5000))), &history);
    assert!(page.len() < 3_000_000, "{} bytes", page.len());
    for admission in [
        "of 60,000 operations",
        "Only the first faults, node states, anomalies",
        "1,001 stale-read",
        "more of this kind",
    ] {
        assert!(page.contains(admission), "{admission}");
    }
}

#[test]
fn a_broken_clock_an_empty_history_and_events_that_do_not_exist_are_drawn() {
    let endless = Fault { start: i64::MIN, end: i64::MAX, ..fault(0, 0) };
    for history in [history_with_broken_clock(), history([]), history([("read", Ok, 5, 5)])] {
        for run in [None, Some(run(vec![endless.clone(), fault(9, 1)]))] {
            let anomaly = stale_read().with_events([4, 6, 8, 999]).with_arrow(1, 999, "nowhere");
            assert!(
                drawn(&report(&history, vec![anomaly], run), &history).contains("That cannot be.")
            );
        }
    }
}

#[test]
fn a_timeline_shows_a_fault_only_for_the_time_in_which_it_stood() {
    let faults = [stood(110, 200, fault(100, 300))];
    let drawn_faults = |write_ms| {
        let history = history([("write", Ok, write_ms, write_ms + 1), ("read", Ok, 250, 251)]);
        let report = report(&history, vec![], Some(run(faults.to_vec())));
        let timeline = timeline::Timeline::new(&report, &history, &stale_read(), 2);
        serde_json::to_value(timeline).unwrap()["faults"].take()
    };
    assert_eq!(drawn_faults(240), serde_json::json!([]));
    let between = &drawn_faults(90)[0];
    assert_eq!((between["start"].as_f64(), between["end"].as_f64()), (Some(0.11), Some(0.2)));
}

#[test]
fn a_timeline_names_the_node_of_an_operation() {
    let events = [EventType::Invoke, Ok].map(|event_type| {
        let mut event = Event::new(0, event_type, "write", 1);
        event.node = Some("n2".into());
        event
    });
    let history = History::from_events(events).unwrap();
    let page = drawn(&report(&history, vec![stale_read()], None), &history);
    assert!(page.contains("write 1 at n2, ok"));
}

#[test]
fn a_page_says_so_only_when_anomalies_or_nemeses_were_left_out() {
    let history = history([("write", Ok, 110, 112), ("read", Ok, 120, 121)]);
    let whole = report(&history, vec![stale_read()], Some(run(vec![])));
    let left_out = vec!["pause-one".into()];
    let run = Some(RunFacts { left_out, ..run(vec![]) });
    let cut = Report { has_more_anomalies: true, run, ..whole.clone() };
    for admission in [
        "only the first anomalies are listed",
        "a stretch without marks may hold more",
        r#""has_more_anomalies":true"#,
        "left out by --time-limit: pause-one",
    ] {
        assert!(drawn(&cut, &history).contains(admission), "{admission}");
        assert!(!drawn(&whole, &history).contains(admission), "{admission}");
    }
}

#[test]
fn a_failure_to_draw_leaves_a_page_with_the_verdict() {
    let report = report(&history([("read", Ok, 0, 1)]), vec![stale_read().with_note(MARKUP)], None);
    let page = drawn_or_plain(&report, || panic!("a bug in the drawing code"));
    assert!(page.contains("✗ invalid") && page.contains("stale read on key 7"), "{page}");
    assert!(page.contains("could not be drawn") && !page.contains("<img"));
}

#[test]
fn a_pass_is_worded_by_its_checkers() {
    let history = history([("add", Ok, 0, 1)]);
    let page = drawn(&judged(&history, &[&ModelName::Set, &Own("mine")], vec![], None), &history);
    assert!(page.contains("<span>no acknowledged add was lost; all is well</span>"));
    assert!(page.contains("<dd>set, mine</dd>") && !page.contains("linearizable"));
}

#[test]
fn own_kinds_have_groups_of_their_own() {
    let own = |kind| Anomaly::named(kind, Value::Null, "", "");
    let anomalies = vec![stale_read(), own("G0"), own("G1a"), own("G1a")];
    let page = drawn(&report(&history([]), anomalies, None), &history([]));
    assert!(page.contains(r#"<h3>G0 <span class="count">1</span>"#));
    assert!(page.contains(r#"<h3>G1a <span class="count">2</span>"#));
}

#[test]
fn a_timeline_shows_the_answer_of_what_the_checker_calls_a_read() {
    let history = history([("peek", Ok, 0, 1), ("read", Ok, 2, 3)]);
    let page = drawn(&judged(&history, &[&Own("mine")], vec![stale_read()], None), &history);
    assert!(page.contains(r#""label":"peek → 1""#) && page.contains(r#""label":"read 1""#));
}
