//! Reads the usual JSON event of a transaction in one pass, with no search for its fields' ends.

use super::cursor::Cursor;
use super::fields::Field;
use super::json::Json;
use super::steps::StepReader;
use crate::history::{Lists, PackedStep, Record};
use crate::{EventType, Value};

const REQUIRED_FIELDS: u32 =
    bit(Field::Process) | bit(Field::Type) | bit(Field::F) | bit(Field::Value);

const fn bit(field: Field) -> u32 {
    1 << field as u32
}

/// The record lacks its value, which the steps are. `None` for any other text, right or wrong.
#[inline(always)]
pub(super) fn transaction_event<'t, 's>(
    cursor: &mut Cursor<'t>,
    line: u64,
    reader: &'s mut StepReader,
    lists: &mut Lists,
) -> Option<(Record<'t>, &'s [PackedStep])> {
    let (mut index, mut time, mut node) = (None, None, None);
    let (mut process, mut event_type) = (0, EventType::Invoke);
    let mut seen = 0;
    cursor.require(b"{\"")?;
    loop {
        let (field, length) = Field::usual(cursor.rest(), b"\":")?;
        cursor.at += length;
        cursor.skip(b" ");
        match field {
            _ if seen & bit(field) != 0 => return None,
            Field::Index => index = Some(cursor.small_natural()? as u64),
            Field::Time => time = Some(cursor.small_natural()?),
            Field::Process => process = cursor.small_natural()?,
            Field::Type => event_type = usual_type(cursor)?,
            Field::F => cursor.require(b"\"txn\"")?,
            Field::Value => reader.read::<Json>(cursor, lists)?,
            Field::Node => node = Some(plain_string(cursor)?),
            _ => return None,
        }
        seen |= bit(field);
        if !cursor.skip(b",\"") && !cursor.skip(b", \"") {
            break;
        }
    }
    cursor.require(b"}")?;
    let record = Record {
        line,
        index,
        time,
        process: Value::Int(process),
        event_type,
        f: "txn",
        key: None,
        value: Value::Null,
        error: None,
        node,
        is_final: false,
    };
    (seen & REQUIRED_FIELDS == REQUIRED_FIELDS).then_some((record, reader.steps()))
}

#[inline(always)]
fn usual_type(cursor: &mut Cursor) -> Option<EventType> {
    if cursor.skip(b"\"invoke\"") {
        Some(EventType::Invoke)
    } else if cursor.skip(b"\"ok\"") {
        Some(EventType::Ok)
    } else if cursor.skip(b"\"fail\"") {
        Some(EventType::Fail)
    } else {
        cursor.skip(b"\"info\"").then_some(EventType::Info)
    }
}

#[inline(always)]
fn plain_string<'t>(cursor: &mut Cursor<'t>) -> Option<&'t str> {
    cursor.require(b"\"")?;
    let text = cursor.take_while(|byte| !matches!(byte, b'"' | b'\\' | b'\n'));
    cursor.require(b"\"")?;
    str::from_utf8(text).ok()
}
