//! Faults that wait for their moment: triggers and crash points.

use std::fs::{remove_file, write};

use serde_json::Value;

use crate::start_up::{GENTLE_LOAD, said, system};
use crate::support::{
    LiveRun, live, live_by_faults, project_path, read_json, run_in, scratch, search,
};

/// Two nodes that say at each start which files they find. Only n2 then renames a file to and fro.
const RENAMER: &str = r#"count = 2
ready.command = ['sh', '-c', 'kill -0 $(cat {data}.pid)']
command = ['sh', '-c', """cd {data}; echo said $(ls); rm -f *; echo $$ >{data}.pid
    test {name} = n1 && exec sleep 600
    while sleep 0.05; do touch a-$$; mv a-$$ b; mv b c; echo renamed twice; rm c; done"""]"#;

/// Runs one fault on those nodes, and replays it if it is to pass.
#[track_caller]
fn on_renamer(fault: &str, code: i32) -> (LiveRun, Value) {
    let folder = scratch();
    let file = folder.path().join("s.toml");
    write(&file, system("", RENAMER)).unwrap();
    let run =
        live_by_faults(&format!("--system {file:?} {GENTLE_LOAD} --time-limit 2"), &[fault], code);
    if code != 0 {
        return (run, Value::Null);
    }
    // The registers lie beside the system file.
    let files = folder.path().read_dir().unwrap().map(|entry| entry.unwrap().path());
    files.filter(|it| *it != file).for_each(|it| remove_file(it).unwrap());
    run_in(run.scratch.path(), "replay run --out again").expect_code(0);
    let again = read_json(run.scratch.path().join("again/report.json"));
    (run, again["faults"][0].clone())
}

fn deep_store(design: &str) -> String {
    format!("--system {:?} --design {design}", project_path("examples/deep-store/system.toml"))
}

#[test]
fn a_kill_strikes_the_node_that_makes_a_call_right_before_or_after_it() {
    for (moment, found) in [("before", "b"), ("after", "c")] {
        let when = format!("when = {{ call = 'rename', file = 'c', moment = '{moment}' }}");
        let (run, again) = on_renamer(&format!("nemesis = 'kill-one', {when}"), 0);
        assert_eq!(said(&run, "n2")[0], found);
        assert_eq!(again["description"], format!("n2 was dead, struck {moment} n2 renamed b"));
    }
}

#[test]
fn a_trigger_that_never_fires_is_no_pass_and_the_nearest_events_are_named() {
    for (when, nearest) in
        [("log = 'renamed thrice'", "renamed twice"), ("call = 'unlink', file = 'b'", "unlink c")]
    {
        let (run, _) = on_renamer(&format!("nemesis = 'kill-one', when = {{ {when} }}"), 2);
        run.finished.expect_text(&format!("the nearest that happened: {nearest:?}"));
    }
}

#[test]
fn a_crash_point_is_named_listed_and_struck_again_by_a_replay() {
    let (run, again) = on_renamer("nemesis = 'crash-point:crash=kill:recovery=false'", 0);
    let (report, point) = (run.report(), &again["evidence"]["point"]);
    assert!(point.is_object() && report["faults"][0]["evidence"]["point"] == *point, "{point}");
    let points = report["crash_points"].as_array().unwrap();
    assert!(points.iter().any(|it| it["point"] == "right after a node renamed a-*"));
    assert_eq!(points.iter().filter(|it| it["struck"] == 1).count(), 1);
}

#[test]
fn a_recovery_is_crashed_before_each_of_its_calls() {
    let folder = scratch();
    let file = folder.path().join("s.toml");
    let role = r#"count = 2
ready.command = ['sh', '-c', 'kill -0 $(cat {data}.pid)']
command = ['sh', '-c', """cd {data}; echo said $(ls) .; rm -f [bc]; : >a; mv a b; mv b c
    echo $$ >{data}.pid; while sleep 0.05; do echo line >>.log; done"""]"#;
    write(&file, system("", role)).unwrap();
    let fault = "nemesis = 'crash-point:after=write:crash=kill:recovery=every', on = ['n2']";
    let schedule = folder.path().join("schedule.toml");
    write(&schedule, format!("round = [{{ fault = [{{ {fault} }}] }}]")).unwrap();
    let flags = format!("--system {file:?} --schedule {schedule:?} --nemesis-interval 5");
    let run = live(&format!("{flags} {GENTLE_LOAD}"), 0);
    let found = said(&run, "n2");
    assert_eq!(found[..6], [".", "c .", "c .", ".", "a .", "a ."], "{found:?}");
    let crashes =
        run.confirmed_faults("crash-point")[0]["evidence"]["crashes_in_recovery"].to_string();
    assert!(
        crashes.contains("before it renamed b") || crashes.contains("before n2 renamed b"),
        "{crashes}"
    );
}

#[test]
fn qc_survives_held_threads_held_and_replayed_frames_and_reset_connections() {
    let nemeses = [
        "thread-hold:before=fsync",
        "packet-hold:delay=500ms",
        "packet-replay:every=200ms",
        "connection-reset",
    ];
    let faults = nemeses.map(|nemesis| format!("nemesis = '{nemesis}', length = 0.5"));
    let run = live_by_faults("--op-timeout 5", &faults, 0);
    let held = &run.confirmed_faults("thread-hold")[0]["description"];
    assert!(held.as_str().unwrap().ends_with("before it synced store.redb"), "{held}");
}

#[test]
#[ignore = "needs Python"]
fn a_leader_is_cut_off_just_as_it_has_handed_over() {
    let transfer = "nemesis = 'transfer-follower' }, { nemesis = 'partition-one', length = 1, \
        when = { packet = 'take_over' }";
    let run = live_by_faults(
        &format!("{} --rate 50 --op-timeout 5", deep_store("sound")),
        &[transfer],
        0,
    );
    let (cut, heir) =
        (&run.confirmed_faults("partition-one")[0], &run.report()["faults"][0]["targets"][0]);
    let leader = cut["targets"][0].as_str().unwrap();
    assert!(
        heir != leader
            && cut["evidence"]["trigger"] == format!("after {leader} sent \"take_over\"")
    );
}

#[test]
#[ignore = "needs Python"]
fn a_kill_between_two_calls_shows_a_log_that_is_removed_too_early() {
    let nemeses =
        "--nemesis 'snapshot-all,crash-point:before=rename snapshot*' --time-limit 1 --rate 50";
    let run = live(
        &format!("{} {nemeses} --recovery-limit 2", deep_store("compacts-before-snapshot")),
        1,
    );
    let notes = run.report()["anomalies"][0].to_string();
    run.finished.expect_text("removed wal-").expect_text("qcjepsen timeline");
    assert!(
        notes.contains("is missing") && notes.contains("before it renamed snapshot.tmp"),
        "{notes}"
    );
    let timeline = run_in(&run.path(""), "timeline . --text crash-point");
    timeline.expect_text("removed wal-00000001, created snapshot.tmp, wrote snapshot.tmp");
}

#[test]
#[ignore = "needs Python"]
fn a_power_cut_shows_a_name_that_was_not_synced_and_a_sync_that_was_tried_again() {
    let flags =
        "--nemesis power-cut-all:file-system=posix:lose=all --nemesis-interval 10 --time-limit 6";
    search(&format!("{} {flags}", deep_store("segment-name-not-synced")), "stale-read")
        .finished
        .expect_text("(ext4 would keep some)");
    let flags =
        "--nemesis disk-error-one:calls=syncs,power-cut-all --time-limit 8 --recovery-limit 2";
    let run = search(&format!("{} {flags}", deep_store("fsync-retried")), "unexpected-exit");
    run_in(&run.path(""), "timeline .")
        .expect_text("made again as its next call, with success")
        .expect_text("as their sync had failed");
}
