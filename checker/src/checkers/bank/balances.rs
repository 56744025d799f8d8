//! The accounts and balances in a map.

use crate::Value;
use crate::checkers::keyed::integer;

/// The name of an account, the same whether JSON spells it `"3"` or EDN `3`.
#[derive(PartialEq, Eq, Hash)]
pub(super) enum Account<'h> {
    Number(i64),
    Name(&'h str),
    Other(&'h Value),
}

impl<'h> Account<'h> {
    pub fn of(value: &'h Value) -> Self {
        match (value.as_int(), value.as_text()) {
            (Some(number), _) => Self::Number(number),
            (_, Some(text)) => text.parse().map_or(Self::Name(text), Self::Number),
            _ => Self::Other(value),
        }
    }
}

/// Whether there are accounts, and each has a balance.
pub(super) fn is_complete(map: &Value) -> bool {
    let entries = map.entries();
    !entries.is_empty() && entries.iter().all(|(_, balance)| integer(balance).is_some())
}

pub(super) fn total(map: &Value) -> i128 {
    map.entries().iter().filter_map(|(_, balance)| integer(balance)).sum()
}
