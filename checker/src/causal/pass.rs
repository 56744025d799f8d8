//! Orders one client's past so that its reads fit.
//!
//! The sequence is built from its end, which reaches the fixed point of the happened-before rule
//! in one pass. Placing a read locks its key until the write that it returned is placed. Anything
//! else is placed as soon as its effects are and no lock is in the way, which never does harm. The
//! client's next read is placed only when nothing else can be. So there is no choice to undo, and
//! the sequence exists unless the pass gets stuck.

use super::execution::{Constraint, Execution, INITIAL, Id, NONE};
use super::floors::Floors;
use crate::meter::{Meter, Stop};

#[derive(Clone)]
struct Lock {
    /// The next write to be placed on this key must be this one; `NONE` when any may be.
    write: Id,
    read: Id,
    /// Writes that wait for nothing but this lock.
    parked: Vec<Id>,
}

/// Working memory, which each pass leaves clean for the next.
pub(super) struct Pass<'a> {
    execution: &'a Execution,
    /// For each node, how many of its direct effects are still to be placed.
    unplaced_effects: Vec<u32>,
    locks: Vec<Lock>,
    past: Vec<Id>,
    ready: Vec<Id>,
    constraints: Vec<Constraint>,
}

impl<'a> Pass<'a> {
    pub fn new(execution: &'a Execution) -> Self {
        let open = Lock { write: NONE, read: NONE, parked: Vec::new() };
        Self {
            execution,
            unplaced_effects: vec![0; execution.nodes.len()],
            locks: vec![open; execution.key_count],
            past: Vec::new(),
            ready: Vec::new(),
            constraints: Vec::new(),
        }
    }

    /// The constraints that leave no sequence for these reads of one client, if there is none.
    /// Nodes that are not `is_open` must already have a place ahead of the others, and none of
    /// these reads may return one.
    pub fn refute(
        &mut self,
        reads: &[Id],
        floors: Floors,
        is_open: impl Fn(Id) -> bool + Copy,
        meter: &mut Meter,
    ) -> Result<Option<Vec<Constraint>>, Stop> {
        let Some(&last) = reads.last().filter(|&&last| floors.sure <= last) else {
            return Ok(None);
        };
        let is_worth_hoping = last.saturating_sub(floors.hopeful) < (last - floors.sure) / 2;
        let fits = (is_worth_hoping && self.fits(reads, floors.hopeful, is_open, meter)?)
            || self.fits(reads, floors.sure, is_open, meter)?;
        Ok((!fits).then(|| std::mem::take(&mut self.constraints)))
    }

    /// Whether a sequence exists that starts with all nodes below `floor`, in their order.
    fn fits(
        &mut self,
        reads: &[Id],
        floor: Id,
        is_open: impl Fn(Id) -> bool,
        meter: &mut Meter,
    ) -> Result<bool, Stop> {
        let execution = self.execution;
        let reads = &reads[reads.partition_point(|&read| read < floor)..];
        self.past.clear();
        self.past.extend(reads.last());
        let mut visited = 0;
        while let Some(&id) = self.past.get(visited) {
            visited += 1;
            for cause in execution.causes(id, floor).filter(|&cause| is_open(cause)) {
                self.unplaced_effects[cause as usize] += 1;
                if self.unplaced_effects[cause as usize] == 1 {
                    self.past.push(cause);
                }
            }
        }

        self.constraints.clear();
        let fits = self.place_all(reads, floor);
        if !fits {
            self.past.iter().for_each(|&id| self.unplaced_effects[id as usize] = 0);
            self.ready.clear();
        }
        for &read in reads {
            let lock = &mut self.locks[execution.node(read).key as usize];
            lock.write = NONE;
            lock.parked.clear();
        }
        meter.charge(4 * self.past.len())?;
        Ok(fits)
    }

    fn place_all(&mut self, reads: &[Id], floor: Id) -> bool {
        let execution = self.execution;
        let mut placed = 0;
        for &read in reads.iter().rev() {
            if self.unplaced_effects[read as usize] > 0 || !self.lock_for(read) {
                return false;
            }
            let client = execution.node(read).session;
            self.ready.push(read);
            while let Some(id) = self.ready.pop() {
                let node = execution.node(id);
                if node.is_write() {
                    let lock = &mut self.locks[node.key as usize];
                    if lock.write == id {
                        lock.write = NONE;
                        self.ready.append(&mut lock.parked);
                    } else if lock.write != NONE {
                        let (read, later) = (lock.read, lock.write);
                        self.constraints.push(Constraint { read, earlier: id, later });
                        if !(floor..INITIAL).contains(&later) {
                            return false;
                        }
                        lock.parked.push(id);
                        continue;
                    }
                } else if node.session == client && id != read {
                    continue;
                }
                placed += 1;
                for cause in execution.causes(id, floor) {
                    // A cause that is not open was never counted.
                    let unplaced = self.unplaced_effects[cause as usize];
                    self.unplaced_effects[cause as usize] = unplaced.saturating_sub(1);
                    if unplaced == 1 {
                        self.ready.push(cause);
                    }
                }
            }
        }
        placed == self.past.len()
    }

    /// Fails when a later read still waits for another write to the key.
    fn lock_for(&mut self, read: Id) -> bool {
        let node = self.execution.node(read);
        let lock = &mut self.locks[node.key as usize];
        if lock.write == NONE {
            lock.write = node.source;
            lock.read = read;
        } else if lock.write != node.source {
            let both = [
                Constraint { read: lock.read, earlier: node.source, later: lock.write },
                Constraint { read, earlier: lock.write, later: node.source },
            ];
            self.constraints.extend(both.iter().filter(|one| one.earlier != INITIAL));
            return false;
        }
        true
    }
}
