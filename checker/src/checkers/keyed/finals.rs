//! The final reads, of which each node's last one counts.

use rustc_hash::FxHashMap;

use crate::Operation;

/// Who answered a read: its node or, in a history without nodes, whichever its client asks.
#[derive(PartialEq, Eq, Hash)]
pub(crate) enum Vantage<'h> {
    Node(&'h str),
    Client(usize),
}

impl<'h> Vantage<'h> {
    pub fn of(read: &'h Operation) -> Self {
        read.node().map_or(Self::Client(read.process()), Self::Node)
    }
}

/// `reads` are in the order of their invocations.
pub(crate) fn last_finals<'h>(reads: &[&'h Operation]) -> FxHashMap<Vantage<'h>, &'h Operation> {
    reads.iter().filter(|read| read.is_final()).map(|&read| (Vantage::of(read), read)).collect()
}
