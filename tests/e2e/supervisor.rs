//! Power cuts, clock faults and failing disks, as whole runs and their nodes see them.

use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::json;

use crate::hunt::interrupted;
use crate::start_up::{GENTLE_LOAD, said, serving, system};
use crate::support::{LiveRun, live, live_by_faults, project_path, scratch, search};
use crate::system_file::{live_from, log_of};

/// One node that runs `script` at each start.
#[track_caller]
fn shell_node(script: &str, flags: &str, code: i32) -> LiveRun {
    let source = system("", &format!("count = 1\n{}", serving(script)));
    live_from(&source, &format!("{GENTLE_LOAD} --time-limit 3 {flags}"), code)
}

#[track_caller]
fn raft(flags: &str, code: i32) -> LiveRun {
    live(&format!("--system {:?} {flags}", project_path("examples/raft/system.toml")), code)
}

#[test]
fn a_power_cut_takes_what_a_kill_leaves_and_spares_what_was_synced() {
    let script = "cd {data}; echo said has $(cat synced loose 2>/dev/null); \
        echo synced >synced; sync synced; echo loose >loose";
    let run = shell_node(script, "--nemesis kill-all", 0);
    assert_eq!(said(&run, "n1")[1], "has synced loose");
    let run = shell_node(script, "--nemesis power-cut-all", 0);
    assert_eq!(said(&run, "n1")[1], "has synced loose");
    let run = shell_node(script, "--nemesis power-cut-all:start-up=at-risk", 0);
    assert_eq!(said(&run, "n1")[1], "has synced");
    let evidence = &run.confirmed_faults("power-cut-all")[0]["evidence"];
    assert_eq!(evidence["bytes_undone"], "loose\n".len());
    assert_eq!(evidence["files_undone"]["n1"][0], "loose");
    assert_eq!(
        evidence["contents_undone"]["n1"][0],
        "loose: its size, not yet synced, went from 6 back to 0 bytes"
    );
    assert_eq!(evidence["names_undone"]["n1"][0], "the creation of loose");
}

#[test]
fn a_node_that_cannot_start_after_a_power_cut_is_an_anomaly() {
    let script = "cd {data}; test -e state && ! test -s state && exit 1; echo whole >state; sync .";
    let run = shell_node(script, "--nemesis power-cut-all:start-up=at-risk --recovery-limit 1", 1);
    assert!(run.anomaly_kinds().contains(&"unexpected-exit".into()));
}

#[test]
fn qc_survives_power_cuts() {
    let run = live("--nemesis power-cut-all --time-limit 3 --nemesis-interval 1", 0);
    assert!(!run.confirmed_faults("power-cut-all").is_empty());
}

#[test]
fn qc_survives_a_power_cut_after_its_syncs_have_failed() {
    // Without a calm, no later commit replaces the pages that the failed sync has dropped.
    let faults = "nemesis = 'disk-error-all:calls=one-sync', length = 1 }]\n\
        [[round]]\ncalm = 0\nfault = [{ nemesis = 'power-cut-all:lose=all'";
    let run = live_by_faults("--keys 5000 --rate 200 --op-timeout 5", &[faults], 0);
    assert_eq!(
        ["disk-error-all", "power-cut-all"].map(|it| run.confirmed_faults(it).len()),
        [1, 1]
    );
}

#[test]
fn a_node_is_started_on_failing_reads_and_on_a_disk_that_stays_full() {
    let script = "cd {data}; echo said up; touch file; env cat file >/dev/null || exit 1; \
        while head -c 5000 /dev/zero >>file; do echo $$ >{data}.pid; sleep 0.05; done; exit 1";
    for (nemesis, error) in
        [("read-error-all", "Input/output error"), ("disk-full-all", "No space left")]
    {
        let run = shell_node(script, &format!("--nemesis {nemesis}"), 0);
        assert!(log_of(&run, "n1").contains(error), "{nemesis}");
        assert!(said(&run, "n1").len() >= 3, "{nemesis}");
    }
}

#[test]
fn a_node_that_seems_ready_on_damaged_files_and_exits_gets_them_back() {
    let script = "cd {data}; test -e file || echo whole >file; echo said $(cat file); \
        echo $$ >{data}.pid; test \"$(cat file)\" = whole || exec sleep 1";
    let source = system("", &format!("count = 1\n{}", serving(script)));
    let (folder, fault) = (scratch(), "nemesis = 'bitflip-one', length = 3");
    let file = folder.path().join("s.toml");
    std::fs::write(&file, source).unwrap();
    let run = live_by_faults(&format!("--system {file:?} {GENTLE_LOAD}"), &[fault], 0);
    assert_eq!(run.confirmed_faults("bitflip-one")[0]["evidence"]["restored"], true);
    assert_eq!(said(&run, "n1").last().unwrap(), "whole");
}

#[test]
fn the_children_of_a_wrapper_see_a_jump_and_then_the_true_time() {
    const DAY: u64 = 24 * 3600;
    let script = "while sleep 0.05; do echo said $(env date +%s); done & true";
    let run = shell_node(script, "--nemesis clock-jump-all:by=10d", 0);
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
    let days_ahead = |time: &String| (time.parse::<u64>().unwrap() + DAY / 2 - now) / DAY;
    let mut seen = Vec::from_iter(said(&run, "n1").iter().map(days_ahead));
    seen.dedup();
    assert_eq!(seen[..3], [0, 10, 0]);
}

#[test]
fn a_fault_that_no_node_meets_is_not_confirmed() {
    for nemesis in ["clock-jump-all", "disk-slow-all", "disk-error-all"] {
        let run = shell_node("true", &format!("--nemesis {nemesis}"), 2);
        assert!(run.confirmed_faults(nemesis).is_empty());
    }
}

#[test]
#[ignore = "needs Python"]
fn a_jump_that_is_not_read_counts_only_if_it_hit_all_replicas_and_they_kept_time() {
    let program =
        "import sys, time\nopen(sys.argv[1], 'x')\nwhile time.monotonic(): time.sleep(0.01)";
    let command = format!("command = ['python3', '-c', {program:?}, '{{data}}/up']");
    let source =
        system("", &format!("count = 2\n{command}\nready.command = ['test', '-e', '{{data}}/up']"));
    let flags = format!("{GENTLE_LOAD} --time-limit 2 --nemesis clock-jump");
    let run = live_from(&source, &format!("{flags}-all"), 0);
    run.finished.expect_text("n1, n2: read only the monotonic clock");
    live_from(&source, &format!("{flags}-one"), 2);
}

#[test]
fn a_node_that_stops_on_a_disk_error_did_right_and_is_restarted() {
    let script = "cd {data}; echo said up; echo $$ >{data}.pid; \
        while sleep 0.05; do env echo more >>file || exit 1; done";
    let run = shell_node(script, "--nemesis disk-error-all:error=ENOSPC", 0);
    assert!(log_of(&run, "n1").contains("No space left on device"));
    assert_eq!(said(&run, "n1")[..2], ["up", "up"]);
    run.finished.expect_text("n1 stopped itself on a disk error");
}

/// Fails if the call to set up io_uring is answered with ENOSYS. Its bad argument makes no ring.
const NEEDS_URING: &str = "perl -e 'syscall 425, 1, 0; exit($! == 38)' || exit 1";
const REFUSED: &str = "qcjepsen refused n1 io_uring";

#[test]
fn a_node_that_dies_of_a_refused_call_is_not_blamed() {
    shell_node(NEEDS_URING, "--nemesis power-cut-all", 254).finished.expect_text(REFUSED);
    // This one asks only once the load has begun.
    let wait = "until grep -q invoke {data}/../../history.jsonl; do sleep 0.05; done";
    let script = format!("echo $$ >{{data}}.pid; {wait}; {NEEDS_URING}");
    shell_node(&script, "--nemesis clock-rate-all", 254).finished.expect_text(REFUSED);
}

#[test]
fn a_node_that_falls_back_on_plain_calls_still_answers_for_its_crash() {
    let script = format!("({NEEDS_URING}); mkdir {{data}}/once || exit 1");
    let run = shell_node(&script, "--nemesis power-cut-all --recovery-limit 1", 1);
    assert!(run.anomaly_kinds().contains(&"unexpected-exit".into()));
    run.finished.expect_text("n1: ran without io_uring");
}

#[test]
fn a_hunt_goes_on_without_the_faults_that_its_servers_cannot_run_under() {
    let folder = scratch();
    let role = format!("count = 1\n{}", serving(NEEDS_URING));
    // Each run needs registers of its own.
    let source =
        system("tolerates = ['power-cut-all', 'kill-all']", &role).replace("'.'", "'{data}'");
    std::fs::write(folder.path().join("s.toml"), source).unwrap();
    let flags = format!("hunt --system s.toml {GENTLE_LOAD} --time-limit 1 --jobs 2");
    let hunt = interrupted(folder.path(), &flags, "hunt", |summary| {
        summary["nemeses"] == json!(["kill-all"])
            && summary["coverage"]["faults"]["kill-all"].is_u64()
    });
    hunt.expect_code(130).expect_text("no power-cut-all: the servers fail without io_uring");
}

#[test]
#[ignore = "needs etcd-server"]
fn a_go_program_sees_a_jump() {
    // The pause makes the others log an election.
    let run =
        live("--system etcd --nemesis pause-leader,clock-jump-all:by=-9years --time-limit 3", 0);
    let year = jiff::Timestamp::now().as_second() - 9 * 31_557_600;
    let year = jiff::Timestamp::from_second(year).unwrap().strftime("%Y").to_string();
    let is_shifted =
        |line: &str| [format!("] {year}-"), format!("{year}/")].iter().any(|it| line.contains(it));
    assert!(["e1", "e2", "e3"].iter().any(|node| log_of(&run, node).lines().any(is_shifted)));
}

#[test]
#[ignore = "needs Python"]
fn only_a_power_cut_shows_a_missing_sync() {
    raft("--design no-fsync --nemesis kill-all --time-limit 3", 0);
    raft("--design no-fsync --nemesis power-cut-all --time-limit 3", 1);
    raft("--nemesis power-cut-all --time-limit 3", 0);
}

#[test]
#[ignore = "needs Python"]
fn a_cut_and_a_jump_on_the_leader_break_a_lease_that_trusts_the_wall_clock() {
    let flags = "--nemesis partition-leader,clock-jump-leader";
    let file = project_path("examples/raft/system.toml");
    search(&format!("--system {file:?} --design wall-clock-lease {flags}"), "stale-read");
    raft(&format!("{flags} --time-limit 3"), 0);
}
