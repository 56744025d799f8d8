//! The changes to one file's bytes and size that a power cut could take back.
//!
//! A record holds the size and some of the bytes as they were at a moment after the file's last sync
//! began. So going back to it loses nothing that was promised, and dropping records only keeps more.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};
use std::path::PathBuf;

use fastrand::Rng;
use rangemap::RangeSet;

use super::cut::{Cut, FileLoss, FileSystem, PAGE, SECTOR, Undone};
use super::operation::{DataFile, Descriptor, FileId};

/// Of the old bytes of one node.
pub(super) const MOST_BYTES: usize = 64 << 20;
const MOST_DROPPED_PAGES: usize = MOST_BYTES / PAGE as usize;
const MOST_WRITERS: usize = 1024;
const RESTORED_AT_ONCE: u64 = 1 << 20;
const OWNER_READS_AND_WRITES: u32 = 0o600;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Change {
    Write,
    /// A write whose failed sync is accounted for.
    DroppedWrite,
    /// Its range begins at the new size.
    Resize,
    /// A hole that is punched.
    Zeros,
    /// All stores through mappings from then on. Its range is the whole file.
    Stores,
}

/// Some bytes of a file as they once were.
#[derive(Debug)]
struct OldBytes {
    range: Range<u64>,
    /// As far as the file reached. Zeros follow.
    bytes: Vec<u8>,
}

impl OldBytes {
    /// `range` lies within its own.
    fn part(&self, range: Range<u64>) -> Self {
        let place = |byte: u64| self.bytes.len().min((byte - self.range.start) as usize);
        Self { bytes: self.bytes[place(range.start)..place(range.end)].into(), range }
    }

    /// Puts a part of them back. Gives how many bytes below `counted_end` that changed.
    fn restore(&self, file: &File, range: Range<u64>, counted_end: u64) -> io::Result<u64> {
        let mut changed = 0;
        for piece in pieces(range, RESTORED_AT_ONCE) {
            let mut new = vec![0; (piece.end - piece.start) as usize];
            file.read_exact_at(&mut new, piece.start)?;
            let mut old = self.part(piece.clone()).bytes;
            old.resize(new.len(), 0);
            if old != new {
                file.write_all_at(&old, piece.start)?;
                let counted = (piece.start..counted_end).zip(old.iter().zip(&new));
                changed += counted.filter(|(_, (old, new))| old != new).count() as u64;
            }
        }
        Ok(changed)
    }
}

/// Splits a range at the multiples of `unit`.
fn pieces(range: Range<u64>, unit: u64) -> impl Iterator<Item = Range<u64>> {
    let units = range.start / unit..if range.is_empty() { 0 } else { range.end.div_ceil(unit) };
    units.map(move |it| range.start.max(it * unit)..range.end.min((it + 1).saturating_mul(unit)))
}

#[derive(Debug)]
struct Record {
    number: u64,
    change: Change,
    old: OldBytes,
    old_size: u64,
    /// On ext4 it is safe once the journal has committed the change of this number.
    ordered_at: Option<u64>,
}

impl Record {
    /// Copies of mapped files have a bound of their own.
    fn memory(&self) -> usize {
        if self.change == Change::Stores { 0 } else { size_of::<Self>() + self.old.bytes.len() }
    }

    fn least_size_after(&self) -> u64 {
        match self.change {
            Change::Resize => self.old_size.min(self.old.range.start),
            _ => self.old_size,
        }
    }

    fn is_saved_by_ext4(&self, cut: &Cut) -> bool {
        self.ordered_at.is_some_and(|number| cut.is_committed(number))
    }

    /// The byte up to which it survives, if no page of it is left behind.
    fn surviving_end(&self, cut: &Cut) -> u64 {
        let is_saved = cut.file_system == FileSystem::Ext4 && self.is_saved_by_ext4(cut);
        match cut.tear {
            _ if is_saved || self.number < cut.first_lost => u64::MAX,
            Some(tear) if self.number == cut.first_lost => tear,
            _ => 0,
        }
    }
}

#[derive(Debug)]
pub(super) struct Contents {
    /// Only for reading, or the node could not run a program that it has written.
    file: File,
    records: VecDeque<Record>,
    memory: usize,
    /// By page, the oldest first: what the disk still holds where a failed sync has left the cache clean.
    dropped: BTreeMap<u64, Vec<OldBytes>>,
    /// Since the last sync.
    writers: HashSet<Descriptor>,
    /// The writers to whom Linux would still report a failed sync.
    untold: Vec<Descriptor>,
    /// Its reads could show dropped pages, which ours never do. So it has none.
    bypasses_cache: bool,
    /// ext4 writes such a file back when it is closed, which is not seen.
    was_emptied: bool,
    pub is_mapped: bool,
}

impl Contents {
    pub fn open(data: &DataFile) -> io::Result<Self> {
        let file = File::open(&data.path)?;
        // Another thread may have given the descriptor to another file.
        if FileId::of(&file.metadata()?) != data.id {
            return Err(io::ErrorKind::NotFound.into());
        }
        Ok(Self {
            file,
            records: VecDeque::new(),
            memory: 0,
            dropped: BTreeMap::new(),
            writers: HashSet::new(),
            untold: Vec::new(),
            bypasses_cache: false,
            was_emptied: false,
            is_mapped: false,
        })
    }

    pub fn link(&self) -> PathBuf {
        link_to(&self.file)
    }

    pub fn size(&self) -> u64 {
        self.file.metadata().map_or(0, |metadata| metadata.len())
    }

    pub fn memory(&self) -> usize {
        self.memory
    }

    pub fn is_deleted(&self) -> bool {
        !self.file.metadata().is_ok_and(|metadata| metadata.nlink() > 0)
    }

    pub fn is_on_disk(&self) -> bool {
        self.records.is_empty() && self.dropped.is_empty()
    }

    /// Those of its changes that are at risk.
    pub fn numbers(&self) -> impl DoubleEndedIterator<Item = u64> {
        self.records.iter().map(|record| record.number)
    }

    /// Each write that spans sectors, with the numbers of those that begin inside it.
    pub fn tearable(&self) -> impl Iterator<Item = (u64, Range<u64>)> {
        let writes = self.records.iter().filter(|record| record.ordered_at != Some(record.number));
        let sectors = |bytes: &Range<u64>| bytes.start / SECTOR + 1..bytes.end.div_ceil(SECTOR);
        writes.map(move |it| (it.number, sectors(&it.old.range))).filter(|(_, it)| !it.is_empty())
    }

    /// How many bytes it keeps to tell stores by.
    pub fn mapped_bytes(&self) -> Option<usize> {
        let stores = self.records.iter().find(|record| record.change == Change::Stores);
        stores.map(|record| record.old.bytes.len())
    }

    /// Comes before the change. Fails without an error number if that cannot be taken back.
    pub fn record(
        &mut self,
        number: u64,
        change: Change,
        range: Range<u64>,
        old_size: u64,
    ) -> io::Result<()> {
        if self.records.back().is_some_and(|last| old_size < last.least_size_after()) {
            return Err(io::Error::other("it was truncated in a way that we did not see"));
        }
        let length = range.end.min(old_size).saturating_sub(range.start) as usize;
        if length > MOST_BYTES {
            return Err(io::ErrorKind::OutOfMemory.into());
        }
        let mut bytes = vec![0; length];
        self.file.read_exact_at(&mut bytes, range.start)?;
        self.was_emptied |= change == Change::Resize && range.start == 0 && old_size > 0;
        let is_ordered = self.was_emptied || matches!(change, Change::Resize | Change::Zeros);
        // A page that is dirty again will be written whole.
        forget_pages(&mut self.dropped, &range);
        let (old, ordered_at) = (OldBytes { range, bytes }, is_ordered.then_some(number));
        let record = Record { number, change, old, old_size, ordered_at };
        self.memory += record.memory();
        self.records.push_back(record);
        Ok(())
    }

    /// ext4 writes a file back before it commits a rename by which that replaces another.
    pub fn order_before(&mut self, rename: u64) {
        self.records.iter_mut().for_each(|record| _ = record.ordered_at.get_or_insert(rename));
    }

    /// Makes the changes before this one safe.
    pub fn write_back(&mut self, first_at_risk: u64) {
        let safe = self.records.partition_point(|record| record.number < first_at_risk);
        self.memory -= self.records.drain(..safe).map(|record| record.memory()).sum::<usize>();
    }

    pub fn note_writer(&mut self, file: &DataFile) {
        self.writers.extend(file.descriptor);
        if file.is_direct || self.writers.len() > MOST_WRITERS {
            self.bypass_cache();
        }
    }

    pub fn bypass_cache(&mut self) {
        self.bypasses_cache = true;
        self.dropped.clear();
        self.writers.clear();
    }

    /// A sync that Linux would have failed succeeds here, so it must make the dropped pages safe.
    pub fn sync(&mut self, by: Option<Descriptor>) {
        if by.is_some_and(|by| self.untold.iter().any(|it| by.is_same(*it))) {
            self.dropped.clear();
        }
        if self.dropped.is_empty() {
            self.untold.clear();
        }
        self.write_back(u64::MAX);
        self.writers.clear();
        self.was_emptied = false;
    }

    /// For a file that may have changed anywhere.
    pub fn keep(&mut self) {
        self.dropped.clear();
        self.sync(None);
    }

    /// Linux marks the pages clean: reads still show their data, and no later sync writes it.
    pub fn fail_sync(&mut self, by: Option<Descriptor>, first_at_risk: u64) {
        // A store could make them dirty again, unseen.
        if self.is_mapped || self.bypasses_cache {
            return;
        }
        self.untold.extend(self.writers.drain());
        self.untold.retain(|it| !by.is_some_and(|by| by.is_same(*it)));
        for record in self.records.iter_mut().filter(|it| it.number >= first_at_risk) {
            if record.change == Change::Write && self.dropped.len() < MOST_DROPPED_PAGES {
                record.change = Change::DroppedWrite;
                for piece in pieces(record.old.range.clone(), PAGE) {
                    let page = self.dropped.entry(piece.start / PAGE).or_default();
                    page.push(record.old.part(piece));
                }
            } else if matches!(record.change, Change::Resize | Change::Zeros) {
                forget_pages(&mut self.dropped, &record.old.range);
            }
        }
    }

    /// A file that is shorter than its records allow has been changed in a way that we did not see.
    pub fn can_be_undone(&self) -> bool {
        self.records.back().is_none_or(|last| last.least_size_after() <= self.size())
    }

    fn surviving_size(&self, cut: &Cut, size: u64) -> u64 {
        let sizes_after = self.records.iter().skip(1).map(|it| it.old_size).chain([size]);
        let mut surviving = self.records.front().map_or(size, |first| first.old_size);
        for (record, size_after) in self.records.iter().zip(sizes_after) {
            let end = record.surviving_end(cut);
            if size_after > record.old_size {
                surviving = surviving.max(size_after.min(end));
            } else if size_after < record.old_size && end > 0 {
                surviving = surviving.min(size_after);
            }
        }
        surviving
    }

    /// Takes back what the cut loses.
    pub fn undo(&self, cut: &Cut, rng: &mut Rng, undone: &mut Undone) -> io::Result<FileLoss> {
        let (file, size) = (self.open_for_writing()?, self.size());
        let surviving_size = self.surviving_size(cut, size);
        let clipped = |range: Range<u64>| range.start..range.end.min(surviving_size);
        let mut loss = FileLoss { size, surviving_size, ..FileLoss::default() };
        if size != surviving_size {
            file.set_len(surviving_size)?;
        }
        for old in self.dropped.values().flatten().rev() {
            let range = clipped(old.range.clone());
            loss.dropped.add(old.restore(&file, range.clone(), size)?, range);
        }
        // ext4 writes the pages by which a file grows before it commits the size.
        let least_size = self.records.iter().map(Record::least_size_after).min().unwrap_or(0);
        let mut first_lost_of_page = BTreeMap::new();
        // The bytes that later changes have decided by surviving.
        let mut decided = RangeSet::new();
        for record in self.records.iter().rev() {
            let (range, end) = (clipped(record.old.range.clone()), record.surviving_end(cut));
            let end = end.max(range.start).min(range.end);
            let mut lost = Vec::from_iter(std::iter::once(end..range.end));
            let may_scatter = cut.is_scattered && record.change != Change::Resize;
            for piece in pieces(range.start..end, if may_scatter { PAGE } else { u64::MAX }) {
                let page = piece.start / PAGE;
                let mut draw = || self.records.get(rng.usize(..=self.records.len()));
                let is_left_behind = may_scatter
                    && (*first_lost_of_page.entry(page).or_insert_with(&mut draw))
                        .is_some_and(|first| first.number <= record.number);
                let is_ordered = record.is_saved_by_ext4(cut) || (page + 1) * PAGE > least_size;
                if is_left_behind && !(is_ordered && cut.file_system == FileSystem::Ext4) {
                    undone.needs_posix |= is_ordered;
                    lost.push(piece);
                } else {
                    decided.insert(piece);
                }
            }
            let before = loss.bytes();
            for gap in lost.iter().filter(|it| !it.is_empty()).flat_map(|it| decided.gaps(it)) {
                loss.unsynced.add(record.old.restore(&file, gap.clone(), size)?, gap);
            }
            let has_lost = loss.bytes() > before
                || (size != surviving_size && record.number >= cut.first_lost);
            undone.is_torn |= has_lost && cut.tear.is_some() && record.number == cut.first_lost;
            undone.needs_posix |=
                has_lost && cut.file_system == FileSystem::Posix && record.is_saved_by_ext4(cut);
        }
        Ok(loss)
    }

    /// The node may have made it read-only since.
    fn open_for_writing(&self) -> io::Result<File> {
        let permissions = self.file.metadata()?.permissions();
        self.file.set_permissions(PermissionsExt::from_mode(OWNER_READS_AND_WRITES))?;
        let file = File::options().read(true).write(true).open(self.link());
        self.file.set_permissions(permissions).and(file)
    }
}

fn forget_pages(dropped: &mut BTreeMap<u64, Vec<OldBytes>>, bytes: &Range<u64>) {
    let pages = bytes.start / PAGE..bytes.end.div_ceil(PAGE).max(bytes.start / PAGE);
    for page in Vec::from_iter(dropped.range(pages).map(|(page, _)| *page)) {
        dropped.remove(&page);
    }
}

/// It opens the file even once that is deleted.
pub(super) fn link_to(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}
