//! Gathers a counterexample that is wrong on its own, and only in the way that the whole history is.

use rustc_hash::FxHashSet;

use super::book::{BROKER, BookEntry, Id, Transfer};
use super::order::Order;
use crate::Anomaly;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Need {
    /// The operation, and the updates without which it would look wrong.
    Operation(Id),
    /// That, and the proof that the update happened and, if so, that it could not be refused.
    Proof(Id),
    /// What puts the update in the past of the other operation.
    Path(Id, Id),
    /// Every update of the account.
    Account(usize),
    /// Every update of the account, and of those that may have failed to pay it, with proofs.
    ProvenAccount(usize),
}

pub(super) fn attach(
    order: &Order,
    anomaly: Anomaly,
    needs: impl IntoIterator<Item = Need>,
) -> Anomaly {
    anomaly.with_events(events_for(order, needs.into_iter().collect()))
}

fn events_for(order: &Order, mut todo: Vec<Need>) -> Vec<usize> {
    let mut met = FxHashSet::default();
    let mut events = Vec::new();
    while let Some(need) = todo.pop() {
        if met.insert(need) {
            if let Need::Operation(id) = need {
                events.extend(order.book.operation(id).events());
            }
            expand(order, need, &mut todo);
        }
    }
    events
}

fn expand(order: &Order, need: Need, todo: &mut Vec<Need>) {
    let book = order.book;
    match need {
        Need::Operation(id) => expand_operation(order, id, todo),
        Need::Proof(id) => {
            todo.extend(order.witness(id).into_iter().chain([id]).map(Need::Operation));
            if order.is_certain(id) {
                let Transfer { from, to, .. } = book.transfer(id);
                let creations = [from, to].into_iter().filter_map(|account| {
                    book.accounts[account]
                        .creations
                        .iter()
                        .copied()
                        .find(|&c| order.precedes(c, id))
                });
                for cause in creations.chain(order.funders(id).into_iter().flatten()) {
                    todo.extend([Need::Proof(cause), Need::Path(cause, id)]);
                }
            }
        }
        Need::Path(update, end) => {
            todo.extend(order.path(update, end).into_iter().map(Need::Operation));
        }
        Need::Account(account) => {
            todo.extend(opening(order, account));
            todo.extend(book.accounts[account].transfers.iter().copied().map(Need::Operation));
        }
        Need::ProvenAccount(account) => {
            todo.extend(opening(order, account));
            todo.extend(book.accounts[account].creations.iter().copied().map(Need::Proof));
            for &id in &book.accounts[account].transfers {
                todo.push(Need::Proof(id));
                if !order.is_certain(id) {
                    let Transfer { from, to, .. } = book.transfer(id);
                    todo.push(Need::ProvenAccount(from));
                    todo.extend(book.accounts[to].creations.iter().copied().map(Need::Proof));
                }
            }
        }
    }
}

fn expand_operation(order: &Order, id: Id, todo: &mut Vec<Need>) {
    let book = order.book;
    match book.entries[id] {
        BookEntry::Idle | BookEntry::Create(_) => {}
        BookEntry::Transfer(Transfer { from, to, .. }) => {
            todo.extend(opening(order, from).chain(opening(order, to)));
            match order.funders(id).filter(|_| order.is_certain(id)) {
                Some(funders) => todo.extend(funders.into_iter().map(Need::Operation)),
                None => todo.push(Need::Account(from)),
            }
        }
        BookEntry::Balance { account, shown } => {
            todo.extend(opening(order, account));
            let Some(balance) = shown else { return };
            let transfers = &book.accounts[account].transfers;
            match book.decode(account, balance) {
                Some(shown) if transfers.iter().all(|&id| order.is_certain(id)) => {
                    todo.extend(shown.into_iter().map(Need::Operation));
                }
                _ => todo.push(Need::Account(account)),
            }
        }
    }
}

/// What brings the account into being.
fn opening(order: &Order, account: usize) -> impl Iterator<Item = Need> {
    let supply = order.book.supply.filter(|_| account == BROKER);
    order.book.accounts[account].creations.iter().copied().chain(supply).map(Need::Operation)
}
