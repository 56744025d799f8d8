//! Which of the unsynced changes a power cut takes. Changes are known by their numbers, which ascend.

use std::ops::Range;

use qcjepsen_support::grouped;

/// The unit in which the kernel caches a file and writes it back.
pub(super) const PAGE: u64 = 4096;
/// A disk writes a sector whole or not at all, and stores rely on that.
pub(super) const SECTOR: u64 = 512;

/// The rules for what is safe without a sync of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FileSystem {
    /// With `data=ordered`: changes to names and sizes go through a journal in order, and any sync
    /// commits that.
    Ext4,
    /// A name is safe once its folder was synced, and a size once its file was.
    Posix,
}

/// How much of what is at risk a cut takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Loss {
    All,
    /// The changes up to some one survive, and perhaps a part of that.
    Tail,
    /// Each page was last written back at a time of its own.
    Scattered,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PowerLoss {
    pub loss: Loss,
    pub file_system: FileSystem,
    /// All that was written before the load is safe.
    pub spares_the_start_up: bool,
    pub seed: u64,
}

/// What a cut took. Names are relative to the node's folder.
#[derive(Debug, Default)]
pub(crate) struct Undone {
    pub bytes: u64,
    pub files: Vec<String>,
    /// Such as "wal-2: its size, not yet synced, went from 900 back to 700 bytes".
    pub contents: Vec<String>,
    /// Such as "the creation of wal-2", the latest first.
    pub names: Vec<String>,
    pub is_torn: bool,
    /// Some of it would have survived on ext4.
    pub needs_posix: bool,
}

/// Bytes of one file that went back to what they had been.
#[derive(Debug, Default)]
pub(super) struct Reverted {
    count: u64,
    /// They all lie within it.
    range: Option<Range<u64>>,
}

impl Reverted {
    pub fn add(&mut self, count: u64, within: Range<u64>) {
        if count > 0 {
            let range = self.range.get_or_insert(within.clone());
            *range = range.start.min(within.start)..range.end.max(within.end);
            self.count += count;
        }
    }

    fn in_words(&self) -> Option<String> {
        let range = self.range.as_ref()?;
        let [count, start, end] = [self.count, range.start, range.end].map(grouped);
        Some(format!("{count} bytes between offsets {start} and {end} were reverted"))
    }
}

/// What a cut took from one file.
#[derive(Debug, Default)]
pub(super) struct FileLoss {
    pub size: u64,
    pub surviving_size: u64,
    pub unsynced: Reverted,
    /// Those of the pages that a failed sync dropped.
    pub dropped: Reverted,
}

impl FileLoss {
    pub fn bytes(&self) -> u64 {
        self.size.abs_diff(self.surviving_size) + self.unsynced.count + self.dropped.count
    }

    pub fn in_words(&self) -> String {
        let [from, to] = [self.size, self.surviving_size].map(grouped);
        let clauses = [
            (from != to)
                .then(|| format!("its size, not yet synced, went from {from} back to {to} bytes")),
            self.unsynced.in_words().map(|words| format!("{words}, as they were not yet synced")),
            self.dropped.in_words().map(|words| {
                format!("{words}, as their sync had failed, and no later sync writes such pages")
            }),
        ];
        Vec::from_iter(clauses.into_iter().flatten()).join("; ")
    }
}

/// A cut, with its choices made.
pub(super) struct Cut {
    pub file_system: FileSystem,
    pub first_lost: u64,
    /// The byte of its file from which that change is lost, if not all of it is.
    pub tear: Option<u64>,
    /// The first change that the journal of ext4 had not committed.
    pub first_uncommitted: u64,
    /// Changes before the first lost one may be lost too.
    pub is_scattered: bool,
}

impl Cut {
    /// Whether the journal would save a change that it has ordered at this number.
    pub fn is_committed(&self, number: u64) -> bool {
        number < self.first_uncommitted.max(self.first_lost)
    }
}
