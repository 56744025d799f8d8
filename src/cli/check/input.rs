//! A file, a pipe or standard input that waits for its writer no longer than the time limit.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use nix::fcntl::OFlag;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::Error;
use crate::error::{Context, Result};

pub(super) const STANDARD_INPUT: &str = "-";
/// As qcjepsen, Jepsen and Maelstrom name them, the most exact first.
const HISTORY_NAMES: [&str; 4] = ["history.jsonl", "history.edn", "history.json", "history.txt"];

/// The history of a run's folder, or that of the latest run in a store.
fn history_in(folder: &Path) -> Result<PathBuf> {
    let places = [folder.to_owned(), folder.join("latest")];
    let mut files = places.iter().flat_map(|place| HISTORY_NAMES.map(|name| place.join(name)));
    files.find(|file| file.is_file()).ok_or_else(|| {
        let (folder, names) = (folder.display(), HISTORY_NAMES.join(", "));
        Error::Usage(format!(
            "the folder {folder} holds no {names}; name a file, or a run's folder"
        ))
    })
}

pub(super) struct Input {
    file: File,
    name: String,
    deadline: Instant,
}

impl Input {
    pub fn open(path: &Path, time_limit: Duration) -> Result<Self> {
        let deadline = Instant::now() + time_limit;
        let (name, file) = if path.as_os_str() == STANDARD_INPUT {
            ("standard input".into(), io::stdin().as_fd().try_clone_to_owned().map(File::from))
        } else {
            let path = if path.is_dir() { &history_in(path)? } else { path };
            // Without the flag, opening a named pipe would wait for its writer.
            let file = File::options().read(true).custom_flags(OFlag::O_NONBLOCK.bits()).open(path);
            (path.display().to_string(), file)
        };
        Ok(Self { file: file.or_usage(format_args!("cannot read {name}"))?, name, deadline })
    }

    /// For messages.
    pub fn name(&self) -> &str {
        &self.name
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let left = self.deadline.checked_duration_since(Instant::now());
            let left = left.ok_or(ErrorKind::TimedOut)? + Duration::from_millis(1);
            let timeout = PollTimeout::try_from(left).unwrap_or(PollTimeout::MAX);
            if poll(&mut [PollFd::new(self.file.as_fd(), PollFlags::POLLIN)], timeout)? > 0 {
                match self.file.read(buffer) {
                    Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                    result => return result,
                }
            }
        }
    }
}
