//! Ties a child's life to its parent's.

use std::io;
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::errno::Errno;
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::Signal;
use nix::unistd::{Pid, getpid, getppid};

/// Has the kernel kill the child when the thread that spawns it ends, even by SIGKILL.
pub fn die_with_parent(command: &mut Command) {
    let parent = getpid();
    // SAFETY: between fork and exec the closure makes two system calls, and neither allocates nor locks.
    unsafe { command.pre_exec(move || arm(parent)) };
}

/// Called in the child.
pub(super) fn arm(parent: Pid) -> io::Result<()> {
    set_pdeathsig(Signal::SIGKILL)?;
    // The parent may have died before the signal was armed.
    if getppid() == parent { Ok(()) } else { Err(Errno::ESRCH.into()) }
}
