//! Counts the work of a check, so that every loop honours the limits and no part starves the rest.

use std::time::{Duration, Instant};

use crate::Limits;

const WORK_BETWEEN_CLOCK_READINGS: u64 = 2048;
const TIME_BETWEEN_POLLS: Duration = Duration::from_millis(1);
/// A smaller allocation is not worth the poll; the next regular one notices it.
const SMALLEST_RESERVATION_BYTES: usize = 1 << 20;

/// Why work ended without an answer. Displayed, it is the doubt of a verdict.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Stop {
    /// The allowance of [`Meter::within`] is used up.
    #[error("the search took too many steps")]
    Allowance,
    /// A limit of the check or of the checker was reached, and more work would not help.
    #[error("{0}")]
    Limit(String),
}

/// One unit of work is about one visit to an operation: a few nanoseconds. Counting it, not time,
/// gives the same answer on every machine.
pub(crate) struct Meter<'a> {
    limits: &'a Limits,
    spent: u64,
    /// The most that the innermost [`Meter::within`] allows `spent` to be.
    ceiling: u64,
    /// The limits are ignored while `spent` is below this.
    grace: u64,
    next_reading: u64,
    /// The lesser of `ceiling` and `next_reading`, so that a charge takes one comparison.
    next_pause: u64,
    last_poll: Option<Instant>,
    headroom_bytes: u64,
    has_reached_limit: bool,
}

impl<'a> Meter<'a> {
    /// Looks at the limits from the first charge on.
    pub fn new(limits: &'a Limits) -> Self {
        Self::after_grace(0, limits)
    }

    /// Ignores the limits until this much work is done.
    pub fn after_grace(work: u64, limits: &'a Limits) -> Self {
        Self {
            limits,
            spent: 0,
            ceiling: u64::MAX,
            grace: work,
            next_reading: work,
            next_pause: work,
            last_poll: None,
            headroom_bytes: 0,
            has_reached_limit: false,
        }
    }

    pub fn spent(&self) -> u64 {
        self.spent
    }

    /// Stays true when a search swallows the [`Stop`] in order to keep what it has found.
    pub fn has_reached_limit(&self) -> bool {
        self.has_reached_limit
    }

    /// Counts `work`, the caller's estimate in units, and fails if the check must not go on.
    #[inline]
    pub fn charge(&mut self, work: usize) -> Result<(), Stop> {
        self.spent += work as u64;
        if self.spent < self.next_pause { Ok(()) } else { self.pause() }
    }

    /// Call before allocating this much memory.
    pub fn reserve(&mut self, bytes: usize) -> Result<(), Stop> {
        if self.spent < self.grace || bytes < SMALLEST_RESERVATION_BYTES {
            return Ok(());
        }
        self.poll(bytes as u64)
    }

    /// Keeps this much memory free for a table that may double at any moment.
    pub fn keep_free(&mut self, bytes: usize) {
        self.headroom_bytes = bytes as u64;
    }

    /// Runs `job` on an allowance. `None` if that was too little.
    pub fn within<T>(
        &mut self,
        allowance: u64,
        job: impl FnOnce(&mut Self) -> Result<T, Stop>,
    ) -> Result<Option<T>, Stop> {
        let outer = self.ceiling;
        self.set_ceiling(outer.min(self.spent.saturating_add(allowance)));
        let result = job(self);
        self.set_ceiling(outer);
        self.headroom_bytes = 0;
        match result {
            Err(Stop::Allowance) if self.spent <= outer => Ok(None),
            other => other.map(Some),
        }
    }

    fn set_ceiling(&mut self, ceiling: u64) {
        self.ceiling = ceiling;
        self.next_pause = ceiling.min(self.next_reading);
    }

    #[cold]
    fn pause(&mut self) -> Result<(), Stop> {
        if self.spent > self.ceiling {
            return Err(Stop::Allowance);
        }
        if self.spent >= self.next_reading {
            let now = Instant::now();
            if self.last_poll.is_none_or(|last| now - last >= TIME_BETWEEN_POLLS) {
                self.poll(self.headroom_bytes)?;
                self.last_poll = Some(now);
            }
            self.next_reading = self.spent + WORK_BETWEEN_CLOCK_READINGS;
            self.next_pause = self.ceiling.min(self.next_reading);
        }
        Ok(())
    }

    fn poll(&mut self, more_bytes: u64) -> Result<(), Stop> {
        let polled = self.limits.reserve(more_bytes);
        self.has_reached_limit |= polled.is_err();
        polled.map_err(Stop::Limit)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn out_of_time() -> Result<(), Stop> {
        Err(Stop::Limit("the time limit was reached".into()))
    }

    #[test]
    fn a_limit_stops_the_first_charge_and_every_later_one() {
        let expired = Limits::default().with_time(Duration::ZERO);
        let mut meter = Meter::new(&expired);
        assert_eq!([meter.charge(1), meter.charge(1)], [out_of_time(), out_of_time()]);
        assert!(meter.has_reached_limit());
    }

    #[test]
    fn a_grace_holds_off_the_limits_until_it_is_spent() {
        let expired = Limits::default().with_time(Duration::ZERO);
        let mut meter = Meter::after_grace(10, &expired);
        assert_eq!([meter.charge(9), meter.reserve(usize::MAX)], [Ok(()), Ok(())]);
        assert!(!meter.has_reached_limit());
        assert_eq!(meter.charge(1), out_of_time());
    }

    #[test]
    fn an_allowance_ends_only_the_job_that_it_was_given_to() {
        let limits = Limits::default();
        let mut meter = Meter::new(&limits);
        assert_eq!(meter.within(10, |meter| meter.charge(10)), Ok(Some(())));
        assert_eq!(meter.within(10, |meter| meter.charge(11)), Ok(None));
        let mut nested = |outer, inner| {
            meter.within(outer, |meter| meter.within(inner, |meter| meter.charge(11)))
        };
        assert_eq!(nested(100, 10), Ok(Some(None)));
        assert_eq!(nested(10, 100), Ok(None));
        assert!(!meter.has_reached_limit());
    }

    #[test]
    fn memory_is_refused_before_it_is_allocated() {
        const TERABYTE: usize = 1 << 40;
        let limits = Limits::default().with_memory(TERABYTE as u64);
        let mut meter = Meter::new(&limits);
        assert_eq!(meter.reserve(TERABYTE / 2), Ok(()));
        let refusal = Stop::Limit("the memory limit was reached".into());
        assert_eq!(meter.reserve(2 * TERABYTE), Err(refusal));
    }
}
