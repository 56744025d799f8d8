//! What the folders of suites and of hunts have in common.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use nix::sys::statvfs::statvfs;

use super::require_empty;
use crate::Error;
use crate::error::{Context, Result};

/// With less than this, the next write of a node or a run may fail.
const LEAST_FREE_BYTES: u64 = 1 << 20;
const DRAFT: &str = "qcjepsen.partial";

/// Creates the folder if need be. It is this process's alone while the file is open.
pub(crate) fn lock(folder: &Path, owner: &str) -> Result<File> {
    let shown = folder.display();
    let advice = format!("cannot use {shown} as a folder; choose another --out");
    let lock = fs::create_dir_all(folder).and_then(|()| File::open(folder)).or_usage(&advice)?;
    match lock.try_lock() {
        Err(TryLockError::WouldBlock) => {
            Err(Error::Usage(format!("another {owner} is running in {shown}")))
        }
        // Where the file system has no locks, the work goes on without.
        _ => Ok(lock),
    }
}

/// Has `write` fill a draft, whose contents then become those of `out`, which is new or empty. So
/// after a failure or a kill the same `out` serves again.
pub(crate) fn fill<T>(
    out: &Path,
    owner: &str,
    write: impl FnOnce(&Path) -> Result<T>,
) -> Result<T> {
    let _lock = lock(out, owner)?;
    let draft = out.join(DRAFT);
    let _ = fs::remove_dir_all(&draft);
    require_empty(out)?;
    let move_up = || {
        let items = fs::read_dir(&draft)?.collect::<io::Result<Vec<_>>>()?;
        items.iter().try_for_each(|item| fs::rename(item.path(), out.join(item.file_name())))
    };
    let written = write(&draft).and_then(|result| {
        move_up().or_failed(format_args!("cannot write in {}", out.display())).map(|()| result)
    });
    let _ = fs::remove_dir_all(&draft);
    written
}

/// Fails if the folder's disk is full, or as good as full.
pub(crate) fn require_room(folder: &Path) -> Result<()> {
    let Ok(disk) = statvfs(folder) else { return Ok(()) };
    let is_root = nix::unistd::geteuid().is_root();
    let free_blocks = if is_root { disk.blocks_free() } else { disk.blocks_available() };
    // A file system without a limit reports a size of 0.
    let lacks_bytes =
        disk.blocks() > 0 && free_blocks.saturating_mul(disk.fragment_size()) < LEAST_FREE_BYTES;
    if lacks_bytes || (disk.files() > 0 && disk.files_available() == 0) {
        return Err(Error::Failed(format!("the disk that holds {} is full", folder.display())));
    }
    Ok(())
}

/// The names in a folder's `file` become paths, and the file may come from anywhere.
pub(crate) fn refuse_paths<'a>(
    folder: &Path,
    file: &str,
    mut names: impl Iterator<Item = &'a String>,
) -> Result<()> {
    if names.all(|name| name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-')) {
        return Ok(());
    }
    Err(Error::Usage(format!("{}: {file} names folders outside it", folder.display())))
}

/// A folder's name that sorts by its time.
pub(crate) fn time_stamp() -> String {
    jiff::Timestamp::now().strftime("%Y%m%dT%H%M%S%.3fZ").to_string()
}

pub(crate) fn newest_first(parent: &Path) -> impl Iterator<Item = PathBuf> {
    let folders = fs::read_dir(parent).into_iter().flatten().flatten();
    let mut folders: Vec<_> = folders.map(|folder| folder.path()).collect();
    folders.sort();
    folders.into_iter().rev()
}

pub(crate) fn copy_run(from: &Path, to: &Path) -> Result<()> {
    let _ = fs::remove_dir_all(draft_of(to));
    copy_whole(from, to).or_failed(format_args!("cannot copy {}", from.display()))
}

/// `to` appears whole or not at all. Of two that copy there at once, one fails.
pub(crate) fn copy_whole(from: &Path, to: &Path) -> io::Result<()> {
    let draft = draft_of(to);
    fs::create_dir(&draft)?;
    let copied = copy_into(from, &draft).and_then(|()| fs::rename(&draft, to));
    copied.inspect_err(|_| drop(fs::remove_dir_all(&draft)))
}

fn draft_of(folder: &Path) -> PathBuf {
    folder.with_extension("partial")
}

/// Leaves out the sockets and pipes that nodes left behind, and follows no link.
pub(crate) fn copy_into(from: &Path, to: &Path) -> io::Result<()> {
    for item in fs::read_dir(from)? {
        let item = item?;
        let kind = item.file_type()?;
        let (from, to) = (item.path(), to.join(item.file_name()));
        if kind.is_dir() {
            fs::create_dir_all(&to)?;
            copy_into(&from, &to)?;
        } else if kind.is_file() {
            fs::copy(from, to)?;
        } else if kind.is_symlink() {
            std::os::unix::fs::symlink(fs::read_link(from)?, to)?;
        }
    }
    // Some servers refuse a folder that others may read.
    fs::set_permissions(to, from.metadata()?.permissions())
}
