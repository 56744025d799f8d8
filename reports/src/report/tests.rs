use qcjepsen_checker::EventType::Ok;
use qcjepsen_checker::{AnomalyKind, Value};

use super::*;
use crate::samples::{MS, Own, fault, history, judged, report, run, stale_read};

#[test]
fn a_report_reads_back_from_its_own_json() {
    let history = history([("write", Ok, 110, 112), ("read", Ok, 120, 621)]);
    for run in [None, Some(RunFacts { seed: u64::MAX, ..run(vec![fault(100, 200)]) })] {
        let json = serde_json::to_string(&report(&history, vec![stale_read()], run)).unwrap();
        let again: Report = serde_json::from_str(&json).unwrap();
        assert_eq!(serde_json::to_string(&again).unwrap(), json);
    }
}

#[test]
fn the_time_to_the_violation_ends_with_the_earliest_counterexample() {
    let history =
        history([("write", Ok, 110, 112), ("read", Ok, 120, 350), ("read", Ok, 800, 900)]);
    let exit = Anomaly::new(AnomalyKind::UnexpectedExit, Value::Null, "r1 exited", "");
    let anomalies = vec![exit, stale_read().with_events([4, 5]), stale_read()];
    let run = RunFacts { load_start: 100 * MS, ..run(vec![]) };
    assert_eq!(report(&history, anomalies, Some(run)).seconds_to_violation, Some(0.25));
}

#[test]
fn the_json_names_every_checker_and_an_own_one_by_its_own_name() {
    let history = history([("peek", Ok, 0, 1)]);
    let report = judged(&history, &[&Own("Mine"), &ModelName::Set], vec![], None);
    let json = serde_json::to_value(&report).unwrap();
    assert_eq!(json["model"], "Mine");
    assert_eq!(json["checkers"][0]["pass_sentence"], "all is well");
    assert_eq!(json["checkers"][1]["name"], "set");

    let again: Report = serde_json::from_value(json.clone()).unwrap();
    assert_eq!(again.model, ModelName::Other);
    assert_eq!(serde_json::to_value(&again).unwrap(), json);
}

#[test]
fn a_report_without_a_list_of_checkers_goes_by_its_model() {
    let history = history([("read", Ok, 0, 1)]);
    let mut json = serde_json::to_value(report(&history, vec![], None)).unwrap();
    json.as_object_mut().unwrap().remove("checkers");
    let older: Report = serde_json::from_value(json).unwrap();
    assert_eq!(older.checker_names(), "register");
    assert_eq!(older.pass_sentence(), "the history is linearizable");
    assert!(older.only_reads(&history.operations()[0]));
}

#[test]
fn a_read_is_what_one_of_the_checkers_calls_a_read() {
    let history = history(["peek", "peek", "read", "get"].map(|f| (f, Ok, 0, 1)));
    let reads = |checkers| judged(&history, checkers, vec![], None).measurements.reads;
    assert_eq!(reads(&[&Own("mine")]), 2);
    assert_eq!(reads(&[&Own("mine"), &ModelName::Set]), 3);
}
