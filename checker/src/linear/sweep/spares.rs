//! Calls that timed out. They never expire, so equal ones are counted, not told apart.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::linear::call::{Action, Call, NEVER, State, Time};
use crate::linear::facts::Facts;
use crate::linear::interner::Interner;
use crate::linear::model::Effect;
use crate::linear::problem::Machine;
use crate::meter::{Meter, Stop};

/// An overwrite fits anywhere, so it is the better one to save.
const OVERWRITE_PRICE: u32 = 3;
const OTHER_PRICE: u32 = 2;

/// Names the pool that an action's uses are counted against; `None` for no count at all.
///
/// One pool per action is exact. Anything coarser allows more, so it can only refute.
pub(crate) type Pooling<'a> = &'a dyn Fn(Action) -> Option<Action>;

/// The timed-out calls of one action.
pub(super) struct Kind {
    pub action: Action,
    pub is_overwrite: bool,
    pub first_invoke: Time,
    /// The last completion of a call that could see it.
    pub needed_until: Time,
    pool: Option<u32>,
}

impl Kind {
    pub fn is_counted(&self) -> bool {
        self.pool.is_some()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Count {
    pool: u32,
    used: u32,
    /// How many of the calls invoked before the last overwrite can no longer be put there.
    barred: u32,
}

/// What one configuration has used, beyond what all have.
#[derive(Clone, Default)]
pub(super) struct Usage(Option<Rc<[Count]>>);

impl Usage {
    fn counts(&self) -> &[Count] {
        self.0.as_deref().unwrap_or_default()
    }

    fn count(&self, pool: u32) -> Count {
        let found = self.counts().binary_search_by_key(&pool, |count| count.pool);
        found.map_or(Count { pool, used: 0, barred: 0 }, |position| self.counts()[position])
    }

    fn with(&self, count: Count) -> Self {
        let counts = self.counts();
        let before = counts.partition_point(|other| other.pool < count.pool);
        let after = counts.partition_point(|other| other.pool <= count.pool);
        let changed = (count.used > 0).then_some(count);
        let all = counts[..before].iter().copied().chain(changed);
        let all: Rc<[Count]> = all.chain(counts[after..].iter().copied()).collect();
        Self((!all.is_empty()).then_some(all))
    }

    pub fn len(&self) -> usize {
        self.counts().len()
    }

    pub fn is_within(&self, other: &Self) -> bool {
        let mut theirs = other.counts().iter();
        std::ptr::eq(self.counts(), other.counts())
            || self.counts().iter().all(|ours| {
                theirs.find(|count| count.pool >= ours.pool).is_some_and(|count| {
                    count.pool == ours.pool
                        && ours.used <= count.used
                        && ours.barred <= count.barred
                })
            })
    }

    /// After a new overwrite, every use lies before it.
    pub fn note_overwrite(&mut self) {
        if self.counts().iter().any(|count| count.barred != count.used) {
            let counts = self.counts().iter().map(|&count| Count { barred: count.used, ..count });
            self.0 = Some(counts.collect());
        }
    }
}

pub(super) struct Spares {
    /// In the order of their first invocations.
    pub kinds: Vec<Kind>,
    /// For registers: the kinds that leave each state.
    leaving: FxHashMap<State, Vec<u32>>,
    invocations: Vec<Vec<Time>>,
    prices: Vec<u32>,
    used_by_all: Vec<u32>,
    /// Each addition to `used_by_all`, so that it can be undone.
    journal: Vec<(u32, u32)>,
}

impl Spares {
    pub fn new(calls: &[Call], machine: &dyn Machine, pooling: Pooling) -> Self {
        let (mut actions, mut pools) = (Interner::default(), Interner::default());
        let (mut kinds, mut invocations) = (Vec::<Kind>::new(), Vec::new());
        let mut prices = Vec::new();
        let mut leaving = FxHashMap::<State, Vec<u32>>::default();
        for &Call { action, invoke, .. } in calls.iter().filter(|call| !call.is_definite()) {
            let kind = actions.number(action);
            if kind as usize == kinds.len() {
                let pool = pooling(action).map(|name| pools.number(name));
                let is_overwrite = machine.effect(action) == Effect::Overwrite;
                kinds.push(Kind {
                    action,
                    is_overwrite,
                    first_invoke: invoke,
                    needed_until: NEVER,
                    pool,
                });
                invocations.resize(pools.items().len(), Vec::new());
                let price = if is_overwrite { OVERWRITE_PRICE } else { OTHER_PRICE };
                prices.resize(invocations.len(), price);
                if machine.actions_are_state_pairs() {
                    leaving.entry(action.1).or_default().push(kind);
                }
            }
            if let Some(pool) = kinds[kind as usize].pool {
                invocations[pool as usize].push(invoke);
            }
        }
        let used_by_all = vec![0; invocations.len()];
        Self { kinds, leaving, invocations, prices, used_by_all, journal: Vec::new() }
    }

    pub fn note_needs(
        &mut self,
        calls: &[Call],
        facts: &dyn Facts,
        meter: &mut Meter,
    ) -> Result<(), Stop> {
        let mut last_needs = FxHashMap::<u32, Time>::default();
        for call in calls {
            for fact in facts.needs(call.action) {
                meter.charge(8)?;
                let last = last_needs.entry(fact).or_default();
                *last = call.complete.max(*last);
            }
        }
        for kind in &mut self.kinds {
            let needs =
                facts.gives(kind.action).into_iter().filter_map(|fact| last_needs.get(&fact));
            kind.needed_until = needs.copied().max().unwrap_or(0);
        }
        Ok(())
    }

    pub fn kinds_before(&self, time: Time) -> u32 {
        self.kinds.partition_point(|kind| kind.first_invoke < time) as u32
    }

    pub fn leaving(&self, state: State) -> &[u32] {
        self.leaving.get(&state).map_or(&[], Vec::as_slice)
    }

    /// Uses a call of this kind at `time`, which is now or the time of the last overwrite.
    /// Returns the new usage and what it cost.
    pub fn take(
        &self,
        kind: &Kind,
        usage: &Usage,
        time: Time,
        last_overwrite: Time,
    ) -> Option<(Usage, u32)> {
        if kind.first_invoke >= time {
            return None;
        }
        let Some(pool) = kind.pool else { return Some((usage.clone(), 0)) };
        let invoked =
            |time| self.invocations[pool as usize].partition_point(|&invoke| invoke < time) as u32;
        let common = self.used_by_all[pool as usize];
        let mut count = usage.count(pool);
        count.used += 1;
        let fits = if time == last_overwrite {
            count.barred += 1;
            common + count.barred <= invoked(time)
        } else {
            // Calls invoked since the overwrite go first, which leaves the older ones free.
            let recent = invoked(time) - invoked(last_overwrite);
            count.barred = count.barred.max(count.used.saturating_sub(recent));
            common + count.used <= invoked(time)
        };
        fits.then(|| (usage.with(count), self.prices[pool as usize]))
    }

    /// Moves what all configurations have used out of each of them, which keeps them small.
    pub fn share(&mut self, usages: &mut [&mut Usage]) {
        let Some(first) = usages.first().map(|usage| Usage::clone(usage)) else { return };
        for &Count { pool, .. } in first.counts() {
            let common = usages.iter().map(|usage| usage.count(pool).barred).min().unwrap_or(0);
            if common == 0 {
                continue;
            }
            for usage in usages.iter_mut() {
                let Count { used, barred, .. } = usage.count(pool);
                **usage = usage.with(Count { pool, used: used - common, barred: barred - common });
            }
            self.used_by_all[pool as usize] += common;
            self.journal.push((pool, common));
        }
    }

    pub fn journal_len(&self) -> usize {
        self.journal.len()
    }

    pub fn undo_sharing(&mut self, journal_len: usize) {
        for (pool, common) in self.journal.drain(journal_len..) {
            self.used_by_all[pool as usize] -= common;
        }
    }
}
