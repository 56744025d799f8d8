//! Refutes a history by an excerpt from around the point where the search is stuck.
//!
//! A narrow beam cannot refute, and a full one may cost too much over a long history. An excerpt
//! that keeps its [closure](Sources::closure) is linearizable if the whole is, and is far smaller.

use super::call::{Action, Call, Refutation};
use super::facts::Facts;
use super::problem::Machine;
use super::sources::Sources;
use super::sweep::{self, Beam, Pooling};
use crate::meter::{Meter, Stop};

/// Ways to count timed-out calls, from the most lenient to the exact one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Counting {
    /// Each may take effect any number of times.
    None,
    /// Those that give what the obstacle needs share one count; the rest have none.
    Suppliers,
    /// Those that give the same fact share a count.
    ByResult,
    Exact,
}

impl Counting {
    pub fn pooling(self, facts: &dyn Facts, obstacle: Action) -> impl Fn(Action) -> Option<Action> {
        let needed = facts.needs(obstacle);
        move |action| match self {
            Self::None => None,
            Self::Suppliers => {
                facts.gives(action).iter().any(|fact| needed.contains(fact)).then(Action::default)
            }
            Self::ByResult => facts.gives(action).first().map(|&fact| Action(fact, 0)),
            Self::Exact => Some(action),
        }
    }
}

#[derive(Clone, Copy)]
enum Scope {
    /// The calls that need what the obstacle needs, and one before each that shows something else.
    Rivals,
    Everything,
}

/// Cheapest first.
const ATTEMPTS: [(Scope, Counting); 6] = [
    (Scope::Rivals, Counting::Suppliers),
    (Scope::Rivals, Counting::Exact),
    (Scope::Everything, Counting::None),
    (Scope::Everything, Counting::Suppliers),
    (Scope::Everything, Counting::ByResult),
    (Scope::Everything, Counting::Exact),
];

/// How far back from a rival to look for a call that shows something else.
const LOOK_BACK: usize = 64;
/// Each excerpt reaches this many times further from the obstacle than the one before.
const EXCERPT_GROWTH: usize = 4;

/// Where the search is stuck.
pub(super) struct Site<'a> {
    pub calls: &'a [Call],
    pub machine: &'a dyn Machine,
    pub sources: &'a Sources<'a>,
    /// The definite calls by completion, and the position of the one that cannot be placed.
    pub order: &'a [u32],
    pub obstacle: usize,
}

#[derive(Default)]
pub(super) struct Excerpts {
    obstacle: usize,
    /// For each attempt, how many ever larger excerpts have failed to refute.
    tried: [u32; ATTEMPTS.len()],
}

impl Excerpts {
    /// Gives each attempt the allowance.
    pub fn refute(
        &mut self,
        site: &Site,
        allowance: u64,
        meter: &mut Meter,
    ) -> Result<Option<Refutation>, Stop> {
        if self.obstacle != site.obstacle {
            *self = Self { obstacle: site.obstacle, ..Self::default() };
        }
        for ((scope, counting), tried) in ATTEMPTS.into_iter().zip(&mut self.tried) {
            if counting != Counting::Exact && !site.sources.has_timed_out() {
                continue;
            }
            let attempt = |meter: &mut Meter| site.widen(scope, counting, tried, meter);
            if let Some(refutation) = meter.within(allowance, attempt)?.flatten() {
                return Ok(Some(refutation));
            }
        }
        Ok(None)
    }
}

impl Site<'_> {
    fn call_at(&self, position: usize) -> &Call {
        &self.calls[self.order[position] as usize]
    }

    fn widen(
        &self,
        scope: Scope,
        counting: Counting,
        tried: &mut u32,
        meter: &mut Meter,
    ) -> Result<Option<Refutation>, Stop> {
        let obstacle = self.call_at(self.obstacle).action;
        let pooling: Pooling = &counting.pooling(self.sources.facts, obstacle);
        loop {
            let ahead = EXCERPT_GROWTH.pow(*tried);
            let behind = EXCERPT_GROWTH * ahead;
            let last_held_everything = ahead / EXCERPT_GROWTH > self.order.len();
            if last_held_everything {
                return Ok(None);
            }
            let start = self.obstacle.saturating_sub(behind);
            let end = self.order.len().min(self.obstacle + ahead);
            let roots = match scope {
                Scope::Rivals => &self.rivals(start..end, meter)?,
                Scope::Everything => &self.order[start..end],
            };
            let closure = self.sources.closure(roots, meter)?;
            let excerpt: Vec<_> = closure.iter().map(|&call| self.calls[call as usize]).collect();
            let mut sweep = sweep::start(&excerpt, self.machine, pooling, meter)?;
            if !sweep.advance(usize::MAX, Beam::FULL, meter)? {
                let stuck = &sweep.order()[..=sweep.position()];
                return Ok(Some(stuck.iter().map(|&call| closure[call as usize]).collect()));
            }
            *tried += 1;
        }
    }

    fn rivals(
        &self,
        positions: impl Iterator<Item = usize>,
        meter: &mut Meter,
    ) -> Result<Vec<u32>, Stop> {
        let facts = self.sources.facts;
        let wanted = facts.needs(self.call_at(self.obstacle).action);
        let mut roots = Vec::new();
        for position in positions {
            let rival = self.call_at(position);
            let needs = facts.needs(rival.action);
            meter.charge(2 + needs.len() * wanted.len() / 8)?;
            let Some(&fact) = needs.iter().find(|fact| wanted.contains(fact)) else { continue };
            let contradicts = |call: &Call| {
                let given = facts.gives(call.action);
                let shown = if given.is_empty() { facts.needs(call.action) } else { given };
                shown.iter().any(|&other| other != fact && facts.cell(other) == facts.cell(fact))
            };
            let done =
                self.order.partition_point(|&call| self.calls[call as usize].precedes(rival));
            let earlier = self.order[done.saturating_sub(LOOK_BACK)..done].iter().copied();
            meter.charge(LOOK_BACK * needs.len())?;
            roots.extend(earlier.filter(|&call| contradicts(&self.calls[call as usize])).max());
            roots.push(self.order[position]);
        }
        Ok(roots)
    }
}
