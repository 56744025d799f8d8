//! Bounds on the time and memory that a check may take.

use std::time::{Duration, Instant};

/// As `/proc` counts them.
const BYTES_PER_KILOBYTE: u64 = 1024;

/// A check that reaches a limit ends in `unknown`.
#[derive(Clone, Debug, Default)]
pub struct Limits {
    deadline: Option<Instant>,
    memory_bytes: Option<u64>,
}

impl Limits {
    /// Counts from now.
    pub fn with_time(mut self, time: Duration) -> Self {
        self.deadline = Instant::now().checked_add(time);
        self
    }

    /// Like [`Limits::with_time`], but keeps a deadline that comes sooner.
    pub(crate) fn with_time_at_most(mut self, time: Duration) -> Self {
        self.deadline = self.deadline.into_iter().chain(Instant::now().checked_add(time)).min();
        self
    }

    /// Bounds the resident memory of the whole process.
    pub fn with_memory(mut self, bytes: u64) -> Self {
        self.memory_bytes = Some(bytes);
        self
    }

    /// Says which limit is reached, if one is. A checker then stops, and gives that sentence as a
    /// doubt. Costs microseconds: call it every few thousand steps.
    pub fn poll(&self) -> Result<(), String> {
        self.reserve(0)
    }

    /// Like `poll`, before allocating `bytes` more.
    pub fn reserve(&self, bytes: u64) -> Result<(), String> {
        if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            return Err("the time limit was reached".into());
        }
        match self.memory_bytes {
            Some(limit) if resident_bytes().saturating_add(bytes) > limit => {
                Err("the memory limit was reached".into())
            }
            _ => Ok(()),
        }
    }
}

fn resident_bytes() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kilobytes = status.lines().find_map(|line| {
        line.strip_prefix("VmRSS:")?.split_whitespace().next()?.parse::<u64>().ok()
    });
    kilobytes.unwrap_or(0) * BYTES_PER_KILOBYTE
}
