//! Each design of `qc`, where it holds and where it breaks.

use serde_json::Value;

use crate::support::{LiveRun, live, run_in, search};

/// The long time-out keeps a busy machine from leaving writes half done.
#[track_caller]
fn holds(flags: &str) -> LiveRun {
    live(&format!("{flags} --time-limit 1.5 --op-timeout 10 --seed 1"), 0)
}

#[track_caller]
fn breaks(flags: &str, kind: &str) {
    search(&format!("{flags} --time-limit 1.5"), kind);
}

/// Clients time out during the fault, but the front-end never gives up.
#[track_caller]
fn outwaits(flags: &str) {
    let run =
        live(&format!("{flags} --front-ends 1 --nemesis-interval 3 --time-limit 3 --seed 1"), 0);
    let history = run.history();
    assert!(history.iter().any(|event| event["type"] == "info"));
    let gave_up =
        |event: &Value| event["error"].as_str().is_some_and(|it| it.contains("no quorum"));
    assert!(!history.iter().any(gave_up));
}

/// Writes that lose their quorum must stop the front-end, and the run must go on.
#[track_caller]
fn stops_its_front_end(flags: &str, code: i32) {
    let only_writes = "--front-ends 1 --exclusive-keys --read-share 0 --nemesis-interval 2";
    let run = live(&format!("{flags} {only_writes} --time-limit 2 --op-timeout 10 --seed 1"), code);
    let log = std::fs::read_to_string(run.path("logs/f1.log")).unwrap();
    assert!(log.contains("stopping, as this design does"), "{log}");
    run.finished.expect_text("f1 stopped by design");
}

#[test]
fn atomic_keeps_points_right_through_one_front_end_but_not_through_two() {
    holds("-w points --front-ends 1 --nemesis kill-majority");
    breaks("-w points-active --keys 1 --rate 0", "lost-update");
}

#[test]
fn basic_stops_without_a_majority_and_loses_concurrent_updates() {
    stops_its_front_end("--design basic --nemesis kill-majority", 0);
    breaks("--design basic -w points-active --front-ends 1 --keys 1 --rate 0", "lost-update");
}

#[test]
fn fast_read_holds_for_one_client_per_key_but_one_dead_replica_stops_its_writes() {
    holds("--design fast-read -w points --exclusive-keys");
    // Nothing succeeds under a fault that leaves a majority, so the run is unknown.
    stops_its_front_end("--design fast-read --nemesis kill-one", 2);
}

#[test]
fn cached_outwaits_paused_replicas_and_is_stale_with_two_front_ends() {
    outwaits("--design cached -w points --nemesis pause-all");
    breaks("--design cached", "stale-read");
}

#[test]
fn replica_version_outwaits_a_paused_majority_and_breaks_when_one_replica_restarts() {
    outwaits("--design replica-version -w points --nemesis pause-majority");
    let restarts = "--nemesis kill-minority --nemesis-interval 0.5 --time-limit 6";
    search(&format!("--design replica-version --front-ends 1 --keys 20 {restarts}"), "stale-read");
}

#[test]
fn locked_outwaits_a_dead_majority_and_loses_updates_with_two_front_ends() {
    outwaits("--design locked -w points-active --nemesis kill-majority");
    breaks("--design locked -w points-active --keys 1 --rate 0", "lost-update");
}

#[test]
fn the_starting_balance_reaches_the_front_end_and_the_checker() {
    let run = holds("-w points --front-ends 1 --starting-balance 100");
    let is_activation = |event: &Value| event["f"] == "activate" && event["value"] == 100;
    assert!(run.history().iter().any(is_activation));
    let check =
        |flags| run_in(&run.path(""), &format!("check history.jsonl --model points {flags}"));
    check("--starting-balance 100").expect_code(0);
    check("").expect_code(1);
}

#[test]
fn front_ends_count_every_replica_at_each_start() {
    let run = holds("--nodes 5 --nemesis kill-front-end");
    let log = |name| std::fs::read_to_string(run.path(&format!("logs/{name}.log"))).unwrap();
    let logs = log("f1") + &log("f2");
    let starts: Vec<_> = logs.lines().filter(|line| line.contains("listening on")).collect();
    assert!(starts.len() > 2, "{logs}");
    assert!(starts.iter().all(|line| line.ends_with("N = 5, R = 3, W = 3")), "{logs}");
}
