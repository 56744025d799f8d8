//! Strings with get, put and append, as in Porcupine.
//!
//! Concurrent appends make a different string in every order. But a string that no get's answer
//! starts with can only be overwritten, so all of those are one state.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

use super::hints::nil_hint;
use super::nil_reads::is_informative;
use super::refusals::{unknown_operation, wrong_shape};
use crate::linear::{
    Action, Calls, Effect, Facts, Finding, Findings, Ids, Interner, Machine, Problem, READ_BY,
    Shortcut, Spec, State, verb,
};
use crate::meter::{Meter, Stop};
use crate::{AnomalyKind, CheckOptions, History, InputError, Operation, Outcome, Value};

// An action is one of these, and the number of an answer or a piece.
const GET: u32 = 0;
const PUT: u32 = 1;
const APPEND: u32 = 2;

pub(crate) struct Kv<'o> {
    options: &'o CheckOptions,
    initial: &'o [u8],
}

impl<'o> Kv<'o> {
    pub fn new(options: &'o CheckOptions) -> Result<Self, InputError> {
        match &options.initial {
            Some(initial) if initial.as_text().is_none() && !initial.is_null() => {
                Err(InputError::new("--initial for kv is a JSON string, such as '\"abc\"'"))
            }
            initial => Ok(Self { options, initial: initial.as_ref().map_or(&[], bytes) }),
        }
    }
}

fn bytes(value: &Value) -> &[u8] {
    value.as_text().unwrap_or_default().as_bytes()
}

impl Spec for Kv<'_> {
    fn validate(&self, operation: &Operation) -> Result<(), String> {
        let is_text = |value: &Value| matches!(value, Value::Text(_));
        let value = match operation.f() {
            "get" if operation.output().is_null() => return Ok(()),
            "get" => operation.output(),
            "put" | "append" => operation.input(),
            _ => return Err(unknown_operation("kv", "get, put and append", operation)),
        };
        let fits = |value: &Value| is_text(value) || value.is_null();
        if is_text(value) { Ok(()) } else { Err(wrong_shape(operation, "a string", value, fits)) }
    }

    fn compile<'a>(
        &'a self,
        operations: &'a [&'a Operation],
        meter: &mut Meter,
    ) -> Result<Problem<'a>, Stop> {
        let answer = |operation: &'a Operation| {
            let is_answer = operation.f() == "get" && operation.outcome() == Outcome::Ok;
            (is_answer && is_informative(operation.output(), self.options))
                .then(|| bytes(operation.output()))
        };
        let mut answers = BTreeMap::new();
        for text in operations.iter().filter_map(|operation| answer(operation)) {
            meter.charge(16 + text.len() / 16)?;
            answers.insert(text, 0);
        }
        answers.values_mut().zip(0..).for_each(|(number, rank)| *number = rank);
        let answers_in_order = answers.keys().copied().collect();
        let mut strings =
            Strings { answers: answers_in_order, initial: self.initial, ..Strings::default() };
        let mut calls = Calls::default();
        for (position, operation) in operations.iter().enumerate() {
            meter.charge(16 + bytes(operation.output()).len() / 16)?;
            let action = match (operation.f(), answer(operation)) {
                (_, Some(text)) => Action(GET, answers[text]),
                ("put", _) => strings.add_piece(PUT, operation),
                ("append", _) => strings.add_piece(APPEND, operation),
                _ => continue,
            };
            calls.add(position, operation, action, strings.effect(action));
        }
        strings.state(strings.everything().then(self.initial, &strings.answers));

        Ok(Problem::new(calls, strings))
    }

    fn describe(&self, operation: &Operation) -> String {
        let text = operation.input().brief();
        match operation.f() {
            "get" => format!("read {}", operation.output().brief()),
            "put" => format!("{} {text}", verb(operation, "put", "put")),
            _ => format!("{} {text}", verb(operation, "append", "appended")),
        }
    }

    fn hint(&self, culprit: &Operation, _: &[&Operation], _: &History) -> Option<String> {
        nil_hint(self.options, culprit.output()).filter(|_| culprit.f() == "get")
    }
}

/// A string, as its length and the range of the sorted answers that start with it.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Prefix {
    start: usize,
    end: usize,
    length: usize,
}

impl Prefix {
    fn then(self, suffix: &[u8], answers: &[&[u8]]) -> Self {
        let range = &answers[self.start..self.end];
        let skipped = range.partition_point(|answer| answer[self.length..] < *suffix);
        let matching =
            range[skipped..].partition_point(|answer| answer[self.length..].starts_with(suffix));
        let start = self.start + skipped;
        match matching {
            0 => Self::default(),
            _ => Self { start, end: start + matching, length: self.length + suffix.len() },
        }
    }
}

struct Spelling {
    /// Each piece that can stand somewhere in the text, given those before it.
    pieces: Ids,
    is_whole: bool,
}

/// A fact is a piece: what some put or append wrote.
#[derive(Default)]
struct Strings<'a> {
    answers: Vec<&'a [u8]>,
    initial: &'a [u8],
    pieces: Interner<(u32, &'a [u8])>,
    /// Per piece: whether every operation that wrote it failed.
    only_failed: Vec<bool>,
    lengths: BTreeSet<usize>,
    states: RefCell<Interner<Prefix>>,
}

impl<'a> Strings<'a> {
    fn add_piece(&mut self, f: u32, operation: &'a Operation) -> Action {
        let text = bytes(operation.input());
        let piece = self.pieces.number((f, text));
        self.lengths.insert(text.len());
        self.only_failed.resize(self.pieces.items().len(), true);
        self.only_failed[piece as usize] &= operation.outcome() == Outcome::Fail;
        Action(f, piece)
    }

    fn everything(&self) -> Prefix {
        Prefix { start: 0, end: self.answers.len(), length: 0 }
    }

    fn state(&self, prefix: Prefix) -> State {
        self.states.borrow_mut().number(prefix)
    }

    fn spell(&self, text: &'a [u8], with_failed: bool) -> Spelling {
        let mut spelling = Spelling { pieces: Ids::new(), is_whole: false };
        let mut ends =
            BTreeSet::from_iter(text.starts_with(self.initial).then_some(self.initial.len()));
        let mut next = Some((PUT, 0));
        while let Some((f, start)) = next {
            let lengths = self.lengths.range(..=text.len() - start);
            for &length in lengths.filter(|&&length| f == PUT || length > 0) {
                if let Some(piece) = self.pieces.find(&(f, &text[start..start + length]))
                    && (with_failed || !self.only_failed[piece as usize])
                {
                    spelling.pieces.push(piece);
                    ends.insert(start + length);
                }
            }
            next = ends.pop_first().map(|end| (APPEND, end));
            spelling.is_whole |= next == Some((APPEND, text.len()));
        }
        spelling
    }
}

impl Machine for Strings<'_> {
    fn step(&self, state: State, Action(f, number): Action) -> Option<State> {
        let current = self.states.borrow()[state];
        if f == GET {
            let is_answer = (current.start..current.end).contains(&(number as usize))
                && self.answers[number as usize].len() == current.length;
            return is_answer.then_some(state);
        }
        let base = if f == PUT { self.everything() } else { current };
        Some(self.state(base.then(self.pieces[number].1, &self.answers)))
    }

    fn effect(&self, action: Action) -> Effect {
        match action.0 {
            GET => Effect::ReadOnly,
            PUT => Effect::Overwrite,
            _ => Effect::Update,
        }
    }

    fn is_unobservable(&self, state: State) -> bool {
        self.states.borrow()[state] == Prefix::default()
    }

    fn facts(&self) -> Option<&dyn Facts> {
        Some(self)
    }

    /// Finds an answer that cannot be put together from what was written.
    fn shortcut(&self, problem: &Problem, meter: &mut Meter) -> Result<Shortcut, Stop> {
        let mut is_spellable = Vec::new();
        for &text in &self.answers {
            let spelling = self.spell(text, false);
            meter.charge(8 + 4 * spelling.pieces.len() * self.lengths.len())?;
            is_spellable.push(spelling.is_whole);
        }
        let gets = problem.calls.iter().filter(|call| call.action.0 == GET);
        let garbled = gets.filter(|get| !is_spellable[get.action.1 as usize]);
        let Some(&get) = garbled.min_by_key(|get| get.complete) else {
            return Ok(Shortcut::Undecided);
        };
        let mut spelling = self.spell(self.answers[get.action.1 as usize], true);
        let finding = if spelling.is_whole {
            spelling.pieces.sort_unstable();
            spelling.pieces.dedup();
            let first_writers = spelling.pieces.iter().filter_map(|&piece| {
                let calls =
                    if self.only_failed[piece as usize] { &problem.failed } else { &problem.calls };
                calls.iter().find(|call| call.action.0 != GET && call.action.1 == piece)
            });
            let conclusion = "The answer holds what only a failed operation wrote.";
            let finding = Finding::new(AnomalyKind::ReadOfFailedWrite, get, conclusion);
            first_writers.fold(finding, |finding, &writer| finding.with_arrow(writer, get, READ_BY))
        } else {
            let conclusion = "The answer cannot be put together from what was put and appended.";
            Finding::new(AnomalyKind::ReadOfUnwrittenValue, get, conclusion)
        };
        Ok(Shortcut::Invalid(Findings::first_only(finding)))
    }

    fn growth_bytes(&self) -> usize {
        self.states.borrow().growth_bytes()
    }
}

impl Facts for Strings<'_> {
    fn fact_count(&self) -> usize {
        self.pieces.items().len()
    }

    fn holds_initially(&self, _fact: u32) -> bool {
        false
    }

    fn needs(&self, Action(f, number): Action) -> Ids {
        if f == GET { self.spell(self.answers[number as usize], false).pieces } else { Ids::new() }
    }

    fn needs_all(&self) -> bool {
        false
    }

    fn gives(&self, Action(f, number): Action) -> Ids {
        (f != GET).then_some(number).into_iter().collect()
    }

    fn erases(&self, action: Action) -> Ids {
        (action.0 == PUT).then_some(0).into_iter().collect()
    }

    fn name(&self, fact: u32) -> String {
        Value::from(String::from_utf8_lossy(self.pieces[fact].1).into_owned()).brief()
    }
}
