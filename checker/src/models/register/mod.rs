//! Registers, with or without compare-and-set.

mod blame;
mod shortcut;
mod zones;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::hints::{nil_hint, suggests_independent, type_hint};
use super::nil_reads::is_informative;
use super::refusals::{unknown_operation, wrong_shape};
use crate::linear::{
    Action, Calls, Effect, Facts, Ids, Machine, NONE, Problem, Shortcut, Spec, State,
    TIME_OUT_HINT, verb,
};
use crate::meter::{Meter, Stop};
use crate::{CheckOptions, History, Operation, Outcome, Value};

pub(crate) struct Register<'o> {
    pub has_cas: bool,
    pub options: &'o CheckOptions,
}

/// The value that a valid operation expects, and the one that it leaves.
pub(crate) fn ends(operation: &Operation) -> (Option<&Value>, Option<&Value>) {
    match (operation.f(), operation.input()) {
        ("read", _) => (Some(operation.output()), None),
        ("write", value) => (None, Some(value)),
        (_, pair) => match pair.as_list() {
            Some([from, to]) => (Some(from), Some(to).filter(|&to| to != from)),
            _ => (None, None),
        },
    }
}

/// How many operations are warmed up, and paid for, at a time.
const BATCH: usize = 32;

/// One key's operations lie far apart. A loop that only touches them overlaps the cache misses.
fn warm_up(operations: &[&Operation]) {
    let touch = |each: &&Operation| {
        each.invoke_event() + usize::from(each.input().is_null() == each.output().is_null())
    };
    std::hint::black_box(operations.iter().map(touch).sum::<usize>());
}

fn is_pair(value: &Value) -> bool {
    matches!(value.as_list(), Some([_, _]))
}

impl Spec for Register<'_> {
    fn validate(&self, operation: &Operation) -> Result<(), String> {
        match operation.f() {
            "read" | "write" => Ok(()),
            "cas" if self.has_cas && is_pair(operation.input()) => Ok(()),
            "cas" if self.has_cas => {
                Err(wrong_shape(operation, "[from, to]", operation.input(), is_pair))
            }
            _ if self.has_cas => {
                Err(unknown_operation("cas-register", "read, write and cas", operation))
            }
            _ => Err(unknown_operation("register", "read and write", operation)),
        }
    }

    fn compile<'a>(
        &'a self,
        operations: &'a [&'a Operation],
        meter: &mut Meter,
    ) -> Result<Problem<'a>, Stop> {
        let mut numbers = Numbers::new(operations.len());
        numbers.of(self.options.initial.as_ref().unwrap_or(&Value::Null));
        let mut calls = Calls::default();
        calls.possible.reserve(operations.len());
        for (position, operation) in operations.iter().enumerate() {
            if position % BATCH == 0 {
                meter.charge(4 * BATCH)?;
                warm_up(&operations[position..operations.len().min(position + BATCH)]);
            }
            let (from, to) = ends(operation);
            if operation.f() == "read" && !is_informative(operation.output(), self.options) {
                continue;
            }
            let mut number =
                |value: Option<&'a Value>| value.map_or(NONE, |value| numbers.of(value));
            let action = Action(number(from), number(to));
            calls.add(position, operation, action, effect(action));
        }
        Ok(Problem::new(calls, Values(numbers.values)))
    }

    fn describe(&self, operation: &Operation) -> String {
        match (operation.f(), operation.input().as_list()) {
            ("cas", Some([from, to])) => {
                format!(
                    "{} {} to {}",
                    verb(operation, "change", "changed"),
                    from.brief(),
                    to.brief()
                )
            }
            ("read", _) => format!("read {}", operation.output().brief()),
            _ => format!("{} {}", verb(operation, "write", "wrote"), operation.input().brief()),
        }
    }

    fn hint(
        &self,
        culprit: &Operation,
        operations: &[&Operation],
        history: &History,
    ) -> Option<String> {
        if suggests_independent(self.options, history, self) {
            return Some(
                "Every value is a pair. If these are Jepsen's [key value] pairs, pass --independent."
                    .to_owned(),
            );
        }
        let seen = ends(culprit).0?;
        let nil = nil_hint(self.options, seen).filter(|_| culprit.f() == "read");
        let written = operations.iter().filter_map(|other| ends(other).1);
        let lookalike = type_hint(seen, written.chain(&self.options.initial));
        let last_write = operations.iter().rev().find(|other| {
            Some(other.invoke_event()) < culprit.complete_event()
                && ends(other) == (None, Some(seen))
        });
        let failed = last_write.filter(|write| write.outcome() == Outcome::Fail).map(|write| {
            format!(
                "The write of {} on line {} failed. {TIME_OUT_HINT}",
                seen.brief(),
                write.line()
            )
        });
        lookalike.or(failed).or(nil)
    }
}

/// Integers count as small up to twice the number of operations, and always up to this.
const LEAST_SMALL_INTEGERS: usize = 8;
const MOST_INTEGERS_RESERVED: usize = 4096;

/// Numbers values. Small integers, the usual case, skip the hash table and its cache misses.
struct Numbers<'a> {
    values: Vec<&'a Value>,
    /// An integer's number plus one; 0 if it has none yet.
    small: Vec<u32>,
    integers: FxHashMap<i64, u32>,
    others: FxHashMap<&'a Value, u32>,
}

impl<'a> Numbers<'a> {
    fn new(operation_count: usize) -> Self {
        let small = vec![0; 2 * operation_count + LEAST_SMALL_INTEGERS];
        let integers = FxHashMap::with_capacity_and_hasher(
            operation_count.min(MOST_INTEGERS_RESERVED),
            FxBuildHasher,
        );
        Self { values: Vec::new(), small, integers, others: FxHashMap::default() }
    }

    fn of(&mut self, value: &'a Value) -> u32 {
        let entry = match *value {
            Value::Int(number) if (0..self.small.len() as i64).contains(&number) => {
                &mut self.small[number as usize]
            }
            Value::Int(number) => self.integers.entry(number).or_default(),
            _ => self.others.entry(value).or_default(),
        };
        if *entry == 0 {
            self.values.push(value);
            *entry = self.values.len() as u32;
        }
        *entry - 1
    }
}

/// States and facts are both the numbers of these values.
struct Values<'a>(Vec<&'a Value>);

fn effect(action: Action) -> Effect {
    match action {
        Action(_, NONE) => Effect::ReadOnly,
        Action(NONE, _) => Effect::Overwrite,
        _ => Effect::Conditional,
    }
}

/// A list of this number, or an empty one for `NONE`, made without a branch.
fn listed(number: u32) -> Ids {
    Ids::from_buf_and_len([number; 2], usize::from(number != NONE))
}

impl Machine for Values<'_> {
    fn step(&self, state: State, Action(from, to): Action) -> Option<State> {
        (from == NONE || from == state).then_some(if to == NONE { state } else { to })
    }

    fn effect(&self, action: Action) -> Effect {
        effect(action)
    }

    fn actions_are_state_pairs(&self) -> bool {
        true
    }

    fn facts(&self) -> Option<&dyn Facts> {
        Some(self)
    }

    fn shortcut(&self, problem: &Problem, meter: &mut Meter) -> Result<Shortcut, Stop> {
        shortcut::check(problem, self, meter)
    }
}

impl Facts for Values<'_> {
    fn fact_count(&self) -> usize {
        self.0.len()
    }

    fn holds_initially(&self, fact: u32) -> bool {
        fact == 0
    }

    fn needs(&self, action: Action) -> Ids {
        listed(action.0)
    }

    fn gives(&self, action: Action) -> Ids {
        listed(action.1)
    }

    fn erases(&self, action: Action) -> Ids {
        listed(if action.1 == NONE { NONE } else { 0 })
    }

    fn name(&self, fact: u32) -> String {
        self.0[fact as usize].brief()
    }
}
