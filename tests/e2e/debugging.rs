//! From a finding to its cause: `--hold`, dumps, `--pcap`, replays, and the build that was tested.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, read_to_string, write};
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

use crate::reports::complaints;
use crate::start_up::{GENTLE_LOAD, serving, system};
use crate::support::{
    LiveRun, command_in, live, live_by_faults, project_path, read_json, run_in, scratch, wait_until,
};
use crate::system_file::live_from;

const BRIEF: &str = "--concurrency 1 --rate 100 --op-timeout 10 --time-limit 0.3";
/// Each read gives a value that nobody wrote.
const LIAR: &str = r#"while read -r line; do case $line in
    *'"read"'*) echo '{"type":"ok","value":-7}';; *) echo '{"type":"ok"}';; esac; done"#;
/// It keeps replacing a file, and ends if it cannot.
const COUNTER: &str = "count = 1
ready.command = ['test', '-e', '{data}/count']
command = ['sh', '-ec', 'cd {data}; while sleep 0.02; do echo $((n += 1)) >new; mv new count; done']";
const POWER_CUT: &str = "[[round]]\nfault = [{ nemesis = 'power-cut-all' }]";

fn write_program(path: &Path, script: &str) {
    write(path, format!("#!/bin/sh\n{script}\n")).unwrap();
    fs::set_permissions(path, PermissionsExt::from_mode(0o755)).unwrap();
}

/// The keys of a fault that outlasts the time-out of the requests that the one before has lost.
fn lasting(nemesis: &str) -> String {
    format!("nemesis = '{nemesis}', length = 2")
}

fn is_traced(process: &str) -> bool {
    !read_to_string(format!("/proc/{process}/status")).unwrap().contains("TracerPid:\t0\n")
}

#[test]
fn a_violation_holds_the_nodes_at_work_and_free_of_their_supervisor_until_ctrl_c() {
    for network in ["namespaces", "loopback"] {
        let folder = scratch();
        let source = format!("[[role]]\nname = 'n'\n{COUNTER}\n[client]\ncommand = ['./liar']");
        write(folder.path().join("s.toml"), source).unwrap();
        write(folder.path().join("cut.toml"), POWER_CUT).unwrap();
        write_program(&folder.path().join("liar"), LIAR);
        let flags = format!("{GENTLE_LOAD} --schedule cut.toml --nemesis-interval 0.5 --hold");
        let arguments = format!("test --system s.toml {flags} --network {network} --out run");
        let mut command = command_in(folder.path(), &arguments);
        let mut run = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(run.stderr.take().unwrap()).lines().map(Result::unwrap);
        let said = Vec::from_iter(lines.by_ref().take_while(|it| !it.starts_with("holding the")));
        let row = |label| said.iter().find_map(|it| Some(it.trim().strip_prefix(label)?.trim()));

        let looked = std::panic::catch_unwind(|| {
            let node = row("processes").and_then(|it| it.split(' ').next()).expect("an id");
            assert!(read_to_string(format!("/proc/{node}/cmdline")).unwrap().contains("mv new"));
            assert!(!is_traced(node) && row("no debugger").is_none());
            let count = || read_to_string(Path::new(row("files").unwrap()).join("count")).unwrap();
            let before = count();
            wait_until("the node has replaced its file", || count() != before);
            assert_eq!(row("network").is_some(), network == "namespaces");
            if let Some(enter) = row("network") {
                let script = format!("{enter} readlink /proc/self/ns/net");
                let entered = Command::new("sh").args(["-c", &script]).output().unwrap().stdout;
                let own = fs::read_link(format!("/proc/{node}/ns/net")).unwrap();
                assert_eq!(String::from_utf8_lossy(&entered).trim(), own.to_str().unwrap());
            }
            node.to_owned()
        });
        kill(Pid::from_raw(run.id() as i32), Signal::SIGINT).unwrap();
        assert_eq!((Vec::from_iter(lines), run.wait().unwrap().code()), (vec![], Some(1)));
        let node = looked.unwrap_or_else(|_| panic!("{said:#?}"));
        assert!(!Path::new("/proc").join(node).exists());

        // Nothing that came after the run's end counts.
        let held = read_json(folder.path().join("run/report.json"));
        run_in(folder.path(), "report run").expect_code(1);
        let redrawn = read_json(folder.path().join("run/report.json"));
        assert!(held["interrupted"] == false && redrawn["node_states"] == held["node_states"]);
    }
}

#[test]
fn a_pass_is_not_held() {
    let run = live("--time-limit 0.3 --op-timeout 10 --hold", 0);
    assert!(!run.finished.stderr.contains("holding"));
    assert!(!run.path("data").exists() && !run.path("held.json").exists());
}

#[test]
fn a_dump_has_what_its_command_and_its_node_print_and_may_end_the_node() {
    let role = r#"count = 1
ready.command = ['test', '-e', '{data}/up']
command = ['sh', '-c', 'trap "echo waiting in main; exit 2" USR1; echo early; touch {data}/up; sleep 600 & wait']
dump = ['sh', '-c', 'echo "<u>{name}"; kill -USR1 {pid}; while kill -0 {pid} 2>&-; do :; done; exit 3']"#;
    let run = live_from(&system("", role), BRIEF, 0);
    let expected = "<u>n1\nqcjepsen: the dump command failed: exit status: 3\n\
                    qcjepsen: meanwhile n1 printed:\nwaiting in main\n";
    assert_eq!(read_to_string(run.path("logs/n1.dump")).unwrap(), expected);
    assert_eq!(run.report()["dumps"][0]["text"], expected);
    assert_eq!(complaints(&run.report()), None);
    let page = read_to_string(run.path("report.html")).unwrap();
    assert!(page.contains("meanwhile n1 printed") && !page.contains("<u>n1"));

    let misplaced = system("", "command = ['sh', '{pid}']");
    live_from(&misplaced, BRIEF, 254).finished.expect_text("{pid} works only in a role's dump");
}

#[test]
fn frames_are_captured_only_where_there_is_a_switch() {
    live("--pcap --network loopback", 254).finished.expect_text("--pcap records the switch");
    live("--pcap --system maelstrom --bin /bin/sh", 254).finished.expect_text("messages.jsonl");
}

#[test]
#[ignore = "needs tshark"]
fn wireshark_reads_a_capture_with_the_frames_that_the_faults_count() {
    let faults = ["partition-one", "packet-delay", "packet-duplicate"].map(lasting);
    let run = live_by_faults("--pcap --op-timeout 10 --rate 100", &faults, 0);
    let times = |filter: &str| {
        let mut tshark = Command::new("tshark");
        tshark.arg("-r").arg(run.path("logs/frames.pcapng"));
        let output =
            tshark.args(["-Nn", "-Y", filter, "-Tfields", "-eframe.time_epoch"]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let lines = String::from_utf8(output.stdout).unwrap();
        Vec::from_iter(lines.lines().map(|it| (it.parse::<f64>().unwrap() * 1e9) as i64))
    };
    assert!(
        times("!tcp").is_empty() && !times(r#"ip.src_host == "r1" && !frame.comment"#).is_empty()
    );
    for (nemesis, comment, count) in [
        ("partition-one", "dropped: partition", "frames_dropped"),
        ("packet-delay", "held for", "frames_delayed"),
        ("packet-duplicate", "a copy", "frames_duplicated"),
    ] {
        let fault = &run.confirmed_faults(nemesis)[0];
        let times = times(&format!("frame.comment matches \"^{comment}\""));
        assert_eq!(times.len(), fault["evidence"][count], "{fault}");
        assert!((fault["start"].as_i64()..fault["end"].as_i64()).contains(&Some(times[0])));
    }
}

#[test]
#[ignore = "needs Python"]
fn a_maelstrom_program_s_messages_are_kept_whole_and_each_loss_has_its_cause() {
    let relay = project_path("tests/e2e/programs/relay.py");
    let folder = scratch();
    write_program(&folder.path().join("node"), &format!("exec python3 {relay:?} lin-kv 500"));
    let flags = format!("--system maelstrom --bin {:?} --rate 100", folder.path().join("node"));
    let run = live_by_faults(
        &flags,
        &["partition-one", "packet-loss:rate=0.5", "kill-one"].map(lasting),
        0,
    );
    let (mut bodies, mut causes) = (BTreeMap::new(), BTreeMap::<String, usize>::new());
    for line in read_to_string(run.path("logs/messages.jsonl")).unwrap().lines() {
        let event: Value = serde_json::from_str(line).unwrap();
        if let Some(body) = event["sent"]["body"].as_str() {
            bodies
                .insert(event["sent"]["id"].as_u64(), serde_json::from_str::<Value>(body).unwrap());
        } else if let Some(cause) = event["dropped"]["cause"].as_str() {
            assert!(bodies.contains_key(&event["dropped"]["id"].as_u64()));
            *causes.entry(cause.into()).or_default() += 1;
        }
    }
    assert!(bodies.values().any(|body| body["padding"] == "x".repeat(500)));
    for (nemesis, cause) in [("partition-one", "partition"), ("packet-loss", "packet-loss")] {
        assert_eq!(causes[cause], run.confirmed_faults(nemesis)[0]["evidence"]["frames_dropped"]);
    }
    assert!(causes.contains_key("receiver-down"), "{causes:?}");
}

fn replays_in(folder: &Path) -> BTreeSet<String> {
    folder.read_dir().unwrap().map(|it| it.unwrap().file_name().into_string().unwrap()).collect()
}

#[test]
fn a_replay_until_it_fails_ends_at_the_first_violation_or_at_its_count() {
    let folder = scratch();
    let honest = project_path("tests/e2e/programs/file_client.sh");
    // It lies only in the fifth run.
    let client = format!("test $(wc -l <starts) = 5 || exec sh {honest:?} registers\n{LIAR}");
    write_program(&folder.path().join("client"), &client);
    let role = format!(
        "[[role]]\nname = 'n'\ncount = 1\n{}",
        serving("echo >>starts; rm -rf registers; mkdir registers")
    );
    write(folder.path().join("s.toml"), role + "\n[client]\ncommand = ['./client']").unwrap();
    run_in(folder.path(), &format!("test --system s.toml {BRIEF} --out run")).expect_code(0);

    let bounded = run_in(folder.path(), "replay run --until-fail --count 2 --out two");
    bounded.expect_code(0).expect_text("of 2 runs: 2 valid");
    let open = run_in(folder.path(), "replay run --until-fail --out more");
    open.expect_code(1).expect_text("of 2 runs: 1 valid, 1 invalid");
    assert_eq!(Vec::from_iter(replays_in(&folder.path().join("more"))), ["replay-1", "replay-2"]);
}

#[test]
fn a_replay_takes_other_flags_and_keeps_its_victims() {
    let folder = scratch();
    let flags = "--nodes 5 --nemesis kill-minority --nemesis-interval 0.3 --time-limit 1 --seed 1";
    run_in(folder.path(), &format!("test {flags} --front-ends 1 --op-timeout 10 --out run"))
        .expect_code(0);
    let changed = "--seed 2 --rate 300 --workload points --read-quorum 3";
    run_in(folder.path(), &format!("replay run {changed} --out again")).expect_code(0);
    let [first, again] = ["run", "again"].map(|name| folder.path().join(name));
    let settings = read_json(again.join("settings.json"))["settings"].clone();
    assert!(settings["rate"] == 300.0 && settings["read_quorum"] == 3 && settings["nodes"] == 5);
    assert_eq!(read_json(again.join("schedule.json")), read_json(first.join("schedule.json")));
    let [first, again] = [first, again].map(|run| read_json(run.join("report.json")));
    assert_eq!(again["faults"][0]["targets"], first["faults"][0]["targets"]);
    assert!(again["model"] == "points" && again["command"] == "qcjepsen replay again");

    for (flag, complaint) in [
        ("--nemesis kill-all", "takes no --nemesis"),
        ("--nodes 7", "are for the nodes"),
        ("--latency 3", "--latency does not apply"),
    ] {
        run_in(folder.path(), &format!("replay run {flag}"))
            .expect_code(254)
            .expect_text(complaint);
    }
}

#[test]
fn replays_of_the_latest_run_keep_its_schedule_file_while_the_link_moves() {
    let folder = scratch();
    write(
        folder.path().join("kill.toml"),
        format!("[[round]]\nfault = [{{ {} }}]", lasting("kill-one")),
    )
    .unwrap();
    let flags = "--schedule kill.toml --nemesis-interval 0.3 --op-timeout 10";
    run_in(folder.path(), &format!("test {flags}")).expect_code(0);
    run_in(folder.path(), "replay store/latest --count 2").expect_code(0).expect_text("2 valid");
}

/// A system whose server lies in `bin`, and starts another program from there.
fn built_system() -> TempDir {
    let folder = scratch();
    fs::create_dir(folder.path().join("bin")).unwrap();
    build_server(folder.path(), "1.0");
    write_program(&folder.path().join("bin/worker"), "exec sleep 600");
    let role = "count = 1\ncommand = ['server']\nready.command = ['true']\n\
                version-command = ['server', '-v']";
    write(folder.path().join("s.toml"), system("", role)).unwrap();
    folder
}

/// The registers of earlier runs go too.
fn build_server(folder: &Path, version: &str) {
    let files = folder.read_dir().unwrap().map(|it| it.unwrap().path());
    let registers = files.filter(|it| it.is_file() && it.extension().is_none());
    registers.for_each(|it| fs::remove_file(it).unwrap());
    let script = format!("test \"$1\" = -v && exec echo server {version}\nexec worker");
    write_program(&folder.join("bin/server"), &script);
}

#[test]
fn a_run_records_its_programs_and_its_repeats_say_when_they_have_others() {
    let scratch = built_system();
    let finished =
        run_in(scratch.path(), &format!("test --system s.toml --path bin {BRIEF} --out run"));
    finished.expect_code(0);
    let run = LiveRun { finished, scratch };
    let (folder, programs) = (run.scratch.path(), run.report()["programs"].clone());
    let server = folder.canonicalize().unwrap().join("bin/server");
    let sum = Command::new("sha256sum").arg(&server).output().unwrap().stdout;
    assert_eq!(programs[0]["path"], server.to_str().unwrap());
    assert_eq!(programs[0]["sha256"], String::from_utf8_lossy(&sum[..64]).as_ref());
    assert_eq!(programs[0]["version"], "server 1.0");
    run.finished.expect_text("bin/server (server 1.0, sha256 ");
    assert!(read_to_string(run.path("report.html")).unwrap().contains("bin/server (server 1.0"));
    assert!(programs[2]["path"].as_str().unwrap().ends_with("file_client.sh"), "{programs}");

    let repeat = run.report()["command"].as_str().unwrap().replacen("qcjepsen ", "", 1);
    for version in ["1.0", "2.0"] {
        for command in [repeat.as_str(), "replay run"] {
            build_server(folder, version);
            let report = run_in(folder, &format!("{command} --json")).expect_code(0).stdout.clone();
            let warnings = serde_json::from_str::<Value>(&report).unwrap()["warnings"].to_string();
            let warns = warnings.contains("another build") && warnings.contains("server 2.0");
            assert_eq!(warns, version == "2.0", "{command}: {warnings}");
        }
    }
}

#[test]
fn a_hunt_does_not_resume_on_a_changed_build() {
    for changed in ["bin/server", "bin/worker"] {
        let folder = built_system();
        let hunt =
            || run_in(folder.path(), "hunt --system s.toml --path bin --budget 1ms --out hunt");
        hunt().expect_code(2);
        hunt().expect_code(2);
        write_program(&folder.path().join(changed), "exec sleep 700");
        hunt().expect_code(254).expect_text("holds a hunt of another");
    }
}
