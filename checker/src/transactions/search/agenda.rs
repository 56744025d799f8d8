//! A priority queue that starts out long, and then sees only a few items come and go.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// The least comes first. One heap for all would make each of the few pass the many.
#[derive(Default)]
pub(super) struct Agenda<T> {
    /// The least last.
    initial: Vec<T>,
    added: BinaryHeap<Reverse<T>>,
}

impl<T: Copy + Ord> Agenda<T> {
    pub fn new(mut initial: Vec<T>) -> Self {
        initial.sort_unstable_by_key(|&item| Reverse(item));
        Self { initial, added: BinaryHeap::new() }
    }

    pub fn push(&mut self, item: T) {
        self.added.push(Reverse(item));
    }

    pub fn first(&self) -> Option<T> {
        let added = self.added.peek().map(|Reverse(item)| item);
        self.initial.last().into_iter().chain(added).min().copied()
    }

    pub fn remove_first(&mut self) {
        if self.initial.last().copied() == self.first() {
            self.initial.pop();
        } else {
            self.added.pop();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_gives_what_a_heap_gives() {
        let mut rng = fastrand::Rng::with_seed(1);
        let initial: Vec<_> = (0..200).map(|_| rng.u8(..)).collect();
        let mut heap: BinaryHeap<_> = initial.iter().copied().map(Reverse).collect();
        let mut agenda = Agenda::new(initial);
        while let Some(Reverse(least)) = heap.pop() {
            assert_eq!(agenda.first(), Some(least));
            agenda.remove_first();
            if rng.bool() {
                let item = rng.u8(..);
                heap.push(Reverse(item));
                agenda.push(item);
            }
        }
        assert_eq!(agenda.first(), None);
    }
}
