//! The model of a node's disk: what its file operations have not yet made safe, and what a power cut
//! does to that. The real files stand for the kernel's cache. In doubt it keeps the data.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::contents::{Change, Contents, MOST_BYTES};
use super::cut::{Cut, Loss, PowerLoss, SECTOR, Undone};
use super::names::Names;
use super::operation::{DataFile, Durable, FileId, FileOperation, name_in};

/// Linux's defaults: `vm.dirty_expire_centisecs`, and the `commit` of ext4.
const WRITE_BACK_AGE: Duration = Duration::from_secs(30);
const COMMIT_AGE: Duration = Duration::from_secs(5);
const AGE_RESOLUTION: Duration = Duration::from_millis(500);
/// Each holds a descriptor. Beyond these the oldest changes count as written back.
const MOST_FILES: usize = 256;
const MOST_NAMES: usize = 256;
/// Each sync of a mapped file costs a copy of it.
pub(crate) const MOST_MAPPED_BYTES: u64 = 16 << 20;

/// What is left to do once an operation's call has returned.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Pending {
    Unpin(FileId),
    Name(u64),
}

#[derive(Debug)]
pub(crate) struct Unsynced {
    folder: PathBuf,
    files: HashMap<FileId, Contents>,
    /// How many calls are under way whose effect on the file must stay.
    pinned: HashMap<FileId, usize>,
    names: Names,
    /// The number of the change of names that is under way, and the file that it puts in another's place.
    changing_name: Option<(u64, Option<FileId>)>,
    next_number: u64,
    first_uncommitted: u64,
    first_under_load: u64,
    /// The next number at some past times.
    ages: VecDeque<(Instant, u64)>,
    /// The names of the mapped files whose stores all survive.
    pub(in crate::supervisor) too_large: HashMap<FileId, String>,
}

impl Unsynced {
    pub(super) fn new(folder: PathBuf) -> Self {
        Self {
            folder,
            files: HashMap::new(),
            pinned: HashMap::new(),
            names: Names::default(),
            changing_name: None,
            next_number: 0,
            first_uncommitted: 0,
            first_under_load: 0,
            ages: VecDeque::new(),
            too_large: HashMap::new(),
        }
    }

    pub(in crate::supervisor) fn knows(&self, id: FileId) -> bool {
        self.files.contains_key(&id)
    }

    /// Another change of names must wait meanwhile, or their order would not be known.
    pub(in crate::supervisor) fn is_changing_a_name(&self) -> bool {
        self.changing_name.is_some()
    }

    /// Comes before the operation's call. Fails if the kernel keeps us from reading a file.
    pub(super) fn begin(&mut self, operation: &FileOperation) -> io::Result<Option<Pending>> {
        match operation {
            FileOperation::Read => {}
            FileOperation::Write(file, bytes, Durable::AfterSync) => {
                self.record(file, Change::Write, bytes.clone())?
            }
            FileOperation::Write(file, _, Durable::AtReturn) | FileOperation::Copy(file) => {
                self.pin(file.id);
                return Ok(Some(Pending::Unpin(file.id)));
            }
            FileOperation::Write(file, _, Durable::AtCompletion) => {
                self.pin(file.id);
                // While we hold it, no other file can inherit its inode and so its pin.
                self.contents_of(file)?;
            }
            FileOperation::BypassCache(file) => self.contents_of(file)?.bypass_cache(),
            FileOperation::Allocate(file, size) if *size <= file.size => {}
            FileOperation::Truncate(file, size) | FileOperation::Allocate(file, size) => {
                self.record(file, Change::Resize, file.size.min(*size)..u64::MAX)?
            }
            FileOperation::Zero(file, bytes) => self.record(file, Change::Zeros, bytes.clone())?,
            FileOperation::Map(file) => {
                self.contents_of(file)?.is_mapped = true;
                self.copy_mapped_files(false);
            }
            // It counts from its start: a cut before its end may keep the data too.
            FileOperation::Sync(file) => self.sync(file),
            FileOperation::SyncAll => self.write_back(self.next_number),
            FileOperation::Create(path) => {
                return Ok(self.change_name(None, |it, number| it.create(number, path)));
            }
            FileOperation::Remove(path) => {
                return Ok(self.change_name(None, |it, number| it.remove(number, path)));
            }
            FileOperation::Rename { from, to, exchanges } => {
                return Ok(self.rename(from, to, *exchanges));
            }
        }
        Ok(None)
    }

    pub(in crate::supervisor) fn end(&mut self, pending: Pending) {
        match pending {
            Pending::Unpin(id) => {
                if let Some(calls @ 2..) = self.pinned.remove(&id) {
                    self.pinned.insert(id, calls - 1);
                }
            }
            Pending::Name(number) => {
                if let Some((_, replacement)) = self.changing_name.take_if(|it| it.0 == number)
                    && self.names.confirm(number)
                    && let Some(contents) = replacement.and_then(|id| self.files.get_mut(&id))
                {
                    contents.order_before(number);
                }
            }
        }
    }

    fn take_number(&mut self) -> u64 {
        self.next_number += 1;
        self.next_number - 1
    }

    fn commit(&mut self) {
        self.first_uncommitted = self.next_number;
    }

    fn contents_of(&mut self, file: &DataFile) -> io::Result<&mut Contents> {
        if !self.knows(file.id) {
            self.make_room();
            self.files.insert(file.id, Contents::open(file)?);
        }
        Ok(self.files.get_mut(&file.id).expect("it is known now"))
    }

    fn make_room(&mut self) {
        if self.files.len() >= MOST_FILES {
            let last_change = |contents: &Contents| contents.numbers().next_back();
            let idlest = self.files.iter().map(|(id, it)| (*id, last_change(it), it.is_mapped));
            let (id, last, _) = idlest
                .min_by_key(|&(_, last, is_mapped)| (is_mapped, last))
                .expect("there are files");
            self.write_back(last.map_or(0, |number| number + 1));
            self.files.remove(&id);
        }
    }

    fn record(&mut self, file: &DataFile, change: Change, bytes: Range<u64>) -> io::Result<()> {
        let number = self.take_number();
        let recorded = match self.pinned.contains_key(&file.id) {
            true => Err(io::Error::other("it is pinned")),
            false => self.contents_of(file).and_then(|contents| {
                contents.note_writer(file);
                contents.record(number, change, bytes, file.size)
            }),
        };
        if let Err(error) = recorded {
            self.keep(file.id);
            return if error.raw_os_error().is_some() { Err(error) } else { Ok(()) };
        }
        while self.files.values().map(Contents::memory).sum::<usize>() > MOST_BYTES {
            let oldest = self.files.values().filter_map(|it| it.numbers().next()).min();
            self.write_back(oldest.map_or(self.next_number, |oldest| oldest.midpoint(number) + 1));
        }
        Ok(())
    }

    /// Stores are told by comparing a file with a copy. `anew` takes another of those that have one.
    fn copy_mapped_files(&mut self, anew: bool) {
        let mut copied: usize = self.files.values().filter_map(Contents::mapped_bytes).sum();
        for (id, contents) in self.files.iter_mut().filter(|(_, it)| it.is_mapped) {
            if self.pinned.contains_key(id) || (!anew && contents.mapped_bytes().is_some()) {
                continue;
            }
            let size = contents.size();
            if size > MOST_MAPPED_BYTES || copied > MOST_BYTES {
                let name = contents.link().read_link().unwrap_or_default();
                self.too_large.insert(*id, name_in(&self.folder, &name));
            } else if contents.record(self.next_number, Change::Stores, 0..size, size).is_ok() {
                self.next_number += 1;
                copied += size as usize;
            }
        }
    }

    fn sync(&mut self, file: &DataFile) {
        self.commit();
        if file.is_folder {
            self.names.sync(file.id);
        } else if let Some(contents) = self.files.get_mut(&file.id) {
            contents.sync(file.descriptor);
            if contents.is_mapped {
                self.copy_mapped_files(false);
            }
        }
    }

    pub(super) fn fail_sync(&mut self, file: &DataFile) {
        if let Some(contents) = self.files.get_mut(&file.id) {
            contents.fail_sync(file.descriptor, self.first_under_load);
        }
    }

    /// The file that a mapping names. That may be on another device than the file is.
    pub(in crate::supervisor) fn file_with_inode(&self, inode: u64) -> Option<DataFile> {
        let link = self.files.iter().find(|(id, _)| id.inode == inode)?.1.link();
        Some(DataFile::new(link.clone(), &link.metadata().ok()?))
    }

    fn rename(&mut self, from: &Path, to: &Path, exchanges: bool) -> Option<Pending> {
        if exchanges || !from.starts_with(&self.folder) || !to.starts_with(&self.folder) {
            self.write_back(self.next_number);
            return None;
        }
        let replacement = to.symlink_metadata().and_then(|_| from.symlink_metadata());
        let replacement = replacement.ok().map(|metadata| FileId::of(&metadata));
        self.change_name(replacement, |names, number| names.rename(number, from, to))
    }

    fn change_name(
        &mut self,
        replacement: Option<FileId>,
        record: impl FnOnce(&mut Names, u64) -> io::Result<()>,
    ) -> Option<Pending> {
        if self.names.numbers().len() >= MOST_NAMES {
            let oldest = self.names.numbers().next();
            self.write_back(oldest.map_or(0, |number| number + 1));
        }
        let number = self.take_number();
        if record(&mut self.names, number).is_err() {
            self.write_back(self.next_number);
        }
        self.changing_name = Some((number, replacement));
        Some(Pending::Name(number))
    }

    /// Makes the changes before this one safe.
    fn write_back(&mut self, first_at_risk: u64) {
        self.first_uncommitted = self.first_uncommitted.max(first_at_risk);
        self.names.write_back(first_at_risk);
        self.files.values_mut().for_each(|contents| contents.write_back(first_at_risk));
        self.copy_mapped_files(false);
    }

    /// On ext4 no change reaches the disk ahead of the names before it.
    fn keep(&mut self, id: FileId) {
        self.commit();
        self.files.get_mut(&id).into_iter().for_each(Contents::keep);
    }

    /// Keeps the file, and all that is written to it until as many calls have ended.
    pub(in crate::supervisor) fn pin(&mut self, id: FileId) {
        self.keep(id);
        *self.pinned.entry(id).or_default() += 1;
    }

    /// For a call that may have done anything, and for files that were replaced from outside.
    pub(in crate::supervisor) fn keep_everything(&mut self) {
        self.files.clear();
        self.write_back(self.next_number);
    }

    pub(in crate::supervisor) fn note_load_start(&mut self) {
        self.first_under_load = self.next_number;
        self.copy_mapped_files(true);
    }

    /// Writes back what has grown old. A change may stay at risk for a little less than on Linux.
    pub(in crate::supervisor) fn age(&mut self, now: Instant) {
        if self.ages.back().is_some_and(|&(time, _)| now < time + AGE_RESOLUTION) {
            return;
        }
        self.ages.push_back((now, self.next_number));
        let first_younger_than = |age: Duration| {
            let is_young = |(time, _): &&(Instant, u64)| now < *time + age - AGE_RESOLUTION;
            let mut young = self.ages.iter().filter(is_young);
            young.next().filter(|_| !is_young(&&self.ages[0])).map_or(0, |&(_, number)| number)
        };
        let [committed, written] = [COMMIT_AGE, WRITE_BACK_AGE].map(first_younger_than);
        self.first_uncommitted = self.first_uncommitted.max(committed);
        self.write_back(written);
        self.ages.retain(|&(time, _)| now < time + WRITE_BACK_AGE + AGE_RESOLUTION);
        // A deleted file takes up the disk for as long as we hold it.
        for (id, _) in self.files.extract_if(|_, it| it.is_on_disk() && it.is_deleted()) {
            self.pinned.remove(&id);
        }
    }

    pub(super) fn cut(&mut self, power_loss: PowerLoss) -> io::Result<Undone> {
        if let Some((number, _)) = self.changing_name {
            self.end(Pending::Name(number));
        }
        self.files.values_mut().for_each(|contents| contents.is_mapped = false);
        if power_loss.spares_the_start_up {
            self.write_back(self.first_under_load);
        }
        if self.files.extract_if(|_, contents| !contents.can_be_undone()).count() > 0 {
            self.commit();
        }
        let mut rng = Rng::with_seed(power_loss.seed);
        let (cut, mut undone) = (self.choose(power_loss, &mut rng), Undone::default());
        // By name, so that a seed makes the same choices.
        let mut files = BTreeMap::new();
        for (id, contents) in self.files.drain().filter(|(_, it)| !it.is_on_disk()) {
            files.insert((contents.link().read_link()?, id.inode), contents);
        }
        for ((path, _), contents) in files {
            let loss = contents.undo(&cut, &mut rng, &mut undone)?;
            if loss.bytes() > 0 && !contents.is_deleted() {
                let name = name_in(&self.folder, &path);
                undone.contents.push(format!("{name}: {}", loss.in_words()));
                undone.files.push(name);
                undone.bytes += loss.bytes();
            }
        }
        // Afterwards, since a deleted file comes back as a copy.
        std::mem::take(&mut self.names).undo(&cut, &mut rng, &self.folder, &mut undone)?;
        self.pinned.clear();
        self.commit();
        Ok(undone)
    }

    /// A tail is likeliest to begin at a write that can tear.
    fn choose(&self, PowerLoss { loss, file_system, .. }: PowerLoss, rng: &mut Rng) -> Cut {
        let mut tearable = Vec::from_iter(self.files.values().flat_map(Contents::tearable));
        tearable.sort_by_key(|(number, _)| *number);
        let mut numbers = Vec::from_iter(self.files.values().flat_map(Contents::numbers));
        numbers.extend(self.names.numbers());
        numbers.sort_unstable();
        let has_uncommitted_names = self.names.numbers().any(|it| it >= self.first_uncommitted);
        let tears = loss == Loss::Tail && (!has_uncommitted_names || rng.bool());
        let (first_lost, tear) = match (loss, rng.choice(tearable)) {
            (Loss::All, _) => (0, None),
            (_, Some((number, sectors))) if tears => (number, Some(rng.u64(sectors) * SECTOR)),
            (Loss::Scattered, _) if rng.bool() => (u64::MAX, None),
            _ => (rng.choice(numbers).unwrap_or(0), None),
        };
        let (first_uncommitted, is_scattered) = (self.first_uncommitted, loss == Loss::Scattered);
        Cut { file_system, first_lost, tear, first_uncommitted, is_scattered }
    }
}

#[cfg(test)]
mod tests {
    use std::fs::{self, File};
    use std::os::unix::fs::FileExt;

    use super::super::cut::FileSystem;
    use super::*;

    const LOSING_ALL: PowerLoss = PowerLoss {
        loss: Loss::All,
        file_system: FileSystem::Ext4,
        spares_the_start_up: false,
        seed: 0,
    };

    /// Writes one byte, as if it were `length` of them, to a file that has so many.
    fn overwrite(disk: &mut Unsynced, name: impl ToString, length: u64) {
        let path = disk.folder.join(name.to_string());
        let file = File::create(&path).unwrap();
        file.set_len(length).unwrap();
        let data = DataFile::new(path, &file.metadata().unwrap());
        disk.begin(&FileOperation::Write(data, 0..length, Durable::AfterSync)).unwrap();
        file.write_all_at(b"x", 0).unwrap();
    }

    #[test]
    fn the_oldest_writes_count_as_written_back_when_the_log_is_full() {
        let folder = tempfile::tempdir().unwrap();
        let mut disk = Unsynced::new(folder.path().into());
        for name in 0..MOST_FILES + 9 {
            overwrite(&mut disk, name, if name < 3 { 30 << 20 } else { 1 });
            assert!(disk.files.values().map(Contents::memory).sum::<usize>() <= MOST_BYTES);
        }
        assert_eq!(disk.cut(LOSING_ALL).unwrap().bytes, MOST_FILES as u64);
        assert_eq!(fs::read(folder.path().join("3")).unwrap(), b"x");
    }

    #[test]
    fn names_are_committed_and_data_is_written_back_with_age() {
        for (seconds, file_system, is_lost) in [
            (3, FileSystem::Ext4, [true, true]),
            (5, FileSystem::Ext4, [false, true]),
            (28, FileSystem::Posix, [true, true]),
            (30, FileSystem::Posix, [false, false]),
        ] {
            let (folder, start) = (tempfile::tempdir().unwrap(), Instant::now());
            let mut disk = Unsynced::new(folder.path().into());
            disk.age(start);
            let creation = disk.begin(&FileOperation::Create(folder.path().join("log"))).unwrap();
            overwrite(&mut disk, "log", 1);
            disk.end(creation.unwrap());
            (0..=10 * seconds).for_each(|tick| disk.age(start + tick * Duration::from_millis(100)));
            let undone = disk.cut(PowerLoss { file_system, ..LOSING_ALL }).unwrap();
            assert_eq!([!undone.names.is_empty(), undone.bytes > 0], is_lost, "{seconds}");
        }
    }
}
