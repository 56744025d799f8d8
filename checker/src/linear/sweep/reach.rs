//! For registers: which changes can lead to a value that an open call needs.

use rustc_hash::FxHashSet;

use super::open::Open;
use super::spares::Spares;
use crate::linear::call::{Action, NONE, State};

#[derive(Default)]
pub(super) struct Reach {
    /// States from which definite calls lead to the one that the completing call needs.
    definite: Vec<State>,
    /// The same, with timed-out calls too.
    possible: FxHashSet<State>,
    /// The kinds of timed-out call that any open call could use, the completing one's first.
    pub useful_kinds: Vec<u32>,
    wanted: FxHashSet<State>,
    queue: Vec<State>,
}

impl Reach {
    pub fn is_definite(&self, state: State) -> bool {
        self.definite.contains(&state)
    }

    pub fn is_possible(&self, state: State) -> bool {
        self.possible.contains(&state)
    }

    pub fn find_definite<const W: usize>(&mut self, open: &Open<W>, target: usize) {
        self.definite.clear();
        self.definite.extend(Some(open.action(target).0).filter(|&needed| needed != NONE));
        let mut done = 0;
        while let Some(&state) = self.definite.get(done) {
            for from in swaps_into(state, open) {
                if !self.definite.contains(&from) {
                    self.definite.push(from);
                }
            }
            done += 1;
        }
    }

    /// Considers the first `kind_count` kinds. False if it stopped short, after `most` of them.
    pub fn find_possible<const W: usize>(
        &mut self,
        open: &Open<W>,
        target: usize,
        spares: &Spares,
        kind_count: u32,
        most: usize,
    ) -> bool {
        self.wanted.clear();
        self.useful_kinds.clear();
        let mut is_whole = self.want(open.action(target).0, open, spares, kind_count, most);
        self.possible.clone_from(&self.wanted);
        for slot in open.all.slots() {
            is_whole = is_whole && self.want(open.action(slot).0, open, spares, kind_count, most);
        }
        is_whole
    }

    fn want<const W: usize>(
        &mut self,
        needed: State,
        open: &Open<W>,
        spares: &Spares,
        kind_count: u32,
        most: usize,
    ) -> bool {
        self.queue.clear();
        self.queue.push(needed);
        let mut done = 0;
        while let Some(&state) = self.queue.get(done) {
            done += 1;
            if state == NONE || !self.wanted.insert(state) {
                continue;
            }
            self.queue.extend(swaps_into(state, open));
            for &kind in spares.leaving(state).iter().take_while(|&&kind| kind < kind_count) {
                if self.useful_kinds.len() >= most {
                    return false;
                }
                self.useful_kinds.push(kind);
                self.queue.push(spares.kinds[kind as usize].action.0);
            }
        }
        true
    }
}

/// The states that an open compare-and-set turns into this one.
fn swaps_into<const W: usize>(state: State, open: &Open<W>) -> impl Iterator<Item = State> {
    let swaps = (open.changes - open.overwrites).slots().map(|slot| open.action(slot));
    swaps.filter_map(move |Action(from, to)| (to == state).then_some(from))
}
