//! Which acknowledged enqueues of one value its deliveries account for.

use smallvec::SmallVec;

use super::traffic::Traffic;
use crate::Operation;
use crate::checkers::keyed::succeeded;
use crate::sorting::sort_by_completion;

type Enqueues<'h> = SmallVec<[&'h Operation; 1]>;

#[derive(Default)]
pub(super) struct Pairing<'h> {
    pub matched: Enqueues<'h>,
    pub unmatched: Enqueues<'h>,
}

impl<'h> Pairing<'h> {
    /// Copies of a value cannot be told apart. So each enqueue, from the earliest acknowledged on,
    /// takes the first free delivery that had not ended when it began. That leaves the fewest to be
    /// called lost.
    pub fn of(traffic: &Traffic<'h>) -> Self {
        let mut acknowledged = traffic.enqueues.clone();
        acknowledged.retain(|enqueue| succeeded(enqueue));
        sort_by_completion(&mut acknowledged);
        let mut free = FreePlaces::new(traffic.deliveries.len());
        let mut pairing = Self::default();
        for enqueue in acknowledged {
            let too_early = traffic.deliveries.partition_point(|each| each.precedes(enqueue));
            if free.take_from(too_early) {
                pairing.matched.push(enqueue);
            } else {
                pairing.unmatched.push(enqueue);
            }
        }
        pairing
    }
}

/// A free place points to itself, and a taken one to a later place. The last stands for none.
struct FreePlaces(SmallVec<[usize; 2]>);

impl FreePlaces {
    fn new(count: usize) -> Self {
        Self((0..=count).collect())
    }

    /// Takes the first free place from `place` on, if there is one.
    fn take_from(&mut self, mut place: usize) -> bool {
        let next = &mut self.0;
        while next[place] != place {
            // Shortens the path, so that many copies of one value stay cheap.
            next[place] = next[next[place]];
            place = next[place];
        }
        let is_free = place + 1 < next.len();
        if is_free {
            next[place] = place + 1;
        }
        is_free
    }
}
