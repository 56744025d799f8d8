//! `--hold`: judges a run while its nodes still live, and at a violation tells how to get at them.

use std::ffi::OsString;
use std::fs;
use std::thread::{self, ScopedJoinHandle};

use qcjepsen_checker::Validity;

use super::child::POLL_INTERVAL;
use super::{judge_ended, remove_data_of_a_pass, start};
use crate::error::Result;
use crate::host::{console, interrupt};
use crate::judge::{Judgement, judge};
use crate::plan::Plan;
use crate::store::{HELD, HeldNode, Manifest, ProcessId, RunFolder};

/// Like [`launch`](super::launch), but `show` comes before the nodes end.
pub(crate) fn launch_and_hold<T>(
    plan: &Plan,
    folder: &RunFolder,
    manifest: &Manifest,
    arguments: &[OsString],
    show: impl FnOnce(&Judgement) -> T,
) -> Result<T> {
    let (orchestrator, control) = start(manifest, arguments, &[])?;
    let run = |ending: ScopedJoinHandle<_>| {
        let held = folder.path().join(HELD);
        while !held.exists() && !ending.is_finished() {
            thread::sleep(POLL_INTERVAL);
        }
        let end = || ending.join().expect("waiting does not panic");
        if !held.exists() {
            return Ok(show(&judge_ended(plan, folder, end())?));
        }
        let nodes = folder.read_json::<Vec<HeldNode>>(HELD);
        let _ = fs::remove_file(held);
        let judged = nodes.and_then(|nodes| Ok((nodes, judge(folder, &plan.checkers, None)?)));
        match judged {
            Ok((nodes, judgement))
                if judgement.report.valid == Validity::Invalid && !interrupt::happened() =>
            {
                let shown = show(&judgement);
                interrupt::expect();
                describe(&nodes);
                let _ = end();
                Ok(shown)
            }
            judged => {
                interrupt::close_control();
                let _ = end();
                Ok(show(&remove_data_of_a_pass(folder, judged?.1)))
            }
        }
    };
    interrupt::holding_open(control, || {
        thread::scope(|scope| run(scope.spawn(|| orchestrator.wait())))
    })
}

fn describe(nodes: &[HeldNode]) {
    let in_sight = fs::read_dir("/proc").into_iter().flatten().flatten();
    let in_sight = in_sight.filter_map(|entry| {
        let number = entry.file_name().to_str()?.parse::<u32>().ok()?;
        Some((ProcessId::of(&entry.path())?, number))
    });
    let in_sight = Vec::from_iter(in_sight);
    let number = |id: &ProcessId| in_sight.iter().find(|(it, _)| it == id).map(|(_, it)| *it);
    let with_name = |number: u32| {
        let name = fs::read_to_string(format!("/proc/{number}/comm"));
        format!("{number} ({})", name.unwrap_or_default().trim_end())
    };
    console::say("");
    for node in nodes {
        let row = |label, text: &str| console::say(format_args!("  {label:12} {text}"));
        let processes = Vec::from_iter(node.processes.iter().filter_map(number).map(with_name));
        console::say(format_args!("{} at {}", node.name, node.address));
        let processes = if processes.is_empty() { "none".into() } else { processes.join(", ") };
        row("processes", &processes);
        row("files", &node.files.to_string_lossy());
        if let Some(keeper) = node.keeper.as_ref().and_then(number) {
            row(
                "network",
                &format!("nsenter --target {keeper} --user --preserve-credentials --net"),
            );
        }
        if let Some(why) = &node.still_traced {
            row("no debugger", &format!("it stays under the supervisor: {why}"));
        }
    }
    console::say("holding the nodes, with all faults healed; Ctrl-C ends them");
}
