//! Shares the values whose text comes again.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::cursor::{Cursor, Syntax};
use super::error::Parsed;
use super::fields::Raw;
use crate::Value;

const SLOTS: usize = 4096;
const LONGEST_TEXT: usize = 256;

#[derive(Default)]
pub(super) struct Recent {
    /// Texts with their values, by hash.
    values: Vec<(Vec<u8>, Value)>,
}

impl Recent {
    pub fn value<S: Syntax>(&mut self, text: &[u8]) -> Parsed<Value> {
        if text.len() > LONGEST_TEXT {
            return S::parse(text);
        }
        self.values.resize_with(SLOTS, Default::default);
        let (known, value) = &mut self.values[FxBuildHasher.hash_one(text) as usize % SLOTS];
        if known != text {
            *value = S::parse(text)?;
            text.clone_into(known);
        }
        Ok(value.clone())
    }

    /// A transaction seldom comes again, but its steps do. `text` starts with a bracket.
    pub fn transaction<S: Syntax>(&mut self, text: &[u8]) -> Parsed<Value> {
        self.steps::<S>(text).map_or_else(|| S::parse(text), Ok)
    }

    /// `None` leaves anything unusual to the parser.
    fn steps<S: Syntax>(&mut self, text: &[u8]) -> Option<Value> {
        let mut cursor = Cursor::new(&text[1..]);
        let mut steps = SmallVec::<[Value; 8]>::new();
        loop {
            let Raw::Other(step) = S::raw(&mut cursor).ok()? else { return None };
            steps.push(self.value::<S>(step).ok()?);
            match S::token(&mut cursor).ok()? {
                b']' => return (cursor.rest() == b"]").then(|| Value::list(steps)),
                b',' => cursor.at += 1,
                _ if S::IS_JSON => return None,
                _ => {}
            }
        }
    }
}
