//! Each fault as a node sees it from inside.

mod breakpoints;
mod clocks;
mod disks;
mod promises;
mod puppet;
mod release;

use std::os::unix::process::ExitStatusExt;
use std::process::Command;
use std::time::Duration;

use nix::libc::{ENOSYS, SIGKILL, SIGSTOP};

use super::{AsyncIo, Supervision};
use crate::Isolation;
use puppet::Machine;

#[test]
fn this_machine_allows_a_supervisor() {
    assert_eq!((Supervision::CLOCK | Supervision::DISK).try_in(Isolation::Namespaces), Ok(()));
}

#[test]
fn a_node_stays_dumpable() {
    assert_eq!(Machine::new().start().ask("stays-dumpable"), 1);
}

#[test]
fn io_uring_is_refused_only_where_a_fault_would_miss_it() {
    for (supervision, refused) in [
        (Supervision::DISK, Some(AsyncIo::Uring)),
        (Supervision::CLOCK_RATE, Some(AsyncIo::Uring)),
        (Supervision::CLOCK, None),
    ] {
        let machine = Machine::with(supervision);
        let (mut puppet, supervisor) = (machine.start(), &machine.supervisor);
        assert!(puppet.ask("uring") == -i64::from(ENOSYS) || refused.is_none());
        assert_eq!(supervisor.open_refusal().map(|(interface, _)| interface), refused);
        supervisor.note_serving();
        puppet.ask("uring");
        assert_eq!(supervisor.open_refusal(), None);
        assert_eq!(supervisor.untranslated_waits(), None);
        if let Ok(clock) = supervisor.clock() {
            clock.set_jump(1);
        }
        assert_eq!(supervisor.untranslated_waits().is_some(), supervision == Supervision::CLOCK);
    }
}

#[tokio::test]
async fn a_supervised_node_can_be_paused_resumed_and_killed() {
    let machine = Machine::new();
    let mut puppet = machine.start();
    for size in 0..50 {
        assert_eq!(puppet.process.pause().await, Some(SIGSTOP));
        puppet.order(&format!("truncate x {}", size + 1));
        assert_eq!(machine.data.join("x").metadata().map_or(0, |it| it.len()), size);
        assert!(puppet.process.resume().await);
        assert_eq!(puppet.answer(), 0);
    }
    puppet.process.pause().await;
    assert_eq!(puppet.process.kill().await.signal(), Some(SIGKILL));
}

/// `sh` starts a program by `vfork` where it is dash, as on Debian. While the disk is locked, the
/// supervisor is stuck on the writer, and now and then holds the shell inside that call.
#[tokio::test]
async fn a_pause_that_meets_a_vfork_under_a_busy_supervisor_takes_effect() {
    const MOMENT: Duration = Duration::from_millis(3);
    let machine = Machine::new();
    let mut command = Command::new("sh");
    command.args(["-c", "while :; do : >x; done & while :; do /bin/true; done"]);
    command.current_dir(&machine.data);
    let process = machine.spawn(command);
    for _ in 0..100 {
        tokio::time::sleep(MOMENT).await;
        let supervisor = machine.supervisor.clone();
        let stall = tokio::task::spawn_blocking(move || {
            let _locked = supervisor.disk().unwrap();
            std::thread::sleep(4 * MOMENT);
        });
        tokio::time::sleep(MOMENT).await;
        assert_eq!(process.pause().await, Some(SIGSTOP));
        stall.await.unwrap();
        assert!(process.resume().await);
    }
    assert_eq!(process.kill().await.signal(), Some(SIGKILL));
}
