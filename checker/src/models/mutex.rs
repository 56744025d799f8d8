//! A lock that anyone may release, as in Knossos.

use std::ops::Range;

use super::hints::suggests_independent;
use super::refusals::unknown_operation;
use crate::linear::{Action, Call, Calls, Effect, Machine, Problem, Spec, State, Time, verb};
use crate::meter::{Meter, Stop};
use crate::{CheckOptions, History, InputError, Operation, Value};

/// How many of the latest detours are searched for one that began at the same balance.
const DETOURS_SEARCHED: usize = 64;

pub(crate) struct Mutex<'o> {
    options: &'o CheckOptions,
    starts_held: bool,
}

impl<'o> Mutex<'o> {
    pub fn new(options: &'o CheckOptions) -> Result<Self, InputError> {
        match options.initial {
            None | Some(Value::Null) => Ok(Self { options, starts_held: false }),
            Some(Value::Bool(starts_held)) => Ok(Self { options, starts_held }),
            Some(_) => Err(InputError::new("--initial for a mutex is true (held) or false (free)")),
        }
    }
}

impl Spec for Mutex<'_> {
    fn validate(&self, operation: &Operation) -> Result<(), String> {
        match operation.f() {
            "acquire" | "release" => Ok(()),
            _ => Err(unknown_operation("mutex", "acquire and release", operation)),
        }
    }

    fn compile<'a>(
        &'a self,
        operations: &'a [&'a Operation],
        meter: &mut Meter,
    ) -> Result<Problem<'a>, Stop> {
        let mut calls = Calls::default();
        for (position, operation) in operations.iter().enumerate() {
            meter.charge(2)?;
            let from = State::from((operation.f() == "release") != self.starts_held);
            calls.add(position, operation, Action(from, 1 - from), Effect::Conditional);
        }
        Ok(Problem::new(calls, Toggle))
    }

    fn describe(&self, operation: &Operation) -> String {
        verb(operation, operation.f(), &format!("{}d", operation.f())) + " the lock"
    }

    fn hint(&self, culprit: &Operation, _: &[&Operation], history: &History) -> Option<String> {
        let hint = if suggests_independent(self.options, history, self) {
            "Every value is a pair. If each names a lock of its own, pass --independent."
        } else if culprit.f() == "acquire" {
            "The lock was acquired while it was held."
        } else {
            "The lock was released while it was free."
        };
        Some(hint.to_owned())
    }
}

/// Two states; each action leads from one to the other.
struct Toggle;

impl Machine for Toggle {
    fn step(&self, state: State, Action(from, to): Action) -> Option<State> {
        (state == from).then_some(to)
    }

    fn effect(&self, _action: Action) -> Effect {
        Effect::Conditional
    }

    /// Spans between quiet moments in which acquisitions and releases balance. If one changes the
    /// state all the same, a timed-out call did that, and can do it alone.
    fn detours(&self, calls: &[Call], before: Time) -> Vec<Range<Time>> {
        let mut detours: Vec<(i64, Range<Time>)> = Vec::new();
        let mut busy_until = 0;
        let mut balance = 0;
        for call in calls.iter().filter(|call| call.is_definite() && call.invoke <= before) {
            if busy_until < call.invoke {
                // One that began at this balance swallows all since.
                let mut latest = detours.iter().rev().take(DETOURS_SEARCHED);
                let same = latest.position(|&(balance_then, _)| balance_then == balance);
                let swallowed = detours.len() - same.map_or(0, |same| same + 1);
                let start =
                    detours.drain(swallowed..).next().map_or(busy_until, |(_, span)| span.start);
                detours.push((balance, start..busy_until));
            }
            balance += i64::from(call.action.1) - i64::from(call.action.0);
            busy_until = busy_until.max(call.complete);
        }
        detours.into_iter().map(|(_, span)| span).filter(|span| !span.is_empty()).collect()
    }
}
