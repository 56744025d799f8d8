//! Prepares a process for life without its tracer, so that a debugger can attach.
//!
//! No seccomp filter can be taken off, and without a tracer each call that would stop fails with ENOSYS.
//! But of several filters, one that notifies a listener wins over one that traces. So the process is made
//! to add such a filter for the same calls, and a thread of ours tells the kernel to go on with each.

use std::io;
use std::os::fd::{AsFd, OwnedFd};

use nix::errno::Errno;
use nix::libc::{self, user_regs_struct};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::implant::call_instruction;
use super::stopped::{Stopped, bytes_of};
use super::{filter, stops};
use crate::supervisor::{Supervisor, raw};

const FLAGS: u64 = libc::SECCOMP_FILTER_FLAG_NEW_LISTENER
    | libc::SECCOMP_FILTER_FLAG_TSYNC
    | libc::SECCOMP_FILTER_FLAG_TSYNC_ESRCH;
const HEADER_BYTES: u64 = size_of::<libc::sock_fprog>() as u64;

/// The call of ours that the thread is making.
#[derive(Clone, Copy)]
enum Call {
    Map,
    AddFilter,
    CloseListener,
    Unmap,
}

/// A thread that is adding the filter to its process.
pub(super) struct Release {
    call: Call,
    is_in_call: bool,
    filter: Vec<i64>,
    /// The process, to take the listener from.
    process: OwnedFd,
    call_instruction: u64,
    /// The thread may be anywhere, so not even its stack has room that is sure to be free.
    pages: u64,
    /// As the program goes on with them.
    registers: user_regs_struct,
    signal_mask: u64,
    outcome: io::Result<()>,
}

impl Release {
    /// For a thread that was interrupted. An error leaves it as it was.
    pub fn begin(supervisor: &Supervisor, thread: &mut Stopped) -> io::Result<Self> {
        let process = raw::open_process(thread.process()?)?;
        // A listener that we could not take would leave the calls waiting for ever.
        if let Err(error) = raw::copy_descriptor(&process, -1)
            && error != Errno::EBADF
        {
            return Err(io::Error::other(format!("pidfd_getfd is refused: {error}")));
        }
        // Which descriptors' writes stop is not known of a child, which has inherited them.
        let writes = [libc::SYS_write, libc::SYS_writev].map(|call| (call, Vec::new()));
        let writes = writes.into_iter().filter(|_| supervisor.disk.is_some());
        let release = Self {
            call: Call::Map,
            is_in_call: false,
            filter: filter::notifying(stops(supervisor).chain(writes))?,
            process,
            call_instruction: call_instruction(thread)?,
            pages: 0,
            registers: thread.registers,
            signal_mask: raw::swap_signal_mask(thread.id(), u64::MAX)?,
            outcome: Ok(()),
        };
        let access = (libc::PROT_READ | libc::PROT_WRITE) as u64;
        let flags = (libc::MAP_PRIVATE | libc::MAP_ANONYMOUS) as u64;
        release.make(thread, libc::SYS_mmap, &[0, release.length(), access, flags, u64::MAX, 0]);
        Ok(release)
    }

    /// Takes the next step, at the start or the end of a call. `Some` once the thread is its old self.
    pub fn advance(&mut self, thread: &mut Stopped) -> Option<io::Result<()>> {
        self.is_in_call = !self.is_in_call;
        if self.is_in_call {
            return None;
        }
        let result = u64::try_from(thread.result());
        match (self.call, result.map_err(|_| Errno::from_raw(-thread.result() as i32))) {
            (Call::Map, Ok(pages)) => {
                self.pages = pages;
                let header = [self.filter.len() as i64, (pages + HEADER_BYTES) as i64];
                // Should this fail, the kernel refuses the empty filter.
                let _ = thread.write(pages, &bytes_of(&[&header[..], &self.filter].concat()));
                self.call = Call::AddFilter;
                let mode = libc::SECCOMP_SET_MODE_FILTER.into();
                self.make(thread, libc::SYS_seccomp, &[mode, FLAGS, pages]);
            }
            (Call::Map, Err(error)) => return Some(self.restore(thread).and(Err(error.into()))),
            (Call::AddFilter, Ok(listener)) => {
                let copy = raw::copy_descriptor(&self.process, listener as i32);
                self.outcome = copy.map_err(Into::into).and_then(listen);
                self.call = Call::CloseListener;
                self.make(thread, libc::SYS_close, &[listener]);
            }
            // Another thread was first, or the process has the filter from its parent.
            (Call::AddFilter, Err(Errno::EBUSY)) | (Call::CloseListener, _) => self.unmap(thread),
            (Call::AddFilter, Err(error)) => {
                let why = format!("the kernel refused a seccomp listener: {error}");
                self.outcome = Err(io::Error::other(why));
                self.unmap(thread);
            }
            (Call::Unmap, _) => return Some(self.restore(thread)),
        }
        None
    }

    fn length(&self) -> u64 {
        HEADER_BYTES + size_of_val(&self.filter[..]) as u64
    }

    fn make(&self, thread: &mut Stopped, call: i64, arguments: &[u64]) {
        thread.registers.rip = self.call_instruction;
        thread.registers.rax = call as u64;
        // Or the kernel would first go back to the call that was interrupted.
        thread.registers.orig_rax = u64::MAX;
        (0..).zip(arguments).for_each(|(index, &value)| thread.set_argument(index, value));
        thread.store();
    }

    fn unmap(&mut self, thread: &mut Stopped) {
        self.call = Call::Unmap;
        self.make(thread, libc::SYS_munmap, &[self.pages, self.length()]);
    }

    fn restore(&mut self, thread: &mut Stopped) -> io::Result<()> {
        thread.registers = self.registers;
        thread.store();
        raw::swap_signal_mask(thread.id(), self.signal_mask)?;
        std::mem::replace(&mut self.outcome, Ok(()))
    }
}

/// Lets each call through, until the last process with the filter has ended.
fn listen(listener: OwnedFd) -> io::Result<()> {
    let listen = move || {
        loop {
            let mut polled = [PollFd::new(listener.as_fd(), PollFlags::POLLIN)];
            // Any other failure comes of a signal, to this thread or to the caller.
            match poll(&mut polled, PollTimeout::NONE).map(|_| polled[0].revents()) {
                Ok(Some(PollFlags::POLLIN)) => _ = raw::let_next_call_through(&listener),
                Ok(Some(events)) if events.contains(PollFlags::POLLHUP) => return,
                _ => {}
            }
        }
    };
    std::thread::Builder::new().name("listener".into()).spawn(listen).map(drop)
}
