//! Reads the steps of an operation: `["send", key, message]` and `["poll"]`.

use crate::checkers::keyed::{succeeded, wrong_answer, wrong_argument};
use crate::{Operation, Value};

/// A message, with its offset in front.
pub(super) type Record<'h> = (i64, &'h Value);

pub(super) enum Step<'h> {
    /// Only a send that succeeded has an offset.
    Send { key: &'h Value, message: &'h Value, offset: Option<i64> },
    /// `starts` are the offsets that it asked for, if the history tells.
    Poll { starts: Vec<(&'h Value, i64)>, got: Vec<(&'h Value, Vec<Record<'h>>)> },
}

const REQUEST: &str = r#"a list of ["send", key, message], ["poll"] or ["poll", {key: offset}]"#;
const ANSWER: &str = r#"its steps, as ["send", key, [offset, message]] or ["poll", {key: [[offset, message], ...]}]"#;

pub(super) fn steps(operation: &Operation) -> Result<Vec<Step<'_>>, String> {
    let asked = operation.input().as_list().and_then(|steps| steps.iter().map(asked).collect());
    let asked: Vec<Step> = asked.ok_or_else(|| wrong_argument(operation, REQUEST))?;
    if !succeeded(operation) {
        return Ok(asked);
    }
    let answers = operation.output().as_list().filter(|answers| answers.len() == asked.len());
    answers
        .and_then(|answers| asked.into_iter().zip(answers).map(answered).collect())
        .ok_or_else(|| wrong_answer(operation, ANSWER))
}

fn named(step: &Value) -> Option<(&str, &[Value])> {
    let (name, rest) = step.as_list()?.split_first()?;
    Some((name.as_text()?, rest))
}

/// The map that may follow `poll`.
fn by_key(rest: &[Value]) -> Option<&[(Value, Value)]> {
    match rest {
        [] | [Value::Null] => Some(&[]),
        [Value::Map(entries)] => Some(entries),
        _ => None,
    }
}

fn record(pair: &Value) -> Option<Record<'_>> {
    let [offset, message] = pair.as_list()? else { return None };
    Some((offset.as_int()?, message))
}

fn records(list: &Value) -> Option<Vec<Record<'_>>> {
    if list.is_null() { Some(Vec::new()) } else { list.as_list()?.iter().map(record).collect() }
}

fn asked(step: &Value) -> Option<Step<'_>> {
    match named(step)? {
        ("send", [key, message]) => Some(Step::Send { key, message, offset: None }),
        ("poll", rest) => {
            let starts = by_key(rest)?.iter().map(|(key, start)| Some((key, start.as_int()?)));
            Some(Step::Poll { starts: starts.collect::<Option<_>>()?, got: Vec::new() })
        }
        _ => None,
    }
}

fn answered<'h>((asked, answer): (Step<'h>, &'h Value)) -> Option<Step<'h>> {
    match (asked, named(answer)?) {
        (Step::Send { key, message, .. }, ("send", [same_key, pair])) => {
            let (offset, same_message) = record(pair)?;
            let send = Step::Send { key, message, offset: Some(offset) };
            (key == same_key && message == same_message).then_some(send)
        }
        (Step::Poll { starts, .. }, ("poll", rest)) => {
            let got = by_key(rest)?.iter().map(|(key, list)| Some((key, records(list)?)));
            Some(Step::Poll { starts, got: got.collect::<Option<_>>()? })
        }
        _ => None,
    }
}
