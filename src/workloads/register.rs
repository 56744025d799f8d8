//! Reads, writes and compare-and-set on registers.
//!
//! No value is written twice, so every read names its write and the checker needs no search.

use std::collections::{BTreeMap, BTreeSet};

use qcjepsen_checker::{ModelName, Value};

use super::convergence::Convergence;
use super::keys::KeyPool;
use super::rotation::Rotation;
use super::workload::{Milestone, Round, Step, Turn, Workload, WorkloadOptions};
use crate::system::{Answer, Reply, Request};

const HOT_KEYS: u32 = 5;

enum Keys {
    /// `--keys`: these and no others.
    Fixed(KeyPool),
    /// Under `--exclusive-keys`, with those that an operation is using.
    Rotating(Box<Rotation>, Option<BTreeSet<u32>>),
}

impl Keys {
    fn take(&mut self, turn: &mut Turn) -> Option<u32> {
        match self {
            Self::Fixed(pool) => pool.take(turn.rng),
            Self::Rotating(rotation, in_use) => {
                let key = rotation.take(turn);
                let is_free = in_use.as_mut().is_none_or(|in_use| in_use.insert(key));
                if !is_free && turn.reads {
                    rotation.was_read(turn.worker, key, false);
                }
                is_free.then_some(key)
            }
        }
    }

    fn give_back(&mut self, worker: usize, key: u32, request: &Request, reply: &Reply) {
        match self {
            Self::Fixed(pool) => pool.give_back(key),
            Self::Rotating(rotation, in_use) => {
                if let Some(in_use) = in_use {
                    in_use.remove(&key);
                }
                if request.read_only {
                    rotation.was_read(worker, key, matches!(reply, Reply::Ok(_)));
                }
            }
        }
    }
}

#[derive(Default)]
struct Register {
    /// The best guess for a `cas`.
    last_seen: Option<i64>,
    last_acknowledged: Option<i64>,
}

pub(super) struct Registers {
    keys: Keys,
    has_cas: bool,
    models: Vec<ModelName>,
    convergence: Option<Convergence>,
    last_value: i64,
    /// Each key that was used.
    registers: BTreeMap<u32, Register>,
}

impl Registers {
    pub fn new(options: &WorkloadOptions, has_cas: bool) -> Self {
        use ModelName::{CasRegister, Causal, CausalConvergence, CausalMemory, Register};
        let models = match (has_cas, options.is_causal) {
            (true, _) => vec![CasRegister],
            (false, true) => vec![CausalConvergence, Causal, CausalMemory, Register, CasRegister],
            (false, false) => vec![Register, CasRegister, Causal, CausalMemory, CausalConvergence],
        };
        let convergence = match options.model.unwrap_or(models[0]) {
            CausalConvergence => Some(Convergence::SameValue),
            Causal | CausalMemory => Some(Convergence::NoneLeftEmpty),
            _ => None,
        };
        let keys = match options.keys {
            Some(count) => Keys::Fixed(KeyPool::new(options, count)),
            None => Keys::Rotating(
                Box::new(Rotation::new(HOT_KEYS, options.entry_points)),
                options.exclusive_keys.then(BTreeSet::new),
            ),
        };
        Self { keys, has_cas, models, convergence, last_value: 0, registers: BTreeMap::new() }
    }
}

fn key_number(key: &Value) -> Option<u32> {
    u32::try_from(key.as_int()?).ok()
}

impl Workload for Registers {
    fn models(&self) -> Vec<ModelName> {
        self.models.clone()
    }

    fn is_causal(&self) -> bool {
        self.convergence.is_some()
    }

    fn next(&mut self, turn: &mut Turn) -> Option<Request> {
        let key = self.keys.take(turn)?;
        let last_seen = self.registers.entry(key).or_default().last_seen;
        let key = i64::from(key);
        if turn.reads {
            return Some(Request::query("read", key));
        }
        self.last_value += 1;
        let update = match last_seen {
            Some(from) if self.has_cas && turn.rng.bool() => {
                Request::update("cas", key, Value::list([from.into(), self.last_value.into()]))
            }
            _ => Request::update("write", key, self.last_value),
        };
        Some(update.with_answer(Answer::Ignored))
    }

    fn observe(&mut self, worker: usize, request: &Request, reply: &Reply) {
        let Some(key) = key_number(&request.key) else { return };
        self.keys.give_back(worker, key, request, reply);
        let Reply::Ok(result) = reply else { return };
        let register = self.registers.entry(key).or_default();
        if request.read_only {
            register.last_seen = result.as_int();
        } else {
            let written = request.value.as_list().and_then(<[_]>::last).unwrap_or(&request.value);
            register.last_seen = written.as_int();
            register.last_acknowledged = written.as_int();
        }
    }

    fn notice(&mut self, milestone: Milestone) {
        if let Keys::Rotating(rotation, _) = &mut self.keys {
            rotation.notice(milestone);
        }
    }

    fn finish(&mut self, round: &Round) -> Step {
        if round.number == 0 {
            let reads = self.registers.keys().map(|&key| Request::query("read", i64::from(key)));
            return round.ask_each_node(reads);
        }
        let acknowledged =
            |key: &Value| self.registers.get(&key_number(key)?)?.last_acknowledged.map(Value::from);
        self.convergence.map_or(Step::Done, |rule| rule.demand(round, acknowledged))
    }
}
