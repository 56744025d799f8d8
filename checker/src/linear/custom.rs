//! Drives a [`Model`] by numbering its states and actions.

use std::cell::RefCell;

use super::call::{Action, Calls, State};
use super::interner::Interner;
use super::model::{Effect, Model};
use super::problem::{Machine, Problem, Spec};
use crate::meter::{Meter, Stop};
use crate::{Operation, Outcome};

pub(super) struct Custom<'m, M>(pub &'m M);

impl<M: Model> Spec for Custom<'_, M> {
    fn validate(&self, operation: &Operation) -> Result<(), String> {
        self.0.action(operation).map(drop)
    }

    fn compile<'a>(
        &'a self,
        operations: &'a [&'a Operation],
        meter: &mut Meter,
    ) -> Result<Problem<'a>, Stop> {
        let model = self.0;
        let (mut calls, mut actions) = (Calls::default(), Interner::default());
        for (position, operation) in operations.iter().enumerate() {
            meter.charge(8)?;
            let outcome = match operation.outcome() {
                Outcome::Fail if model.is_refusal(operation) => Outcome::Ok,
                Outcome::Fail => continue,
                other => other,
            };
            let action = model.action(operation).map_err(Stop::Limit)?;
            let effect = model.effect(&action);
            calls.add_as(outcome, position, operation, Action(actions.number(action), 0), effect);
        }
        let mut states = Interner::default();
        states.number(model.initial());
        Ok(Problem::new(calls, Numbered { model, actions, states: states.into() }))
    }

    fn describe(&self, operation: &Operation) -> String {
        self.0.describe(operation)
    }
}

struct Numbered<'m, M: Model> {
    model: &'m M,
    actions: Interner<M::Action>,
    states: RefCell<Interner<M::State>>,
}

impl<M: Model> Machine for Numbered<'_, M> {
    fn step(&self, state: State, action: Action) -> Option<State> {
        let mut states = self.states.borrow_mut();
        let next = self.model.step(&states[state], &self.actions[action.0])?;
        Some(if next == states[state] { state } else { states.number(next) })
    }

    fn effect(&self, action: Action) -> Effect {
        self.model.effect(&self.actions[action.0])
    }

    fn growth_bytes(&self) -> usize {
        self.states.borrow().growth_bytes()
    }
}
