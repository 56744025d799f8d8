//! The operations that count, joined by client order and reads-from.

use rustc_hash::FxHashMap;

use super::sources::{ReadSources, Role};
use crate::meter::{Meter, Stop};
use crate::{Operation, Outcome};

/// A node's place in [`Execution::nodes`]. The markers below are above every real one.
pub(super) type Id = u32;

pub(super) const NONE: Id = Id::MAX;
/// Stands for the write that gave every key its initial value.
pub(super) const INITIAL: Id = Id::MAX - 1;

/// Reordering holds each node twice, and about as much again in lists of ids.
const PEAK_BYTES_PER_OPERATION: usize = 3 * size_of::<Node>();

#[derive(Clone, Copy, Debug)]
pub(super) struct Node {
    /// What the client had completed last when it invoked this.
    pub previous: Id,
    /// The write that a read saw; `NONE` for a write.
    pub source: Id,
    pub key: u32,
    /// Client order is total within a session. A session is a process, except that a timed-out
    /// write is one of its own when the process goes on: it may land after what follows it.
    pub session: u32,
}

impl Node {
    pub fn is_write(&self) -> bool {
        self.source == NONE
    }
}

/// `earlier` must come before `later`, because `read` returned `later` when it had seen `earlier`.
/// When `later` is `read` itself, this is plain reads-from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Constraint {
    pub read: Id,
    pub earlier: Id,
    pub later: Id,
}

pub(super) struct Execution {
    /// Close to real-time order. Causes come first, but for [`Execution::reads_of_the_future`].
    pub nodes: Vec<Node>,
    /// Each node's place among the operations.
    pub places: Vec<u32>,
    pub key_count: usize,
    pub session_count: usize,
}

struct Client {
    session: u32,
    last_completed: Id,
    timed_out: Option<usize>,
}

impl Execution {
    pub fn new(
        operations: &[Operation],
        sources: &ReadSources,
        meter: &mut Meter,
    ) -> Result<Self, Stop> {
        meter.reserve(operations.len() * PEAK_BYTES_PER_OPERATION)?;
        let mut nodes = Vec::with_capacity(operations.len());
        let mut clients = FxHashMap::<usize, Client>::default();
        let mut session_count = 0;
        let mut new_session = || {
            session_count += 1;
            session_count - 1
        };
        for (place, operation) in operations.iter().enumerate() {
            meter.charge(4)?;
            let mut node =
                Node { previous: NONE, source: NONE, key: sources.keys[place], session: 0 };
            match sources.roles[place] {
                Role::Ignored => {
                    nodes.push(node);
                    continue;
                }
                Role::Write => {}
                Role::Read(write) => node.source = write,
                Role::InitialRead => node.source = INITIAL,
            }
            let client = clients.entry(operation.process()).or_insert_with(|| Client {
                session: new_session(),
                last_completed: NONE,
                timed_out: None,
            });
            if let Some(write) = client.timed_out.take() {
                nodes[write].session = new_session();
            }
            nodes.push(Node { previous: client.last_completed, session: client.session, ..node });
            match operation.outcome() {
                Outcome::Ok => client.last_completed = place as Id,
                _ => client.timed_out = Some(place),
            }
        }
        let mut execution = Self {
            places: (0..nodes.len() as u32).collect(),
            nodes,
            key_count: sources.key_count,
            session_count: session_count as usize,
        };
        meter.charge(4 * operations.len())?;
        execution.reorder(&likely_order(operations, &sources.roles));
        Ok(execution)
    }

    /// Keeps the nodes of `order`, and renumbers them by it.
    pub fn reorder(&mut self, order: &[Id]) {
        let mut new_ids = vec![NONE; self.nodes.len()];
        for (new_id, &id) in (0..).zip(order) {
            new_ids[id as usize] = new_id;
        }
        let renamed = |id: Id| new_ids.get(id as usize).copied().unwrap_or(id);
        let nodes = order.iter().map(|&id| self.node(id)).map(|node| Node {
            previous: renamed(node.previous),
            source: renamed(node.source),
            ..node
        });
        self.nodes = nodes.collect();
        self.places = order.iter().map(|&id| self.places[id as usize]).collect();
    }

    #[inline]
    pub fn node(&self, id: Id) -> Node {
        self.nodes[id as usize]
    }

    pub fn len(&self) -> Id {
        self.nodes.len() as Id
    }

    /// The direct causes of a node that stand before it, from `floor` on.
    #[inline]
    pub fn causes(&self, id: Id, floor: Id) -> impl Iterator<Item = Id> + use<> {
        let node = self.node(id);
        [node.previous, node.source].into_iter().filter(move |cause| (floor..id).contains(cause))
    }

    pub fn reads(&self) -> impl Iterator<Item = Id> {
        (0..self.len()).filter(|&id| !self.node(id).is_write())
    }

    /// Reads that stand before their write. The causal models allow that, unless it makes a cycle.
    pub fn reads_of_the_future(&self) -> Vec<Constraint> {
        self.reads()
            .map(|read| Constraint { read, earlier: self.node(read).source, later: read })
            .filter(|constraint| (constraint.read..INITIAL).contains(&constraint.earlier))
            .collect()
    }
}

/// A guess at when each operation took effect. No verdict depends on it, but the better it is, the
/// less there is to search. It always extends client order.
fn likely_order(operations: &[Operation], roles: &[Role]) -> Vec<Id> {
    let completion = |operation: &Operation| operation.complete_event().unwrap_or(0) as u32;
    let mut first_read = vec![u32::MAX; operations.len()];
    for (operation, role) in operations.iter().zip(roles) {
        if let &Role::Read(write) = role {
            first_read[write as usize] = first_read[write as usize].min(completion(operation));
        }
    }
    let mut moments = Vec::with_capacity(operations.len());
    for (place, (operation, role)) in (0..).zip(operations.iter().zip(roles)) {
        let invocation = operation.invoke_event() as u32;
        match (role, operation.outcome()) {
            (Role::Ignored, _) => {}
            (Role::Write, Outcome::Ok) => moments.push((invocation, place)),
            (Role::Write, _) => {
                moments.push((invocation.max(first_read[place as usize] - 1), place));
            }
            _ => moments.push((completion(operation), place)),
        }
    }
    // One number sorts faster than a pair.
    moments
        .sort_unstable_by_key(|&(moment, place)| u64::from(moment) << u32::BITS | u64::from(place));
    moments.into_iter().map(|(_, place)| place).collect()
}
