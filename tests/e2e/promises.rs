//! Stores as they are deployed: with leaders, shards and promises, and brokers.

use std::fs::write;

use crate::flawed::flawed;
use crate::start_up::serving;
use crate::support::{LiveRun, live, project_path, read_json, run_in, scratch};
use crate::system_file::live_from;

const FOLLOWS: &str = "updates-to = 'leader'";
const LIGHT_LOAD: &str = "--rate 100 --op-timeout 5";

/// A system file for `programs/led_store.py`, with further keys at its top and for its client.
fn led(traits: &str, top: &str, client: &str) -> String {
    let program = project_path("tests/e2e/programs/led_store.py");
    format!(
        r#"workloads = ['register', 'cas-register', 'lin-kv']
        {top}
        [[role]]
        name = 'n'
        command = ['python3', '-S', {program:?}, '{traits}', '{{address}}', '{{nodes}}', '{{data}}']
        leader = {{ send = "{{{{\"f\":\"leader\"}}}}\n", expect = 'yes' }}
        [client]
        protocol = 'json-lines'
        {client}"#
    )
}

/// Runs one fault of a schedule file.
#[track_caller]
fn under(fault: &str, source: &str, flags: &str, code: i32) -> LiveRun {
    let folder = scratch();
    let file = folder.path().join("faults.toml");
    write(&file, format!("[[round]]\ncalm = 0.5\nfault = [{{ {fault} }}]")).unwrap();
    live_from(source, &format!("--schedule {file:?} {LIGHT_LOAD} {flags}"), code)
}

/// The system file is gone by then.
#[track_caller]
fn expect_the_same_report(run: &LiveRun) {
    let before = run.report();
    assert_eq!(run_in(run.scratch.path(), "report run").code, run.finished.code);
    for field in ["valid", "anomalies", "promises"] {
        assert_eq!(run.report()[field], before[field], "{field}");
    }
}

#[test]
#[ignore = "needs Python"]
fn updates_follow_the_leader_and_reads_stay_at_their_nodes() {
    let source = led("fails-over", "serves-without = 'minority'", FOLLOWS);
    let run = under("nemesis = 'kill-leader', until-failover = true", &source, "", 0);
    let (fault, history) = (&run.confirmed_faults("kill-leader")[0], run.history());
    let nodes_of = |f: &str| {
        let asked = history.iter().filter(|it| it["f"] == f && it["type"] == "invoke");
        Vec::from_iter(asked.map(|it| it["node"].as_str().unwrap()))
    };
    let mut updated = nodes_of("write");
    updated.dedup();
    assert_eq!(updated, ["n1", "n2"]);
    assert!(nodes_of("read").contains(&"n3") && fault["evidence"]["new_leader"] == "n2");
    let changes = &run.report()["leader_changes"];
    assert!(changes[0]["leaders"][0] == "n1" && changes[1]["leaders"][0] == "n2", "{changes}");
}

#[test]
#[ignore = "needs Python"]
fn a_store_where_only_the_leader_serves_passes() {
    let fault = "nemesis = 'kill-leader', until-failover = true";
    let run = under(fault, &led("only-the-leader-serves", "", FOLLOWS), "", 0);
    run.finished.expect_text("at first only n1 served reads");
    let source = led("only-the-leader-serves", "", &format!("{FOLLOWS}\nreads-to = 'leader'"));
    live_from(&source, &format!("{LIGHT_LOAD} --time-limit 0.5 --availability total"), 0);
}

#[test]
#[ignore = "needs Python"]
fn it_also_passes_where_only_the_set_up_or_the_end_has_reads() {
    let flags = format!("{LIGHT_LOAD} --time-limit 0.5 --recovery-limit 0.5");
    let run = |top| flawed("only-the-leader-serves", top, &flags, 0);
    run("workloads = ['set']").finished.expect_text("only n1 served the final reads");
    run("workloads = ['bank']");
}

#[test]
#[ignore = "needs Python"]
fn a_shard_fails_over_to_a_node_that_led_none() {
    let flags = "--nodes 4 --nemesis kill-leader,pause-follower --time-limit 1 --seed 1";
    let run = live_from(
        &led("shards", "nemesis-interval = 0.7", ""),
        &format!("{LIGHT_LOAD} {flags}"),
        0,
    );
    let mut leaders = vec!["n1", "n3"];
    let report = run.report();
    for fault in report["faults"].as_array().unwrap() {
        let led = leaders.iter().position(|&leader| fault["targets"][0] == leader);
        assert_eq!(led.is_some(), fault["nemesis"] == "kill-leader", "{fault}");
        if let Some(shard) = led {
            leaders[shard] = ["n2", "n4"][shard];
            assert_eq!(fault["evidence"]["new_leader"], leaders[shard], "{fault}");
        }
    }
    assert_ne!(leaders, ["n1", "n3"]);
}

#[test]
#[ignore = "needs Python"]
fn failed_comparisons_are_served_and_refusals_of_followers_are_not() {
    // Some of its comparisons fail without any race.
    let flags = format!("{LIGHT_LOAD} --time-limit 2 --workload lin-kv --keys 1");
    let run = live_from(&led("fails-over", "availability = 'total'", FOLLOWS), &flags, 0);
    assert!(run.report()["operations"]["fail"].as_u64() > Some(0));
    assert_eq!(run.report()["promises"]["availability"]["measured"], 1.0);

    let source = led("fails-over", "availability = 0.1", "");
    let run = live_from(&source, &format!("{flags} --availability 0.95"), 1);
    assert_eq!(run.anomaly_kinds(), ["missed-threshold"]);
    expect_the_same_report(&run);
}

#[test]
#[ignore = "needs Python"]
fn a_store_that_needs_every_replica_breaks_a_promise_of_failover() {
    let fault = "nemesis = 'kill-one', on = ['n3'], length = 0.2, until-failover = true";
    let top =
        "nemesis-interval = 0.1\nserves-without = 1\nrecovery-limit = 1.5\nmax-outage = '1.5s'";
    let folder = scratch();
    let (file, faults) = (folder.path().join("s.toml"), folder.path().join("f.toml"));
    write(&file, led("needs-all", top, FOLLOWS)).unwrap();
    write(&faults, format!("[[round]]\ncalm = 0.5\nfault = [{{ {fault} }}]")).unwrap();
    let run = live(&format!("--system {file:?} --schedule {faults:?} --rate 200"), 1);
    assert_eq!(run.anomaly_kinds(), ["no-progress", "missed-threshold"]);
    run.finished.expect_text("the last error was: a replica is missing");
    drop(folder);
    expect_the_same_report(&run);
}

#[test]
#[ignore = "needs Python"]
fn the_time_without_a_majority_is_not_held_against_a_promise() {
    let source = led("fails-over", "max-outage = 1\navailability = 0.95", FOLLOWS);
    let run = under("nemesis = 'pause-all', length = 1.5", &source, "", 0);
    let report = run.report();
    assert!(report["promises"]["excused_seconds"].as_f64() > Some(1.4), "{}", report["promises"]);
    assert!(!report["measurements"]["outages"].as_array().unwrap().is_empty());
}

#[test]
#[ignore = "needs Python"]
fn a_replay_holds_a_system_to_the_promise_of_a_flag() {
    let folder = scratch();
    write(folder.path().join("s.toml"), led("fails-over", "", "")).unwrap();
    let flags = format!("{LIGHT_LOAD} --time-limit 0.5 --availability total");
    run_in(folder.path(), &format!("test --system s.toml {flags} --out run")).expect_code(1);
    run_in(folder.path(), "replay run --out again").expect_code(1);
    let report = read_json(folder.path().join("again/report.json"));
    assert_eq!(report["anomalies"][0]["kind"], "missed-threshold");
}

#[test]
#[ignore = "needs Python"]
fn the_file_s_isolation_level_is_checked_unless_a_flag_names_another() {
    let top = "workloads = ['list-append', 'register']\nconsistency = 'snapshot-isolation'";
    let run = |flags| flawed("none", top, &format!("{LIGHT_LOAD} --time-limit 0.5 {flags}"), 0);
    let level = |flags| run(flags).report()["consistency"]["level"].clone();
    assert_eq!(level(""), "snapshot-isolation");
    assert_eq!(level("--consistency serializable"), "serializable");
    assert!(level("--workload register").is_null());
}

#[track_caller]
fn broker(traits: &str, top: &str, client: &str, flags: &str, code: i32) -> LiveRun {
    let program = project_path("tests/e2e/programs/broker_client.py");
    let source = format!(
        "workloads = ['total-queue', 'queue']\n{top}\n[[role]]\nname = 'n'\ncount = 1\n{}\n\
         [client]\ncommand = ['python3', '-S', {program:?}, '{traits}', '.']\n{client}",
        serving("true")
    );
    live_from(&source, &format!("{LIGHT_LOAD} --concurrency 1 --time-limit 1 {flags}"), code)
}

const AT_LEAST_ONCE: &str = "delivery = 'at-least-once'";

#[test]
#[ignore = "needs Python"]
fn a_broker_may_deliver_twice_where_its_file_says_so() {
    assert_eq!(broker("loses", "", "", "", 1).anomaly_kinds(), ["duplicate-element"]);
    let run = broker("loses", AT_LEAST_ONCE, "", "--workload queue", 0);
    run.finished.expect_text("does not see lost messages; the workload total-queue does");
    expect_the_same_report(&run);
}

#[test]
#[ignore = "needs Python"]
fn with_late_acknowledgements_a_dequeue_in_doubt_hides_no_loss() {
    let (late, flags) = ("late-acks = true", "--recovery-limit 0.3");
    broker("loses", AT_LEAST_ONCE, "", flags, 0);
    broker("holds-back", AT_LEAST_ONCE, late, "", 0);
    let run = broker("loses", AT_LEAST_ONCE, late, flags, 1);
    assert_eq!(run.anomaly_kinds(), ["lost-element"]);
    expect_the_same_report(&run);
}
