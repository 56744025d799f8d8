//! Keys that retire, so that no later write covers up the loss of an acknowledged one.
//!
//! A few hot keys take most operations, for the races. Whenever a fault strikes or heals, those that
//! were written give way to others. Beside them, some writes go to keys that are never written again.
//! Every retired key is read back at each node after the next heal.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;

use super::workload::{Milestone, Turn};

/// The share of updates that go to a key of their own, on up to `USUAL_ENTRY_POINTS` nodes.
const WITNESS_SHARE: f64 = 1.0 / 16.0;
/// Beyond so many nodes there are fewer witnesses, since each is read at every node.
const USUAL_ENTRY_POINTS: usize = 3;
/// The share of reads that go to keys that await their read-back, while there are any.
const READ_BACK_SHARE: f64 = 0.5;
/// The share of the other reads that go to any retired key.
const SPOT_CHECK_SHARE: f64 = 1.0 / 16.0;

struct HotKey {
    key: u32,
    was_written: bool,
}

pub(super) struct Rotation {
    /// `None` until the next operation needs one.
    hot: Vec<Option<HotKey>>,
    /// Every key below this has been handed out.
    next_fresh: u32,
    witness_share: f64,
    retired_since_heal: Vec<u32>,
    /// For each entry point, the keys to read back there; the last is next.
    to_read_back: Vec<Vec<u32>>,
    /// Keys that were hot and await a heal, then a read-back. After it they may be hot again, so that
    /// values from before a fault are also overwritten in one.
    cooling: BTreeSet<u32>,
    /// Each with the entry points that have yet to read it.
    awaiting_read_back: BTreeMap<u32, BTreeSet<usize>>,
    rested: Vec<u32>,
}

impl Rotation {
    pub fn new(hot_keys: u32, entry_points: usize) -> Self {
        let entry_points = entry_points.max(1);
        let thinning = (USUAL_ENTRY_POINTS as f64 / entry_points as f64).min(1.0);
        Self {
            hot: (0..hot_keys).map(|_| None).collect(),
            next_fresh: 0,
            witness_share: WITNESS_SHARE * thinning,
            retired_since_heal: Vec::new(),
            to_read_back: vec![Vec::new(); entry_points],
            cooling: BTreeSet::new(),
            awaiting_read_back: BTreeMap::new(),
            rested: Vec::new(),
        }
    }

    pub fn take(&mut self, turn: &mut Turn) -> u32 {
        let special = if turn.reads { self.retired_key(turn) } else { self.witness(turn.rng) };
        special.unwrap_or_else(|| self.hot_key(turn))
    }

    fn retired_key(&mut self, turn: &mut Turn) -> Option<u32> {
        let wants_read_back = turn.rng.f64() < READ_BACK_SHARE;
        let due = self.due_at(turn.worker).pop_if(|_| wants_read_back);
        let wants_spot_check = self.next_fresh > 0 && turn.rng.f64() < SPOT_CHECK_SHARE;
        due.or_else(|| wants_spot_check.then(|| turn.rng.u32(..self.next_fresh)))
    }

    fn witness(&mut self, rng: &mut Rng) -> Option<u32> {
        let key = (rng.f64() < self.witness_share).then(|| self.fresh_key())?;
        self.retired_since_heal.push(key);
        Some(key)
    }

    fn hot_key(&mut self, turn: &mut Turn) -> u32 {
        let place = turn.rng.usize(..self.hot.len());
        let mut hot = self.hot[place].take().unwrap_or_else(|| {
            let rested = self.rested.pop_if(|_| turn.rng.bool());
            HotKey { key: rested.unwrap_or_else(|| self.fresh_key()), was_written: false }
        });
        hot.was_written |= !turn.reads;
        self.hot[place].insert(hot).key
    }

    fn fresh_key(&mut self) -> u32 {
        self.next_fresh += 1;
        self.next_fresh - 1
    }

    fn due_at(&mut self, worker: usize) -> &mut Vec<u32> {
        let entry_point = worker % self.to_read_back.len();
        &mut self.to_read_back[entry_point]
    }

    /// Tells how a read of a key from `take` ended.
    pub fn was_read(&mut self, worker: usize, key: u32, succeeded: bool) {
        if succeeded {
            let Some(unread) = self.awaiting_read_back.get_mut(&key) else { return };
            unread.remove(&(worker % self.to_read_back.len()));
            if unread.is_empty() {
                self.awaiting_read_back.remove(&key);
                self.rested.push(key);
            }
        } else if self.hot.iter().flatten().all(|hot| hot.key != key) {
            self.due_at(worker).push(key);
        }
    }

    pub fn notice(&mut self, milestone: Milestone) {
        match milestone {
            Milestone::Upheaval => {
                for place in &mut self.hot {
                    if let Some(HotKey { key, .. }) = place.take_if(|hot| hot.was_written) {
                        self.retired_since_heal.push(key);
                        self.cooling.insert(key);
                    }
                }
            }
            Milestone::Healed => {
                let retired = std::mem::take(&mut self.retired_since_heal);
                self.to_read_back.iter_mut().for_each(|due| due.extend(&retired));
                for key in std::mem::take(&mut self.cooling) {
                    self.awaiting_read_back.insert(key, (0..self.to_read_back.len()).collect());
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Takes keys for two workers in turn. Gives the worker, whether it read, and the key.
    fn load(rotation: &mut Rotation, rng: &mut Rng, succeeds: bool) -> Vec<(usize, bool, u32)> {
        let operation = |step: usize| {
            let (worker, reads) = (step % 2, rng.bool());
            let key = rotation.take(&mut Turn::new(worker, reads, rng));
            if reads {
                rotation.was_read(worker, key, succeeds);
            }
            (worker, reads, key)
        };
        (0..1000).map(operation).collect()
    }

    #[test]
    fn what_was_written_before_a_fault_is_read_at_each_node_and_never_overwritten_first() {
        let (mut rotation, mut rng) = (Rotation::new(5, 2), Rng::with_seed(1));
        let (mut ever_written, mut returned) = (BTreeSet::new(), 0);
        for _ in 0..20 {
            let writes = |load: &[(usize, bool, u32)]| -> BTreeSet<u32> {
                load.iter().filter(|(_, reads, _)| !reads).map(|&(.., key)| key).collect()
            };
            let before = writes(&load(&mut rotation, &mut rng, true));
            rotation.notice(Milestone::Upheaval);
            let during = writes(&load(&mut rotation, &mut rng, false));
            rotation.notice(Milestone::Upheaval);
            rotation.notice(Milestone::Healed);
            let after = [(); 2].map(|()| load(&mut rotation, &mut rng, true)).concat();

            assert!(before.is_disjoint(&during));
            for &key in &during {
                let unspoilt = after.iter().take_while(|&&(_, reads, other)| reads || other != key);
                let readers = unspoilt.filter(|&&(.., other)| other == key).map(|it| it.0);
                assert_eq!(readers.collect::<BTreeSet<_>>().len(), 2, "{key}");
            }
            returned += during.intersection(&ever_written).count();
            ever_written.extend(before);
        }
        assert!(returned > 10, "old values are overwritten during faults too: {returned}");
    }

    #[test]
    fn without_a_fault_keys_still_retire_and_a_few_stay_hot() {
        let operations = load(&mut Rotation::new(5, 2), &mut Rng::with_seed(1), true);
        let mut writes = BTreeMap::<u32, usize>::new();
        for (.., key) in operations.into_iter().filter(|(_, reads, _)| !reads) {
            *writes.entry(key).or_default() += 1;
        }
        assert_eq!(writes.values().filter(|&&count| count > 1).count(), 5);
        assert!(writes.len() > 20, "{writes:?}");
    }
}
