//! Causal memory (CM): each client's reads fit one sequence of the writes in its causal past.
//!
//! That sequence is built from its end, which reaches the fixed point of the happened-before rule
//! in one pass. Placing a read locks its key until the write that it returned is placed. Anything
//! else is placed as soon as its effects are and no lock is in the way, which never does harm. The
//! client's next read is placed only when nothing else can be. So there is no choice to undo, and
//! the sequence exists unless the pass gets stuck.

use super::execution::{Constraint, Execution, INITIAL, Id, NONE};
use super::floors::{self, Floors};
use super::graph;
use super::rivals::Writes;
use crate::groups::Groups;
use crate::meter::{Meter, Stop};

/// A node's place among the reads, its count of unplaced effects, and its place in a client's past.
const BYTES_PER_NODE: usize = 3 * size_of::<Id>();

/// Looks for the patterns CyclicHB and WriteHBInitRead. For each of the `wanted` clients that go
/// wrong first, returns constraints that contradict each other. With `wanted` 0, returns those of
/// any one client.
pub(super) fn search(
    writes: &Writes,
    wanted: usize,
    meter: &mut Meter,
) -> Result<Vec<Vec<Constraint>>, Stop> {
    let execution = writes.execution;
    meter.charge(2 * execution.nodes.len())?;
    meter.reserve(execution.nodes.len() * BYTES_PER_NODE)?;
    let reads = (0..).zip(&execution.nodes).filter(|(_, node)| !node.is_write());
    let reads = Groups::new(execution.session_count, reads.map(|(id, node)| (node.session, id)));
    let floors = floors::of_sessions(writes, &reads, meter)?;
    let mut pass = Pass::new(execution);
    // Each with the last read that it takes.
    let mut failures = Vec::<(Id, Vec<Constraint>)>::new();
    let mut scan = || {
        let mut cutoff = NONE;
        for (session, &floors) in (0..).zip(&floors) {
            let reads = reads.of(session);
            let reads = &reads[..reads.partition_point(|&read| read < cutoff)];
            let Some(constraints) = pass.refute(reads, floors, meter)? else { continue };
            let place = failures.len();
            failures.push((reads[reads.len() - 1], constraints));
            if wanted == 0 {
                break;
            }
            graph::shortest_failing(reads.len() - 1, |length| {
                let refuted = pass.refute(&reads[..length], floors, meter)?;
                let Some(found) = refuted else { return Ok(false) };
                failures[place] = (reads[length - 1], found);
                Ok(true)
            })?;
            failures.sort_by_key(|&(read, _)| read);
            failures.truncate(wanted);
            cutoff = failures.get(wanted - 1).map_or(NONE, |&(read, _)| read);
        }
        Ok(())
    };
    match scan() {
        Err(stop) if failures.is_empty() => Err(stop),
        _ => Ok(failures.into_iter().map(|(_, constraints)| constraints).collect()),
    }
}

#[derive(Clone)]
struct Lock {
    /// The next write to be placed on this key must be this one; `NONE` when any may be.
    write: Id,
    read: Id,
    /// Writes that wait for nothing but this lock.
    parked: Vec<Id>,
}

/// Working memory, which each pass leaves clean for the next.
struct Pass<'a> {
    execution: &'a Execution,
    /// For each node, how many of its direct effects are still to be placed.
    unplaced_effects: Vec<u32>,
    locks: Vec<Lock>,
    past: Vec<Id>,
    ready: Vec<Id>,
    constraints: Vec<Constraint>,
}

impl<'a> Pass<'a> {
    fn new(execution: &'a Execution) -> Self {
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
    fn refute(
        &mut self,
        reads: &[Id],
        floors: Floors,
        meter: &mut Meter,
    ) -> Result<Option<Vec<Constraint>>, Stop> {
        let Some(&last) = reads.last().filter(|&&last| floors.sure <= last) else {
            return Ok(None);
        };
        let is_worth_hoping = last.saturating_sub(floors.hopeful) < (last - floors.sure) / 2;
        let fits = (is_worth_hoping && self.fits(reads, floors.hopeful, meter)?)
            || self.fits(reads, floors.sure, meter)?;
        Ok((!fits).then(|| std::mem::take(&mut self.constraints)))
    }

    /// Whether a sequence exists that starts with all nodes below `floor`, in their order.
    fn fits(&mut self, reads: &[Id], floor: Id, meter: &mut Meter) -> Result<bool, Stop> {
        let execution = self.execution;
        let reads = &reads[reads.partition_point(|&read| read < floor)..];
        self.past.clear();
        self.past.extend(reads.last());
        let mut visited = 0;
        while let Some(&id) = self.past.get(visited) {
            visited += 1;
            for cause in execution.causes(id, floor) {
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
                    self.unplaced_effects[cause as usize] -= 1;
                    if self.unplaced_effects[cause as usize] == 0 {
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
