//! Keeps all requests before and after the load to `--rate`.

use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::{Instant, sleep_until};

/// Timers are coarse, so at a high rate several requests are due at one tick.
const MOST_CATCH_UP: Duration = Duration::from_millis(10);

pub(crate) struct Pacer {
    gap: Duration,
    /// The lock is fair, so clients take turns.
    next_due: Mutex<Instant>,
}

impl Pacer {
    pub fn new(gap: Duration) -> Self {
        Self { gap, next_due: Mutex::new(Instant::now()) }
    }

    /// Waits for the next turn, and takes it unless `want` then gives `None`.
    pub async fn turn_for<T>(&self, mut want: impl FnMut() -> Option<T>) -> Option<T> {
        let mut next_due = self.next_due.lock().await;
        if *next_due > Instant::now() {
            want()?;
            sleep_until(*next_due).await;
        }
        let wanted = want()?;
        let now = Instant::now();
        *next_due = (*next_due).max(now.checked_sub(MOST_CATCH_UP).unwrap_or(now)) + self.gap;
        Some(wanted)
    }

    pub async fn turn(&self) {
        self.turn_for(|| Some(())).await;
    }
}
