//! The limit on open files, which many clients soon reach.

use std::fs::File;

use nix::libc::{EMFILE, ENFILE};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::error::{Context, Error, Result};

/// Nodes inherit the limit, and some programs take minutes to close a billion descriptors.
const AMPLE: u64 = 65_536;
/// With fewer free than this, a failed operation may be our own doing.
const HEADROOM: usize = 24;
const FOR_THE_RUN: usize = 16;
const PER_NODE: usize = 4;

/// Raises the limit as far as needed, and refuses a run that cannot fit even so.
pub(crate) fn make_room(clients: usize, nodes: usize) -> Result<()> {
    let (soft, hard) =
        getrlimit(Resource::RLIMIT_NOFILE).or_failed("cannot read the open-file limit")?;
    let limit = soft.max(hard.min(AMPLE));
    setrlimit(Resource::RLIMIT_NOFILE, limit, hard)
        .or_failed("cannot raise the open-file limit")?;
    let least = FOR_THE_RUN + HEADROOM + clients + PER_NODE * nodes;
    if limit < least as u64 {
        return Err(exhausted(&format!("this run needs at least {least} open files")));
    }
    Ok(())
}

/// Fails if this process is at, or close to, its limit.
pub(crate) fn check_headroom() -> Result<()> {
    let opened: Result<Vec<_>, _> = (0..HEADROOM).map(|_| File::open("/")).collect();
    match opened.map_err(|error| error.raw_os_error()) {
        Err(Some(EMFILE | ENFILE)) => Err(exhausted("qcjepsen ran out of open files")),
        _ => Ok(()),
    }
}

fn exhausted(problem: &str) -> Error {
    let limit = getrlimit(Resource::RLIMIT_NOFILE).map_or(0, |(soft, _)| soft);
    Error::Failed(format!(
        "{problem}, and the open-file limit is {limit}. That is no fault of the system under test. \
         Raise the hard limit (ulimit -Hn), or lower --concurrency"
    ))
}
