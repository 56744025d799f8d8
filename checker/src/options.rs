//! What a caller can tell a checker.

use std::collections::BTreeMap;

use crate::{InputError, Limits, Value};

/// What a read of `null` means.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum NilReads {
    /// The object was empty.
    #[default]
    Strict,
    /// Nothing: it is always legal, as in Knossos.
    Any,
}

/// The settings of one check. Start from `default()`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CheckOptions {
    /// What each object holds at first; the model's own start when `None`.
    pub initial: Option<Value>,
    /// What a read of `null` means.
    pub nil_reads: NilReads,
    /// The time and memory that the check may take.
    pub limits: Limits,
    /// The history is known to be in the expected shape, so explanations suggest no other options.
    pub omit_option_hints: bool,
    /// The values of the checkers' own options, by [`CheckerOption::name`].
    pub named: BTreeMap<String, Value>,
}

impl CheckOptions {
    /// Sets one of a checker's own options. A flag takes `true` or `false`.
    pub fn with(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.named.insert(name.into(), value.into());
        self
    }

    /// Whether a flag is set. Fails if its value is not a boolean.
    pub fn is_on(&self, flag: &CheckerOption) -> Result<bool, InputError> {
        match self.named.get(flag.name) {
            None => Ok(false),
            Some(Value::Bool(is_on)) => Ok(*is_on),
            Some(other) => Err(InputError::new(format!(
                "the option {} is true or false, not {}",
                flag.name,
                other.brief()
            ))),
        }
    }
}

/// An option that belongs to a checker. Its value travels in [`CheckOptions::named`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CheckerOption {
    /// In lower case with hyphens, such as `negative-balances`.
    pub name: &'static str,
    /// What to call the value in a help text, such as `LEVEL`. `None` for a flag.
    pub value_name: Option<&'static str>,
    /// One line of help.
    pub help: &'static str,
}

impl CheckerOption {
    /// An option that is off unless it is given.
    pub const fn flag(name: &'static str, help: &'static str) -> Self {
        Self { name, value_name: None, help }
    }

    /// An option that takes a value.
    pub const fn valued(name: &'static str, value_name: &'static str, help: &'static str) -> Self {
        Self { name, value_name: Some(value_name), help }
    }
}
