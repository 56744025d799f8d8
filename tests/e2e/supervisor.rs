//! Power cuts, clock faults and failing disks, as whole runs and their nodes see them.

use std::time::{SystemTime, UNIX_EPOCH};

use crate::start_up::{GENTLE_LOAD, said, serving, system};
use crate::support::{LiveRun, live, project_path, search};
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
    assert_eq!(said(&run, "n1")[1], "has synced");
    let evidence = &run.confirmed_faults("power-cut-all")[0]["evidence"];
    assert_eq!(evidence["bytes_undone"], "loose\n".len());
    assert_eq!(evidence["files_undone"]["n1"][0], "loose");
}

#[test]
fn a_node_that_cannot_start_after_a_power_cut_is_an_anomaly() {
    let script = "cd {data}; test -e state && ! test -s state && exit 1; echo whole >state";
    let run = shell_node(script, "--nemesis power-cut-all --recovery-limit 1", 1);
    assert!(run.anomaly_kinds().contains(&"unexpected-exit".into()));
}

#[test]
fn qc_survives_power_cuts() {
    let run = live("--nemesis power-cut-all --time-limit 3 --nemesis-interval 1", 0);
    assert!(!run.confirmed_faults("power-cut-all").is_empty());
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
fn a_node_that_stops_on_a_disk_error_did_right_and_is_restarted() {
    let script = "cd {data}; echo said up; echo $$ >{data}.pid; \
        while sleep 0.05; do env echo more >>file || exit 1; done";
    let run = shell_node(script, "--nemesis disk-error-all:error=ENOSPC", 0);
    assert!(log_of(&run, "n1").contains("No space left on device"));
    assert_eq!(said(&run, "n1")[..2], ["up", "up"]);
    run.finished.expect_text("n1 stopped itself on a disk error");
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
