//! One way to read and check a file: the one that was asked for, or one that might be suggested.

use qcjepsen_checker::{
    CheckOptions, Checker, History, InputError, Limits, ModelName, Operation, ReadOptions, Value,
    Verdict, check_all, read_history,
};

use super::args::CheckArgs;
use super::input::Input;

pub(super) struct Reading<'a> {
    pub args: &'a CheckArgs,
    pub models: &'a [ModelName],
    pub independent: bool,
    pub limits: Limits,
}

impl<'a> Reading<'a> {
    pub fn asked_for(args: &'a CheckArgs, limits: Limits) -> Self {
        Self { args, models: &args.models, independent: args.independent, limits }
    }

    /// Maelstrom's `lin-kv` histories always have. An event with a `key` of its own is read as it is.
    pub fn has_keys_in_values(&self) -> bool {
        self.independent || self.models.contains(&ModelName::LinKv)
    }

    pub fn checkers(&self) -> Vec<&'static dyn Checker> {
        self.models.iter().map(|model| model.checker()).collect()
    }

    pub fn read(&self, input: Input) -> Result<History, InputError> {
        let mut options = ReadOptions::default();
        options.format = self.args.format;
        options.independent = self.has_keys_in_values();
        options.limits = self.limits.clone();
        read_history(input, &options)
    }

    pub fn check(&self, history: &History) -> Result<Verdict, InputError> {
        let mut options = CheckOptions::default();
        options.initial.clone_from(&self.args.initial);
        options.nil_reads = self.args.nil_reads;
        options.limits = self.limits.clone();
        options.named = self.args.model_flags.0.as_options();
        let checkers = self.checkers();
        if !self.has_keys_in_values() {
            refuse_keyed_reads(history, &checkers)?;
        }
        check_all(history, &checkers, &options)
    }
}

/// A read that asks for `[key nil]` leaves no doubt, and one register of pairs would be a false
/// alarm.
fn refuse_keyed_reads(history: &History, checkers: &[&dyn Checker]) -> Result<(), InputError> {
    let is_pair = |operation: &Operation| {
        operation.key().is_null() && matches!(operation.input().as_list(), Some([_, _]))
    };
    if !history.operations().iter().all(is_pair) {
        return Ok(());
    }
    let is_keyed_read = |operation: &&Operation| {
        checkers.iter().any(|checker| checker.only_reads(operation))
            && matches!(operation.input().as_list(), Some([_, Value::Null]))
    };
    history.operations().iter().find(is_keyed_read).map_or(Ok(()), |read| {
        let problem = format!(
            "a read asks for {}, so the values are the [key value] pairs of Jepsen's --independent",
            read.input()
        );
        Err(InputError::at(read.line(), problem))
    })
}
