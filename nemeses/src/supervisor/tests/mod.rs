//! Each fault as a node sees it from inside.

mod clocks;
mod disks;
mod puppet;

use std::os::unix::process::ExitStatusExt;

use nix::libc::{SIGKILL, SIGSTOP};

use super::Oversight;
use puppet::Machine;

#[test]
fn this_machine_allows_a_supervisor() {
    assert_eq!(Oversight::try_out(), Ok(()));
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
