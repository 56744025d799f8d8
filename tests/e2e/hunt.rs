//! `qcjepsen hunt`, `shrink`, and `merge` of hunts.

use std::fs;
use std::path::Path;
use std::process::Stdio;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::start_up::{GENTLE_LOAD, serving, system};
use crate::support::{
    Finished, command_in, kill_at_a_violation, on_small_disk, project_path, read_json, run_in,
    scratch, wait_until,
};

/// Runs that end at once, and that no load can break.
const QUICK: &str = "--nemesis none --time-limit 0.3 --op-timeout 10 --network loopback";
/// Its replicas forget everything when they all die, and nothing else harms it.
const FORGETFUL: &str = "--storage memory --op-timeout 10 --network loopback";
/// One run that soon reads a stale value, and does not end.
const ENDLESS: &str = "--design cached -w register --keys 1 --read-share 0.5 --nemesis none \
     --time-limit 1h --rate 200 --op-timeout 10 --network loopback -j 1";

fn last_report(finished: &Finished) -> Value {
    serde_json::from_str(finished.stdout.lines().last().expect("a line")).expect("JSON")
}

fn run_folders(hunt: &Path) -> Vec<String> {
    let names = fs::read_dir(hunt).unwrap().map(|item| item.unwrap().file_name().into_string());
    names.flatten().filter(|name| name.starts_with("run-")).collect()
}

fn nemeses_of(report: &Value) -> Vec<&str> {
    report["nemeses"].as_array().unwrap().iter().map(|name| name.as_str().unwrap()).collect()
}

/// Starts a `hunt` or `shrink`, and interrupts it once its summary meets the condition.
pub fn interrupted(
    folder: &Path,
    start: &str,
    out: &str,
    holds: impl Fn(&Value) -> bool,
) -> Finished {
    let mut command = command_in(folder, &format!("{start} --budget 1h --out {out}"));
    let hunt = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let summary = folder.join(out).join("summary.json");
    wait_until("the hunt has got far enough", || summary.exists() && holds(&read_json(&summary)));
    kill(Pid::from_raw(hunt.id() as i32), Signal::SIGINT).unwrap();
    hunt.wait_with_output().unwrap().into()
}

fn runs(summary: &Value) -> u64 {
    summary["coverage"]["runs"].as_u64().unwrap()
}

#[test]
fn a_finding_is_shrunk_to_its_fault_and_then_serves_as_a_regression_test() {
    let folder = scratch();
    let flags = format!("{FORGETFUL} --nemesis pause-one,kill-all --keys 30 --concurrency 4");
    let hunt = run_in(folder.path(), &format!("hunt {flags} --budget 10m --out hunt --json"));
    hunt.expect_code(1).expect_text("kill all replicas").expect_text("came back");
    let report = last_report(&hunt);
    assert_eq!(nemeses_of(&report), ["kill-all"]);
    let command = report["command"].as_str().unwrap();
    assert!(command.contains(" --concurrency 4 ") && command.contains(" --keys 30 "), "{command}");
    for name in run_folders(&folder.path().join("hunt")) {
        let report = read_json(folder.path().join("hunt").join(name).join("report.json"));
        assert_eq!(report["valid"], false);
    }

    fs::copy(folder.path().join("hunt/smallest/schedule.toml"), folder.path().join("kill.toml"))
        .unwrap();
    let suite = "[defaults]\nschedule = 'kill.toml'\nop-timeout = 10\nkeys = 30\n\
                 [[entry]]\nname = 'broken'\nstorage = 'memory'\nexpect = 'invalid'\nseeds = 2\n\
                 [[entry]]\nname = 'mended'\n";
    fs::write(folder.path().join("suite.toml"), suite).unwrap();
    run_in(folder.path(), "suite suite.toml -j 3 --out suite").expect_code(0);
}

#[test]
fn a_hunt_that_keeps_going_reports_each_cause_once() {
    let folder = scratch();
    let client = project_path("tests/e2e/programs/file_client.sh");
    // It forgets its registers at each start, whether a kill or a stop came before.
    let role = serving("rm -f {data}/[0-9]*");
    let source = format!(
        "tolerates = ['kill-all', 'stop-all']\nnemesis-interval = 0.3\n\
         [[role]]\nname = 'n'\ncount = 1\n{role}\n[client]\ncommand = ['sh', {client:?}, '{{data}}']"
    );
    fs::write(folder.path().join("s.toml"), source).unwrap();
    let flags = "--system s.toml --rate 50 --concurrency 1 --keys 30 --op-timeout 10 --time-limit 0.5 --network loopback";
    // Shrinking takes only a part of what is left, so the budget grows only as it is needed.
    let mut hunts = (2..10).map(|power| {
        let budget = 1 << power;
        let hunt = run_in(
            folder.path(),
            &format!("hunt {flags} --keep-going --budget {budget} --out hunt"),
        );
        assert!(
            hunt.stdout.contains("stale read") || hunt.stdout.contains("no violation"),
            "{}",
            hunt.stderr
        );
        hunt
    });
    let hunt = hunts.find(|hunt| hunt.stdout.contains("  also ")).expect("two findings");
    hunt.expect_code(1).expect_text("kill all replicas").expect_text("stop all replicas");
    let summary = read_json(folder.path().join("hunt/summary.json"));
    assert_eq!(summary["further_findings"].as_array().unwrap().len(), 1);
}

#[test]
fn a_stored_run_is_shrunk_and_left_as_it_was() {
    let folder = scratch();
    let run = |arguments: &str| run_in(folder.path(), arguments);
    let flags = "--nemesis pause-one,kill-all --time-limit 2 --nemesis-interval 1";
    run(&format!("test {FORGETFUL} {flags} --out run")).expect_code(1);
    let before = read_json(folder.path().join("run/report.json"));
    let first_start = |summary: &Value| summary["valid"] == false;
    interrupted(folder.path(), "shrink run", "small", first_start).expect_code(1);
    let shrunk = run("shrink run --budget 10m --out small --json");
    shrunk.expect_code(1).expect_text("needs");
    assert_eq!(nemeses_of(&last_report(&shrunk)), ["kill-all"]);
    assert_eq!(read_json(folder.path().join("run/report.json")), before);
    run("report small").expect_code(1);

    run("shrink run --out run/inside").expect_code(254).expect_text("lies within");
    run(&format!("test {QUICK} --out fine")).expect_code(0);
    run("shrink fine").expect_code(254).expect_text("shows no violation");
}

#[test]
fn an_interrupted_hunt_resumes_and_says_what_it_covered() {
    let folder = scratch();
    let flags = "--nemesis pause-one --time-limit 1 --op-timeout 10 --network loopback";
    let stopped =
        interrupted(folder.path(), &format!("hunt {flags}"), "hunt", |summary| runs(summary) > 0);
    stopped.expect_code(130).expect_text("the same command resumes");
    let before = read_json(folder.path().join("hunt/summary.json"));
    assert_eq!(before["valid"], "unknown");

    let other = run_in(folder.path(), "hunt --nemesis kill-one --out hunt");
    other.expect_code(254).expect_text("holds a hunt with other flags");
    let budget = before["seconds"].as_f64().unwrap() + 1.0;
    let ended = run_in(folder.path(), &format!("hunt {flags} --budget {budget} --out hunt --json"));
    ended.expect_code(0).expect_text(" pause-one");
    let after = last_report(&ended);
    assert!(runs(&after) >= runs(&before) && after["valid"] == true);
    assert!(after["coverage"]["faults"]["pause-one"].as_u64() >= Some(runs(&after)));
    assert_eq!(run_folders(&folder.path().join("hunt")), [""; 0]);
    assert!(
        fs::read_to_string(folder.path().join("hunt/index.html")).unwrap().contains("pause-one")
    );
}

#[test]
fn shards_take_their_number_from_the_engine_and_merge() {
    let folder = scratch();
    let mut total = 0;
    for index in 0..2 {
        let (flags, out) =
            (format!("hunt {QUICK} --shard {}/2", index + 1), format!("shard-{index}"));
        interrupted(folder.path(), &flags, &out, |summary| runs(summary) > 0).expect_code(130);
        let arguments = format!("hunt {QUICK} --shard auto/2 --budget 1ms --out {out} --json");
        let mut resumed = command_in(folder.path(), &arguments);
        let ended = Finished::from(
            resumed.env("JOB_COMPLETION_INDEX", index.to_string()).output().unwrap(),
        );
        total += runs(&last_report(ended.expect_code(0)));
    }
    let merge = |arguments: &str| run_in(folder.path(), &format!("merge {arguments}"));
    merge("shard-0 --out half").expect_code(2).expect_text("missing or unfinished: 2");
    merge("shard-0 shard-0 --out twice").expect_code(254).expect_text("the same shard");
    assert_eq!(
        runs(&last_report(merge("shard-0 shard-1 --out whole --json").expect_code(0))),
        total
    );
    assert_eq!(runs(&read_json(folder.path().join("whole/summary.json"))), total);

    let mut again =
        command_in(folder.path(), &format!("hunt {QUICK} --shard auto --budget 1ms --out shard-1"));
    again.envs(["ID", "MIN", "MAX"].map(|name| (format!("SLURM_ARRAY_TASK_{name}"), "2")));
    Finished::from(again.env("SLURM_ARRAY_TASK_COUNT", "1").output().unwrap()).expect_code(0);
}

#[test]
fn a_merge_keeps_the_finding_of_a_shard() {
    let folder = scratch();
    let flags = "hunt --design cached --keys 1 --nemesis none --time-limit 1.5 --network loopback --shard 2/3";
    let found = interrupted(folder.path(), flags, "shard", |summary| summary["valid"] == false);
    found.expect_code(1);
    let rename = |from, to| fs::rename(folder.path().join(from), folder.path().join(to)).unwrap();
    let smallest = read_json(folder.path().join("shard/summary.json"))["finding"]["folder"].clone();
    let smallest = format!("shard/{}", smallest.as_str().unwrap());
    rename(smallest.as_str(), "away");
    run_in(folder.path(), "merge shard --out whole").expect_code(255).expect_text("cannot copy");
    rename("away", smallest.as_str());
    run_in(folder.path(), "merge shard --out whole").expect_code(1).expect_text("no fault");
    fs::remove_dir_all(folder.path().join("shard")).unwrap();
    run_in(folder.path(), "report whole").expect_code(1);
}

#[test]
fn a_hunt_that_shows_nothing_is_no_pass() {
    let folder = scratch();
    let hunt = |flags: &str| run_in(folder.path(), &format!("hunt {flags}"));
    hunt("--budget 1ms").expect_code(2).expect_text("no run came to a verdict");

    let dead = "role = [{ name = 'n', command = ['false'] }]\nclient.protocol = 'json-lines'\n";
    fs::write(folder.path().join("dead.toml"), dead).unwrap();
    hunt("--system dead.toml").expect_code(254).expect_text("exit status: 1");
    fs::write(folder.path().join("dead.toml"), format!("tolerates = ['kil-*']\n{dead}")).unwrap();
    hunt("--system dead.toml").expect_code(254).expect_text("dead.toml:1: ");
}

#[test]
fn a_hunt_whose_runs_mostly_broke_is_unknown_and_keeps_the_logs_of_one() {
    let folder = scratch();
    let role = format!("count = 1\ninit = [['mkdir', 'lock']]\n{}", serving("true"));
    fs::write(folder.path().join("once.toml"), system("", &role)).unwrap();
    let hunt = format!("hunt --system once.toml {QUICK} --concurrency 1 --keys 1 -j 1");
    let broken = |summary: &Value| -> u64 {
        let reasons = summary["coverage"]["inconclusive"].as_object().unwrap();
        reasons.values().flat_map(Value::as_u64).sum()
    };
    interrupted(folder.path(), &hunt, "hunt", |summary| broken(summary) >= 3).expect_code(130);
    let ended = run_in(folder.path(), &format!("{hunt} --budget 1ms --out hunt"));
    ended.expect_code(2).expect_text("no --budget mends").expect_text("run-2 broke");
    let console = fs::read_to_string(folder.path().join("hunt/run-2/console.log")).unwrap();
    assert!(console.contains("mkdir"), "{console}");
}

#[test]
fn shards_of_different_system_files_or_flags_do_not_merge() {
    let folder = scratch();
    let shard = |number, program, flags| {
        let system = format!(
            "role = [{{ name = 'n', command = ['{program}'] }}]\nclient.protocol = 'json-lines'"
        );
        fs::write(folder.path().join("s.toml"), system).unwrap();
        let flags =
            format!("--system s.toml --budget 1ms --shard {number}/3 --out {number} {flags}");
        run_in(folder.path(), &format!("hunt {flags}")).expect_code(2);
    };
    shard(1, "true", "");
    shard(2, "false", "");
    shard(3, "true", "--nemesis none");
    let merge = |shards| run_in(folder.path(), &format!("merge {shards} --out whole"));
    merge("1 2").expect_code(254).expect_text("different contents of s.toml");
    merge("1 3").expect_code(254).expect_text("the same flags");
}

#[test]
fn a_run_that_died_with_its_hunt_is_judged_by_the_next_start() {
    let folder = scratch();
    let mut command = command_in(folder.path(), &format!("hunt {ENDLESS} --out hunt"));
    let mut hunt = command.stderr(Stdio::null()).spawn().unwrap();
    kill_at_a_violation(hunt.id(), &folder.path().join("hunt/run-1"));
    hunt.wait().unwrap();
    let resumed = run_in(folder.path(), &format!("hunt {ENDLESS} --budget 1ms --out hunt"));
    resumed.expect_code(1);
    assert_eq!(read_json(folder.path().join("hunt/smallest/report.json"))["valid"], false);
}

#[test]
fn a_stop_keeps_a_hunt_from_passing_until_light_runs_have_cleared_it() {
    let folder = scratch();
    let brief = format!("hunt {QUICK} --budget 1ms --out hunt");
    run_in(folder.path(), &brief).expect_code(2);
    let path = folder.path().join("hunt/hunt.json");
    let mut record = read_json(&path);
    let lighter = json!({ "settings": record["identity"]["given"]["settings"], "schedule": {} });
    record["suspect"] = json!({ "claim": "run-0 stops", "lighter": lighter });
    fs::write(&path, record.to_string()).unwrap();
    run_in(folder.path(), &brief).expect_code(2).expect_text("before a light load had settled");

    let has_warned = |summary: &Value| summary["warnings"].to_string().contains("run-0 stops, but");
    interrupted(folder.path(), &format!("hunt {QUICK}"), "hunt", has_warned).expect_code(130);
    let record = read_json(&path);
    assert!(record["suspect"].is_null() && record["runs_started"].as_u64() >= Some(3), "{record}");
}

#[test]
fn a_full_disk_ends_a_hunt_and_hides_no_violation() {
    let folder = scratch();
    let script = format!(
        r#""$0" hunt {ENDLESS} --storage memory --out small/hunt --json & hunt=$!
        while kill -0 $hunt && sleep 0.2; do
            "$0" check small/hunt/run-1/history.jsonl --model register >/dev/null 2>&1
            [ $? = 1 ] && break
        done
        cat /dev/zero >small/filler; wait $hunt"#
    );
    let ended = on_small_disk(folder.path(), "20m", &script);
    ended.expect_code(1).expect_text("the disk that holds small/hunt is full");
    assert_eq!(last_report(&ended)["valid"], false);

    let at_once = on_small_disk(scratch().path(), "200k", r#""$0" hunt --out small/hunt"#);
    at_once.expect_code(255).expect_text("is full");
}

#[test]
fn a_written_schedule_spares_the_leader_and_replays_without_its_file() {
    let folder = scratch();
    let round = |nemesis: &str, on: &str| {
        format!(
            "[[round]]\ncalm = 0.1\nfault = [{{ nemesis = '{nemesis}', on = [{on}], length = 0.02 }}]\n"
        )
    };
    let schedule = [
        "[[background]]\nnemesis = 'packet-delay:delay=1ms'\n".into(),
        round("pause-one", "'follower'"),
    ];
    fs::write(folder.path().join("faults.toml"), schedule.concat()).unwrap();
    // The node that a follower's fault would take first is the only one that claims to lead.
    let system = fs::read_to_string(project_path("examples/raft/system.toml")).unwrap();
    let leader = system.lines().find(|line| line.starts_with("leader")).unwrap();
    let raft = project_path("examples/raft/raft.py");
    let system = system
        .replace(leader, "leader = { command = ['echo', '{name}'], expect = 'n3' }")
        .replace("raft.py", raft.to_str().unwrap());
    fs::write(folder.path().join("raft.toml"), system).unwrap();

    let test = "test --system raft.toml --schedule faults.toml --out first";
    run_in(folder.path(), test).expect_code(0);
    fs::remove_file(folder.path().join("faults.toml")).unwrap();
    run_in(folder.path(), "replay first --out second").expect_code(0);
    for run in ["first", "second"] {
        let report = read_json(folder.path().join(run).join("report.json"));
        let [delay, pause] = &report["faults"].as_array().unwrap()[..] else { panic!("{report}") };
        assert_eq!(pause["targets"][0], "n2");
        assert!(delay["stood_until"].as_i64() > pause["end"].as_i64(), "{report}");
    }
}

#[test]
fn a_fault_that_an_outage_kept_from_striking_is_not_listed_and_no_time_limit_is_blamed() {
    let folder = scratch();
    let write = |name, text: &str| fs::write(folder.path().join(name), text).unwrap();
    let (down, client) =
        (folder.path().join("down"), project_path("tests/e2e/programs/file_client.sh"));
    let refuses =
        format!(r#"[ -e down ] && echo '{{"type":"fail"}}' || echo "$line" | sh {client:?} ."#);
    write("client.sh", &format!("while read -r line; do {refuses}; done"));
    let role = serving(&format!("mkdir {{data}}/born || touch {}", down.display()));
    write(
        "s.toml",
        &format!(
            "[[role]]\nname = 'n'\ncount = 1\n{role}\n[client]\ncommand = ['sh', 'client.sh']"
        ),
    );
    let round =
        |nemesis| format!("[[round]]\nfault = [{{ nemesis = '{nemesis}', length = 0.1 }}]\n");
    // The first round takes the system down. The second is for when one last write slips through.
    let rounds = ["kill-all", "kill-all", "pause-all"].map(round).concat();
    write("faults.toml", &format!("optional = true\n{rounds}"));

    let flags = "--system s.toml --schedule faults.toml --recovery-limit 3 --nemesis-interval 0.2";
    let ended = run_in(folder.path(), &format!("test {flags} {GENTLE_LOAD} --out run"));
    ended.expect_code(1).expect_text("the run ended before these had a turn: pause-all");
    let shrunk = run_in(folder.path(), "shrink run --budget 1ms --out small");
    shrunk.expect_code(1).expect_text("kill all replicas");
    assert!(!ended.stdout.contains("--time-limit") && !shrunk.stdout.contains("pause"));
}

#[test]
fn a_link_in_the_store_leads_to_the_latest_hunt() {
    let folder = scratch();
    for seed in [1, 2] {
        run_in(folder.path(), &format!("hunt {QUICK} --budget 1s --seed {seed}"));
        assert_eq!(read_json(folder.path().join("store/hunts/latest/hunt.json"))["seed"], seed);
    }
}
