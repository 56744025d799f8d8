//! One step of a packed transaction.

use std::hint::select_unpredictable;
use std::sync::Arc;

use super::lists::{Atom, Lists};
use crate::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verb {
    Read,
    Write,
    Append,
}

impl Verb {
    const USUAL_NAMES: [&str; 3] = ["r", "w", "append"];

    /// The names stand in a history many times, and are kept once.
    fn shared_name(self) -> Arc<String> {
        thread_local! {
            static SHARED: [Arc<String>; 3] = Verb::USUAL_NAMES.map(|name| Arc::new(name.into()));
        }
        SHARED.with(|names| names[self as usize].clone())
    }

    /// The text without a new allocation, if it is the usual name of a verb.
    pub fn share(text: &[u8]) -> Option<Arc<String>> {
        Self::usually_named(text).map(Self::shared_name)
    }

    #[inline(always)]
    pub fn usually_named(name: &[u8]) -> Option<Self> {
        let is_named = |verb: &Self| Self::USUAL_NAMES[*verb as usize].as_bytes() == name;
        [Self::Read, Self::Write, Self::Append].into_iter().find(is_named)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PackedStep {
    pub verb: Verb,
    /// Whether the verb is spelt `:r`, not `"r"`.
    pub is_keyword: bool,
    pub key: Atom,
    /// A place is one among the history's [`Lists`], and only a read has one.
    pub value: Atom,
}

impl PackedStep {
    /// As an invocation has it: without the result of a read.
    #[inline]
    pub(super) fn asked(self) -> Self {
        let value = select_unpredictable(self.verb == Verb::Read, Atom::NULL, self.value);
        Self { value, ..self }
    }

    pub(super) fn value_of(steps: impl Iterator<Item = Self>, lists: &Lists) -> Value {
        Value::list(steps.map(|step| {
            let name = step.verb.shared_name();
            let name = if step.is_keyword { Value::Keyword(name) } else { Value::Text(name) };
            Value::list([name, unpack(step.key, lists), unpack(step.value, lists)])
        }))
    }
}

fn unpack(atom: Atom, lists: &Lists) -> Value {
    atom.value(|list| Value::list(lists.get(list).iter().map(|&element| unpack(element, lists))))
}
