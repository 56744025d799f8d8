//! Small helpers that the crates of `qcjepsen` share. It is no interface of the project.

mod files;
mod log_lines;
mod names;
mod numbers;
mod shell;

pub use files::{at_path, write_json, write_whole};
pub use log_lines::{LOG_ENDINGS, LineKind, REMARK, plain_words, split_stamp};
pub use names::{nearest, unknown_name};
pub use numbers::grouped;
pub use shell::{flag_words, shell_line};
