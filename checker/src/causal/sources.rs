//! Finds, by its value, the write that each read saw.

use std::collections::BTreeMap;
use std::hash::BuildHasher;

use hashbrown::hash_table::{Entry, HashTable};
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::meter::{Meter, Stop};
use crate::phrases::on_key;
use crate::{CheckOptions, InputError, ModelName, NilReads, Operation, Outcome, Value};

/// An estimate for an operation's role, its key's number, and its share of the hash tables.
const BYTES_PER_OPERATION: usize = 24;

/// What an operation contributes to the causal order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    /// It failed, timed out unseen, or read a value with no source or several. Leaving a read out
    /// can hide a violation but never make one.
    Ignored,
    Write,
    /// Names the write by its place among the operations.
    Read(u32),
    InitialRead,
}

pub(super) struct ReadSources {
    pub roles: Vec<Role>,
    /// Each operation's key, numbered from 0.
    pub keys: Vec<u32>,
    pub key_count: usize,
    /// Reads of a value that no write can have given.
    pub unwritten: Vec<usize>,
    /// Set when a value does not name one write.
    pub doubt: Option<String>,
}

/// The writes that give a key the same value as an earlier write, or as its start.
#[derive(Default)]
struct Repeats {
    later: Vec<u32>,
    was_read: bool,
}

pub(super) fn is_write(operation: &Operation) -> bool {
    operation.f() == "write"
}

pub(super) fn initial_value(options: &CheckOptions) -> &Value {
    options.initial.as_ref().unwrap_or(&Value::Null)
}

pub(super) fn validate(operations: &[Operation], model: ModelName) -> Result<(), InputError> {
    match operations.iter().find(|operation| !matches!(operation.f(), "read" | "write")) {
        None => Ok(()),
        Some(operation) => Err(InputError::at(
            operation.line(),
            format!(
                "the model {} knows \"read\" and \"write\", but not {}",
                model.name(),
                Value::from(operation.f()).brief()
            ),
        )),
    }
}

impl ReadSources {
    pub fn find(
        operations: &[Operation],
        options: &CheckOptions,
        meter: &mut Meter,
    ) -> Result<Self, Stop> {
        let initial = initial_value(options);
        meter.reserve(operations.len() * BYTES_PER_OPERATION)?;
        let mut roles = vec![Role::Ignored; operations.len()];
        let mut keys = Vec::with_capacity(operations.len());
        let mut key_numbers = FxHashMap::<&Value, u32>::default();
        // Holds only places, to stay small enough for the processor's cache.
        let mut first_writes = HashTable::<u32>::with_capacity(operations.len() / 2);
        let written = |&place: &u32| {
            let write = &operations[place as usize];
            (write.key(), write.input())
        };
        let hash = |pair: (&Value, &Value)| FxBuildHasher.hash_one(pair);
        let mut repeats = BTreeMap::<u32, Repeats>::new();

        for (place, operation) in (0..).zip(operations) {
            meter.charge(8)?;
            let unused = key_numbers.len() as u32;
            keys.push(*key_numbers.entry(operation.key()).or_insert(unused));
            if !is_write(operation) || operation.outcome() == Outcome::Fail {
                continue;
            }
            if operation.outcome() == Outcome::Ok {
                roles[place as usize] = Role::Write;
            }
            let pair = written(&place);
            let rehash = |other: &u32| hash(written(other));
            match first_writes.entry(hash(pair), |other| written(other) == pair, rehash) {
                Entry::Vacant(entry) => drop(entry.insert(place)),
                Entry::Occupied(first) => {
                    repeats.entry(*first.get()).or_default().later.push(place);
                }
            }
        }

        let mut unwritten = Vec::new();
        for (place, operation) in operations.iter().enumerate() {
            meter.charge(8)?;
            let value = operation.output();
            let says_nothing = value.is_null() && options.nil_reads == NilReads::Any;
            if is_write(operation) || operation.outcome() != Outcome::Ok || says_nothing {
                continue;
            }
            let pair = (operation.key(), value);
            match first_writes.find(hash(pair), |write| written(write) == pair) {
                None if value == initial => roles[place] = Role::InitialRead,
                None => unwritten.push(place),
                Some(write) if value == initial || repeats.contains_key(write) => {
                    repeats.entry(*write).or_default().was_read = true;
                }
                Some(&write) => {
                    roles[place] = Role::Read(write);
                    roles[write as usize] = Role::Write;
                }
            }
        }
        let doubt = repeats.iter().find_map(|(&first, repeats)| repeats.doubt(first, operations));
        Ok(Self { roles, keys, key_count: key_numbers.len(), unwritten, doubt })
    }
}

impl Repeats {
    fn doubt(&self, first: u32, operations: &[Operation]) -> Option<String> {
        let mut counted = std::iter::once(&first)
            .chain(&self.later)
            .map(|&place| &operations[place as usize])
            .filter(|write| self.was_read || write.outcome() == Outcome::Ok);
        let write = counted.next()?;
        let place =
            |write: &Operation| format!("event {} (line {})", write.invoke_event(), write.line());
        let (value, key) = (write.input().brief(), on_key(" to", write.key()));
        let fact = match counted.next() {
            Some(again) => {
                format!("{value} is written{key} twice, at {} and {}", place(write), place(again))
            }
            None if self.was_read => {
                format!("the initial value {value} is written{key} at {}", place(write))
            }
            None => return None,
        };
        Some(format!("{fact}; the causal models need each value to name one write"))
    }
}
