//! Which calls can have given another call what it saw.

use rustc_hash::{FxHashMap, FxHashSet};

use super::call::{Call, Time, completion_order};
use super::facts::Facts;
use crate::groups::Groups;
use crate::meter::{Meter, Stop};

/// How many erasers are looked through for one that makes a shorter story.
const MOST_ERASERS_TRIED: usize = 256;

/// A call in a list sorted by one end of the calls, with the latest other end so far.
#[derive(Clone, Copy, Default)]
struct Ranked {
    call: u32,
    sorted_end: Time,
    latest_other_end: Time,
}

fn ranked(group_count: usize, mut members: Vec<(u32, Ranked)>) -> Groups<Ranked> {
    let mut latest = vec![0; group_count];
    for (group, member) in &mut members {
        let latest = &mut latest[*group as usize];
        *latest = member.latest_other_end.max(*latest);
        member.latest_other_end = *latest;
    }
    Groups::new(group_count, members.iter().copied())
}

fn before(list: &[Ranked], time: Time) -> &[Ranked] {
    &list[..list.partition_point(|member| member.sorted_end < time)]
}

/// Why nothing can have supplied a fact.
pub(super) enum Absence {
    /// Its last giver, or the initial state, was certainly overwritten.
    Overwritten { giver: Option<u32>, eraser: u32 },
    /// No giver had been invoked.
    Unwritten { later_giver: Option<u32> },
}

pub(super) struct Sources<'a> {
    pub facts: &'a dyn Facts,
    calls: &'a [Call],
    /// Per fact, by invocation.
    definite: Groups<Ranked>,
    timed_out: Groups<u32>,
    /// Of those, the first with each action.
    timed_out_kinds: Groups<u32>,
    /// Per cell, the definite calls that erase it, by completion.
    erasers: Groups<Ranked>,
}

impl<'a> Sources<'a> {
    pub fn new(calls: &'a [Call], facts: &'a dyn Facts, meter: &mut Meter) -> Result<Self, Stop> {
        let (mut definite, mut timed_out, mut kinds) = (Vec::new(), Vec::new(), Vec::new());
        let mut actions = FxHashSet::default();
        for (index, call) in (0..).zip(calls) {
            meter.charge(4)?;
            let is_new_kind = !call.is_definite() && actions.insert(call.action);
            for fact in facts.gives(call.action) {
                if call.is_definite() {
                    let (sorted_end, latest_other_end) = (call.invoke, call.complete);
                    definite.push((fact, Ranked { call: index, sorted_end, latest_other_end }));
                } else {
                    timed_out.push((fact, index));
                    if is_new_kind {
                        kinds.push((fact, index));
                    }
                }
            }
        }
        let definite = ranked(facts.fact_count(), definite);
        let mut erasers = Vec::new();
        for index in completion_order(calls) {
            meter.charge(2)?;
            let Call { invoke, complete, action, .. } = calls[index as usize];
            let eraser = Ranked { call: index, sorted_end: complete, latest_other_end: invoke };
            erasers.extend(facts.erases(action).into_iter().map(|cell| (cell, eraser)));
        }
        Ok(Self {
            facts,
            calls,
            definite,
            timed_out: Groups::new(facts.fact_count(), timed_out.iter().copied()),
            timed_out_kinds: Groups::new(facts.fact_count(), kinds.iter().copied()),
            erasers: ranked(facts.cell_count(), erasers),
        })
    }

    pub fn has_timed_out(&self) -> bool {
        !self.timed_out.items.is_empty()
    }

    fn call(&self, index: u32) -> &Call {
        &self.calls[index as usize]
    }

    fn erasers_before(&self, fact: u32, needer: &Call) -> &[Ranked] {
        before(self.erasers.of(self.facts.cell(fact)), needer.invoke)
    }

    /// Givers of the fact that completed before this time were overwritten before `needer` began.
    fn floor(&self, fact: u32, needer: &Call) -> Time {
        self.erasers_before(fact, needer).last().map_or(0, |eraser| eraser.latest_other_end)
    }

    /// `None` if something can have supplied the fact while `needer` was in progress.
    pub fn absence(&self, fact: u32, needer: &Call) -> Option<Absence> {
        let first_timed_out = self.timed_out.of(fact).first().copied();
        if first_timed_out.is_some_and(|first| self.call(first).invoke < needer.complete) {
            return None;
        }
        let givers = before(self.definite.of(fact), needer.complete);
        let given_until = match givers.last() {
            Some(last) => last.latest_other_end,
            None if self.facts.holds_initially(fact) => 0,
            None => {
                let first_definite = self.definite.of(fact).first().map(|giver| giver.call);
                let later_giver = first_definite.into_iter().chain(first_timed_out).min();
                return Some(Absence::Unwritten { later_giver });
            }
        };
        let erasers = self.erasers_before(fact, needer);
        if erasers.last()?.latest_other_end <= given_until {
            return None;
        }
        let first = erasers.partition_point(|eraser| eraser.latest_other_end <= given_until);
        // One that needs nothing makes the shortest story.
        let blind = erasers[first..].iter().take(MOST_ERASERS_TRIED).find(|eraser| {
            let eraser = self.call(eraser.call);
            eraser.invoke > given_until && self.facts.needs(eraser.action).is_empty()
        });
        let last = givers.partition_point(|giver| giver.latest_other_end < given_until);
        Some(Absence::Overwritten {
            giver: givers.get(last).map(|giver| giver.call),
            eraser: blind.unwrap_or(&erasers[first]).call,
        })
    }

    /// The roots, whatever they can have seen, and so on, in the order of invocation.
    ///
    /// If all calls are linearizable then so are these: leave the others out of the linearization,
    /// and each of these still follows the calls that it saw. Where nothing can have supplied a
    /// fact, the calls that show why are kept too.
    pub fn closure(&self, roots: &[u32], meter: &mut Meter) -> Result<Vec<u32>, Stop> {
        let mut kept = FxHashSet::default();
        let mut timed_out_kept = FxHashMap::<u32, usize>::default();
        let mut pending = roots.to_vec();
        let mut asked = FxHashSet::default();
        while let Some(index) = pending.pop() {
            meter.charge(4)?;
            let needer = self.call(index);
            if !kept.insert(index) || !needer.is_definite() {
                continue;
            }
            let in_time = |&&giver: &&u32| self.call(giver).invoke < needer.complete;
            let mut needs = self.facts.needs(needer.action);
            asked.clear();
            while let Some(fact) = needs.pop() {
                if !asked.insert(fact) {
                    continue;
                }
                let floor = self.floor(fact, needer);
                let givers = before(self.definite.of(fact), needer.complete).iter().rev();
                for giver in givers.take_while(|giver| giver.latest_other_end > floor) {
                    meter.charge(1)?;
                    if self.call(giver.call).complete > floor {
                        pending.push(giver.call);
                    }
                }
                let count = timed_out_kept.entry(fact).or_default();
                for &giver in self.timed_out.of(fact)[*count..].iter().take_while(in_time) {
                    pending.push(giver);
                    *count += 1;
                }
                // A timed-out giver matters only if it takes effect in the needer's window.
                for &giver in self.timed_out_kinds.of(fact).iter().take_while(in_time) {
                    needs.extend(self.facts.needs(self.call(giver).action));
                }
                meter.charge(16 + needs.len().min(16))?;
                match self.absence(fact, needer) {
                    Some(Absence::Overwritten { giver, eraser }) => {
                        pending.extend(giver.into_iter().chain([eraser]));
                    }
                    Some(Absence::Unwritten { later_giver }) => pending.extend(later_giver),
                    None => {}
                }
            }
        }
        let mut kept: Vec<_> = kept.into_iter().collect();
        kept.sort_unstable();
        Ok(kept)
    }
}
