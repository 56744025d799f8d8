//! Faults below a program's feet: its clocks and its disk.
//!
//! A thread of the orchestrator traces all processes of a node. A seccomp filter stops them only at the
//! system calls that matter, and clock reads go to a stub that needs no stop at all.
#![cfg_attr(not(target_arch = "x86_64"), allow(dead_code, unused_imports))]

mod clock;
mod disk;
mod raw;
#[cfg(target_arch = "x86_64")]
mod tracing;
mod undo;

#[cfg(all(test, target_arch = "x86_64"))]
mod tests;

use std::io;
use std::ops::BitOr;
use std::path::Path;
use std::process::Command;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

pub(crate) use clock::{Clock, Strobe};
pub(crate) use disk::{Disk, Failure};
pub(crate) use undo::Loss;

use crate::process::{Numbering, run_supervised};

/// What a family of faults needs a node's supervisor to watch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Oversight {
    clock: bool,
    disk: bool,
}

impl Oversight {
    /// The node runs untraced.
    pub const NONE: Self = Self { clock: false, disk: false };
    pub(crate) const CLOCK: Self = Self { clock: true, disk: false };
    /// Its writes and syncs are watched.
    pub const DISK: Self = Self { clock: false, disk: true };

    /// Whether this machine lets a node run under a supervisor. The error says why not.
    pub fn try_out() -> Result<(), String> {
        let supervisor =
            Supervisor::new(Self::DISK, Path::new("/dev")).map_err(|why| why.to_string())?;
        let mut command = Command::new("/bin/sh");
        command.args(["-c", ""]);
        run_supervised(command, Arc::new(supervisor)).map_err(|why| {
            format!(
                "tracing a child process is not allowed: {why}\n\
                 qcjepsen must not itself run under strace -f or a debugger, kernel.yama.ptrace_scope \
                 must be 0 or 1, and a container must allow ptrace and seccomp."
            )
        })
    }
}

impl BitOr for Oversight {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self { clock: self.clock || other.clock, disk: self.disk || other.disk }
    }
}

/// The clocks and the disk of one node, over all its restarts.
#[derive(Debug)]
pub struct Supervisor {
    clock: Option<Clock>,
    disk: Option<Mutex<Disk>>,
    /// Why some process of the node does not see its clocks.
    trouble: OnceLock<String>,
}

impl Supervisor {
    /// `data` is the node's folder. The clocks lie in a file beside it.
    pub fn new(oversight: Oversight, data: &Path) -> io::Result<Self> {
        if cfg!(not(target_arch = "x86_64")) {
            return Err(io::Error::other(format!(
                "the supervisor works on x86-64, not on {}",
                std::env::consts::ARCH
            )));
        } else if Numbering::find() == Numbering::Outer {
            return Err(io::Error::other(
                "this container masks parts of /proc, so the supervisor cannot see into the nodes; \
                 use --network loopback, or docker run --security-opt systempaths=unconfined",
            ));
        }
        let data = data.canonicalize()?;
        let clock =
            oversight.clock.then(|| Clock::create(data.with_extension("clock"))).transpose()?;
        let disk = oversight.disk.then(|| Mutex::new(Disk::new(data)));
        Ok(Self { clock, disk, trouble: OnceLock::new() })
    }

    /// Has the command's next process, and all its descendants, traced from before its `exec`.
    pub(crate) fn attend(self: Arc<Self>, command: &mut Command) -> io::Result<()> {
        #[cfg(target_arch = "x86_64")]
        return tracing::attend(self, command);
        #[cfg(not(target_arch = "x86_64"))]
        unreachable!("no supervisor can be made here, for {command:?}")
    }

    /// How many calls it has failed so far.
    pub fn failed_calls(&self) -> u64 {
        self.disk().map_or(0, |disk| disk.failed_calls)
    }

    /// How long ago its disk stopped failing: zero while it does, and `None` if it never did.
    pub fn time_since_disk_errors(&self) -> Option<Duration> {
        self.disk().ok()?.time_since_errors()
    }

    pub(crate) fn clock(&self) -> Result<&Clock, String> {
        match self.trouble.get() {
            Some(trouble) => Err(trouble.clone()),
            None => self.clock.as_ref().ok_or_else(|| "its clocks are not supervised".into()),
        }
    }

    pub(crate) fn disk(&self) -> Result<MutexGuard<'_, Disk>, String> {
        let disk = self.disk.as_ref().ok_or("its disk is not supervised")?;
        Ok(disk.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
