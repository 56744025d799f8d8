//! The supervisor's system calls that need unsafe code.

use std::fs::File;
use std::io::{self, Read, Write};
use std::num::NonZeroUsize;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::ptr::NonNull;
use std::sync::atomic::AtomicI64;

use nix::errno::Errno;
use nix::libc::{self, c_int, c_long, c_uint};
use nix::sys::mman::{MapFlags, ProtFlags, mmap, munmap};
use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};
use nix::unistd::{Pid, getpid};

pub(super) const PAGE_BYTES: usize = 4096;
pub(super) const WORD_BYTES: usize = size_of::<AtomicI64>();
type Words = [AtomicI64; PAGE_BYTES / WORD_BYTES];

/// The first page of a file, which other processes map too.
#[derive(Debug)]
pub(super) struct SharedPage(&'static Words);

impl SharedPage {
    pub fn of(mut file: &File) -> io::Result<Self> {
        file.write_all(&[0; PAGE_BYTES])?;
        let length = NonZeroUsize::new(PAGE_BYTES).expect("a page has bytes");
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: the mapping is new, aligned, backed by the bytes just written, and lasts until `drop`.
        // Any bits are a valid atomic, whoever else writes them.
        Ok(Self(unsafe {
            mmap(None, length, access, MapFlags::MAP_SHARED, file, 0)?.cast().as_ref()
        }))
    }

    pub fn words(&self) -> &Words {
        self.0
    }
}

impl Drop for SharedPage {
    fn drop(&mut self) {
        // SAFETY: `words` lends the page only for as long as `self` lives.
        let _ = unsafe { munmap(NonNull::from(self.0).cast(), PAGE_BYTES) };
    }
}

/// Has the command's process send its id, wait for the tracer's error number, and put the filter on.
pub(super) fn await_tracer_before_exec(
    command: &mut Command,
    mut tracer: UnixStream,
    filter: seccompiler::BpfProgram,
) {
    let meet = move || {
        let mut answer = [0; size_of::<i32>()];
        tracer.write_all(&getpid().as_raw().to_ne_bytes())?;
        tracer.read_exact(&mut answer)?;
        match i32::from_ne_bytes(answer) {
            0 => seccompiler::apply_filter(&filter).map_err(|_| io::Error::last_os_error()),
            error => Err(io::Error::from_raw_os_error(error)),
        }
    };
    // SAFETY: `meet` makes only system calls, on data that was prepared before the fork.
    unsafe { command.pre_exec(meet) };
}

/// The next event of a thread that the calling thread traces. nix cannot name real-time signals.
pub(super) fn next_event() -> nix::Result<(Pid, c_int)> {
    let mut status = 0;
    // SAFETY: `status` is a valid place for the call's one output.
    let thread = unsafe { libc::waitpid(-1, &mut status, libc::__WALL | libc::__WNOTHREAD) };
    Ok((Pid::from_raw(Errno::result(thread)?), status))
}

#[derive(Clone, Copy)]
pub(super) enum Resume {
    Freely,
    UntilNextCallBoundary,
    /// It stays in its group's stop, and wakes with SIGCONT.
    WhenContinued,
}

/// Fails only for a thread that was killed, whose end is the next event.
pub(super) fn resume(thread: Pid, how: Resume, signal: c_int) {
    let request: c_uint = match how {
        Resume::Freely => libc::PTRACE_CONT as _,
        Resume::UntilNextCallBoundary => libc::PTRACE_SYSCALL as _,
        Resume::WhenContinued => libc::PTRACE_LISTEN as _,
    };
    // SAFETY: these requests take no pointer.
    unsafe { libc::ptrace(request as _, thread.as_raw(), 0 as c_long, c_long::from(signal)) };
}

/// Sends SIGSTOP to this very thread, which we trace.
pub(super) fn tell_to_stop(thread: Pid) {
    // SAFETY: the call takes no pointer.
    unsafe { libc::syscall(libc::SYS_tkill, thread.as_raw(), libc::SIGSTOP) };
}

/// Sets which signals a stopped thread blocks, and gives those that it blocked before.
pub(super) fn swap_signal_mask(thread: Pid, mut mask: u64) -> nix::Result<u64> {
    let mut before = 0;
    for (request, place) in
        [(libc::PTRACE_GETSIGMASK, &mut before), (libc::PTRACE_SETSIGMASK, &mut mask)]
    {
        // SAFETY: both requests take the size of the mask and a valid place for it.
        Errno::result(unsafe {
            libc::ptrace(request as _, thread.as_raw(), size_of::<u64>(), std::ptr::from_mut(place))
        })?;
    }
    Ok(before)
}

pub(super) fn open_process(process: Pid) -> nix::Result<OwnedFd> {
    // SAFETY: the call takes no pointer, and gives a new descriptor that nothing else owns.
    unsafe {
        let opened = libc::syscall(libc::SYS_pidfd_open, process.as_raw(), 0);
        Errno::result(opened).map(|descriptor| OwnedFd::from_raw_fd(descriptor as RawFd))
    }
}

/// Our own copy of a descriptor of that process.
pub(super) fn copy_descriptor(process: &OwnedFd, number: RawFd) -> nix::Result<OwnedFd> {
    // SAFETY: the call takes no pointer, and gives a new descriptor that nothing else owns.
    unsafe {
        let copy = libc::syscall(libc::SYS_pidfd_getfd, process.as_raw_fd(), number, 0);
        Errno::result(copy).map(|descriptor| OwnedFd::from_raw_fd(descriptor as RawFd))
    }
}

/// Has the kernel carry out the next call that waits at a seccomp listener.
pub(super) fn let_next_call_through(listener: &OwnedFd) -> nix::Result<()> {
    let data = libc::seccomp_data { nr: 0, arch: 0, instruction_pointer: 0, args: [0; 6] };
    let mut call = libc::seccomp_notif { id: 0, pid: 0, flags: 0, data };
    let listener = listener.as_raw_fd();
    // SAFETY: `call` is of the type that this request fills.
    Errno::result(unsafe { libc::ioctl(listener, libc::SECCOMP_IOCTL_NOTIF_RECV, &mut call) })?;
    let flags = libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32;
    let answer = libc::seccomp_notif_resp { id: call.id, val: 0, error: 0, flags };
    // SAFETY: `answer` is of the type that this request reads.
    Errno::result(unsafe { libc::ioctl(listener, libc::SECCOMP_IOCTL_NOTIF_SEND, &answer) })
        .map(drop)
}

/// Makes the signal do nothing but end a wait.
pub(super) fn let_interrupt(signal: Signal) -> nix::Result<()> {
    extern "C" fn nothing(_: c_int) {}
    let action = SigAction::new(SigHandler::Handler(nothing), SaFlags::empty(), SigSet::empty());
    // SAFETY: a handler that does nothing is async-signal-safe.
    unsafe { sigaction(signal, &action) }?;
    SigSet::from(signal).thread_unblock()
}
