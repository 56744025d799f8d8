//! What is known of a workload before it is built.

use super::workload::{Workload, WorkloadOptions};
use crate::error::Result;
use crate::settings::OwnFlag;

/// A built-in workload.
pub(crate) struct WorkloadKind {
    pub name: &'static str,
    pub summary: &'static str,
    /// The operations that a client must know, each as `object/f`.
    pub operations: &'static [&'static str],
    pub flags: &'static [OwnFlag],
    pub build: fn(&WorkloadOptions) -> Result<Box<dyn Workload>>,
}

type Builder = dyn Fn(&WorkloadOptions) -> Box<dyn Workload> + Send + Sync;

/// A workload from a system file, or from a test in Rust.
pub(crate) struct OwnWorkload {
    pub name: String,
    pub build: Box<Builder>,
}
