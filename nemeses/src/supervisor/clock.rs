//! A node's clocks: functions of the true monotonic clock, whose terms lie in a page that all its
//! processes share. All times are nanoseconds.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use nix::libc;
use nix::time::{ClockId, clock_gettime};

use super::raw::SharedPage;

/// The places of the terms in the page, in words.
pub(super) mod word {
    /// Odd while the terms change.
    pub const VERSION: usize = 0;
    /// The true time of the last change of rate, and how far the clocks had drifted by then.
    pub const SINCE: usize = 1;
    pub const DRIFT: usize = 2;
    /// The rate less one, as a binary fraction.
    pub const SLOPE: usize = 3;
    pub const WALL_OFFSET: usize = 4;
    pub const STROBE_OFFSET: usize = 5;
    pub const STROBE_PERIOD: usize = 6;
    /// For each clock id, how far that clock is ahead of the monotonic one.
    pub const ORIGINS: usize = 8;
    pub const WALL_READS: usize = 32;
    pub const STEADY_READS: usize = 33;
    /// Reads of the wall clock in a strobe's periods ahead count here instead.
    pub const STROBED_READS: usize = 34;
}

pub(super) const SECOND: i64 = 1_000_000_000;
pub(super) const SLOPE_BITS: u32 = 20;
pub(super) const CLOCK_IDS: usize = 16;
/// Sets of clock ids, as bits. The others count processor time.
pub(super) const WALL_CLOCKS: u32 =
    1 << libc::CLOCK_REALTIME | 1 << libc::CLOCK_REALTIME_COARSE | 1 << libc::CLOCK_TAI;
pub(super) const SERVED_CLOCKS: u32 = WALL_CLOCKS
    | 1 << libc::CLOCK_MONOTONIC
    | 1 << libc::CLOCK_MONOTONIC_RAW
    | 1 << libc::CLOCK_MONOTONIC_COARSE
    | 1 << libc::CLOCK_BOOTTIME;

/// Found once, so that the nodes of a run agree to the nanosecond while no fault stands.
static ORIGINS: LazyLock<[i64; CLOCK_IDS]> = LazyLock::new(|| {
    std::array::from_fn(|id| match id as libc::clockid_t {
        libc::CLOCK_MONOTONIC | libc::CLOCK_MONOTONIC_COARSE => 0,
        libc::CLOCK_REALTIME_COARSE => origin_of(libc::CLOCK_REALTIME),
        other if SERVED_CLOCKS & 1 << id != 0 => origin_of(other),
        _ => 0,
    })
});

/// `None` for a clock that is not served.
fn bit_of(clock: u32) -> Option<u32> {
    1_u32.checked_shl(clock).filter(|bit| SERVED_CLOCKS & bit != 0)
}

fn true_time(clock: libc::clockid_t) -> i64 {
    clock_gettime(ClockId::from_raw(clock))
        .map_or(0, |time| time.tv_sec() * SECOND + time.tv_nsec())
}

/// Of a few tries, the one that was least disturbed.
fn origin_of(clock: libc::clockid_t) -> i64 {
    const TRIES: usize = 8;
    let try_once = |_| {
        let [before, reading, after] =
            [libc::CLOCK_MONOTONIC, clock, libc::CLOCK_MONOTONIC].map(true_time);
        (after - before, reading - before.midpoint(after))
    };
    (0..TRIES).map(try_once).min().map_or(0, |(_, origin)| origin)
}

/// The wall clock is ahead by `offset` in every other period.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Strobe {
    pub offset: i64,
    pub period: i64,
}

impl Strobe {
    pub const OFF: Self = Self { offset: 0, period: SECOND };
}

/// A time on one of the node's clocks.
#[derive(Clone, Copy, Debug)]
pub(super) struct Deadline {
    time: i64,
    clock: libc::clockid_t,
}

/// How often the node has read its clocks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reads {
    pub wall: i64,
    pub steady: i64,
    /// Those of the wall clock that a strobe has put ahead.
    pub strobed: i64,
}

/// Our own copy, since the node can write to the page.
#[derive(Clone, Copy, Debug)]
struct Terms {
    version: i64,
    since: i64,
    drift: i64,
    slope: i64,
    jump: i64,
    /// Takes back from the wall clock what earlier rates have left in the drift.
    correction: i64,
    strobe: Strobe,
}

impl Terms {
    fn drift_at(&self, now: i64) -> i64 {
        self.drift + ((i128::from(now - self.since) * i128::from(self.slope)) >> SLOPE_BITS) as i64
    }

    fn is_strobe_ahead(&self, now: i64) -> bool {
        now / self.strobe.period % 2 == 1
    }

    /// The stub computes the same.
    fn reading(&self, clock: usize, now: i64) -> i64 {
        let steady = now + self.drift_at(now) + ORIGINS[clock];
        if WALL_CLOCKS & 1 << clock == 0 {
            return steady;
        }
        steady
            + self.jump
            + self.correction
            + i64::from(self.is_strobe_ahead(now)) * self.strobe.offset
    }

    fn time_left(&self, deadline: Deadline, now: i64) -> i64 {
        deadline.time - self.reading(deadline.clock as usize, now)
    }

    /// The true time in which the clocks advance so far.
    fn true_span(&self, span: i64) -> i64 {
        let scaled = (i128::from(span) << SLOPE_BITS) / i128::from(self.slope + (1 << SLOPE_BITS));
        scaled.clamp(i64::MIN.into(), i64::MAX.into()) as i64
    }
}

#[derive(Debug)]
pub(crate) struct Clock {
    path: PathBuf,
    page: SharedPage,
    terms: Mutex<Terms>,
    /// Under some fault of the wall clock, no replica read that.
    pub ignored_a_shift: AtomicBool,
}

impl Clock {
    pub(super) fn create(path: PathBuf) -> io::Result<Self> {
        let page = SharedPage::of(
            &File::options().read(true).write(true).create(true).truncate(true).open(&path)?,
        )?;
        for (place, origin) in page.words()[word::ORIGINS..].iter().zip(*ORIGINS) {
            place.store(origin, SeqCst);
        }
        let terms = Terms {
            version: 0,
            since: 0,
            drift: 0,
            slope: 0,
            jump: 0,
            correction: 0,
            strobe: Strobe::OFF,
        };
        let clock = Self { path, page, terms: Mutex::new(terms), ignored_a_shift: false.into() };
        clock.change(|_, _| {});
        Ok(clock)
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub fn set_jump(&self, offset: i64) {
        self.change(|terms, _| terms.jump = offset);
    }

    pub fn set_strobe(&self, strobe: Strobe) {
        self.change(|terms, _| terms.strobe = strobe);
    }

    /// The steady clocks go on from where they are. The wall clock is first set right, as NTP would.
    pub fn set_rate(&self, rate: f64) {
        self.change(|terms, now| {
            terms.drift = terms.drift_at(now);
            terms.correction = -terms.drift;
            terms.since = now;
            terms.slope = ((rate - 1.0) * f64::from(1 << SLOPE_BITS)) as i64;
        });
    }

    pub fn reads(&self) -> Reads {
        let count = |place: usize| self.word(place).load(SeqCst);
        let strobed = count(word::STROBED_READS);
        Reads {
            wall: count(word::WALL_READS) + strobed,
            steady: count(word::STEADY_READS),
            strobed,
        }
    }

    /// Another after each change.
    pub(super) fn version(&self) -> i64 {
        self.terms().version
    }

    /// Whether it shows what the true clocks do. A rate leaves the steady ones off for good.
    pub(super) fn is_true(&self) -> bool {
        let Terms { drift, slope, jump, strobe, .. } = *self.terms();
        [drift, slope, jump, strobe.offset] == [0; 4]
    }

    /// Its creation was the first change.
    pub(super) fn has_been_shifted(&self) -> bool {
        self.version() > 2
    }

    /// For a read that did not go through the stub. `None` for a clock that is not served.
    pub(super) fn serve(&self, clock: u32) -> Option<i64> {
        let bit = bit_of(clock)?;
        let (terms, now) = (self.terms(), true_time(libc::CLOCK_MONOTONIC));
        let counter = match WALL_CLOCKS & bit {
            0 => word::STEADY_READS,
            _ if terms.is_strobe_ahead(now) => word::STROBED_READS,
            _ => word::WALL_READS,
        };
        self.word(counter).fetch_add(1, SeqCst);
        Some(terms.reading(clock as usize, now))
    }

    /// `None` on a clock that is not served. A call that names none waits by the wall clock or the
    /// monotonic one, and decades lie between the two.
    pub(super) fn deadline(&self, time: i64, clock: Option<libc::clockid_t>) -> Option<Deadline> {
        let clock = match clock {
            Some(libc::CLOCK_REALTIME_ALARM) => libc::CLOCK_REALTIME,
            Some(libc::CLOCK_BOOTTIME_ALARM) => libc::CLOCK_BOOTTIME,
            Some(named) => bit_of(named as u32).map(|_| named)?,
            None => {
                let (terms, now) = (self.terms(), true_time(libc::CLOCK_MONOTONIC));
                let distance =
                    |&clock: &libc::clockid_t| time.abs_diff(terms.reading(clock as usize, now));
                [libc::CLOCK_REALTIME, libc::CLOCK_MONOTONIC].into_iter().min_by_key(distance)?
            }
        };
        Some(Deadline { time, clock })
    }

    /// What the true clock shows when the node's shows `deadline`. A past one stays as far in the past,
    /// since it sets the phase of a periodic timer.
    pub(super) fn true_deadline(&self, deadline: Deadline) -> i64 {
        let terms = self.terms();
        let now = true_time(libc::CLOCK_MONOTONIC);
        let left = terms.time_left(deadline, now);
        let mut wait = terms.true_span(left);
        if WALL_CLOCKS & 1 << deadline.clock != 0 && !terms.is_strobe_ahead(now) {
            let until_flip = terms.strobe.period - now % terms.strobe.period;
            wait = wait.min(until_flip.max(terms.true_span(left - terms.strobe.offset)));
        }
        true_time(deadline.clock).saturating_add(wait)
    }

    pub(super) fn has_reached(&self, deadline: Deadline) -> bool {
        self.terms().time_left(deadline, true_time(libc::CLOCK_MONOTONIC)) <= 0
    }

    fn word(&self, place: usize) -> &AtomicI64 {
        &self.page.words()[place]
    }

    fn terms(&self) -> MutexGuard<'_, Terms> {
        self.terms.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The time is read only once readers are shut out, so none has used the old terms at a later one.
    fn change(&self, change: impl FnOnce(&mut Terms, i64)) {
        let mut terms = self.terms();
        self.word(word::VERSION).store(terms.version + 1, SeqCst);
        change(&mut terms, true_time(libc::CLOCK_MONOTONIC));
        terms.version += 2;
        for (place, value) in [
            (word::SINCE, terms.since),
            (word::DRIFT, terms.drift),
            (word::SLOPE, terms.slope),
            (word::WALL_OFFSET, terms.jump + terms.correction),
            (word::STROBE_OFFSET, terms.strobe.offset),
            (word::STROBE_PERIOD, terms.strobe.period),
            (word::VERSION, terms.version),
        ] {
            self.word(place).store(value, SeqCst);
        }
    }
}

impl Drop for Clock {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}
