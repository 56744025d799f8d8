//! A thread that has stopped in a system call: its registers, its memory and its files.

use std::fs;
use std::io::{self, IoSlice, IoSliceMut};
use std::path::PathBuf;

use nix::errno::Errno;
use nix::libc::{self, user_regs_struct};
use nix::sys::ptrace;
use nix::sys::uio::{RemoteIoVec, process_vm_readv, process_vm_writev};
use nix::unistd::Pid;

use crate::supervisor::raw;

pub(super) const SYSCALL_INSTRUCTION: [u8; 2] = [0x0f, 0x05];
/// A function may use so much below its stack pointer.
const RED_ZONE_BYTES: u64 = 128;
const STACK_ALIGNMENT: u64 = 16;

pub(super) struct Stopped {
    id: Pid,
    pub registers: user_regs_struct,
}

impl Stopped {
    pub fn new(id: Pid) -> nix::Result<Self> {
        Ok(Self { id, registers: ptrace::getregs(id)? })
    }

    pub fn id(&self) -> Pid {
        self.id
    }

    /// At a call's boundary: whether it is the start.
    pub fn is_entering(&self) -> bool {
        self.result() == -i64::from(libc::ENOSYS)
    }

    /// A kill takes a thread out of its stop.
    pub fn is_alive(&self) -> bool {
        ptrace::getregs(self.id).is_ok()
    }

    pub fn call(&self) -> i64 {
        self.registers.orig_rax as i64
    }

    pub fn result(&self) -> i64 {
        self.registers.rax as i64
    }

    pub fn arguments(&self) -> [u64; 6] {
        let user_regs_struct { rdi, rsi, rdx, r10, r8, r9, .. } = self.registers;
        [rdi, rsi, rdx, r10, r8, r9]
    }

    /// Takes effect with [`store`](Self::store).
    pub fn set_argument(&mut self, index: usize, value: u64) {
        let user_regs_struct { rdi, rsi, rdx, r10, r8, r9, .. } = &mut self.registers;
        let arguments = [rdi, rsi, rdx, r10, r8, r9];
        *arguments[index] = value;
    }

    /// Fails only for a thread that was killed.
    pub fn store(&self) {
        let _ = ptrace::setregs(self.id, self.registers);
    }

    /// At the end of a call, goes back before it. Takes effect with [`store`](Self::store).
    pub fn repeat_call(&mut self) {
        self.registers.rip -= SYSCALL_INSTRUCTION.len() as u64;
        self.registers.rax = self.registers.orig_rax;
    }

    /// Skips the call.
    pub fn answer(&mut self, result: Result<i64, Errno>) {
        self.registers.orig_rax = u64::MAX;
        self.registers.rax = result.unwrap_or_else(|error| -(error as i64)) as u64;
        self.store();
    }

    /// At the start of a call, has the thread take its signals first and then make the call anew.
    pub fn put_call_off(&mut self) {
        self.repeat_call();
        self.registers.orig_rax = u64::MAX;
        self.store();
    }

    /// May be short where the memory ends.
    pub fn read(&self, address: u64, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        let remote = RemoteIoVec { base: address as usize, len: length };
        let length = process_vm_readv(self.id, &mut [IoSliceMut::new(&mut bytes)], &[remote])?;
        bytes.truncate(length);
        Ok(bytes)
    }

    pub fn read_words(&self, address: u64, count: usize) -> io::Result<Vec<i64>> {
        let words = words(&self.read(address, count * size_of::<i64>())?);
        if words.len() == count { Ok(words) } else { Err(Errno::EFAULT.into()) }
    }

    pub fn write(&self, address: u64, bytes: &[u8]) -> io::Result<()> {
        let remote = RemoteIoVec { base: address as usize, len: bytes.len() };
        let written = process_vm_writev(self.id, &[IoSlice::new(bytes)], &[remote])?;
        if written == bytes.len() { Ok(()) } else { Err(Errno::EFAULT.into()) }
    }

    /// The address of so many bytes on the unused part of the stack, where a signal's frame would go.
    pub fn scratch(&self, length: usize) -> u64 {
        self.registers.rsp.wrapping_sub(RED_ZONE_BYTES + length as u64) & !(STACK_ALIGNMENT - 1)
    }

    /// Puts an argument there, and gives its address.
    pub fn lend(&self, bytes: &[u8]) -> io::Result<u64> {
        let address = self.scratch(bytes.len());
        self.write(address, bytes).map(|()| address)
    }

    /// Its entry of this name in /proc.
    pub fn entry(&self, name: impl std::fmt::Display) -> PathBuf {
        format!("/proc/{}/{name}", self.id).into()
    }

    pub fn process(&self) -> io::Result<Pid> {
        status_field(self.id, "Tgid:")?.parse().map(Pid::from_raw).map_err(io::Error::other)
    }

    /// Whether its process has been sent SIGSTOP, and no thread has taken that yet. It then gets one of
    /// its own: the kernel may have left that to another thread, and would let this one run meanwhile.
    pub fn joins_a_coming_stop(&self) -> bool {
        let pending = status_field(self.id, "ShdPnd:").unwrap_or_default();
        let is_coming = u64::from_str_radix(&pending, 16)
            .is_ok_and(|mask| mask & 1 << (libc::SIGSTOP - 1) != 0);
        if is_coming {
            raw::tell_to_stop(self.id);
        }
        is_coming
    }

    /// By the one name that shows even for a process that is closed to us.
    pub fn program(&self) -> String {
        let name = fs::read(self.entry("comm")).unwrap_or_else(|_| b"a program".into());
        String::from_utf8_lossy(name.trim_ascii_end()).into_owned()
    }

    /// Words for an error in looking at it.
    pub fn out_of_sight(&self, error: &io::Error) -> String {
        let usual_cause = match error.kind() {
            io::ErrorKind::PermissionDenied => {
                ", as when a program or its file is not readable, or it changes its user"
            }
            _ => "",
        };
        format!("the supervisor cannot see into {}: {error}{usual_cause}", self.program())
    }

    pub fn vdso_address(&self) -> io::Result<u64> {
        let vector = words(&fs::read(self.entry("auxv"))?);
        let pair = vector.chunks_exact(2).find(|pair| pair[0] as u64 == libc::AT_SYSINFO_EHDR);
        pair.map(|pair| pair[1] as u64).ok_or_else(|| io::Error::other("it has no vDSO"))
    }
}

fn status_field(thread: Pid, label: &str) -> io::Result<String> {
    let status = fs::read(format!("/proc/{thread}/status"))?;
    let status = String::from_utf8_lossy(&status);
    Ok(status.lines().find_map(|line| line.strip_prefix(label)).unwrap_or_default().trim().into())
}

fn words(bytes: &[u8]) -> Vec<i64> {
    bytes.as_chunks().0.iter().copied().map(i64::from_ne_bytes).collect()
}

pub(super) fn bytes_of(words: &[i64]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_ne_bytes()).collect()
}
