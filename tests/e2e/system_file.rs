//! System files, and the tutorial.

use std::fs::{read_to_string, write};

use crate::support::{LiveRun, live, project_path, run_in, scratch};

/// Runs a system file with this text.
#[track_caller]
pub fn live_from(source: &str, flags: &str, code: i32) -> LiveRun {
    let folder = scratch();
    let file = folder.path().join("mine.toml");
    write(&file, source).unwrap();
    live(&format!("--system {file:?} {flags}"), code)
}

pub fn log_of(run: &LiveRun, node: &str) -> String {
    read_to_string(run.path(&format!("logs/{node}.log"))).unwrap()
}

fn with_server(script: &str, ready: &str, client: &str) -> String {
    format!(
        "[[role]]\nname = 'n'\ncount = 1\ncommand = ['sh', '-c', '{script}']\n\
         env.GREETING = 'hello from {{name}}'\n{ready}\n[client]\n{client}"
    )
}

#[test]
fn a_mistake_is_refused_with_the_file_and_the_line() {
    let run = live_from(&with_server("{adress}", "", "protocol = 'redis'"), "", 254);
    run.finished.expect_text("mine.toml:4: \"adress\" is no placeholder. Did you mean address?");
    live("--system absent.toml", 254)
        .finished
        .expect_text("cannot read the system file absent.toml");
}

#[test]
fn a_node_that_never_gets_ready_ends_the_run_with_its_log() {
    let server = |script| with_server(script, "", "protocol = 'json-lines'");
    let run = live_from(&server("echo $GREETING; exit 3"), "", 254);
    run.finished.expect_text("n1 ended before it was ready").expect_text("hello from n1");
    let run =
        live_from(&format!("ready-limit = 1\n{}", server("echo $GREETING; sleep 99")), "", 254);
    run.finished.expect_text("n1 was not ready within 1s").expect_text("hello from n1");
}

#[test]
fn a_client_program_that_prints_nonsense_ends_the_run_with_the_line() {
    let client = "command = ['sh', '-c', 'echo nonsense for {name}; cat']";
    let source = with_server("sleep 99", "ready.command = ['true']", client);
    live_from(&source, "--time-limit 60", 254).finished.expect_text("The line: nonsense for n1");
}

#[test]
#[ignore = "needs Python"]
fn the_example_store_works_through_its_client_program() {
    let file = project_path("examples/replicated-store/with-client.toml");
    let run = live(&format!("--system {file:?} --concurrency 3 --op-timeout 10 --time-limit 1"), 0);
    assert!(run.report()["operations"]["ok"].as_u64() > Some(0));
}

/// The tutorial's first code block in this language.
fn tutorial_block(language: &str) -> String {
    let tutorial = read_to_string(project_path("docs/tutorial.md")).unwrap();
    let fence = format!("```{language}\n");
    tutorial.split(fence.as_str()).nth(1).unwrap().split("```").next().unwrap().to_owned()
}

/// The tutorial's one `diff` block: the text before, and the text after.
fn tutorial_fix() -> [String; 2] {
    let block = tutorial_block("diff");
    ['+', '-'].map(|other_side| {
        let lines = block.lines().filter(|line| !line.starts_with(other_side));
        lines.map(|line| format!("{}\n", &line[1..])).collect()
    })
}

#[test]
#[ignore = "needs Python"]
fn the_tutorial_finds_the_bug_and_its_fix_holds() {
    let front_end = read_to_string(project_path("examples/tutorial/front_end.py")).unwrap();
    assert_eq!(tutorial_block("python"), front_end);
    let folder = scratch();
    run_in(folder.path(), "init").expect_code(0);
    let file = folder.path().join("system.toml");
    let skeleton = read_to_string(&file).unwrap();
    write(&file, format!("{skeleton}\n{}", tutorial_block("toml"))).unwrap();

    // The tutorial's hunt takes minutes, so these flags stand for what it finds.
    let flags = "--workload register --nemesis kill-all --keys 1 --time-limit 4 --op-timeout 10";
    write(folder.path().join("front_end.py"), &front_end).unwrap();
    let run = live(&format!("--system {file:?} {flags}"), 1);
    assert!(run.anomaly_kinds().contains(&"stale-read".into()));

    let [bug, fix] = tutorial_fix();
    assert!(front_end.contains(&bug), "the tutorial's patch does not apply");
    write(folder.path().join("front_end.py"), front_end.replace(&bug, &fix)).unwrap();
    live(&format!("--system {file:?} {flags}"), 0);
}
