//! JSON, read in place.
//!
//! serde_json would round big numbers, and could not resume an array at the edge of a window.

use super::cursor::{Cursor, Items, Syntax, deeper, list_of, map_of, step_name, unescape};
use super::error::{ParseError, Parsed};
use super::fields::{Field, Fields, Raw};
use crate::Value;

pub(super) struct Json;

impl Syntax for Json {
    const BRACKETS: &[(u8, u8)] = &[(b'[', b']')];
    const NEEDS_COMMAS: bool = true;

    #[inline(always)]
    fn token(cursor: &mut Cursor) -> Parsed<u8> {
        cursor.skip_space::<false>()
    }

    fn value<const KEEP: bool>(cursor: &mut Cursor, depth: usize) -> Parsed<Value> {
        match Self::token(cursor)? {
            b'"' => string::<KEEP>(cursor),
            b'[' => {
                let depth = deeper(depth)?;
                if !KEEP {
                    return members(cursor, b']', |cursor| {
                        Self::value::<false>(cursor, depth).map(drop)
                    })
                    .map(|()| Value::Null);
                }
                let mut items = Items::new();
                members(cursor, b']', |cursor| {
                    items.push(match cursor.small_natural() {
                        Some(number) => Value::Int(number),
                        None => Self::value::<true>(cursor, depth)?,
                    });
                    Ok(())
                })?;
                Ok(list_of(&mut items))
            }
            b'{' => {
                let depth = deeper(depth)?;
                let mut entries = Vec::new();
                members(cursor, b'}', |cursor| {
                    let name = name(cursor)?;
                    let value = Self::value::<KEEP>(cursor, depth)?;
                    if KEEP {
                        entries.push((unescape(name)?.into(), value));
                    }
                    Ok(())
                })?;
                if KEEP { map_of(entries) } else { Ok(Value::Null) }
            }
            _ => atom::<KEEP>(cursor),
        }
    }

    #[inline(always)]
    fn raw<'a>(cursor: &mut Cursor<'a>) -> Parsed<Raw<'a>> {
        let first = Self::token(cursor)?;
        let start = cursor.at;
        if first == b'"' {
            cursor.quoted(false)?;
        } else if let Some(number) = cursor.small_natural() {
            return Ok(Raw::Int(number));
        } else if cursor.rest().starts_with(b"null") {
            cursor.at += 4;
            return Ok(Raw::Null);
        } else if let Some(length) = plain_steps(cursor.rest()) {
            cursor.at += length;
        } else {
            Self::value::<false>(cursor, 0)?;
        }
        Ok(Raw::Other(cursor.since(start)))
    }

    #[inline(always)]
    fn skip_remark(_: &mut Cursor) -> Parsed<bool> {
        Ok(false)
    }

    #[inline(always)]
    fn event<'a>(cursor: &mut Cursor<'a>, fields: &mut Fields<'a>) -> Parsed<()> {
        if cursor.peek()? != b'{' {
            return Err(cursor.expected("an event, which starts with `{`"));
        }
        cursor.at += 1;
        if Self::token(cursor)? == b'}' {
            cursor.at += 1;
            return Ok(());
        }
        // Each usual field, in the usual order, gets code of its own, whose branches the processor
        // learns.
        macro_rules! usual {
            ($($field:ident $start:literal)*) => {$(
                if cursor.rest().starts_with($start) {
                    cursor.at += $start.len();
                    fields.set(Field::$field, Self::raw(cursor)?)?;
                    if !goes_on(cursor, b'}')? {
                        return Ok(());
                    }
                }
            )*};
        }
        usual! {
            Index b"\"index\":" Time b"\"time\":" Process b"\"process\":" Type b"\"type\":"
            F b"\"f\":" Key b"\"key\":" Value b"\"value\":"
        }
        loop {
            let field = field(cursor)?;
            fields.set(field, Self::raw(cursor)?)?;
            if !goes_on(cursor, b'}')? {
                return Ok(());
            }
        }
    }
}

/// Reads the comma or the closing bracket after a member, and says whether it was a comma.
#[inline(always)]
fn goes_on(cursor: &mut Cursor, closing: u8) -> Parsed<bool> {
    match Json::token(cursor)? {
        b',' => {
            cursor.at += 1;
            Json::token(cursor).map(|_| true)
        }
        byte if byte == closing => {
            cursor.at += 1;
            Ok(false)
        }
        _ if closing == b']' => Err(cursor.expected("`,` or `]`")),
        _ => Err(cursor.expected("`,` or `}`")),
    }
}

/// The length of a transaction or a step at the start of the text, by counting brackets. `None` if
/// anything in it calls for the parser, which sees it in any case if the value is built.
#[inline(always)]
fn plain_steps(text: &[u8]) -> Option<usize> {
    const QUOTE: u8 = 1;
    const UNUSUAL: u8 = 2;
    /// For each byte: how it changes the depth, what it is, and what it is inside a string.
    const KINDS: [(i8, [u8; 2]); 256] = {
        let mut kinds = [(0, [UNUSUAL; 2]); 256];
        let mut byte = 0;
        while byte < kinds.len() {
            kinds[byte] = match byte as u8 {
                b'[' => (1, [0, UNUSUAL]),
                b']' => (-1, [0, UNUSUAL]),
                b'"' => (0, [QUOTE; 2]),
                b'0'..=b'9' | b'a'..=b'z' | b',' | b' ' | b'-' => (0, [0; 2]),
                _ => kinds[byte],
            };
            byte += 1;
        }
        kinds
    };
    if !matches!(text, [b'[', b'[', b'"', ..] | [b'[', b'"', b'r' | b'w' | b'a', ..]) {
        return None;
    }
    let (mut depth, mut is_quoted) = (0_i64, false);
    for (place, &byte) in text.iter().enumerate() {
        let (step, [bare, quoted]) = KINDS[usize::from(byte)];
        depth += i64::from(step);
        let kind = if is_quoted { quoted } else { bare };
        if depth == 0 || kind == UNUSUAL {
            return (kind != UNUSUAL).then_some(place + 1);
        }
        is_quoted ^= bare == QUOTE;
    }
    None
}

/// Reads an array or an object from its opening bracket.
#[inline(always)]
fn members<'a>(
    cursor: &mut Cursor<'a>,
    closing: u8,
    mut member: impl FnMut(&mut Cursor<'a>) -> Parsed<()>,
) -> Parsed<()> {
    cursor.at += 1;
    if Json::token(cursor)? == closing {
        cursor.at += 1;
        return Ok(());
    }
    loop {
        member(cursor)?;
        if !goes_on(cursor, closing)? {
            return Ok(());
        }
    }
}

#[inline(always)]
fn field(cursor: &mut Cursor) -> Parsed<Field> {
    if Json::token(cursor)? == b'"'
        && let Some((field, length)) = Field::usual(&cursor.rest()[1..], b"\":")
    {
        cursor.at += 1 + length;
        return Ok(field);
    }
    let name = name(cursor)?;
    if name.contains(&b'\\') {
        return Ok(unescape(name).map_or(Field::Unknown, |name| Field::named(name.as_bytes())));
    }
    Ok(Field::named(name))
}

/// Reads a member's name and the colon after it.
fn name<'a>(cursor: &mut Cursor<'a>) -> Parsed<&'a [u8]> {
    if Json::token(cursor)? != b'"' {
        return Err(cursor.expected("a name in double quotes"));
    }
    let name = cursor.quoted(false)?;
    if Json::token(cursor)? != b':' {
        return Err(cursor.expected("`:`"));
    }
    cursor.at += 1;
    Ok(name)
}

fn string<const KEEP: bool>(cursor: &mut Cursor) -> Parsed<Value> {
    let contents = cursor.quoted(false)?;
    if !KEEP {
        return Ok(Value::Null);
    }
    step_name(contents).map_or_else(|| Ok(unescape(contents)?.into()), |name| Ok(Value::Text(name)))
}

fn atom<const KEEP: bool>(cursor: &mut Cursor) -> Parsed<Value> {
    if let Some(number) = cursor.small_natural() {
        return Ok(Value::Int(number));
    }
    let start = cursor.at;
    let word = cursor.take_while(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte));
    let value = match word {
        b"null" => Some(Value::Null),
        b"true" | b"false" => Some(Value::Bool(word == b"true")),
        [b'0'..=b'9', ..] | [b'-', b'0'..=b'9', ..] if !KEEP => Some(Value::Null),
        _ => str::from_utf8(word).ok().and_then(Value::from_json_number),
    };
    value.ok_or_else(|| {
        if !KEEP && cursor.rest().is_empty() {
            return ParseError::End;
        }
        cursor.at = start;
        cursor.expected("a JSON value")
    })
}
