//! The ways to damage a folder. Symbolic links are never followed, so nothing outside it is touched.

use std::fs::{self, OpenOptions};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use fastrand::Rng;
use serde::{Deserialize, Serialize};

const FLIPPED_BITS: usize = 16;

/// What a disk fault does to a node's files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Damage {
    Wipe,
    Truncate,
    Bitflip,
}

/// What differs afterwards, found by reading back.
#[derive(Debug, Default)]
pub(crate) struct Harm {
    pub files: Vec<String>,
    pub bytes: u64,
}

impl Damage {
    pub(crate) fn state(self) -> &'static str {
        match self {
            Self::Wipe => "restarted without its files",
            Self::Truncate => "restarted on a truncated file",
            Self::Bitflip => "restarted on a file with flipped bits",
        }
    }

    pub(crate) fn inflict(self, folder: &Path, rng: &mut Rng) -> io::Result<Harm> {
        let mut files = Vec::new();
        list_files(folder, &mut files)?;
        files.sort();
        let name = |path: &Path| path.strip_prefix(folder).unwrap_or(path).display().to_string();
        if self == Self::Wipe {
            let mut harm = Harm::default();
            for file in &files {
                harm.bytes += file.metadata()?.len();
                harm.files.push(name(file));
            }
            let permissions = folder.metadata()?.permissions();
            fs::remove_dir_all(folder)?;
            fs::create_dir(folder)?;
            fs::set_permissions(folder, permissions)?;
            return Ok(harm);
        }
        // A file with a second name may have it outside the folder.
        files.retain(|file| file.metadata().is_ok_and(|metadata| metadata.nlink() == 1));
        let Some((path, before, used)) = pick_by_content(files, rng)? else {
            return Ok(Harm::default());
        };
        let file = OpenOptions::new().write(true).open(&path)?;
        let mut offsets = nonzero_offsets(
            &before,
            used,
            if self == Self::Truncate { 1 } else { FLIPPED_BITS },
            rng,
        );
        if self == Self::Truncate {
            file.set_len(offsets.remove(0) as u64)?;
        }
        for offset in offsets {
            file.write_all_at(&[before[offset] ^ (1 << rng.u8(..8))], offset as u64)?;
        }
        let after = fs::read(&path)?;
        let changed = before.iter().zip(&after).filter(|(old, new)| old != new).count()
            + before.len().abs_diff(after.len());
        Ok(Harm { files: vec![name(&path)], bytes: changed as u64 })
    }
}

fn list_files(folder: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let file_type = entry.file_type()?;
        if file_type.is_dir() {
            list_files(&entry.path(), files)?;
        } else if file_type.is_file() {
            files.push(entry.path());
        }
    }
    Ok(())
}

/// Picks a file in proportion to its non-zero bytes: stores preallocate, and damage to padding tests nothing.
fn pick_by_content(
    files: Vec<PathBuf>,
    rng: &mut Rng,
) -> io::Result<Option<(PathBuf, Vec<u8>, usize)>> {
    let (mut picked, mut total) = (None, 0);
    for path in files {
        let content = fs::read(&path)?;
        let used = content.iter().filter(|&&byte| byte != 0).count();
        total += used;
        if used > 0 && rng.usize(..total) < used {
            picked = Some((path, content, used));
        }
    }
    Ok(picked)
}

fn nonzero_offsets(content: &[u8], used: usize, count: usize, rng: &mut Rng) -> Vec<usize> {
    let ranks: Vec<_> = (0..count).map(|_| rng.usize(..used)).collect();
    let nonzero =
        content.iter().enumerate().filter(|(_, byte)| **byte != 0).map(|(offset, _)| offset);
    nonzero.enumerate().filter(|(rank, _)| ranks.contains(rank)).map(|(_, offset)| offset).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn damage_hits_real_content_and_nothing_outside_the_folder() {
        for damage in [Damage::Wipe, Damage::Truncate, Damage::Bitflip] {
            let root = tempfile::tempdir().unwrap();
            let (data, outside) = (root.path().join("data"), root.path().join("outside"));
            let content = [vec![7; 100], vec![0; 10_000]].concat();
            fs::create_dir_all(data.join("wal")).unwrap();
            fs::write(data.join("wal/log"), &content).unwrap();
            fs::write(&outside, [9; 50_000]).unwrap();
            std::os::unix::fs::symlink(&outside, data.join("link")).unwrap();

            let harm = damage.inflict(&data, &mut Rng::with_seed(1)).unwrap();

            let after = fs::read(data.join("wal/log")).unwrap_or_default();
            assert_ne!(after.get(..100), Some(&content[..100]), "{damage:?}");
            let differing = (0..content.len())
                .filter(|&offset| after.get(offset) != Some(&content[offset]))
                .count();
            assert_eq!((harm.files, harm.bytes), (vec!["wal/log".into()], differing as u64));
            assert_eq!(fs::read(&outside).unwrap(), [9; 50_000]);
        }
    }

    #[test]
    fn an_empty_folder_takes_no_damage() {
        let data = tempfile::tempdir().unwrap();
        for damage in [Damage::Wipe, Damage::Truncate, Damage::Bitflip] {
            assert_eq!(damage.inflict(data.path(), &mut Rng::with_seed(1)).unwrap().bytes, 0);
        }
    }
}
