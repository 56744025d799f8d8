//! Turns what a search found into chains of steps that a reader can follow.

use std::cmp::Reverse;

use rustc_hash::FxHashSet;

use super::bisect::shortest_failing;
use super::execution::{Constraint, Execution, INITIAL, Id};
use super::graph::{self, Hop, Reason};
use crate::AnomalyKind;
use crate::meter::{Meter, Stop};

/// Constraints that no order can meet.
pub(super) enum Evidence {
    /// Reads of the future that close a cycle.
    CausalCycle(Vec<Constraint>),
    /// Each alone contradicts the causal order.
    Overwritten(Vec<Constraint>),
    /// From the reads of all clients.
    NoCommonOrder(Vec<Constraint>),
    /// Each list is from the reads of one client.
    NoClientOrder(Vec<Vec<Constraint>>),
}

/// A constraint, and the chain by which its read had seen its `earlier` write.
pub(super) struct Deduction {
    pub constraint: Constraint,
    pub seen: Vec<Hop>,
}

pub(super) struct Proof {
    pub kind: AnomalyKind,
    /// The constraint that cannot be met.
    pub closing: Constraint,
    /// Leads from its `later` to its `earlier`. Empty when `later` is the initial value.
    pub opposite: Vec<Hop>,
    /// The grounds for every constraint that the proof uses, each after those that it rests on.
    pub deductions: Vec<Deduction>,
}

impl Evidence {
    /// Hands over up to `wanted` proofs, earliest first.
    pub fn prove(
        self,
        execution: &Execution,
        wanted: usize,
        meter: &mut Meter,
        accept: &mut dyn FnMut(Proof, &mut Meter) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        let (kind, mut lists) = match self {
            Self::CausalCycle(list) => (AnomalyKind::CyclicCo, vec![list]),
            Self::NoCommonOrder(list) => (AnomalyKind::CyclicCf, vec![list]),
            Self::NoClientOrder(lists) => (AnomalyKind::CyclicHb, lists),
            Self::Overwritten(list) => {
                (AnomalyKind::WriteCoRead, list.into_iter().map(|one| vec![one]).collect())
            }
        };
        let is_one_client = kind == AnomalyKind::CyclicHb;
        let mut proved = 0;
        for list in &mut lists {
            // A client's constraint may rest on those of its later reads, and is well founded as
            // long as these do not yet contradict each other.
            if is_one_client {
                list.sort_by_key(|constraint| Reverse(constraint.read));
            } else {
                list.sort_unstable();
            }
            let mut rest = list.as_slice();
            while proved < wanted {
                let contradicts = |length| graph::contradicts(execution, &rest[..length], meter);
                let Some(length) = shortest_failing(rest.len(), contradicts)? else { break };
                let proof =
                    Proof::new(execution, kind, rest[length - 1], &rest[..length - 1], meter)?;
                accept(proof, meter)?;
                proved += 1;
                rest = if is_one_client { &[] } else { &rest[length..] };
            }
        }
        Ok(())
    }
}

/// For what only a fault of the checker can cause: `unknown` is then the honest verdict.
pub(super) fn unproved() -> Stop {
    Stop::Limit(
        "the checker suspects a violation but cannot prove it; please report this history".into(),
    )
}

impl Proof {
    fn new(
        execution: &Execution,
        kind: AnomalyKind,
        closing: Constraint,
        known: &[Constraint],
        meter: &mut Meter,
    ) -> Result<Self, Stop> {
        let mut chain = |ends, constraints: &[Constraint]| {
            graph::shortest_chain(execution, ends, constraints, meter)?.ok_or_else(unproved)
        };
        let is_one_client = kind == AnomalyKind::CyclicHb;
        let (kind, opposite) = match closing.later {
            INITIAL if is_one_client => (AnomalyKind::WriteHbInitRead, Vec::new()),
            INITIAL => (AnomalyKind::WriteCoInitRead, Vec::new()),
            later => (kind, chain((later, closing.earlier), known)?),
        };

        let mut deductions = Vec::new();
        let mut grounded = FxHashSet::default();
        let mut open = opposite.clone();
        open.push(closing.into());
        while let Some(hop) = open.pop() {
            let Reason::Forced(read) = hop.reason else { continue };
            if grounded.insert((hop.from, read)) {
                let usable = if is_one_client {
                    known.partition_point(|other| other.read > read)
                } else {
                    0
                };
                let seen = chain((hop.from, read), &known[..usable])?;
                open.extend(&seen);
                let constraint = Constraint { read, earlier: hop.from, later: hop.to };
                deductions.push(Deduction { constraint, seen });
            }
        }
        deductions.sort_by_key(|deduction| deduction.constraint);
        if is_one_client {
            deductions.reverse();
        }
        Ok(Self { kind, closing, opposite, deductions })
    }

    /// Every hop of the proof, some more than once.
    pub fn hops(&self) -> impl Iterator<Item = Hop> {
        let grounds = self.deductions.iter().flat_map(|deduction| &deduction.seen);
        self.opposite.iter().chain(grounds).copied().chain([self.closing.into()])
    }

    /// The nodes of the proof and the writes that its reads saw, ascending.
    pub fn nodes(&self, execution: &Execution) -> Vec<Id> {
        let mut nodes: Vec<_> = (self.hops().flat_map(|hop| [hop.from, hop.to]))
            .filter(|&id| id != INITIAL)
            .flat_map(|id| [id, execution.node(id).source])
            .filter(|&id| id < INITIAL)
            .collect();
        nodes.sort_unstable();
        nodes.dedup();
        nodes
    }
}
