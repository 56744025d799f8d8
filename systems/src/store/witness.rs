//! A second file that says how many commits the database has at least.
//!
//! redb takes a damaged last commit for one that a crash cut short, and opens the one before. Only a
//! record outside its file can tell that the lost commit had been acknowledged.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::error::StoreError;

pub(super) struct Witness {
    path: PathBuf,
    file: File,
}

impl Witness {
    /// `None` if the file is missing or empty.
    pub(super) fn read(path: &Path) -> Result<Option<u64>, StoreError> {
        let bytes = match std::fs::read(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            other => other.map_err(|error| StoreError::unusable(path, error))?,
        };
        match bytes.first_chunk().map(|count| u64::from_le_bytes(*count)) {
            Some(commits) if encode(commits) == bytes => Ok(Some(commits)),
            _ if bytes.is_empty() => Ok(None),
            _ => Err(StoreError::damaged(path, "its checksum does not match")),
        }
    }

    /// Creates the file if need be, and syncs it.
    pub(super) fn open(path: &Path, commits: u64) -> Result<Self, StoreError> {
        let open = || -> io::Result<File> {
            let file = File::options().write(true).create(true).truncate(false).open(path)?;
            file.write_all_at(&encode(commits), 0)?;
            file.sync_all()?;
            Ok(file)
        };
        let file = open().map_err(|error| StoreError::unusable(path, error))?;
        Ok(Self { path: path.into(), file })
    }

    /// One small write, which SIGKILL cannot tear. It needs no sync: a count that lags is still true.
    pub(super) fn record(&self, commits: u64) -> Result<(), StoreError> {
        let written = self.file.write_all_at(&encode(commits), 0);
        written.map_err(|error| StoreError::unusable(&self.path, error))
    }
}

fn encode(commits: u64) -> Vec<u8> {
    let count = commits.to_le_bytes();
    [count.as_slice(), &crc32fast::hash(&count).to_le_bytes()].concat()
}
