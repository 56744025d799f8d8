//! Tells whether a stored result came from the same programs.

use std::fs::File;
use std::hash::{DefaultHasher, Hasher};
use std::io::{BufRead, BufReader};
use std::path::Path;

use crate::plan::flags::paths;
use crate::settings::Settings;

const BUFFER_BYTES: usize = 64 << 10;

pub(crate) struct Fingerprints {
    of_binary: DefaultHasher,
}

impl Fingerprints {
    pub fn new(binary: &Path) -> Self {
        let mut of_binary = DefaultHasher::new();
        hash_file(binary, &mut of_binary);
        Self { of_binary }
    }

    /// A hash of the binary and of the files that the settings name.
    pub fn of(&self, settings: &Settings) -> u64 {
        let mut hasher = self.of_binary.clone();
        paths(settings).iter().for_each(|file| hash_file(file, &mut hasher));
        hasher.finish()
    }
}

/// A file that cannot be read adds nothing; the run will say what is wrong with it.
fn hash_file(path: &Path, hasher: &mut DefaultHasher) {
    let Ok(file) = File::open(path) else { return };
    let mut reader = BufReader::with_capacity(BUFFER_BYTES, file);
    while let Ok(bytes @ [_, ..]) = reader.fill_buf() {
        hasher.write(bytes);
        let length = bytes.len();
        reader.consume(length);
    }
}
