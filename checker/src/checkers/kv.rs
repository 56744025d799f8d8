//! The linearizable store of strings.

use super::initial::{guesses, with_initial_hint};
use super::linearizable::{PASS_SENTENCE, READ_AND_WRITE_KINDS};
use crate::{CheckOptions, Checker, History, InputError, Operation, Verdict, linear, models};

pub(super) struct Kv;

impl Checker for Kv {
    fn name(&self) -> &str {
        "kv"
    }

    fn summary(&self) -> &str {
        "linearizable get, put and append on strings"
    }

    fn only_reads(&self, operation: &Operation) -> bool {
        operation.f() == "get"
    }

    fn anomaly_kinds(&self) -> Vec<&str> {
        READ_AND_WRITE_KINDS.to_vec()
    }

    fn pass_sentence(&self) -> &str {
        PASS_SENTENCE
    }

    fn check(&self, history: &History, options: &CheckOptions) -> Result<Verdict, InputError> {
        let store = models::Kv::new(options)?;
        let verdict = linear::check(history, &store, &options.limits)?.doubting_if_idle(history);
        Ok(with_initial_hint(verdict, self, history, options, &guesses::for_string))
    }
}
