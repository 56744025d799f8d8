//! Signals processes that were found in /proc.
//!
//! A container that masks parts of /proc refuses a fresh one. The old one then numbers the processes as the
//! outer PID namespace does, and its numbers mean other processes to `kill`.
//!
//! Nothing here allocates, so a keeper can use it.

use std::io::Write;
use std::os::fd::AsRawFd;
use std::ptr;

use nix::errno::Errno;
use nix::fcntl::{OFlag, open};
use nix::libc;
use nix::sys::signal::{Signal, kill};
use nix::sys::stat::Mode;
use nix::unistd::{Pid, getpid};

/// Holds "/proc/" and any process's number.
const PATH_BYTES: usize = 32;

/// A process's number in /proc.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ProcId(pub i32);

impl ProcId {
    pub fn parse(digits: &[u8]) -> Option<Self> {
        str::from_utf8(digits).ok()?.parse().ok().map(Self)
    }

    pub fn of_this_process() -> Option<Self> {
        let mut link = [0_u8; PATH_BYTES];
        // SAFETY: the path is a C string, and the call writes at most `link.len()` bytes to `link`.
        let length =
            unsafe { libc::readlink(c"/proc/self".as_ptr(), link.as_mut_ptr().cast(), link.len()) };
        Self::parse(&link[..usize::try_from(length).ok()?])
    }
}

/// The PID namespace whose numbers /proc shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Numbering {
    Ours,
    Outer,
}

impl Numbering {
    pub fn find() -> Self {
        let agrees = ProcId::of_this_process() == Some(ProcId(getpid().as_raw()));
        if agrees { Self::Ours } else { Self::Outer }
    }

    pub(super) fn signal(self, process: ProcId, signal: Signal) -> nix::Result<()> {
        match self {
            Self::Ours => kill(Pid::from_raw(process.0), signal),
            Self::Outer => signal_through_folder(process, signal),
        }
    }
}

fn signal_through_folder(process: ProcId, signal: Signal) -> nix::Result<()> {
    let mut path = [0; PATH_BYTES];
    let mut unused = &mut path[..];
    write!(unused, "/proc/{}", process.0).map_err(|_| Errno::ENAMETOOLONG)?;
    let length = PATH_BYTES - unused.len();
    let folder = open(&path[..length], OFlag::O_DIRECTORY | OFlag::O_CLOEXEC, Mode::empty())?;
    let no_details = ptr::null::<libc::siginfo_t>();
    // SAFETY: the descriptor is open, and the call's only pointer may be null.
    let sent = unsafe {
        libc::syscall(libc::SYS_pidfd_send_signal, folder.as_raw_fd(), signal as i32, no_details, 0)
    };
    Errno::result(sent).map(drop)
}
