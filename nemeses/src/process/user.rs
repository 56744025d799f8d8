//! A user other than root, for servers that refuse to run as root.
//!
//! An ordinary user has no second id to switch to. So the node enters one more user namespace, in which
//! the one id that there is has another number. `execve` then drops all capabilities.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use nix::sched::{CloneFlags, unshare};
use nix::unistd::{Gid, getegid, geteuid, setgroups};

use super::id_maps::write_file;

const OTHERS_MAY_ENTER: u32 = 0o001;

#[derive(Clone, Debug)]
pub(super) struct User {
    user_map: String,
    group_map: String,
    /// Root passed through other users' folders by a capability. These groups take its place.
    groups: Vec<Gid>,
}

impl User {
    pub fn new(uid: u32, needed: &[PathBuf]) -> Self {
        let folders = needed.iter().flat_map(|path| path.ancestors()).flat_map(Path::metadata);
        let closed = folders.filter(|it| it.is_dir() && it.mode() & OTHERS_MAY_ENTER == 0);
        Self {
            user_map: format!("{uid} {} 1", geteuid()),
            group_map: format!("{uid} {} 1", getegid()),
            groups: closed.map(|folder| Gid::from_raw(folder.gid())).collect(),
        }
    }

    /// Runs between fork and exec, and does not allocate.
    pub fn assume(&self) -> nix::Result<()> {
        // Refused unless root started the run, and only root needs it.
        let _ = setgroups(&self.groups);
        unshare(CloneFlags::CLONE_NEWUSER)?;
        write_file(c"/proc/self/uid_map", &self.user_map)?;
        write_file(c"/proc/self/setgroups", "deny")?;
        write_file(c"/proc/self/gid_map", &self.group_map)
    }
}
