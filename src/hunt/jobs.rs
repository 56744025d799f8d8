//! How many runs go at once. They mostly wait, so that depends on the system more than on the cores.

use std::fs;
use std::num::NonZeroUsize;
use std::time::{Duration, Instant};

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

/// The share of the cores that the runs should fill.
const LOAD: f64 = 0.9;
const CHEAP_RUNS_PER_CORE: f64 = 1.5;
const MOST_PER_CORE: usize = 6;
/// Memory and disks bound a large machine before its cores do.
const MOST: usize = 12;
/// A run counts as one more job for each so many operations a second, or the others would starve it.
const RATE_OF_A_JOB: f64 = 700.0;
const LOOK_INTERVAL: Duration = Duration::from_secs(1);
/// With more of the machine's time idle there is room for another run, and with less there is one too many.
const IDLE_WITH_ROOM: f64 = 0.2;
const IDLE_WHEN_FULL: f64 = 0.03;
/// A run that starts or is checked fills the machine for a moment.
const FULL_LOOKS_TO_COUNT: u32 = 3;

pub(super) struct Jobs {
    fixed: Option<NonZeroUsize>,
    cores: usize,
    /// Of all the runs that have ended.
    run_time: Duration,
    /// How many of them would have filled a core. `None` until one has ended.
    runs_per_core: Option<f64>,
    /// How many the machine has room for. Other programs make runs slow, and so make them look cheap.
    room: usize,
    last_look: (Instant, Option<Ticks>),
    /// How many of the last looks in a row found the machine full.
    full_looks: u32,
}

/// Of all the machine's cores since it booted.
#[derive(Clone, Copy)]
struct Ticks {
    idle: u64,
    all: u64,
}

impl Ticks {
    fn now() -> Option<Self> {
        let stat = fs::read_to_string("/proc/stat").ok()?;
        let fields = stat.split_whitespace().skip(1).take(8).map(|it| it.parse().ok());
        let fields: Vec<u64> = fields.collect::<Option<_>>()?;
        let &[_, _, _, idle, waiting_for_io, ..] = fields.as_slice() else { return None };
        Some(Self { idle: idle + waiting_for_io, all: fields.iter().sum() })
    }
}

impl Jobs {
    pub fn new(fixed: Option<NonZeroUsize>) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let last_look = (Instant::now(), Ticks::now());
        let (room, run_time) = (cores + 1, Duration::ZERO);
        Self { fixed, cores, run_time, runs_per_core: None, room, last_look, full_looks: 0 }
    }

    pub fn taken_by(&self, rate: f64) -> usize {
        if self.fixed.is_some() { 1 } else { 1 + (rate / RATE_OF_A_JOB) as usize }
    }

    pub fn count_run(&mut self, time: Duration, rate: f64) {
        let Ok(usage) = getrusage(UsageWho::RUSAGE_CHILDREN) else { return };
        let microseconds = (usage.user_time() + usage.system_time()).num_microseconds();
        let busy = Duration::from_micros(microseconds as u64);
        self.run_time += time * self.taken_by(rate) as u32;
        self.runs_per_core = (!busy.is_zero()).then(|| self.run_time.div_duration_f64(busy));
    }

    /// Looks at the machine now and then, while so many jobs are taken.
    pub fn watch(&mut self, running: usize) {
        if self.last_look.0.elapsed() >= LOOK_INTERVAL {
            let (_, before) =
                std::mem::replace(&mut self.last_look, (Instant::now(), Ticks::now()));
            if let Some((before, now)) =
                before.zip(self.last_look.1).filter(|(it, now)| now.all > it.all)
            {
                self.adapt(
                    running,
                    now.idle.saturating_sub(before.idle) as f64 / (now.all - before.all) as f64,
                );
            }
        }
    }

    fn adapt(&mut self, running: usize, idle: f64) {
        self.full_looks = if idle < IDLE_WHEN_FULL { self.full_looks + 1 } else { 0 };
        if idle > IDLE_WITH_ROOM {
            self.room = self.room.max(running + 1);
        } else if self.full_looks >= FULL_LOOKS_TO_COUNT {
            self.room = self.room.min(running.saturating_sub(1)).max(self.cores + 1);
        }
    }

    /// Whether runs are known to leave room for more clients, each of which may be a process.
    pub fn are_cheap(&self) -> bool {
        self.runs_per_core.is_some_and(|runs| runs >= CHEAP_RUNS_PER_CORE)
    }

    pub fn now(&self) -> usize {
        let filling = |runs: f64| (LOAD * self.cores as f64 * runs).round() as usize;
        let fitting = self.runs_per_core.map_or(MOST, filling).min(self.room);
        self.fixed.map_or(fitting.clamp(1, MOST.min(MOST_PER_CORE * self.cores)), NonZeroUsize::get)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hungry_system_gets_fewer_runs_at_once_unless_the_user_has_chosen() {
        let jobs = |fixed, busy_percent: u32| {
            let runs_per_core = (busy_percent > 0).then(|| 100.0 / f64::from(busy_percent));
            Jobs { cores: 2, runs_per_core, room: MOST, ..Jobs::new(fixed) }.now()
        };
        assert_eq!([0, 1, 45, 90, 400].map(|percent| jobs(None, percent)), [12, 12, 4, 2, 1]);
        assert_eq!(jobs(NonZeroUsize::new(9), 400), 9);
    }

    #[test]
    fn cheap_runs_grow_in_number_only_while_the_machine_has_room() {
        let mut jobs = Jobs { cores: 2, runs_per_core: Some(100.0), room: 3, ..Jobs::new(None) };
        let counts = [0.0, 0.5, 0.5, 0.0, 0.1, 0.0, 0.0, 0.0, 0.0, 0.0].map(|idle| {
            jobs.adapt(jobs.now(), idle);
            jobs.now()
        });
        assert_eq!(counts, [3, 4, 5, 5, 5, 5, 5, 4, 3, 3]);
    }
}
