//! Orders and paths in the causal order, with further constraints laid over it.

use std::ops::Range;

use petgraph::algo::astar;
use petgraph::graph::{DiGraph, NodeIndex};

use super::execution::{Constraint, Execution, INITIAL, Id, NONE};
use crate::meter::{Meter, Stop};

/// A node's first constraint, its place in the order, and its state and share of the stack.
const SORT_BYTES_PER_NODE: usize = 3 * size_of::<Id>();
/// An estimate for a node of the graph, its two edges, and its rows in the path search's tables.
const CHAIN_BYTES_PER_NODE: usize = 96;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reason {
    ClientOrder,
    ReadsFrom,
    /// A [`Constraint`] between two writes, from this read.
    Forced(Id),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Hop {
    pub from: Id,
    pub to: Id,
    pub reason: Reason,
}

impl Reason {
    /// Roughly the operations that a hop adds to a counterexample. A run of client order adds none
    /// but its ends.
    fn cost(self) -> u64 {
        match self {
            Self::ClientOrder => 0,
            Self::ReadsFrom => 2,
            Self::Forced(_) => 5,
        }
    }
}

impl From<Constraint> for Hop {
    fn from(Constraint { read, earlier, later }: Constraint) -> Self {
        let reason = if later == read { Reason::ReadsFrom } else { Reason::Forced(read) };
        Self { from: earlier, to: later, reason }
    }
}

/// A topological order of `range` that stays close to the present one, or `None` on a cycle.
pub(super) fn sort(
    execution: &Execution,
    range: Range<Id>,
    constraints: &[Constraint],
    meter: &mut Meter,
) -> Result<Option<Vec<Id>>, Stop> {
    #[derive(Clone, Copy, PartialEq)]
    enum State {
        Unseen,
        Open,
        Placed,
    }
    meter.charge(constraints.len())?;
    meter.reserve(range.len() * SORT_BYTES_PER_NODE + constraints.len() * size_of::<Id>())?;
    let slot = |id: Id| (id - range.start) as usize;
    // A linked list, for each node, of the constraints that lead to it.
    let mut first = vec![NONE; range.len()];
    let mut next = vec![NONE; constraints.len()];
    for (index, constraint) in (0..).zip(constraints) {
        if range.contains(&constraint.earlier) && range.contains(&constraint.later) {
            next[index as usize] = std::mem::replace(&mut first[slot(constraint.later)], index);
        }
    }

    let mut states = vec![State::Unseen; range.len()];
    let mut order = Vec::with_capacity(range.len());
    let mut stack = Vec::new();
    for root in range.clone() {
        if states[slot(root)] == State::Unseen {
            stack.push(root);
        }
        while let Some(&id) = stack.last() {
            meter.charge(2)?;
            states[slot(id)] = State::Open;
            let unplaced = |&cause: &Id| states[slot(cause)] != State::Placed;
            let mut constrained = std::iter::from_fn(|| {
                let index = first[slot(id)] as usize;
                first[slot(id)] = *next.get(index)?;
                Some(constraints[index].earlier)
            });
            let cause = execution.causes(id, range.start).find(unplaced);
            match cause.or_else(|| constrained.find(unplaced)) {
                Some(cause) if states[slot(cause)] == State::Open => return Ok(None),
                Some(cause) => stack.push(cause),
                None => {
                    states[slot(id)] = State::Placed;
                    order.push(id);
                    stack.pop();
                }
            }
        }
    }
    Ok(Some(order))
}

/// Whether the constraints make a cycle, or put a write before the initial value.
pub(super) fn contradicts(
    execution: &Execution,
    constraints: &[Constraint],
    meter: &mut Meter,
) -> Result<bool, Stop> {
    Ok(constraints.iter().any(|constraint| constraint.later == INITIAL)
        || sort(execution, reach(constraints, []), constraints, meter)?.is_none())
}

/// The nodes that a cycle, or a path between `ends`, can touch. Only a constraint leads backwards.
fn reach<const N: usize>(constraints: &[Constraint], ends: [Id; N]) -> Range<Id> {
    let backward = constraints.iter().filter(|constraint| constraint.later < constraint.earlier);
    let ids = backward.flat_map(|constraint| [constraint.later, constraint.earlier]).chain(ends);
    ids.clone().min().unwrap_or(0)..ids.max().map_or(0, |last| last + 1)
}

/// The cheapest chain between two nodes, with each run of client order as one hop.
pub(super) fn shortest_chain(
    execution: &Execution,
    (from, to): (Id, Id),
    constraints: &[Constraint],
    meter: &mut Meter,
) -> Result<Option<Vec<Hop>>, Stop> {
    let range = reach(constraints, [from, to]);
    meter.charge(16 * range.len() + constraints.len())?;
    meter.reserve(range.len() * CHAIN_BYTES_PER_NODE)?;
    let index = |id: Id| NodeIndex::new((id - range.start) as usize);
    let id = |index: NodeIndex| range.start + index.index() as Id;
    let mut graph = DiGraph::<(), Reason>::with_capacity(range.len(), 2 * range.len());
    for to in range.clone() {
        graph.add_node(());
        let previous = execution.node(to).previous;
        for from in execution.causes(to, range.start) {
            let reason = if from == previous { Reason::ClientOrder } else { Reason::ReadsFrom };
            graph.add_edge(index(from), index(to), reason);
        }
    }
    for hop in constraints.iter().map(|&constraint| Hop::from(constraint)) {
        if range.contains(&hop.from) && range.contains(&hop.to) {
            graph.add_edge(index(hop.from), index(hop.to), hop.reason);
        }
    }

    let found =
        astar(&graph, index(from), |at| at == index(to), |edge| edge.weight().cost(), |_| 0);
    Ok(found.map(|(_, path)| {
        let mut chain = Vec::<Hop>::new();
        for pair in path.windows(2) {
            let reasons = graph.edges_connecting(pair[0], pair[1]).map(|edge| *edge.weight());
            let reason = reasons.min_by_key(|reason| reason.cost()).expect("a path follows edges");
            match chain.last_mut() {
                Some(run) if run.reason == Reason::ClientOrder && reason == run.reason => {
                    run.to = id(pair[1]);
                }
                _ => chain.push(Hop { from: id(pair[0]), to: id(pair[1]), reason }),
            }
        }
        chain
    }))
}
