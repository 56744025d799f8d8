//! Reads the usual transaction, whose keys and values are small numbers, into packed steps.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::cursor::{Cursor, Syntax};
use crate::history::{Atom, ListId, Lists, PackedStep, Verb};

/// Workloads use a few keys at a time.
const REMEMBERED_LISTS: usize = 1024;

/// The longest read of a key. Other reads of it are mostly prefixes or extensions of that.
#[derive(Default)]
struct Longest {
    /// What stands between its brackets; empty if there was no read.
    text: Vec<u8>,
    list: ListId,
}

#[derive(Default)]
pub(super) struct StepReader {
    /// By the hash of the key.
    longest: Vec<Longest>,
    steps: Vec<PackedStep>,
    numbers: Vec<Atom>,
}

impl StepReader {
    /// For a text that holds one value and nothing else.
    pub fn parse<S: Syntax>(&mut self, text: &[u8], lists: &mut Lists) -> Option<&[PackedStep]> {
        let mut cursor = Cursor::new(text);
        self.read::<S>(&mut cursor, lists)?;
        cursor.rest().is_empty().then_some(self.steps())
    }

    /// Reads the transaction at the cursor. `None` for any other text, right or wrong.
    #[inline(always)]
    pub fn read<S: Syntax>(&mut self, cursor: &mut Cursor, lists: &mut Lists) -> Option<()> {
        self.steps.clear();
        cursor.require(b"[")?;
        loop {
            let step = self.step::<S>(cursor, lists)?;
            self.steps.push(step);
            if cursor.skip(b"]") {
                return Some(());
            }
            separator::<S>(cursor)?;
        }
    }

    /// Those of the transaction that was read last.
    pub fn steps(&self) -> &[PackedStep] {
        &self.steps
    }

    #[inline(always)]
    fn step<S: Syntax>(&mut self, cursor: &mut Cursor, lists: &mut Lists) -> Option<PackedStep> {
        let verb = opening::<S>(cursor)?;
        separator::<S>(cursor)?;
        let key = number(cursor)?;
        separator::<S>(cursor)?;
        let value = if cursor.skip(S::NULL) {
            Atom::NULL
        } else if verb == Verb::Read && cursor.skip(b"[") {
            let rest = cursor.rest();
            let closed = &rest[..=memchr::memchr(b']', rest)?];
            cursor.at += closed.len();
            Atom::at(self.list::<S>(key, closed, lists)?)
        } else {
            number(cursor)?
        };
        cursor.skip(b"]").then_some(PackedStep { verb, is_keyword: !S::IS_JSON, key, value })
    }

    /// `closed` starts after the opening bracket, and ends with the closing one.
    fn list<S: Syntax>(&mut self, key: Atom, closed: &[u8], lists: &mut Lists) -> Option<ListId> {
        let text = &closed[..closed.len() - 1];
        if text.is_empty() {
            return Some(lists.add([]));
        }
        self.longest.resize_with(REMEMBERED_LISTS, Longest::default);
        let longest = &mut self.longest[FxBuildHasher.hash_one(key) as usize % REMEMBERED_LISTS];
        if longest.text == text {
            return Some(longest.list);
        } else if goes_on::<S>(&longest.text, text) {
            let separators = text.iter().filter(|&&byte| byte == S::SEPARATOR).count();
            return Some(lists.add_prefix(longest.list, separators + 1));
        }
        let mut cursor = Cursor::new(closed);
        if !longest.text.is_empty() && goes_on::<S>(text, &longest.text) {
            cursor.at = longest.text.len();
            separator::<S>(&mut cursor)?;
            numbers::<S>(&mut cursor, &mut self.numbers)?;
            longest.list = lists.add_extension(longest.list, &self.numbers);
        } else {
            numbers::<S>(&mut cursor, &mut self.numbers)?;
            longest.list = lists.add(self.numbers.iter().copied());
        }
        text.clone_into(&mut longest.text);
        Some(longest.list)
    }
}

/// Whether the text of one list is that of another, followed by further elements.
#[inline(always)]
fn goes_on<S: Syntax>(long: &[u8], short: &[u8]) -> bool {
    long.get(short.len()) == Some(&S::SEPARATOR) && long.starts_with(short)
}

/// Reads a step's opening bracket and its verb.
#[inline(always)]
fn opening<S: Syntax>(cursor: &mut Cursor) -> Option<Verb> {
    let [read, write, append]: [&[u8]; 3] = match S::IS_JSON {
        true => [b"[\"r\"", b"[\"w\"", b"[\"append\""],
        false => [b"[:r", b"[:w", b"[:append"],
    };
    if cursor.skip(read) {
        Some(Verb::Read)
    } else if cursor.skip(write) {
        Some(Verb::Write)
    } else {
        cursor.skip(append).then_some(Verb::Append)
    }
}

#[inline(always)]
fn separator<S: Syntax>(cursor: &mut Cursor) -> Option<()> {
    cursor.require(&[S::SEPARATOR])?;
    if S::IS_JSON {
        cursor.skip(b" ");
    }
    Some(())
}

#[inline(always)]
fn number(cursor: &mut Cursor) -> Option<Atom> {
    Atom::number(cursor.small_natural()?)
}

/// Reads one or more, up to a closing bracket that ends the text.
fn numbers<S: Syntax>(cursor: &mut Cursor, numbers: &mut Vec<Atom>) -> Option<()> {
    numbers.clear();
    loop {
        numbers.push(number(cursor)?);
        if cursor.rest() == b"]" {
            return Some(());
        }
        separator::<S>(cursor)?;
    }
}
