//! A file, a pipe or standard input that waits for its writer no longer than the time limit.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use nix::fcntl::OFlag;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::stores;
use crate::error::{Context, Result};

pub(super) const STANDARD_INPUT: &str = "-";

pub(super) struct Input {
    file: File,
    /// Those that go on with the history, the next one last.
    later_files: Vec<PathBuf>,
    name: String,
    deadline: Instant,
}

impl Input {
    pub fn open(path: &Path, time_limit: Duration) -> Result<Self> {
        let deadline = Instant::now() + time_limit;
        let (name, file, later_files) = if path.as_os_str() == STANDARD_INPUT {
            let file = io::stdin().as_fd().try_clone_to_owned().map(File::from);
            ("standard input".into(), file, Vec::new())
        } else {
            let mut files = stores::files_of(path)?;
            let first = files.remove(0);
            files.reverse();
            let whole = if files.is_empty() { &first } else { path };
            (whole.display().to_string(), open(&first), files)
        };
        let file = file.or_usage(format_args!("cannot read {name}"))?;
        Ok(Self { file, later_files, name, deadline })
    }

    /// For messages.
    pub fn name(&self) -> &str {
        &self.name
    }
}

fn open(path: &Path) -> io::Result<File> {
    // Without the flag, opening a named pipe would wait for its writer.
    File::options().read(true).custom_flags(OFlag::O_NONBLOCK.bits()).open(path)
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
                    Ok(0) if !buffer.is_empty() => match self.later_files.pop() {
                        Some(next) => {
                            let named = |error| {
                                io::Error::other(format!("cannot read {}: {error}", next.display()))
                            };
                            self.file = open(&next).map_err(named)?;
                        }
                        None => return Ok(0),
                    },
                    result => return result,
                }
            }
        }
    }
}
