//! Decides which users and groups exist in a new user namespace.
//!
//! Root's power over files extends only to those whose owner and group are mapped. With nothing but itself
//! mapped, root could not pass through another user's private home. So root maps every id to itself, which gives
//! it no power over the host's network: that belongs to the outer namespace. Anyone else, and a root that is
//! refused, maps only itself.

use std::ffi::CStr;
use std::fs;
use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::os::fd::AsRawFd;

use nix::errno::Errno;
use nix::fcntl::{OFlag, open};
use nix::sys::stat::Mode;
use nix::unistd::{Pid, close, getegid, geteuid, write};

use super::procfs::Numbering;

/// Made before the child is, and then used on both sides.
pub(super) struct IdMaps {
    own_user: String,
    own_group: String,
    /// Tell the child whether its users and its groups have been mapped.
    news: PipeWriter,
    inbox: PipeReader,
}

impl IdMaps {
    pub fn new() -> io::Result<Self> {
        let (inbox, news) = io::pipe()?;
        let own_user = format!("0 {} 1", geteuid());
        let own_group = format!("0 {} 1", getegid());
        Ok(Self { own_user, own_group, news, inbox })
    }

    /// The parent's part. Only a process outside the namespace may map more than itself.
    pub fn map_all_if_allowed(&self, child: Pid) -> io::Result<()> {
        let may_try = geteuid().is_root() && Numbering::find() == Numbering::Ours;
        let map_all = |file| {
            let ours = fs::read_to_string(format!("/proc/self/{file}"))?;
            fs::write(format!("/proc/{child}/{file}"), identity(&ours))
        };
        let mapped = ["uid_map", "gid_map"].map(|file| may_try && map_all(file).is_ok());
        (&self.news).write_all(&mapped.map(u8::from))
    }

    /// The child's part, which does not allocate. As root of the namespace, it keeps its capabilities there
    /// over `execve`.
    pub fn map_self_if_needed(&self) -> nix::Result<()> {
        // Or the child would wait for ever for a parent that has died.
        close(self.news.as_raw_fd())?;
        let mut mapped = [0; 2];
        (&self.inbox).read_exact(&mut mapped).map_err(|_| Errno::EPIPE)?;
        let [has_users, has_groups] = mapped.map(|byte| byte != 0);
        if !has_users {
            write_file(c"/proc/self/uid_map", &self.own_user)?;
        }
        if !has_groups {
            write_file(c"/proc/self/setgroups", "deny")?;
            write_file(c"/proc/self/gid_map", &self.own_group)?;
        }
        Ok(())
    }
}

pub(super) fn write_file(path: &CStr, text: &str) -> nix::Result<()> {
    let file = open(path, OFlag::O_WRONLY | OFlag::O_CLOEXEC, Mode::empty())?;
    write(file, text.as_bytes()).map(drop)
}

/// Maps each id that our own map has to itself. In a container these are only some ranges.
fn identity(our_map: &str) -> String {
    let ranges = our_map.lines().filter_map(|line| {
        let mut columns = line.split_whitespace();
        let first = columns.next()?;
        let count = columns.next_back()?;
        Some(format!("{first} {first} {count}\n"))
    });
    ranges.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rootless_container_passes_on_the_ranges_that_it_has() {
        let ours = "         0       1000          1\n         1     100000      65536\n";
        assert_eq!(identity(ours), "0 0 1\n1 1 65536\n");
    }
}
