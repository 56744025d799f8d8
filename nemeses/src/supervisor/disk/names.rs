//! The creations, renames and deletions that a power cut could take back.

use std::collections::VecDeque;
use std::fs::{self, File, Permissions};
use std::io;
use std::path::{Path, PathBuf};

use fastrand::Rng;
use qcjepsen_support::grouped;

use super::contents::link_to;
use super::cut::{Cut, FileSystem, Undone};
use super::operation::{FileId, name_in};

/// What a name stood for before it was removed or replaced.
#[derive(Debug)]
enum Former {
    /// The descriptor keeps its content.
    File(File),
    Folder(Permissions),
    Link(PathBuf),
}

impl Former {
    /// `None` if there is nothing, or only a socket or a pipe, which no start needs back.
    fn at(path: &Path) -> io::Result<Option<Self>> {
        Ok(match path.symlink_metadata() {
            Ok(metadata) if metadata.is_file() => Some(Self::File(File::open(path)?)),
            Ok(metadata) if metadata.is_dir() => Some(Self::Folder(metadata.permissions())),
            Ok(metadata) if metadata.is_symlink() => Some(Self::Link(path.read_link()?)),
            _ => None,
        })
    }

    fn put_at(&self, path: &Path) -> io::Result<()> {
        match self {
            Self::File(file) => fs::copy(link_to(file), path).map(drop),
            Self::Folder(permissions) => {
                fs::create_dir(path).and_then(|()| fs::set_permissions(path, permissions.clone()))
            }
            Self::Link(target) => std::os::unix::fs::symlink(target, path),
        }
    }
}

#[derive(Debug)]
enum Change {
    Create,
    Remove(Former),
    Rename { to: PathBuf, replaced: Option<Former> },
}

#[derive(Debug)]
struct Record {
    number: u64,
    path: PathBuf,
    change: Change,
    /// Those whose entries it changes.
    folders: Vec<FileId>,
}

fn exists(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}

fn paths_of<'a>(path: &'a Path, change: &'a Change) -> impl Iterator<Item = &'a Path> {
    let second = if let Change::Rename { to, .. } = change { Some(to.as_path()) } else { None };
    [path].into_iter().chain(second)
}

impl Record {
    /// Something that we did not see may stand in the way.
    fn can_be_undone(&self) -> bool {
        let is_free = |path: &Path| !exists(path) && path.parent().is_some_and(Path::is_dir);
        match &self.change {
            Change::Create => match self.path.symlink_metadata() {
                Ok(it) if it.is_dir() => self.path.read_dir().is_ok_and(|it| it.count() == 0),
                other => other.is_ok(),
            },
            Change::Remove(_) => is_free(&self.path),
            Change::Rename { to, .. } => is_free(&self.path) && exists(to),
        }
    }

    fn undo(&self) -> io::Result<()> {
        match &self.change {
            Change::Create if self.path.symlink_metadata()?.is_dir() => fs::remove_dir(&self.path),
            Change::Create => fs::remove_file(&self.path),
            Change::Remove(former) => former.put_at(&self.path),
            Change::Rename { to, replaced } => {
                fs::rename(to, &self.path)?;
                replaced.as_ref().map_or(Ok(()), |former| former.put_at(to))
            }
        }
    }

    /// What goes with a creation that is about to be undone.
    fn lost_contents(&self, folder: &Path) -> Option<String> {
        let is_creation = matches!(self.change, Change::Create);
        let file = self.path.symlink_metadata().ok().filter(|it| is_creation && it.is_file())?;
        let (name, size) = (name_in(folder, &self.path), grouped(file.len()));
        (file.len() > 0).then(|| {
            format!("{name}: lost with {size} bytes that were on the disk, as its folder was not synced after its creation")
        })
    }

    fn in_words(&self, folder: &Path) -> String {
        let name = name_in(folder, &self.path);
        match &self.change {
            Change::Create => format!("the creation of {name}"),
            Change::Remove(_) => format!("the removal of {name}"),
            Change::Rename { to, .. } => {
                format!("the renaming of {name} to {}", name_in(folder, to))
            }
        }
    }
}

/// The names that changes which stay have touched. What led up to them must stay too.
#[derive(Default)]
struct Staying(Vec<PathBuf>);

impl Staying {
    fn rests_on(&self, earlier: &Record) -> bool {
        let overlaps =
            |path: &Path| self.0.iter().any(|it| it.starts_with(path) || path.starts_with(it));
        paths_of(&earlier.path, &earlier.change).any(overlaps)
    }

    fn add(&mut self, record: &Record) {
        self.0.extend(paths_of(&record.path, &record.change).map(Path::to_owned));
    }
}

/// Each change comes before its call, and only one is under way at a time.
#[derive(Debug, Default)]
pub(super) struct Names(VecDeque<Record>);

impl Names {
    pub fn numbers(&self) -> impl ExactSizeIterator<Item = u64> {
        self.0.iter().map(|record| record.number)
    }

    pub fn create(&mut self, number: u64, path: &Path) -> io::Result<()> {
        self.record(number, path, Change::Create)
    }

    pub fn remove(&mut self, number: u64, path: &Path) -> io::Result<()> {
        Former::at(path)?.map_or(Ok(()), |former| self.record(number, path, Change::Remove(former)))
    }

    pub fn rename(&mut self, number: u64, from: &Path, to: &Path) -> io::Result<()> {
        self.record(number, from, Change::Rename { to: to.into(), replaced: Former::at(to)? })
    }

    fn record(&mut self, number: u64, path: &Path, change: Change) -> io::Result<()> {
        let folders = paths_of(path, &change).filter_map(Path::parent);
        let folders =
            folders.map(|it| Ok(FileId::of(&it.metadata()?))).collect::<io::Result<_>>()?;
        self.0.push_back(Record { number, path: path.into(), change, folders });
        Ok(())
    }

    /// After the call, which may have failed or been cut short by a kill. Says whether it took effect.
    pub fn confirm(&mut self, number: u64) -> bool {
        let has_failed = self.0.back().is_some_and(|last| {
            last.number == number && exists(&last.path) != matches!(last.change, Change::Create)
        });
        self.0.truncate(self.0.len() - usize::from(has_failed));
        !has_failed
    }

    /// Makes the changes before this one safe.
    pub fn write_back(&mut self, first_at_risk: u64) {
        self.0.retain(|record| record.number >= first_at_risk);
    }

    /// A rename is never split, so a sync of either of its folders saves it.
    pub fn sync(&mut self, folder: FileId) {
        let mut staying = Staying::default();
        for record in std::mem::take(&mut self.0).into_iter().rev() {
            if record.folders.contains(&folder) || staying.rests_on(&record) {
                staying.add(&record);
            } else {
                self.0.push_front(record);
            }
        }
    }

    pub fn undo(
        &self,
        cut: &Cut,
        rng: &mut Rng,
        folder: &Path,
        undone: &mut Undone,
    ) -> io::Result<()> {
        let mut staying = Staying::default();
        for record in self.0.iter().rev() {
            let is_lost = match cut.file_system {
                FileSystem::Ext4 => !cut.is_committed(record.number) && staying.0.is_empty(),
                FileSystem::Posix => {
                    (record.number >= cut.first_lost || (cut.is_scattered && rng.bool()))
                        && !staying.rests_on(record)
                }
            };
            if is_lost && record.can_be_undone() {
                undone.contents.extend(record.lost_contents(folder));
                record.undo()?;
                undone.names.push(record.in_words(folder));
                undone.needs_posix |= cut.is_committed(record.number) || !staying.0.is_empty();
            } else {
                staying.add(record);
            }
        }
        Ok(())
    }
}
