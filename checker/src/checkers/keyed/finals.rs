//! The final reads, of which each node's last one counts.

use rustc_hash::{FxHashMap, FxHashSet};

use super::succeeded;
use crate::{History, Operation, Validity, Verdict};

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

/// Where reads may lag, only its final reads show that a node has caught up.
pub(crate) fn doubting_a_silent_node(mut verdict: Verdict, history: &History) -> Verdict {
    let finals = || history.operations().iter().filter(|read| read.is_final());
    let heard: FxHashSet<_> =
        finals().filter(|read| succeeded(read)).map(Operation::node).collect();
    let silent = finals().find_map(|read| read.node().filter(|_| !heard.contains(&read.node())));
    if let Some(node) = silent.filter(|_| verdict.validity() == Validity::Valid) {
        verdict.doubts.push(format!("no final read succeeded at {node}"));
    }
    verdict
}
