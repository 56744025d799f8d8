//! Real reports against `docs/report.schema.json`.

use serde_json::{Value, json};

use crate::support::{live, project_path, read_json, run_in, scratch};

/// The published schema allows fields that later versions add. Here it is closed, so that a field
/// which it does not describe fails the test.
pub fn complaints(report: &Value) -> Option<String> {
    let mut schema = read_json(project_path("docs/report.schema.json"));
    let measurements = "/$defs/measurements/properties";
    let service =
        ["overall", "during_faults", "calm", "by_nemesis/additionalProperties", "windows/items"];
    let closed = [
        "",
        "/$defs/anomaly",
        "/$defs/checker",
        "/$defs/errors",
        "/$defs/errors/properties/commonest/items",
        "/$defs/fault",
        "/properties/tracebacks/items",
        "/$defs/measurements",
        "/$defs/figures/properties/latency",
    ];
    let closed = closed
        .map(String::from)
        .into_iter()
        .chain(service.map(|name| format!("{measurements}/{name}")));
    for pointer in closed {
        schema.pointer_mut(&pointer).expect(&pointer)["unevaluatedProperties"] = json!(false);
    }

    let (mut compiler, mut schemas) = (boon::Compiler::new(), boon::Schemas::new());
    compiler.add_resource("report.schema.json", schema).unwrap();
    let compiled = compiler.compile("report.schema.json", &mut schemas).unwrap();
    schemas.validate(report, compiled).err().map(|error| format!("{error:#}"))
}

/// The report of `check` on one client's operations, each as function, outcome and value.
fn checked(model: &str, operations: &[(&str, &str, i64)], code: i32) -> Value {
    let events = operations.iter().flat_map(|&(f, outcome, value)| {
        ["invoke", outcome].map(|kind| {
            format!("{}\n", json!({"process": 0, "type": kind, "f": f, "value": value}))
        })
    });
    let folder = scratch();
    std::fs::write(folder.path().join("h.jsonl"), events.collect::<String>()).unwrap();
    run_in(folder.path(), &format!("check h.jsonl --model {model} --out out")).expect_code(code);
    read_json(folder.path().join("out/report.json"))
}

const STALE_READ: &[(&str, &str, i64)] =
    &[("write", "ok", 1), ("write", "ok", 2), ("read", "ok", 1)];

#[test]
fn reports_of_every_verdict_meet_the_schema() {
    for report in [
        checked("register", &[("write", "ok", 1)], 0),
        checked("register", STALE_READ, 1),
        checked("causal", STALE_READ, 1),
        checked("register,causal", STALE_READ, 1),
        checked("counter", &[("add", "ok", 1), ("read", "ok", 0)], 1),
        checked("register", &[("write", "fail", 1)], 2),
    ] {
        assert_eq!(complaints(&report), None, "{report:#}");
    }
}

#[test]
fn what_several_checkers_excuse_or_leave_untested_is_reported_once() {
    let report = checked("register,causal", &[("write", "ok", 1), ("write", "info", 2)], 0);
    assert_eq!(complaints(&report), None, "{report:#}");
    assert_eq!(report["excused"].as_array().unwrap().len(), 1);
    assert_eq!(report["excused"][0]["operations"], json!([{"event": 2}]));
    assert_eq!(
        report["warnings"],
        json!(["the pass shows little: no read had an answer to check"])
    );
}

#[test]
fn the_schema_refuses_a_report_that_is_wrong() {
    let report = checked("register", STALE_READ, 1);
    for (field, wrong) in [
        ("valid", json!(true)),
        ("operations", json!({"ok": 1})),
        ("seed", json!(7)),
        ("novelty", json!(1)),
    ] {
        let mut report = report.clone();
        report[field] = wrong;
        assert!(complaints(&report).is_some(), "{field}");
    }
}

#[test]
fn a_live_report_meets_the_schema_and_places_the_outage_in_the_fault() {
    let report =
        live("--nemesis kill-all --time-limit 3 --nemesis-interval 2 --seed 1", 0).report();
    assert_eq!(complaints(&report), None);

    let (measurements, fault) = (&report["measurements"], &report["faults"][0]);
    let windows = measurements["windows"].as_array().unwrap();
    let during = windows.iter().find(|window| window["fault"] == 0).unwrap();
    assert_eq!((&during["start"], &during["end"]), (&fault["start"], &fault["end"]));
    let served = |service: &Value| service["by_operation"]["write"]["ok_within"].as_u64().unwrap();
    assert!(served(during) < served(&measurements["calm"]), "{measurements:#}");

    let commonest = &report["errors"]["commonest"][0];
    assert!(commonest["count"].as_u64() > Some(0), "{}", report["errors"]);

    let span = |value: &Value| value["start"].as_i64().unwrap()..value["end"].as_i64().unwrap();
    let mut outages = measurements["outages"].as_array().unwrap().iter().map(span);
    assert!(outages.any(|outage| outage.start < span(fault).end && span(fault).start < outage.end));
}

#[test]
fn the_schema_describes_the_fields_that_only_some_runs_have() {
    let mut stored = read_json(project_path("tests/fixtures/run-format-1/report.json"));
    assert_eq!(complaints(&stored), None);
    stored["left_out"] = json!(["pause-one"]);
    stored["faults"][0]["stood_from"] = json!(1);
    stored["faults"][0]["stood_until"] = json!(2);
    stored["faults"][0]["heal_failure"] = json!("r2 was not ready");
    let report: qcjepsen::Report = serde_json::from_value(stored).unwrap();
    let rewritten = serde_json::to_value(report).unwrap();
    assert_eq!(rewritten["faults"][0]["heal_failure"], "r2 was not ready");
    assert_eq!(complaints(&rewritten), None);
}

#[test]
fn the_schema_names_every_model_and_kind_of_anomaly() {
    use qcjepsen_checker::{AnomalyKind, ModelName};

    let definitions = &read_json(project_path("docs/report.schema.json"))["$defs"];
    assert_eq!(definitions["model"]["examples"], json!(ModelName::ALL));
    let mut kinds: Vec<&str> = AnomalyKind::ALL.iter().map(|kind| kind.name()).collect();
    for kind in ModelName::ALL.iter().flat_map(|model| model.checker().anomaly_kinds()) {
        if !kinds.contains(&kind) {
            kinds.push(kind);
        }
    }
    assert_eq!(definitions["anomaly"]["properties"]["kind"]["examples"], json!(kinds));
}

#[test]
fn the_schema_allows_a_checkers_own_names() {
    let mut stored = checked("register", STALE_READ, 1);
    stored["model"] = json!("Elle 2");
    stored["checkers"][0]["name"] = json!("Elle 2");
    stored["anomalies"][0]["kind"] = json!("G1a");
    assert_eq!(complaints(&stored), None);
    let report: qcjepsen::Report = serde_json::from_value(stored).unwrap();
    let rewritten = serde_json::to_value(report).unwrap();
    assert_eq!(rewritten["model"], "Elle 2");
    assert_eq!(rewritten["anomalies"][0]["kind"], "G1a");
}

#[test]
fn the_timeline_of_a_stored_run_or_hunt_marks_the_steps_and_filters() {
    let fixtures = project_path("tests/fixtures");
    let timeline = |flags: &str, code| {
        let finished = run_in(&fixtures, &format!("timeline {flags}"));
        finished.expect_code(code);
        finished
    };
    let whole = timeline("run-format-1", 0);
    for text in ["1▸", "2▸", " fault ", " heal ", "state     ready", "listening on"] {
        whole.expect_text(text);
    }
    let filtered = timeline("run-format-1 --node f1 --text LISTENING", 0);
    filtered.expect_text("front-end 1 listening").expect_text("\n1 entry.\n");
    timeline("run-format-1 --node r9", 254).expect_text("r1");
    timeline("run-format-1 --anomaly 999", 254).expect_text("there is no anomaly 999");
    timeline("run-format-1 --from 2 --to 1", 254).expect_text("--from is later");
    timeline(".", 254).expect_text("is no run folder");

    let hunt = scratch();
    std::os::unix::fs::symlink(fixtures.join("run-format-1"), hunt.path().join("smallest"))
        .unwrap();
    assert_eq!(run_in(hunt.path(), "timeline .").stdout, whole.stdout);
}

#[test]
fn a_traceback_in_the_log_of_a_valid_run_is_in_its_summary_and_its_report() {
    let run = live("--time-limit 1 --seed 1", 0);
    assert_eq!(run.report().get("tracebacks"), None);
    let panic = "[    0.500000] thread 'main' panicked at a.rs:1:1:\n[    0.500001] no log\n";
    std::fs::write(run.path("logs/r2.log"), panic).unwrap();
    run_in(&run.path(""), "report .")
        .expect_code(0)
        .expect_text("traceback    r2, at 0.500 s: thread 'main' panicked at a.rs:1:1: no log");
    assert_eq!(run.report()["tracebacks"][0]["logs"], json!(["r2"]));
    assert_eq!(complaints(&run.report()), None);
}
