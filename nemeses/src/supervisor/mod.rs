//! Faults below a program's feet: its clocks and its disk.
//!
//! A thread of the orchestrator traces all processes of a node. A seccomp filter stops them only at the
//! system calls that matter, and clock reads go to a stub that needs no stop at all.
#![cfg_attr(not(target_arch = "x86_64"), allow(dead_code, unused_imports))]

mod caveats;
mod clock;
mod disk;
mod raw;
mod release;
#[cfg(target_arch = "x86_64")]
mod stub;
mod supervision;
#[cfg(target_arch = "x86_64")]
mod tracing;

#[cfg(all(test, target_arch = "x86_64"))]
mod tests;

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use caveats::Refusal;
pub use caveats::{AsyncIo, Caveat};
pub(crate) use clock::{Clock, Reads, Strobe};
pub(crate) use disk::{Disk, FailingCalls, Failure, FileSystem, Loss, PowerLoss, Undone};
use release::Releasing;
pub use supervision::Supervision;

use crate::breakpoint::Breakpoint;
use crate::file_call::{Point, PointCount};

/// The clocks and the disk of one node, over all its restarts.
#[derive(Debug)]
pub struct Supervisor {
    supervision: Supervision,
    clock: Option<Clock>,
    disk: Option<Mutex<Disk>>,
    /// Why some process of the node does not see its clocks.
    trouble: OnceLock<String>,
    refusals: Mutex<Vec<Refusal>>,
    uses_uring: AtomicBool,
    releasing: Releasing,
}

impl Supervisor {
    /// `data` is the node's folder. The clocks lie in a file beside it.
    pub fn new(supervision: Supervision, data: &Path) -> io::Result<Self> {
        let data = data.canonicalize()?;
        let clocks = data.with_extension("clock");
        Self::with_paths(supervision, data, clocks)
    }

    fn with_paths(supervision: Supervision, data: PathBuf, clocks: PathBuf) -> io::Result<Self> {
        supervision::check_machine()?;
        Ok(Self {
            supervision,
            clock: supervision.clock.then(|| Clock::create(clocks)).transpose()?,
            disk: supervision.disk.then(|| Mutex::new(Disk::new(data))),
            trouble: OnceLock::new(),
            refusals: Mutex::default(),
            uses_uring: AtomicBool::new(false),
            releasing: Releasing::default(),
        })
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

    /// For files that were replaced while the node was down: no later power cut may write old bytes
    /// into them.
    #[doc(hidden)]
    pub fn forget_unsynced_writes(&self) {
        if let Ok(mut disk) = self.disk() {
            disk.unsynced.keep_everything();
        }
    }

    /// Says that the load begins. Most power cuts spare all that was written until then.
    #[doc(hidden)]
    pub fn note_load_start(&self) {
        if let Ok(mut disk) = self.disk() {
            disk.unsynced.note_load_start();
        }
    }

    /// Shows it the calls that change the files of this node.
    #[doc(hidden)]
    pub fn set_breakpoint(&self, node: &str, breakpoint: &Arc<Breakpoint>) -> Result<(), String> {
        self.disk().map(|mut disk| disk.breakpoints.set(node, breakpoint))
    }

    /// Those that the node has passed. Empty unless its supervision lists them.
    #[doc(hidden)]
    pub fn points(&self) -> BTreeMap<Point, PointCount> {
        let disk = self.disk().ok().filter(|_| self.supervision.points);
        disk.map(|disk| disk.points.counts.clone()).unwrap_or_default()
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
