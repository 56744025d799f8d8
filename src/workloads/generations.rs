//! Objects that give way to fresh ones, before they grow large or collect many time-outs.

use fastrand::Rng;

use super::keys::KeyPool;
use super::workload::{Turn, WorkloadOptions};
use crate::system::{Reply, Request};

/// The share of reads that go to any key that was ever used.
const SPOT_CHECK_SHARE: f64 = 1.0 / 8.0;

/// When an object retires. Under `--keys` none does.
#[derive(Clone, Copy)]
pub(super) struct Lifespan {
    pub most_updates: u32,
    /// Each update that timed out could explain something else that a checker should catch.
    pub most_time_outs: u32,
}

#[derive(Default)]
struct Wear {
    updates: u32,
    time_outs: u32,
    is_retired: bool,
}

pub(super) struct Generations {
    pool: KeyPool,
    /// `None` under `--keys`, when the pool's keys are the objects.
    lifespan: Option<Lifespan>,
    /// Of each key up to the highest that was used; the last is in use, if objects retire.
    wear: Vec<Wear>,
}

impl Generations {
    pub fn new(options: &WorkloadOptions, lifespan: Lifespan) -> Self {
        let lifespan = options.keys.is_none().then_some(lifespan);
        Self { pool: KeyPool::new(options, 1), lifespan, wear: vec![Wear::default()] }
    }

    /// The key for a turn, which `observe` takes back.
    pub fn take(&mut self, turn: &mut Turn) -> Option<i64> {
        let pooled = self.pool.take(turn.rng)? as usize;
        let key = match self.lifespan {
            None => pooled,
            Some(lifespan) => self.generation(lifespan, turn.reads, turn.rng),
        };
        if key >= self.wear.len() {
            self.wear.resize_with(key + 1, Wear::default);
        }
        self.wear[key].updates += u32::from(!turn.reads);
        Some(key as i64)
    }

    fn generation(&self, lifespan: Lifespan, reads: bool, rng: &mut Rng) -> usize {
        let latest = self.wear.len() - 1;
        let Wear { updates, time_outs, is_retired } = self.wear[latest];
        let is_worn_out =
            is_retired || updates >= lifespan.most_updates || time_outs >= lifespan.most_time_outs;
        match reads {
            true if rng.f64() < SPOT_CHECK_SHARE => rng.usize(..=latest),
            false if is_worn_out => latest + 1,
            _ => latest,
        }
    }

    pub fn observe(&mut self, request: &Request, reply: &Reply) {
        let Some(key) = request.key.as_int() else { return };
        self.pool.give_back(if self.lifespan.is_some() { 0 } else { key as u32 });
        self.wear[key as usize].time_outs += u32::from(matches!(reply, Reply::Info(_)));
    }

    /// Spares the object in use from further updates, whose time-outs could excuse what a fault loses.
    pub fn retire(&mut self) {
        if let Some(latest) = self.wear.last_mut() {
            latest.is_retired = latest.updates > 0;
        }
    }

    /// The keys that an update went to.
    pub fn updated(&self) -> impl Iterator<Item = i64> {
        (0..).zip(&self.wear).filter(|(_, wear)| wear.updates > 0).map(|(key, _)| key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn keys_after_100_updates(keys: Option<u32>, reply: &Reply) -> usize {
        let options = WorkloadOptions { keys, ..WorkloadOptions::default() };
        let mut objects =
            Generations::new(&options, Lifespan { most_updates: 20, most_time_outs: 4 });
        let mut rng = Rng::with_seed(1);
        for _ in 0..100 {
            let key = objects.take(&mut Turn::new(0, false, &mut rng)).unwrap();
            objects.observe(&Request::update("add", key, 1), reply);
        }
        objects.updated().count()
    }

    #[test]
    fn an_object_retires_by_age_or_by_time_outs_unless_the_keys_are_given() {
        let (ok, info) = (Reply::Ok(1.into()), Reply::Info(String::new()));
        assert_eq!(keys_after_100_updates(None, &ok), 5);
        assert_eq!(keys_after_100_updates(None, &info), 25);
        assert_eq!(keys_after_100_updates(Some(1), &info), 1);
    }
}
