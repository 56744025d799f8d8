//! A node's disk: what is not yet synced, and which fault stands. It takes file operations, and knows
//! nothing of how they are intercepted.

mod contents;
mod cut;
mod failure;
mod names;
mod operation;
mod refusals;
mod unsynced;

use std::collections::VecDeque;
use std::io;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use nix::errno::Errno;

pub(crate) use cut::{FileSystem, Loss, PowerLoss, Undone};
pub(crate) use failure::{FailingCalls, Failure};
pub(super) use operation::{DataFile, Descriptor, Durable, FileId, FileOperation};
use refusals::Refusals;
use unsynced::Unsynced;
pub(super) use unsynced::{MOST_MAPPED_BYTES, Pending};

use crate::breakpoint::Breakpoints;
use crate::file_call::{FileCall, Points};

const LAST_CALLS: usize = 12;

/// What becomes of an operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Admission {
    Now,
    Later,
    Refused(Errno),
    /// Only so many bytes of a write go through.
    Shortened(u64),
}

#[derive(Debug)]
pub(crate) struct Disk {
    pub(super) folder: PathBuf,
    pub unsynced: Unsynced,
    pub breakpoints: Breakpoints,
    pub points: Points,
    /// Where points are listed: the latest calls that changed or synced a file, without repeats in a row.
    pub last_calls: VecDeque<FileCall>,
    /// For each write and sync.
    pub delay: Option<Duration>,
    /// No sync gets through, so that a power cut can meet one.
    pub holds_syncs: bool,
    pub has_held_a_sync: bool,
    failure: Option<Failure>,
    failure_ended: Option<Instant>,
    pub delayed_calls: u64,
    pub failed_calls: u64,
    pub refusals: Refusals,
    pub was_cut: bool,
    /// Some call has changed or synced a file.
    pub(super) is_used: bool,
    /// Why some have passed the supervisor by.
    pub(super) unseen_calls: Option<String>,
    /// It has synced a file whose stores, if it has any, are followed.
    pub(super) syncs_followed_files: bool,
}

impl Disk {
    pub(super) fn new(folder: PathBuf) -> Self {
        Self {
            unsynced: Unsynced::new(folder.clone()),
            folder,
            breakpoints: Breakpoints::default(),
            points: Points::default(),
            last_calls: VecDeque::new(),
            delay: None,
            holds_syncs: false,
            failure: None,
            failure_ended: None,
            delayed_calls: 0,
            has_held_a_sync: false,
            failed_calls: 0,
            refusals: Refusals::default(),
            was_cut: false,
            is_used: false,
            unseen_calls: None,
            syncs_followed_files: false,
        }
    }

    pub fn set_failure(&mut self, failure: Option<Failure>) {
        if std::mem::replace(&mut self.failure, failure).is_some() {
            self.failure_ended = Some(Instant::now());
        }
    }

    /// No process of the node may be left.
    pub fn cut_power(&mut self, power_loss: PowerLoss) -> io::Result<Undone> {
        self.holds_syncs = false;
        self.was_cut = true;
        // The kernel has gone on writing back for a node that was already down.
        self.unsynced.age(Instant::now());
        self.unsynced.cut(power_loss)
    }

    pub(super) fn time_since_errors(&self) -> Option<Duration> {
        let since_the_end = self.failure_ended.map(|ended| ended.elapsed());
        self.failure.as_ref().map(|_| Duration::ZERO).or(since_the_end)
    }

    /// Whether it has to wait. `waited` is `None` until it has.
    pub(super) fn delays(&mut self, operation: &FileOperation, waited: Option<Duration>) -> bool {
        if !operation.writes() && !operation.syncs() {
            return operation.changes_names() && self.unsynced.is_changing_a_name();
        }
        self.delayed_calls += u64::from(self.delay.is_some() && waited.is_none());
        let is_held = operation.syncs() && self.holds_syncs;
        let is_slow = self.delay.is_some_and(|delay| waited.unwrap_or_default() < delay);
        self.has_held_a_sync |= is_held && !is_slow;
        is_slow || is_held
    }

    pub(super) fn admit(
        &mut self,
        operation: &FileOperation,
        waited: Option<Duration>,
    ) -> Admission {
        if self.delays(operation, waited) {
            return Admission::Later;
        }
        let admission = self.failure.as_mut().map_or(Admission::Now, |it| it.admit(operation));
        self.failed_calls += u64::from(admission != Admission::Now);
        self.refusals.note(admission != Admission::Now, || operation.call(&self.folder));
        if let (Admission::Refused(Errno::EIO), FileOperation::Sync(file)) = (admission, operation)
        {
            self.unsynced.fail_sync(file);
        }
        admission
    }

    /// Comes before the call of an operation that was admitted.
    pub(super) fn begin(&mut self, operation: &FileOperation) -> io::Result<Option<Pending>> {
        self.is_used |= !matches!(operation, FileOperation::Read | FileOperation::BypassCache(_));
        if let FileOperation::Sync(file) | FileOperation::Write(file, ..) = operation {
            self.syncs_followed_files |= operation.syncs()
                && !file.is_folder
                && !self.unsynced.too_large.contains_key(&file.id);
        }
        if !self.points.counts.is_empty()
            && let Some(call) = operation.call(&self.folder)
            && self.last_calls.back() != Some(&call)
        {
            self.last_calls.drain(..self.last_calls.len().saturating_sub(LAST_CALLS - 1));
            self.last_calls.push_back(call);
        }
        self.unsynced.begin(operation)
    }
}
