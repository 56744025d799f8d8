//! Nodes that go on without their tracer.

use std::fs;
use std::os::unix::process::ExitStatusExt;
use std::process::Command;

use nix::libc::SIGKILL;

use super::puppet::Machine;
use crate::Process;

/// For each thread that is still there, whether it has a tracer.
fn traced(process: &Process) -> Vec<bool> {
    let threads = process.proc_folders().into_iter().flat_map(|it| it.join("task").read_dir());
    let statuses =
        threads.flatten().flatten().flat_map(|it| fs::read_to_string(it.path().join("status")));
    statuses.map(|status| !status.contains("TracerPid:\t0\n")).collect()
}

#[tokio::test]
async fn a_released_node_has_no_tracer_and_its_calls_still_work() {
    let machine = Machine::new();
    let mut puppet = machine.start();
    puppet.perform("write x 0 a 3");
    assert!(traced(&puppet.process).contains(&true));

    assert_eq!(puppet.ask("sleep 1 200000000"), 0);
    assert_eq!(machine.supervisor.release().await, Ok(()));
    assert_eq!(puppet.answer(), 0, "its sleep goes on");

    assert!(!traced(&puppet.process).contains(&true));
    puppet.perform("write x 3 b 3; fsync x; rename x y");
    assert_eq!(machine.listing(), "y=aaabbb");
    assert_eq!(puppet.process.kill().await.signal(), Some(SIGKILL));
}

#[tokio::test]
async fn processes_that_spin_or_keep_forking_are_released_too() {
    for _ in 0..10 {
        let machine = Machine::new();
        let mut command = Command::new("sh");
        let script = "while :; do :; done & while [ ! -e end ]; do touch a; mv a b; done
                      echo done >c; kill $!";
        command.args(["-ec", script]).current_dir(&machine.data);
        let process = machine.spawn(command);
        while !machine.data.join("b").exists() {
            tokio::task::yield_now().await;
        }
        assert_eq!(machine.supervisor.release().await, Ok(()));
        assert!(!traced(&process).contains(&true));
        fs::write(machine.data.join("end"), "").unwrap();
        process.ended().await;
        assert_eq!(machine.content("c"), b"done\n");
    }
}

#[tokio::test]
async fn a_node_whose_monotonic_clock_has_drifted_stays_supervised() {
    let machine = Machine::new();
    let mut puppet = machine.start();
    let clock = machine.supervisor.clock().unwrap();
    clock.set_rate(4.0);
    puppet.ask("now 1");
    clock.set_rate(1.0);
    assert!(machine.supervisor.release().await.unwrap_err().contains("its clocks"));
    assert!(traced(&puppet.process).contains(&true));
}
