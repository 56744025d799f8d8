//! Tells whether a stored result came from the same programs.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hasher};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::build::{self, Hashes, read_in_pieces};
use crate::adapters;
use crate::error::{Error, Result};
use crate::plan::flags::paths;
use crate::settings::Settings;
use crate::system::operations::Needs;

const EXECUTABLE: u32 = 0o111;

pub(crate) struct Fingerprints {
    of_binary: DefaultHasher,
    of_programs: RefCell<Hashes>,
}

impl Fingerprints {
    pub fn new(binary: &Path) -> Self {
        let mut of_binary = DefaultHasher::new();
        hash_file(binary, &mut of_binary);
        Self { of_binary, of_programs: RefCell::default() }
    }

    /// Also stands for this file.
    pub fn with(mut self, file: &Path) -> Self {
        hash_file(file, &mut self.of_binary);
        self
    }

    /// A hash of the binary, of the files that the settings name, and of the system's programs.
    pub fn of(&self, settings: &Settings) -> u64 {
        let mut hasher = self.of_binary.clone();
        paths(settings).iter().for_each(|file| hash_file(file, &mut hasher));
        if let Ok(mut subject) = adapters::build(settings) {
            // Some of a hunt's runs may begin with an older version. A system without one says no.
            let _ = subject.system.provide_for(Needs { upgrades: true, ..Needs::default() });
            let (programs, _) = self.of_programs.borrow_mut().programs_of(&*subject.system);
            hasher.write(build::id(&programs).unwrap_or_default().as_bytes());
        }
        hasher.finish()
    }
}

/// A hash of each file that the settings name. Shards share these, though their binaries may differ.
pub(crate) fn of_files(settings: &Settings) -> Vec<u64> {
    let hash = |file: &PathBuf| {
        let mut hasher = DefaultHasher::new();
        hash_file(file, &mut hasher);
        hasher.finish()
    };
    paths(settings).iter().map(hash).collect()
}

/// The files that the shards of a merge have run with, each with the first shard that did.
#[derive(Default)]
pub(crate) struct SharedFiles<'a>(BTreeMap<PathBuf, (u64, &'a Path)>);

impl<'a> SharedFiles<'a> {
    /// Refuses a shard that had another version of a file. `hashes` are from [`of_files`].
    pub fn add(&mut self, shard: &'a Path, settings: &Settings, hashes: &[u64]) -> Result<()> {
        for (file, &hash) in paths(settings).into_iter().zip(hashes) {
            let (first_hash, first) = *self.0.entry(file.clone()).or_insert((hash, shard));
            if hash != first_hash {
                let [first, shard, file] = [first, shard, &file].map(Path::display);
                let problem = format!("{first} and {shard} ran with different contents of {file}");
                return Err(Error::Usage(problem));
            }
        }
        Ok(())
    }
}

/// A folder is a build, and stands for the executables in it, as any of them may be started by another.
/// A file that cannot be read adds nothing; the run will say what is wrong with it.
fn hash_file(path: &Path, hasher: &mut DefaultHasher) {
    let Ok(entries) = path.read_dir() else {
        let _ = read_in_pieces(path, |bytes| hasher.write(bytes));
        return;
    };
    let mut files = Vec::from_iter(entries.flatten().map(|entry| entry.path()));
    files.retain(|file| {
        file.metadata().is_ok_and(|it| it.is_file() && it.permissions().mode() & EXECUTABLE != 0)
    });
    files.sort();
    files.iter().for_each(|file| hash_file(file, hasher));
}
