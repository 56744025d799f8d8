//! Jepsen's simple workloads, and those of a system file: each passes a sound store and catches a
//! broken one.

use serde_json::Value;

use crate::flawed::flawed;
use crate::support::{LiveRun, live, project_path, run_in, search};

const WORKLOADS: [(&str, &str); 7] = [
    ("set", "lost-element"),
    ("set-full", "lost-element"),
    ("counter", "counter-too-low"),
    ("queue", "duplicate-element"),
    ("total-queue", "lost-element"),
    ("unique-ids", "duplicate-id"),
    ("bank", "wrong-total"),
];
const BRIEFLY: &str = "--time-limit 1 --op-timeout 10";

fn kinds_of(report: &Value) -> Vec<&str> {
    let anomalies = report["anomalies"].as_array().unwrap();
    anomalies.iter().map(|anomaly| anomaly["kind"].as_str().unwrap()).collect()
}

#[test]
#[ignore = "needs Python"]
fn each_workload_passes_a_sound_store_and_catches_one_that_slips() {
    for (workload, kind) in WORKLOADS {
        let top = format!("workloads = ['{workload}']");
        flawed("none", &top, BRIEFLY, 0);
        let run = flawed("slips", &top, "--nodes 1 --time-limit 2 --op-timeout 10", 1);
        let report = run.report();
        assert!(kinds_of(&report).contains(&kind), "{workload}: {:?}", kinds_of(&report));

        let check = format!("check counterexample.jsonl --model {workload} --json");
        let checked = run_in(&run.path(""), &check);
        let alone: Value = serde_json::from_str(&checked.expect_code(1).stdout).unwrap();
        assert!(kinds_of(&alone).contains(&kinds_of(&report)[0]), "{workload}");
    }
}

#[test]
#[ignore = "needs etcd and Redis"]
fn etcd_and_redis_pass_each_workload_without_faults() {
    for system in ["etcd", "redis-sentinel"] {
        for (workload, _) in WORKLOADS {
            live(&format!("--system {system} -w {workload} {BRIEFLY}"), 0);
        }
    }
}

#[test]
fn a_flag_that_the_workload_would_ignore_is_refused() {
    for (flags, complaint) in [
        ("--negative-balances", "does not apply to system qc with workload register"),
        ("--model register,register", "two checkers are named register"),
        ("-w set", "Choose from: register, points"),
    ] {
        live(flags, 254).finished.expect_text(complaint);
    }
}

#[test]
fn several_models_judge_one_run() {
    let run = search("--system gossip --model causal,register --time-limit 2", "stale-read");
    run_in(&run.path(""), "report .").expect_code(1);
}

#[track_caller]
fn tickets(flaw: &str, judges: &str, code: i32) -> LiveRun {
    let table = format!(
        "[workload.tickets]\n{judges}\noperations = [
            {{ f = 'write', value = 1000, phase = 'set-up' }},
            {{ f = 'generate', weight = 3 }},
            {{ f = 'read', read-only = true }},
            {{ f = 'read', read-only = true, phase = 'final' }},
        ]"
    );
    flawed(flaw, &table, "--nodes 1 --time-limit 2 --op-timeout 10", code)
}

#[test]
#[ignore = "needs Python"]
fn a_system_file_gives_a_workload_and_its_checker() {
    let program = project_path("examples/tickets/check.py");
    let judges = format!("checker = ['python3', {program:?}]");
    let history = tickets("none", &judges, 0).history();
    let tickets_taken = history.iter().filter(|it| it["f"] == "generate" && it["type"] == "ok");
    let numbers: Vec<_> = tickets_taken.map(|event| event["value"].as_i64().unwrap()).collect();
    assert_eq!(numbers.iter().min(), Some(&1001), "the set-up ran, and answers are kept");
    assert!(numbers.len() > history.iter().filter(|event| event["f"] == "read").count() / 2);
    let last = history.last().unwrap();
    assert_eq!((&last["final"], last["value"].as_i64()), (&true.into(), numbers.into_iter().max()));

    let run = tickets("slips", &judges, 1);
    assert_eq!(run.anomaly_kinds()[0], "ticket-sold-twice");
    assert!(run.path("counterexample.jsonl").exists());
    // The system file is gone by now.
    run_in(&run.path(""), "report .").expect_code(1).expect_text("ticket sold twice");
    std::fs::remove_file(run.path("verdicts.json")).unwrap();
    run_in(&run.path(""), "report .").expect_code(2).expect_text("left no verdict");
}

#[test]
#[ignore = "needs Python"]
fn a_checker_program_that_crashes_or_hangs_is_neither_a_pass_nor_a_violation() {
    tickets("none", "checker = ['sh', '-c', 'echo no luck >&2; exit 1']", 2)
        .finished
        .expect_text("no luck");
    let table = "[workload.w]\nchecker = ['sleep', '600']\noperations = [{ f = 'generate' }]";
    flawed("none", table, "--nodes 1 --time-limit 0.5 --check-time-limit 0.5", 2)
        .finished
        .expect_text("the time limit was reached");
}

#[test]
#[ignore = "needs Redis"]
fn the_example_of_a_table_workload_runs() {
    let file = project_path("examples/tickets/system.toml");
    let run = |flags: &str, code| live(&format!("--system {file:?} --time-limit 2 {flags}"), code);
    run("--nemesis kill-one --op-timeout 10", 0);
    let forgetful = run("--design no --nemesis kill-one --op-timeout 10", 1);
    assert_eq!(forgetful.anomaly_kinds()[0], "ticket-sold-twice");
}

#[test]
#[ignore = "needs Python"]
fn updates_find_the_one_node_that_takes_them() {
    for workload in ["set", "total-queue", "bank"] {
        flawed("only-n2-updates", &format!("workloads = ['{workload}']"), BRIEFLY, 0);
    }
}

#[test]
#[ignore = "needs Python"]
fn the_time_outs_of_a_kill_excuse_no_update_that_it_lost() {
    for workload in ["total-queue", "counter"] {
        let top = format!("workloads = ['{workload}']");
        flawed("drops-last-write", &top, "--nodes 1 --nemesis kill-all --time-limit 2", 1);
    }
}

#[test]
#[ignore = "needs Python"]
fn a_table_under_a_causal_model_must_converge_and_its_steps_may_take_their_time() {
    let table = "[workload.w]\nmodels = ['causal-convergence']\nkeys = 10\noperations = [
        { f = 'write', value = { draw = 'unique' } },
        { f = 'write', value = { draw = 'unique' }, phase = 'final' },
        { f = 'write', value = { draw = 'unique' }, phase = 'final' },
        { f = 'write', value = { draw = 'unique' }, phase = 'final' },
    ]";
    let flags = format!("{BRIEFLY} --rate 30 --recovery-limit 0.1");
    flawed("none", table, &flags, 0);
    assert_eq!(flawed("shares-nothing", table, &flags, 1).anomaly_kinds()[0], "divergence");
}
