//! How long a run and its parts may take.

use std::time::Duration;

use qcjepsen_nemeses::schedule::PATIENCE_INTERVALS;

use super::{LEAST_ROUNDS, Plan};

/// For starting and stopping a cluster on a busy machine.
const SLACK: Duration = Duration::from_secs(300);
/// A step of the recovery takes at most so many times its limit, for nodes that are starved of
/// processor time or still catching up.
pub(crate) const MOST_RECOVERY_STRETCH: u32 = 4;
const RECOVERY_STEPS: u32 = 4;
/// How much longer a fault may stand for its `until-updates`.
pub(crate) const INTERVALS_FOR_UPDATES: u32 = 8;

impl Plan {
    /// How long the load lasts if no fault is late.
    pub fn length(&self) -> Duration {
        let usual = if self.settings.schedule.is_some() {
            Duration::ZERO
        } else {
            self.settings.least_length()
        };
        self.settings.time_limit.unwrap_or(usual).max(self.schedule.length())
    }

    /// How long the load lasts if the system makes each first turn wait as long as it may.
    fn longest_length(&self) -> Duration {
        let for_progress = self.profile.promises.progress_limit(self.recovery_limit());
        let most_delay = PATIENCE_INTERVALS.max(INTERVALS_FOR_UPDATES) * self.interval
            + MOST_RECOVERY_STRETCH * for_progress.unwrap_or_default()
            + self.profile.ready_limit
            + 2 * self.recovery_limit();
        let is_written = self.settings.schedule.is_some();
        let owed_turns =
            if is_written { self.schedule.faults().count() } else { self.nemeses.len() };
        self.length() + most_delay * LEAST_ROUNDS.max(owed_turns as u32)
    }

    /// A run that takes longer, from its start to its verdict, counts as hung.
    pub fn time_to_hang(&self) -> Duration {
        let recovery = RECOVERY_STEPS * MOST_RECOVERY_STRETCH * self.recovery_limit();
        self.longest_length() + recovery + self.settings.check_time_limit + SLACK
    }

    pub fn operation_timeout(&self) -> Duration {
        self.settings.op_timeout.unwrap_or(self.profile.operation_timeout)
    }

    pub fn recovery_limit(&self) -> Duration {
        self.settings.recovery_limit.unwrap_or(self.profile.recovery_limit)
    }
}
