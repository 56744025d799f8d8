//! Each design of `qc`, where it holds and where it breaks.

use crate::support::{LiveRun, live};

/// The long time-out keeps a busy machine from leaving writes half done.
#[track_caller]
fn holds(flags: &str) -> LiveRun {
    live(&format!("{flags} --time-limit 1.5 --op-timeout 10 --seed 1"), 0)
}

#[track_caller]
fn breaks(flags: &str, kind: &str) {
    let kinds = live(&format!("{flags} --time-limit 1.5 --seed 1"), 1).anomaly_kinds();
    assert!(kinds.iter().any(|found| found == kind), "{kinds:?}");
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
fn cached_holds_with_one_front_end_and_is_stale_with_two() {
    holds("--design cached -w points --front-ends 1 --exclusive-keys");
    breaks("--design cached", "stale-read");
}

#[test]
fn replica_version_holds_for_one_key_and_is_stale_for_several() {
    holds("--design replica-version --keys 1 --exclusive-keys --nemesis kill-minority");
    breaks("--design replica-version --exclusive-keys --rate 0", "stale-read");
}

#[test]
fn locked_holds_with_one_front_end_and_loses_updates_with_two() {
    holds("--design locked -w points-active --front-ends 1 --nemesis kill-minority");
    breaks("--design locked -w points-active --keys 1 --rate 0", "lost-update");
}
