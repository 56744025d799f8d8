//! The machine and the terminal that a command runs on.

pub(crate) mod console;
pub(crate) mod interrupt;
pub(crate) mod log;
pub(crate) mod memory;
pub(crate) mod open_files;
pub(crate) mod text_file;
