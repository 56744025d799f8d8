//! What the folders of suites and of hunts have in common.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use crate::Error;
use crate::error::{Context, Result};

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
    copy(from, to).or_failed(format_args!("cannot copy {}", from.display()))
}

/// Leaves out the sockets and pipes that nodes left behind, and follows no link.
fn copy(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir(to)?;
    for item in fs::read_dir(from)? {
        let item = item?;
        let kind = item.file_type()?;
        let (from, to) = (item.path(), to.join(item.file_name()));
        if kind.is_dir() {
            copy(&from, &to)?;
        } else if kind.is_file() {
            fs::copy(from, to)?;
        } else if kind.is_symlink() {
            std::os::unix::fs::symlink(fs::read_link(from)?, to)?;
        }
    }
    Ok(())
}
