//! Reads the usual JSON transaction, whose keys and values are small numbers, in one pass.

use std::hash::BuildHasher;
use std::sync::Arc;

use rustc_hash::FxBuildHasher;

use super::cursor::{Cursor, step_name};
use crate::Value;

/// A step comes again within a few transactions or not at all.
const SLOTS: usize = 1024;

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
enum Argument {
    #[default]
    Null,
    Number(i64),
    /// With the length of its text.
    List(usize),
}

/// All of a step but the elements of its list.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Outline {
    initial: u8,
    key: i64,
    argument: Argument,
}

#[derive(Default)]
pub(super) struct Steps {
    /// By hash, each with the text of its list.
    recent: Vec<(Outline, Vec<u8>, Value)>,
    steps: Vec<Value>,
}

impl Steps {
    /// `None` for any other text, right or wrong.
    pub fn transaction(&mut self, text: &[u8]) -> Option<Value> {
        self.recent.resize_with(SLOTS, Default::default);
        self.steps.clear();
        let mut cursor = Cursor::new(text.strip_prefix(b"[")?);
        loop {
            let step = self.step(&mut cursor)?;
            self.steps.push(step);
            if cursor.rest() == b"]" {
                let mut steps = Vec::with_capacity(self.steps.len());
                steps.append(&mut self.steps);
                return Some(Value::List(Arc::new(steps)));
            }
            comma(&mut cursor)?;
        }
    }

    #[inline(always)]
    fn step(&mut self, cursor: &mut Cursor) -> Option<Value> {
        let name = match cursor.rest() {
            rest @ [b'[', b'"', b'r' | b'w', b'"', ..] => &rest[2..3],
            rest if rest.starts_with(b"[\"append\"") => &rest[2..8],
            _ => return None,
        };
        cursor.at += name.len() + 3;
        comma(cursor)?;
        let key = cursor.small_natural()?;
        comma(cursor)?;
        let rest = cursor.rest();
        let mut list: &[u8] = &[];
        let argument = if rest.starts_with(b"null") {
            cursor.at += 4;
            Argument::Null
        } else if rest.starts_with(b"[") {
            list = &rest[1..=memchr::memchr(b']', rest)?];
            cursor.at += 1 + list.len();
            Argument::List(list.len())
        } else {
            Argument::Number(cursor.small_natural()?)
        };
        cursor.rest().starts_with(b"]").then(|| cursor.at += 1)?;

        let outline = Outline { initial: name[0], key, argument };
        let known = &mut self.recent[FxBuildHasher.hash_one(outline) as usize % SLOTS];
        if known.0 != outline || (!list.is_empty() && known.1 != list) {
            let argument = match argument {
                Argument::Null => Value::Null,
                Argument::Number(number) => Value::Int(number),
                Argument::List(_) => numbers(list)?,
            };
            let step = vec![Value::Text(step_name(name)?), Value::Int(key), argument];
            (known.0, known.2) = (outline, Value::List(Arc::new(step)));
            list.clone_into(&mut known.1);
        }
        Some(known.2.clone())
    }
}

#[inline(always)]
fn comma(cursor: &mut Cursor) -> Option<()> {
    cursor.at += match cursor.rest() {
        [b',', b' ', ..] => 2,
        [b',', ..] => 1,
        _ => return None,
    };
    Some(())
}

/// `text` starts after the opening bracket, and ends with the closing one.
fn numbers(text: &[u8]) -> Option<Value> {
    let commas = text.iter().filter(|&&byte| byte == b',').count();
    let mut numbers = Vec::with_capacity(commas + usize::from(text.len() > 1));
    let mut cursor = Cursor::new(text);
    while cursor.rest() != b"]" {
        if !numbers.is_empty() {
            comma(&mut cursor)?;
        }
        numbers.push(Value::Int(cursor.small_natural()?));
    }
    Some(Value::List(Arc::new(numbers)))
}
