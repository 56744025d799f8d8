//! Finds out which build of a system is at hand, and tells it from another.

use std::collections::{BTreeSet, HashMap};
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use qcjepsen_nemeses::die_with_parent;
use qcjepsen_reports::Program;
use sha2::{Digest, Sha256};

use crate::system::System;

const BUFFER_BYTES: usize = 64 << 10;
const VERSION_LIMIT: Duration = Duration::from_secs(20);
const VERSION_POLL: Duration = Duration::from_millis(2);
const VERSION_BYTES: u64 = 4096;
const VERSION_CHARACTERS: usize = 120;
const ID_DIGITS: usize = 8;

/// Reads each file once, however many systems run it.
#[derive(Default)]
pub(crate) struct Hashes(HashMap<PathBuf, Option<String>>);

impl Hashes {
    /// Each of the system's programs once, and a warning for each that would not tell its version.
    pub fn programs_of(&mut self, system: &dyn System) -> (Vec<Program>, Vec<String>) {
        let (mut programs, mut warnings) = (Vec::<Program>::new(), Vec::new());
        let mut files = system.programs();
        files.sort_by_key(|file| file.version_command.is_none());
        for file in files {
            let path = file.path.to_string_lossy().into_owned();
            let version = file.version_command.map(version_by).transpose().unwrap_or_else(|why| {
                warnings.push(format!("the version of {path} is not known: {why}"));
                None
            });
            let is_known =
                |it: &Program| it.path == path && (version.is_none() || it.version == version);
            if !programs.iter().any(is_known) {
                let hash = self.0.entry(file.path).or_insert_with_key(|path| sha256(path).ok());
                programs.push(Program::new(path, hash.clone(), version));
            }
        }
        (programs, warnings)
    }
}

fn sha256(path: &Path) -> io::Result<String> {
    let mut hasher = Sha256::new();
    read_in_pieces(path, |bytes| hasher.update(bytes))?;
    Ok(hexadecimal(&hasher.finalize()))
}

pub(super) fn read_in_pieces(path: &Path, mut take: impl FnMut(&[u8])) -> io::Result<()> {
    let mut reader = BufReader::with_capacity(BUFFER_BYTES, File::open(path)?);
    while let bytes @ [_, ..] = reader.fill_buf()? {
        take(bytes);
        let length = bytes.len();
        reader.consume(length);
    }
    Ok(())
}

fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The first line that it prints on either stream.
fn version_by(mut command: Command) -> io::Result<String> {
    let mut output = File::from(memfd_create("version", MFdFlags::MFD_CLOEXEC)?);
    command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(output.try_clone()?);
    die_with_parent(command.process_group(0));
    let (mut child, began) = (command.spawn()?, Instant::now());
    while child.try_wait()?.is_none() {
        if began.elapsed() > VERSION_LIMIT {
            // It is not yet reaped, so the id is still its own.
            let _ = killpg(Pid::from_raw(child.id().cast_signed()), Signal::SIGKILL);
        }
        std::thread::sleep(VERSION_POLL);
    }
    let (status, mut bytes) = (child.wait()?, Vec::new());
    output.rewind()?;
    output.take(VERSION_BYTES).read_to_end(&mut bytes)?;
    let text = String::from_utf8_lossy(&bytes);
    match text.trim().lines().next() {
        Some(line) if status.success() => Ok(line.chars().take(VERSION_CHARACTERS).collect()),
        None if status.success() => Err(io::Error::other("its command printed nothing")),
        _ => Err(io::Error::other(format!("its command ended with {status}"))),
    }
}

/// What makes two programs the same, wherever they lie.
fn identity(program: &Program) -> (&Option<String>, &Option<String>) {
    (&program.sha256, &program.version)
}

/// A short name for these programs together; `None` without any.
pub(super) fn id(programs: &[Program]) -> Option<String> {
    let identities = BTreeSet::from_iter(programs.iter().map(identity));
    let text = serde_json::to_string(&identities).expect("texts can be written");
    (!programs.is_empty()).then(|| hexadecimal(&Sha256::digest(text))[..ID_DIGITS].into())
}

/// The build that a run is meant to repeat.
pub(crate) enum Expected {
    /// From a repeat line.
    Id(String),
    /// From a stored run. Older ones have none.
    Programs(Vec<Program>),
}

impl Expected {
    /// Another build is no error, since that is how a fix is tried.
    pub(super) fn warning(&self, actual: &[Program]) -> Option<String> {
        let beyond = |programs: &[Program], others: &[Program]| {
            let is_new = |it: &&Program| others.iter().all(|other| identity(other) != identity(it));
            let listed = Vec::from_iter(programs.iter().filter(is_new).map(Program::to_string));
            if listed.is_empty() { "nothing else".into() } else { listed.join(" and ") }
        };
        match self {
            Self::Id(expected) if id(actual).as_ref() != Some(expected) => {
                let programs =
                    if actual.is_empty() { "qcjepsen".into() } else { beyond(actual, &[]) };
                Some(format!("this is another build than {expected}: it runs {programs}"))
            }
            Self::Programs(earlier) if !earlier.is_empty() && id(earlier) != id(actual) => {
                let (now, then) = (beyond(actual, earlier), beyond(earlier, actual));
                Some(format!(
                    "this is another build: it runs {now}, where the earlier run had {then}"
                ))
            }
            _ => None,
        }
    }
}

/// For `--expect-build`.
pub(crate) fn parse_id(text: &str) -> Result<String, String> {
    match text.len() == ID_DIGITS && text.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        true => Ok(text.to_ascii_lowercase()),
        false => {
            Err(format!("expected the {ID_DIGITS} hexadecimal digits of a report's repeat line"))
        }
    }
}
