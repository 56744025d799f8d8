//! A history's reads and writes, sorted by key.

use std::ops::Range;

use super::halves::in_halves;
use super::micro_op::{MicroOp, Verb, initial};
use super::quick::Quick;
use crate::groups::Groups;
use crate::linear::Interner;
use crate::models::{is_informative, not_repeated};
use crate::{CheckOptions, History, InputError, Operation, Outcome, Value};

/// A transaction's place among the history's operations.
pub(super) type Txn = u32;
/// A place in [`Log::accesses`].
pub(super) type AccessId = u32;

pub(super) const NONE: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Datatype {
    Lists,
    Registers,
}

impl Datatype {
    pub fn model(self) -> &'static str {
        match self {
            Self::Lists => "list-append",
            Self::Registers => "rw-register",
        }
    }

    fn written_by(verb: Verb) -> Option<Self> {
        match verb {
            Verb::Read => None,
            Verb::Write => Some(Self::Registers),
            Verb::Append => Some(Self::Lists),
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Access<'h> {
    pub txn: Txn,
    pub key: u32,
    pub is_write: bool,
    pub value: &'h Value,
}

impl Default for Access<'_> {
    fn default() -> Self {
        Self { txn: NONE, key: NONE, is_write: false, value: &Value::Null }
    }
}

impl<'h> Access<'h> {
    /// What a read of a list returned.
    pub fn elements(&self) -> &'h [Value] {
        self.value.as_list().unwrap_or_default()
    }
}

pub(super) struct Log<'h> {
    pub history: &'h History,
    pub datatype: Datatype,
    pub options: &'h CheckOptions,
    /// The key of the operation, and that of the step.
    keys: Interner<(Quick<'h>, Quick<'h>)>,
    /// By key, then by transaction, then in the transaction's order.
    pub accesses: Groups<Access<'h>>,
}

impl<'h> Log<'h> {
    pub fn read(
        history: &'h History,
        datatype: Datatype,
        options: &'h CheckOptions,
    ) -> Result<Self, InputError> {
        let operations = history.operations();
        let [first, second] = in_halves(0..operations.len() as Txn, operations.len(), |txns| {
            let (mut keys, mut accesses) = (Interner::default(), Vec::new());
            for txn in txns {
                let operation = &operations[txn as usize];
                visit_steps(operation, datatype, |step| {
                    let is_write = step.is_write();
                    if is_write || is_informative(step.value, options) {
                        let key = keys.number((Quick(operation.key()), Quick(step.key)));
                        accesses.push(Access { txn, key, is_write, value: step.value });
                    }
                })
                .map_err(|problem| InputError::at(operation.line(), problem))?;
            }
            Ok::<_, InputError>((keys, accesses))
        });
        let ((mut keys, early), (late_keys, mut late)) = (first?, second?);
        let numbers: Vec<_> = late_keys.items().iter().map(|&key| keys.number(key)).collect();
        late.iter_mut().for_each(|access| access.key = numbers[access.key as usize]);
        let by_key = early.iter().chain(&late).map(|access| (access.key, *access));
        let accesses = Groups::new(keys.items().len(), by_key);
        Ok(Self { history, datatype, options, keys, accesses })
    }

    pub fn txn_count(&self) -> usize {
        self.history.operations().len()
    }

    pub fn operation(&self, txn: Txn) -> &'h Operation {
        &self.history.operations()[txn as usize]
    }

    pub fn outcome(&self, txn: Txn) -> Outcome {
        self.operation(txn).outcome()
    }

    pub fn access(&self, id: AccessId) -> Access<'h> {
        self.accesses.items[id as usize]
    }

    pub fn keys(&self) -> Range<u32> {
        0..self.keys.items().len() as u32
    }

    pub fn key_name(&self, key: u32) -> &'h Value {
        self.keys[key].1.0
    }

    pub fn key_of(&self, operation: &'h Operation, step: &MicroOp<'h>) -> Option<u32> {
        self.keys.find(&(Quick(operation.key()), Quick(step.key)))
    }

    pub fn initial(&self, key: u32) -> &'h Value {
        initial(self.options, self.key_name(key))
    }

    /// The accesses to a key, one range for each transaction.
    pub fn visits(&self, key: u32) -> impl Iterator<Item = Range<AccessId>> {
        let mut start = self.accesses.range(key).start;
        self.accesses.of(key).chunk_by(|one, next| one.txn == next.txn).map(move |visit| {
            start += visit.len() as u32;
            start - visit.len() as u32..start
        })
    }
}

/// Visits the writes and, if the transaction succeeded, the reads with their results.
fn visit_steps<'h>(
    operation: &'h Operation,
    datatype: Datatype,
    mut visit: impl FnMut(MicroOp<'h>),
) -> Result<(), String> {
    let misshapen = || wrong_shape(operation, datatype);
    let asked = operation.input().as_list().ok_or_else(misshapen)?;
    let answers = operation.output().as_list();
    if answers.is_some_and(|answers| answers.len() != asked.len()) {
        return Err(not_repeated(operation));
    }
    for (place, text) in asked.iter().enumerate() {
        let step = MicroOp::parse(text).ok_or_else(misshapen)?;
        let answer = answers.map(|answers| &answers[place]);
        if let Some(written) = Datatype::written_by(step.verb) {
            if written != datatype {
                let (model, other) = (datatype.model(), written.model());
                return Err(format!("{model} has no step {}; try --model {other}", text.brief()));
            }
            let is_repeated = |answer| {
                MicroOp::parse(answer).is_some_and(|again| {
                    (again.verb, Quick(again.key), Quick(again.value))
                        == (step.verb, Quick(step.key), Quick(step.value))
                })
            };
            if !answer.is_none_or(is_repeated) {
                return Err(not_repeated(operation));
            }
            visit(step);
        } else if operation.outcome() == Outcome::Ok {
            let read = answer.and_then(MicroOp::parse);
            let read = read.filter(|read| !read.is_write() && Quick(read.key) == Quick(step.key));
            let read = read.ok_or_else(|| not_repeated(operation))?;
            if datatype == Datatype::Lists && !matches!(read.value, Value::List(_) | Value::Null) {
                return Err(format!(
                    "a read of key {} must return a list or null, not {}; for single values try \
                     --model rw-register",
                    read.key.brief(),
                    read.value.brief()
                ));
            }
            visit(read);
        }
    }
    Ok(())
}

#[cold]
fn wrong_shape(operation: &Operation, datatype: Datatype) -> String {
    let write = if datatype == Datatype::Lists { "append" } else { "w" };
    let shape = format!("a list of [\"r\" or \"{write}\", key, value]");
    let is_step = |step: &Value| MicroOp::parse(step).is_some();
    let fits = |value: &Value| value.as_list().is_some_and(|steps| steps.iter().all(is_step));
    crate::models::wrong_shape(operation, &shape, operation.input(), fits)
}
