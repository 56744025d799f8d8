//! The commonest errors that clients met.

use std::cmp::Reverse;
use std::collections::HashMap;

use qcjepsen_checker::{History, Outcome};
use serde::{Deserialize, Serialize};

use crate::words::shortened;

const ERRORS_KEPT: usize = 10;
const ERROR_CHARACTERS: usize = 200;
const VARYING_NUMBER: &str = "#";

/// The errors of the operations that did not end `ok`, final reads included.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Errors {
    /// At most ten, the commonest first.
    pub commonest: Vec<ErrorCount>,
    /// How many operations had an error that is not among them.
    pub others: u64,
}

/// Errors that differ at most in their numbers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ErrorCount {
    /// Their first 200 characters, with `#` for each number in which they differ.
    pub error: String,
    /// How many operations had one of them.
    pub count: u64,
}

struct Group {
    /// The runs of digits and of other characters.
    pieces: Vec<String>,
    count: u64,
}

impl Errors {
    pub(crate) fn of(history: &History) -> Self {
        let unsuccessful =
            history.operations().iter().filter(|operation| operation.outcome() != Outcome::Ok);
        Self::count(unsuccessful.filter_map(|operation| operation.error()))
    }

    fn count<'a>(errors: impl Iterator<Item = &'a str>) -> Self {
        let mut groups = HashMap::<String, Group>::new();
        for error in errors {
            let error = shortened(error, ERROR_CHARACTERS);
            let shape = pieces(&error).map(|piece| if is_number(piece) { "0" } else { piece });
            let group = groups.entry(shape.collect()).or_insert_with(|| Group {
                pieces: pieces(&error).map(String::from).collect(),
                count: 0,
            });
            group.count += 1;
            for (known, piece) in group.pieces.iter_mut().zip(pieces(&error)) {
                if known != piece {
                    VARYING_NUMBER.clone_into(known);
                }
            }
        }
        let mut commonest: Vec<_> = (groups.into_values())
            .map(|group| ErrorCount { error: group.pieces.concat(), count: group.count })
            .collect();
        commonest.sort_by_cached_key(|entry| (Reverse(entry.count), entry.error.clone()));
        let others = commonest.iter().skip(ERRORS_KEPT).map(|entry| entry.count).sum();
        commonest.truncate(ERRORS_KEPT);
        Self { commonest, others }
    }

    /// How many operations had an error other than the `shown` commonest.
    pub(crate) fn beyond(&self, shown: usize) -> u64 {
        self.others + self.commonest.iter().skip(shown).map(|entry| entry.count).sum::<u64>()
    }
}

fn is_number(piece: &str) -> bool {
    piece.starts_with(|first: char| first.is_ascii_digit())
}

/// Cuts text wherever a number begins or ends.
fn pieces(mut rest: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let end = rest.find(|next: char| next.is_ascii_digit() != is_number(rest));
        let (piece, after) = rest.split_at(end.unwrap_or(rest.len()));
        rest = after;
        (!piece.is_empty()).then_some(piece)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn listed(errors: &Errors) -> Vec<(&str, u64)> {
        errors.commonest.iter().map(|entry| (entry.error.as_str(), entry.count)).collect()
    }

    #[test]
    fn errors_that_differ_only_in_numbers_are_one_and_keep_the_numbers_that_they_share() {
        let errors = [
            "timed out après 1s",
            "10.0.0.1:7000 refused (os error 111)",
            "10.0.0.12:7011 refused (os error 111)",
            "10.0.0.1:7000 refused (os error 111)",
        ];
        assert_eq!(
            listed(&Errors::count(errors.into_iter())),
            [("10.0.0.#:# refused (os error 111)", 3), ("timed out après 1s", 1)]
        );
    }

    #[test]
    fn rare_errors_are_only_counted_and_long_ones_are_cut() {
        let texts: Vec<_> = ('a'..='z').map(|letter| letter.to_string().repeat(1000)).collect();
        let errors = Errors::count(texts.iter().chain(texts.last()).map(String::as_str));
        assert_eq!(listed(&errors)[0], (format!("{}…", "z".repeat(200)).as_str(), 2));
        assert_eq!((errors.commonest.len(), errors.others, errors.beyond(3)), (10, 16, 23));
    }
}
