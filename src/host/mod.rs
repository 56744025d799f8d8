//! The machine and the terminal that a command runs on.

pub(crate) mod console;
pub(crate) mod interrupt;
pub(crate) mod log;
pub(crate) mod memory;
pub(crate) mod open_files;
mod rare_lines;
pub(crate) mod text_file;

use std::path::PathBuf;

use crate::error::{Context, Result};

pub(crate) fn own_binary() -> Result<PathBuf> {
    std::env::current_exe().or_failed("cannot find the qcjepsen binary")
}
