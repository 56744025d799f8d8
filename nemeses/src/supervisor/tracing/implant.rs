//! Gives a program its node's clocks, between its `exec` and its first instruction.
//!
//! The process is made to map a page for the stub and, after it, the clocks' file. Then the symbols of
//! its vDSO are pointed at jumps to the stub. C libraries, Go and static programs all look there, and
//! rustix demands that a symbol lies within the vDSO's segment.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use elf::ElfBytes;
use elf::endian::LittleEndian;
use nix::libc::{self, user_regs_struct};

use super::stopped::{SYSCALL_INSTRUCTION, Stopped, bytes_of};
use crate::supervisor::raw::PAGE_BYTES;
use crate::supervisor::stub;

pub(super) const MOST_VDSO_BYTES: usize = 4 * PAGE_BYTES;
const PAGE: u64 = PAGE_BYTES as u64;
/// Within a symbol's entry.
const VALUE_OFFSET: u64 = 8;
/// Within a segment's header: its size in the file, and then in memory.
const SIZES_OFFSET: u64 = 32;
/// Jumps to the address that follows it.
const JUMP: [u8; 6] = [0xff, 0x25, 0, 0, 0, 0];
const JUMP_ROOM: u64 = 16;
const FUNCTIONS: [(&str, usize); 3] = [
    ("clock_gettime", stub::CLOCK_GETTIME),
    ("gettimeofday", stub::GETTIMEOFDAY),
    ("time", stub::TIME),
];
/// A system call's result from this to -1 is a negated error number.
const LOWEST_ERROR: i64 = -4095;

#[derive(Clone, Copy, Default)]
enum Awaited {
    #[default]
    Exec,
    Pages,
    OpenFile,
    MappedFile,
    ClosedFile,
}

#[derive(Default)]
pub(super) struct Implant {
    awaited: Awaited,
    /// As the program starts with them.
    registers: Option<user_regs_struct>,
    vdso_address: u64,
    vdso: Vec<u8>,
    pages: u64,
    descriptor: u64,
}

/// The address of an instruction by which the thread can be made to call the kernel.
pub(super) fn call_instruction(thread: &Stopped) -> io::Result<u64> {
    let vdso = thread.vdso_address()?;
    Ok(vdso + offset_of_a_call(&thread.read(vdso, MOST_VDSO_BYTES)?)?)
}

fn offset_of_a_call(vdso: &[u8]) -> io::Result<u64> {
    let offset = vdso.windows(SYSCALL_INSTRUCTION.len()).position(|it| it == SYSCALL_INSTRUCTION);
    offset.map(|it| it as u64).ok_or_else(|| io::Error::other("its vDSO makes no system call"))
}

impl Implant {
    /// Takes the next step, at the start or the end of a system call. Says whether it was the last.
    pub fn advance(&mut self, thread: &mut Stopped, clocks: &Path) -> io::Result<bool> {
        let result = match thread.result() {
            _ if thread.is_entering() => return Ok(false),
            error @ LOWEST_ERROR..0 => return Err(io::Error::from_raw_os_error(-error as i32)),
            result => result as u64,
        };
        let (awaited, call, arguments) = match self.awaited {
            Awaited::Exec => {
                self.registers = Some(thread.registers);
                self.vdso_address = thread.vdso_address()?;
                self.vdso = thread.read(self.vdso_address, MOST_VDSO_BYTES)?;
                let access = (libc::PROT_READ | libc::PROT_EXEC) as u64;
                let flags = (libc::MAP_PRIVATE | libc::MAP_ANONYMOUS) as u64;
                (Awaited::Pages, libc::SYS_mmap, [0, 2 * PAGE, access, flags, u64::MAX, 0])
            }
            Awaited::Pages => {
                self.pages = result;
                let path = thread.lend(&[clocks.as_os_str().as_encoded_bytes(), &[0]].concat())?;
                (Awaited::OpenFile, libc::SYS_open, [path, libc::O_RDWR as u64, 0, 0, 0, 0])
            }
            Awaited::OpenFile => {
                self.descriptor = result;
                let access = (libc::PROT_READ | libc::PROT_WRITE) as u64;
                let flags = (libc::MAP_SHARED | libc::MAP_FIXED) as u64;
                (
                    Awaited::MappedFile,
                    libc::SYS_mmap,
                    [self.pages + PAGE, PAGE, access, flags, result, 0],
                )
            }
            Awaited::MappedFile => {
                (Awaited::ClosedFile, libc::SYS_close, [self.descriptor, 0, 0, 0, 0, 0])
            }
            Awaited::ClosedFile => {
                self.redirect(thread)?;
                self.abandon(thread);
                return Ok(true);
            }
        };
        self.awaited = awaited;
        thread.registers.rip = self.vdso_address + offset_of_a_call(&self.vdso)?;
        thread.registers.rax = call as u64;
        (0..).zip(arguments).for_each(|(index, value)| thread.set_argument(index, value));
        thread.store();
        Ok(false)
    }

    /// Lets the program start, however far we have got.
    pub fn abandon(&self, thread: &mut Stopped) {
        thread.registers = self.registers.unwrap_or(thread.registers);
        thread.store();
    }

    fn redirect(&self, thread: &Stopped) -> io::Result<()> {
        let odd = || io::Error::other("its vDSO has no clock_gettime");
        let image =
            ElfBytes::<LittleEndian>::minimal_parse(&self.vdso).map_err(io::Error::other)?;
        let (symbols, names) =
            image.dynamic_symbol_table().map_err(io::Error::other)?.ok_or_else(odd)?;
        let table =
            image.section_header_by_name(".dynsym").map_err(io::Error::other)?.ok_or_else(odd)?;
        let name = |symbol: &elf::symbol::Symbol| {
            names.get(symbol.st_name as usize).unwrap_or_default().trim_start_matches("__vdso_")
        };
        let true_gettime = symbols.iter().find(|it| name(it) == "clock_gettime").ok_or_else(odd)?;
        let mut segments = (0..).zip(image.segments().ok_or_else(odd)?);
        let (segment, _) =
            segments.find(|(_, it)| it.p_type == elf::abi::PT_LOAD).ok_or_else(odd)?;
        // The section headers come last, and no program needs them. So the end of their page is free.
        let header = image.ehdr;
        let end = header.e_shoff + u64::from(header.e_shnum) * u64::from(header.e_shentsize);
        let end = end.next_multiple_of(PAGE);

        // This file writes through the protection of a page, as a debugger does.
        let memory = File::options().write(true).open(thread.entry("mem"))?;
        memory.write_all_at(&stub::CODE, self.pages)?;
        memory
            .write_all_at(&(self.vdso_address + true_gettime.st_value).to_ne_bytes(), self.pages)?;
        let patch =
            |place: u64, bytes: &[u8]| memory.write_all_at(bytes, self.vdso_address + place);
        let sizes = header.e_phoff + segment * u64::from(header.e_phentsize) + SIZES_OFFSET;
        patch(sizes, &bytes_of(&[end as i64; 2]))?;
        for (number, (function, start)) in (1..).zip(FUNCTIONS) {
            let jump = end - number * JUMP_ROOM;
            patch(jump, &[&JUMP[..], &(self.pages + start as u64).to_ne_bytes()].concat())?;
            for (index, _) in (0..).zip(symbols.iter()).filter(|(_, it)| name(it) == function) {
                patch(
                    table.sh_offset + index * table.sh_entsize + VALUE_OFFSET,
                    &jump.to_ne_bytes(),
                )?;
            }
        }
        Ok(())
    }
}
