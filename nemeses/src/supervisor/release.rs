//! Ends the tracing of a node that goes on running.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::sync::watch;

use super::Supervisor;

/// A thread that is stopped, or waits in the kernel beyond a signal's reach, cannot be released.
const LIMIT: Duration = Duration::from_secs(10);

/// What the supervisor and its tracers tell each other.
#[derive(Debug, Default)]
pub(super) struct Releasing {
    is_asked: AtomicBool,
    failure: OnceLock<String>,
    /// How many have threads left.
    pub tracers: watch::Sender<usize>,
}

impl Releasing {
    pub fn is_under_way(&self) -> bool {
        self.is_asked.load(Ordering::Relaxed) && self.failure.get().is_none()
    }

    /// The threads that are still traced stay so.
    pub fn fail(&self, why: String) {
        let _ = self.failure.set(why);
        self.tracers.send_modify(|_| {});
    }
}

impl Supervisor {
    /// Lets go of the node's processes, so that a debugger can attach. No fault reaches them any more.
    ///
    /// The error says why some stay traced. They go on working either way.
    #[doc(hidden)]
    pub async fn release(&self) -> Result<(), String> {
        if self.clock.as_ref().is_some_and(|clock| !clock.is_true()) {
            return Err("a fault has left its clocks off the true time, and only the supervisor \
                        can translate its deadlines"
                .into());
        }
        let releasing = &self.releasing;
        releasing.is_asked.store(true, Ordering::Relaxed);
        let mut tracers = releasing.tracers.subscribe();
        let ended = tracers.wait_for(|&left| left == 0 || !releasing.is_under_way());
        if tokio::time::timeout(LIMIT, ended).await.is_err() {
            releasing.fail(format!("one of its threads did not respond within {LIMIT:?}"));
        }
        releasing.failure.get().cloned().map_or(Ok(()), Err)
    }
}
