//! Finds tracebacks and panics in a log, by how the common runtimes print them.

use std::collections::HashMap;

use qcjepsen_support::REMARK;
use serde::{Deserialize, Serialize};

use super::Log;
use crate::words::{count, listed, moment, shortened};

const PYTHON: &str = "Traceback (most recent call last):";
const RUST: &str = "panicked at ";
/// Go and C++.
const OPENINGS: [&str; 4] = ["panic: ", "fatal error: ", "WARNING: DATA RACE", "terminate called "];
/// The sanitizers, PostgreSQL, Redis and Erlang.
const MARKS: [&str; 4] = ["Sanitizer: ", " PANIC: ", "BUG REPORT START", "=CRASH REPORT="];
/// Go puts a blank line, a heading and a function before its first indented line.
const LOOK_AHEAD: usize = 5;
/// A runtime prints a traceback at once.
const LONGEST_PAUSE_NS: i64 = 100_000_000;
/// Of a longer one, the middle is left out.
const MOST_LINES: usize = 30;
const LINE_CHARACTERS: usize = 300;
const MOST_KINDS: usize = 10;

type Line<'a> = (i64, &'a str);

/// The tracebacks or panics in a run's logs that name the same error, but for its numbers.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Traceback {
    /// The line of the first that names the error.
    pub error: String,
    /// When the first was logged, in nanoseconds on the history's clock.
    pub time: i64,
    /// The logs that hold one: nodes, `clients` or `operator`.
    pub logs: Vec<String>,
    /// How many the logs hold.
    pub count: u64,
    /// The first, without the middle if it is long.
    pub lines: Vec<String>,
}

impl Traceback {
    /// The first few kinds, in the order of their times.
    pub(crate) fn all_in(logs: &[Log]) -> Vec<Self> {
        let records = logs.iter().flat_map(|log| log.records.iter().map(move |it| (log, it)));
        let mut records = Vec::from_iter(records.filter(|(_, it)| !it.traceback.is_empty()));
        records.sort_by_key(|(_, record)| record.time);
        let (mut all, mut places) = (Vec::<Self>::new(), HashMap::new());
        for (log, record) in records {
            let place = *places.entry(record.kind).or_insert(all.len());
            if place == all.len() {
                let (error, lines) =
                    (shortened(&record.text, LINE_CHARACTERS), record.traceback.clone());
                all.push(Self { error, time: record.time, logs: Vec::new(), count: 0, lines });
            }
            let traceback = &mut all[place];
            traceback.count += 1;
            if !traceback.logs.contains(&log.name) {
                traceback.logs.push(log.name.clone());
            }
        }
        all.truncate(MOST_KINDS);
        all
    }

    /// Such as "n1, n2, 3 times from 3.120 s: KeyError: 7".
    pub(crate) fn in_words(&self) -> String {
        let when = match self.count {
            1 => "at".into(),
            times => format!("{} times from", count(times)),
        };
        format!("{}, {when} {}: {}", listed(&self.logs), moment(self.time), self.error)
    }
}

fn is_indented(text: &str) -> bool {
    text.starts_with([' ', '\t'])
}

fn has_a_mark(text: &str) -> bool {
    text.contains(PYTHON)
        || text.contains(RUST)
        || OPENINGS.iter().any(|opening| text.starts_with(opening))
        || MARKS.iter().any(|mark| text.contains(mark))
        || (text.contains(": Assertion ") && text.ends_with(" failed."))
}

/// The error and the number of lines of the traceback that opens these lines, if one does.
pub(super) fn at(lines: &[Line]) -> Option<(String, usize)> {
    let first = lines.first()?.1;
    // As Java and JavaScript have them.
    let is_frame = |(_, text): &Line| {
        is_indented(text) && text.trim_start().starts_with("at ") && text.contains([':', '('])
    };
    if !has_a_mark(first) && (is_indented(first) || !lines.get(1).is_some_and(is_frame)) {
        return None;
    }
    let follower = |place: usize| {
        let (&(before, _), &(time, text)) = lines.get(place - 1).zip(lines.get(place))?;
        let goes_on = time.saturating_sub(before) <= LONGEST_PAUSE_NS && !text.starts_with(REMARK);
        (goes_on && !has_a_mark(text)).then_some(text)
    };
    if first.contains(PYTHON) {
        let frames = (1..).map_while(follower).take_while(|text| is_indented(text)).count();
        return Some(match follower(frames + 1) {
            Some(error) => (error.into(), frames + 2),
            None => (first.into(), frames + 1),
        });
    }
    let message = follower(1).filter(|_| first.contains(RUST) && first.ends_with(':'));
    let mut length = 1 + usize::from(message.is_some());
    while let Some(gap) = (length..length + LOOK_AHEAD).map_while(follower).position(is_indented) {
        length += gap + 1;
    }
    Some((message.map_or(first.into(), |message| format!("{first} {message}")), length))
}

pub(super) fn abridged(lines: &[Line]) -> Vec<String> {
    let text = |(_, text): &Line| shortened(text, LINE_CHARACTERS);
    if lines.len() <= MOST_LINES {
        return lines.iter().map(text).collect();
    }
    let (head, tail) = (&lines[..MOST_LINES / 2], &lines[lines.len() - MOST_LINES / 2..]);
    head.iter().map(text).chain(["…".into()]).chain(tail.iter().map(text)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(text: &str) -> Option<(String, usize)> {
        at(&Vec::from_iter(text.lines().chain(["an ordinary line"]).map(|line| (0, line))))
    }

    #[test]
    fn each_runtime_s_traceback_is_found_whole_with_its_error() {
        for (text, error) in [
            (
                "Traceback (most recent call last):\n  File \"a.py\", line 1\n    f()\nKeyError: 7",
                "KeyError: 7",
            ),
            (
                "thread 'main' panicked at a.rs:1:1:\nno log",
                "thread 'main' panicked at a.rs:1:1: no log",
            ),
            (
                "panic: no log\n\ngoroutine 1 [running]:\nmain.f()\n\t/a.go:1\nmain.main()\n\t/a.go:9",
                "panic: no log",
            ),
            (
                "java.io.IOException: x\n\tat A.f(A.java:1)\nCaused by: y\n\tat A.g(A.java:2)",
                "java.io.IOException: x",
            ),
            ("a: a.c:1: f: Assertion `x' failed.", "a: a.c:1: f: Assertion `x' failed."),
        ] {
            assert_eq!(found(text), Some((error.into(), text.lines().count())), "{text}");
        }
    }

    #[test]
    fn lines_that_only_speak_of_errors_are_no_traceback() {
        for text in
            ["ERROR no panic: all is well", "settings:\n  at most 3 peers", "qcjepsen: ready"]
        {
            assert_eq!(found(text), None, "{text}");
        }
    }
}
