//! Decides a register without a search when every value that is seen was written once.
//!
//! After Gibbons and Korach, "Testing Shared Memories". A write, the compare-and-sets that build on
//! it and the reads of their values form a chain, which nothing else can interrupt. The history is
//! linearizable unless a chain is out of order, or two chains must each come before the other.
//!
//! Where a value was written more than once, who saw it is ignored. That can only hide
//! violations, so those found still stand.

use crate::linear::{Call, Facts, NONE, Problem, Time};

/// The search for a time among the chains starts this far from the end, and widens by this factor.
const FIRST_SPAN: usize = 8;
const SPAN_GROWTH: usize = 4;

/// What is wrong with the call that has just completed. Fields are positions of calls or chains.
pub(super) enum Flaw {
    /// It is, or builds on, a call that saw a value whose write had not begun.
    Unwritten { needer: u32 },
    /// It builds on compare-and-sets that build on each other.
    Circle { member: u32 },
    /// It is, or builds on, the second of two compare-and-sets that replaced one version.
    Fork { first: u32, second: u32 },
    /// It read a version that a compare-and-set had replaced.
    Superseded { successor: u32 },
    /// With `member`, its chain must come both before and after the `other`.
    Interrupted { chain: u32, member: u32, other: u32 },
}

/// As a value's writer: there is more than one.
const SEVERAL: u32 = NONE - 1;
/// As a version's chain: the chain is being traced, or has a flaw.
const BROKEN: u32 = NONE - 1;

/// The value that one call wrote, or the initial one.
#[derive(Clone, Copy)]
pub(super) struct Version {
    /// `NONE` until the version is known to have existed.
    pub chain: u32,
    /// The call whose completion made that known.
    pub witness: u32,
    /// The compare-and-set that replaced it.
    pub successor: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Chain {
    /// The call that completes first, and when; `NONE` and 0 for the initial chain.
    pub first: u32,
    first_completion: Time,
    /// The call that is invoked last, and when.
    pub last: u32,
    last_invocation: Time,
}

/// Finds, among the first so many chains, the two that are invoked last. A Fenwick tree.
struct Latest(Vec<[(Time, u32); 2]>);

impl Latest {
    fn raise(&mut self, chain: u32, invocation: Time) {
        let mut node = chain as usize;
        while let Some([best, second]) = self.0.get_mut(node) {
            if best.1 == chain {
                best.0 = invocation;
            } else if invocation > best.0 {
                *second = std::mem::replace(best, (invocation, chain));
            } else if invocation > second.0 {
                *second = (invocation, chain);
            } else {
                break;
            }
            node |= node + 1;
        }
    }

    fn among(&self, mut chain_count: usize, except: u32) -> (Time, u32) {
        let mut latest = (0, NONE);
        while chain_count > 0 {
            let [best, second] = self.0[chain_count - 1];
            latest = latest.max(if best.1 == except { second } else { best });
            chain_count &= chain_count - 1;
        }
        latest
    }
}

pub(super) struct Zones<'a> {
    pub problem: &'a Problem<'a>,
    pub facts: &'a dyn Facts,
    pub order: &'a [u32],
    /// Per value: the version, `NONE` or `SEVERAL`.
    writers: Vec<u32>,
    /// Per call, and last the initial one.
    pub versions: Vec<Version>,
    /// In the order of their first completions.
    pub chains: Vec<Chain>,
    latest: Latest,
    path: Vec<u32>,
    /// False once a call has gone unjudged.
    pub saw_everything: bool,
}

impl<'a> Zones<'a> {
    /// `order` holds the definite calls by completion.
    pub fn new(problem: &'a Problem<'a>, facts: &'a dyn Facts, order: &'a [u32]) -> Self {
        let initial = problem.calls.len();
        let mut writers = vec![NONE; facts.fact_count()];
        writers[0] = initial as u32;
        let mut write_count = 0;
        for (index, call) in (0..).zip(&problem.calls) {
            if let Some(writer) = writers.get_mut(call.action.1 as usize) {
                *writer = if *writer == NONE { index } else { SEVERAL };
                write_count += 1;
            }
        }
        let mut zones = Self {
            problem,
            facts,
            order,
            writers,
            versions: vec![Version { chain: NONE, witness: NONE, successor: NONE }; initial + 1],
            chains: vec![Chain {
                first: NONE,
                first_completion: 0,
                last: NONE,
                last_invocation: 0,
            }],
            latest: Latest(vec![[(0, NONE); 2]; write_count + 1]),
            path: Vec::new(),
            saw_everything: true,
        };
        zones.versions[initial].chain = 0;
        zones
    }

    /// The only call that wrote the value; `None` for the initial value too.
    pub fn writer(&self, value: u32) -> Option<Call> {
        self.problem.calls.get(*self.writers.get(value as usize)? as usize).copied()
    }

    /// The version that a call wrote or, if it is a read, saw.
    pub fn version_of(&self, index: u32) -> u32 {
        let action = self.problem.call(index).action;
        if action.1 == NONE { self.writers[action.0 as usize] } else { index }
    }

    /// Takes in the next call of `order`.
    #[inline]
    pub fn complete(&mut self, index: u32) -> Result<(), Flaw> {
        let call = self.problem.call(index);
        let version = match self.version_of(index) {
            NONE => return Err(Flaw::Unwritten { needer: index }),
            SEVERAL => {
                self.saw_everything = false;
                return Ok(());
            }
            version => version,
        };
        let Version { chain, successor, .. } = self.versions[version as usize];
        match chain {
            BROKEN => {
                self.saw_everything = false;
                Ok(())
            }
            NONE => self.trace(version, index),
            _ if version == index => Ok(()),
            _ => match self.versions.get(successor as usize) {
                Some(next) if self.problem.call(next.witness).precedes(&call) => {
                    Err(Flaw::Superseded { successor })
                }
                _ => self.extend(chain, index),
            },
        }
    }

    /// Adds a version, and those it builds on, to a chain: `witness` has shown that they existed.
    #[inline]
    fn trace(&mut self, version: u32, witness: u32) -> Result<(), Flaw> {
        let now = self.problem.call(witness).complete;
        let (mut current, mut needer) = (version, witness);
        self.path.clear();
        let base = loop {
            let call = self.problem.call(current);
            if call.invoke > now {
                return Err(Flaw::Unwritten { needer });
            }
            self.versions[current as usize].chain = BROKEN;
            self.path.push(current);
            needer = current;
            current = match self.writers.get(call.action.0 as usize).copied() {
                None => break None,
                Some(NONE) => return Err(Flaw::Unwritten { needer }),
                Some(SEVERAL) => {
                    self.saw_everything = false;
                    break None;
                }
                Some(previous) => previous,
            };
            match self.versions[current as usize] {
                Version { chain: NONE, .. } => {}
                Version { chain: BROKEN, .. } if self.path.contains(&current) => {
                    return Err(Flaw::Circle { member: needer });
                }
                Version { chain: BROKEN, .. } => {
                    self.saw_everything = false;
                    return Ok(());
                }
                Version { successor: NONE, .. } => break Some(current),
                Version { successor, .. } => {
                    return Err(Flaw::Fork { first: successor, second: needer });
                }
            }
        };
        let chain = match base {
            Some(base) => {
                self.versions[base as usize].successor = needer;
                self.versions[base as usize].chain
            }
            None => {
                let chain =
                    Chain { first: witness, first_completion: now, last: NONE, last_invocation: 0 };
                self.chains.push(chain);
                self.chains.len() as u32 - 1
            }
        };
        let (mut successor, mut last) = (NONE, witness);
        for &member in &self.path {
            self.versions[member as usize] = Version { chain, witness, successor };
            successor = member;
            last = last.max(member);
        }
        self.extend(chain, last)
    }

    /// Stretches a chain to the invocation of one of its calls.
    #[inline(always)]
    fn extend(&mut self, chain: u32, member: u32) -> Result<(), Flaw> {
        let invocation = self.problem.call(member).invoke;
        let Chain { first_completion, last_invocation, .. } = self.chains[chain as usize];
        if invocation <= last_invocation {
            return Ok(());
        }
        let (other_invocation, other) =
            self.latest.among(self.chains_begun_before(invocation), chain);
        if other_invocation > first_completion {
            return Err(Flaw::Interrupted { chain, member, other });
        }
        self.latest.raise(chain, invocation);
        let chain = &mut self.chains[chain as usize];
        chain.last = member;
        chain.last_invocation = invocation;
        Ok(())
    }

    /// Gallops back from the end, since the time is nearly always recent.
    fn chains_begun_before(&self, time: Time) -> usize {
        let mut span = FIRST_SPAN;
        while span < self.chains.len()
            && self.chains[self.chains.len() - span].first_completion > time
        {
            span *= SPAN_GROWTH;
        }
        let start = self.chains.len().saturating_sub(span);
        start + self.chains[start..].partition_point(|chain| chain.first_completion < time)
    }
}
