//! Configurations, and sets of them in which none is better than another.

use std::hash::{BuildHasher, Hash};

use rustc_hash::FxBuildHasher;

use super::bits::Bits;
use super::spares::Usage;
use crate::linear::call::{NONE, State, Time};

/// All that the future can depend on, of one way to linearize the past.
#[derive(Clone)]
pub(super) struct Config<const W: usize> {
    pub state: State,
    /// When the last overwrite took effect; 0 if none has. Whatever was invoked earlier can still
    /// be put just before it, where it leaves no trace.
    pub last_overwrite: Time,
    /// Open calls that have yet to take effect.
    pub owed: Bits<W>,
    /// Open calls that have changed the state. One that is neither owed nor spent has a place
    /// where it changes nothing, and may still be moved from there.
    pub spent: Bits<W>,
    pub usage: Usage,
    /// The price of the timed-out calls that it has used.
    pub cost: u32,
}

impl<const W: usize> Config<W> {
    pub fn initial() -> Self {
        Self {
            state: 0,
            last_overwrite: 0,
            owed: Bits::EMPTY,
            spent: Bits::EMPTY,
            usage: Usage::default(),
            cost: 0,
        }
    }

    /// Whether this can do all that `other` can.
    #[inline]
    fn dominates(&self, other: &Self) -> bool {
        // `&` spares the cheap tests a branch each.
        (self.state == other.state)
            & self.owed.is_subset(&other.owed)
            & self.spent.is_subset(&other.spent)
            & (self.last_overwrite >= other.last_overwrite)
            & (self.cost <= other.cost)
            && self.usage.is_within(&other.usage)
    }
}

pub(super) struct Member<const W: usize, T> {
    pub config: Config<W>,
    pub tag: T,
    pub is_dominated: bool,
    next: u32,
}

/// Compares only configurations with the same state and tag. Dominated members keep their place.
pub(super) struct Antichain<const W: usize, T> {
    pub members: Vec<Member<W, T>>,
    buckets: Vec<u32>,
}

const FEWEST_BUCKETS: usize = 16;
/// To find the bucket takes as long as to visit this many members.
const VISITS_PER_HASH: usize = 4;

impl<const W: usize, T: Copy + Eq + Hash> Antichain<W, T> {
    pub fn new() -> Self {
        Self { members: Vec::new(), buckets: vec![NONE; FEWEST_BUCKETS] }
    }

    pub fn clear(&mut self) {
        self.members.clear();
        self.buckets.truncate(FEWEST_BUCKETS);
        self.buckets.fill(NONE);
    }

    fn bucket(&self, state: State, tag: T) -> usize {
        FxBuildHasher.hash_one((state, tag)) as usize & (self.buckets.len() - 1)
    }

    /// Returns the work done.
    pub fn insert(&mut self, config: Config<W>, tag: T) -> usize {
        let bucket = self.bucket(config.state, tag);
        let mut previous = NONE;
        let mut current = self.buckets[bucket];
        let mut visits = VISITS_PER_HASH;
        let work_per_visit = 1 + config.usage.len() / 4;
        while let Some(member) = self.members.get_mut(current as usize) {
            visits += 1;
            let next = member.next;
            if member.tag == tag && member.config.dominates(&config) {
                return visits * work_per_visit;
            }
            if member.tag == tag && config.dominates(&member.config) {
                member.is_dominated = true;
                match self.members.get_mut(previous as usize) {
                    Some(before) => before.next = next,
                    None => self.buckets[bucket] = next,
                }
            } else {
                previous = current;
            }
            current = next;
        }
        let next = std::mem::replace(&mut self.buckets[bucket], self.members.len() as u32);
        self.members.push(Member { config, tag, is_dominated: false, next });
        if self.members.len() > self.buckets.len() {
            self.grow();
        }
        visits * work_per_visit
    }

    fn grow(&mut self) {
        let size = 2 * self.buckets.len();
        self.buckets.clear();
        self.buckets.resize(size, NONE);
        for index in 0..self.members.len() {
            let member = &self.members[index];
            if !member.is_dominated {
                let bucket = self.bucket(member.config.state, member.tag);
                self.members[index].next =
                    std::mem::replace(&mut self.buckets[bucket], index as u32);
            }
        }
    }

    pub fn growth_bytes(&self) -> usize {
        2 * size_of_val(self.buckets.as_slice())
    }
}
