//! `held.json`, by which an orchestrator under `--hold` says that the run is over and its nodes still live.

use std::fs;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

pub(crate) const HELD: &str = "held.json";

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct HeldNode {
    pub name: String,
    pub address: SocketAddr,
    pub files: PathBuf,
    pub processes: Vec<ProcessId>,
    /// Only if the node has a network of its own. Unlike the node, its keeper has the right to enter that.
    pub keeper: Option<ProcessId>,
    /// Why its supervisor could not release it.
    pub still_traced: Option<String>,
}

/// The same for the orchestrator and the launcher, though each has its own number for the process.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ProcessId {
    /// `None` if the process does not let us see it.
    namespace: Option<PathBuf>,
    number_within: u32,
}

impl ProcessId {
    /// From its folder in /proc.
    pub fn of(folder: &Path) -> Option<Self> {
        let status = fs::read(folder.join("status")).ok()?;
        let status = String::from_utf8_lossy(&status);
        let numbers = status.lines().find_map(|line| line.strip_prefix("NSpid:"))?;
        Some(Self {
            namespace: fs::read_link(folder.join("ns/pid")).ok(),
            number_within: numbers.split_whitespace().next_back()?.parse().ok()?,
        })
    }
}
