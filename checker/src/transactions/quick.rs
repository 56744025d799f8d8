//! Compares and hashes integers without a call, since nearly all keys and elements are integers.

use std::hash::{Hash, Hasher};

use crate::Value;

#[derive(Clone, Copy, Eq)]
pub(super) struct Quick<'a>(pub &'a Value);

impl PartialEq for Quick<'_> {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        match (self.0, other.0) {
            (Value::Int(one), Value::Int(other)) => one == other,
            (Value::Null, other) | (other, Value::Null) => other.is_null(),
            (one, other) => one == other,
        }
    }
}

impl Hash for Quick<'_> {
    #[inline(always)]
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self.0 {
            Value::Null => {}
            Value::Int(number) => state.write_i64(*number),
            other => other.hash(state),
        }
    }
}

pub(super) fn is_prefix(short: &[Value], long: &[Value]) -> bool {
    short.len() <= long.len()
        && short.iter().zip(long).all(|(one, other)| Quick(one) == Quick(other))
}
