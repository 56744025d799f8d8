//! What a role's `dump` showed of its nodes at the end of a run.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use serde::{Deserialize, Serialize};

const MOST_BYTES: usize = 32_000;

/// The inner state of a node, such as its stacks.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Dump {
    /// The node's name.
    pub node: String,
    /// What the command printed, and then the node.
    pub text: String,
    /// Only its file has all of it.
    pub is_cut: bool,
}

impl Dump {
    /// The name of a node's file, in a run's `logs`.
    #[doc(hidden)]
    pub fn file_of(node: &str) -> String {
        format!("{node}.dump")
    }

    pub(crate) fn read(logs: &Path, node: &str) -> Option<Self> {
        let (file, mut bytes) = (File::open(logs.join(Self::file_of(node))).ok()?, Vec::new());
        file.take(MOST_BYTES as u64 + 1).read_to_end(&mut bytes).ok()?;
        let is_cut = bytes.len() > MOST_BYTES;
        bytes.truncate(MOST_BYTES);
        Some(Self { node: node.into(), text: String::from_utf8_lossy(&bytes).into(), is_cut })
    }
}
