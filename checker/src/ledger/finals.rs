//! Compares the final reads: replicas must agree, and each must hold all the coins.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::book::{BROKER, Book, BookEntry, FinalRead, Id, Transfer};
use super::explain::{self, name};
use super::order::Order;
use super::tally::{Doubt, Tally};
use crate::AnomalyKind::{CoinsNotConserved, Divergence};
use crate::Outcome;

pub(super) fn judge(order: &Order, tally: &mut Tally) {
    let book = order.book;
    let mut by_account: BTreeMap<usize, Vec<FinalRead>> = BTreeMap::new();
    let mut by_replica: BTreeMap<Option<&str>, BTreeMap<usize, FinalRead>> = BTreeMap::new();
    for (id, operation) in book.history.operations().iter().enumerate() {
        if !operation.is_final() {
            continue;
        }
        let replica = by_replica.entry(operation.node()).or_default();
        if let BookEntry::Balance { account, shown: balance } = book.entries[id] {
            let shown = balance.and_then(|balance| book.decode(account, balance));
            replica.insert(account, FinalRead { id, balance, shown: shown.clone() });
            by_account.entry(account).or_default().push(FinalRead { id, balance, shown });
        }
    }
    if by_replica.is_empty() {
        return;
    }
    doubt_stragglers(book, tally);
    let mut finals = Finals { order, unsettled: Unsettled::find(order), tally };
    for (&account, reads) in &by_account {
        finals.compare_replicas(account, reads);
    }
    for (replica, reads) in &by_replica {
        let replica = replica.map(|node| format!(" on {}", name(&node.into()))).unwrap_or_default();
        if finals.transfers_have_both_ends(&replica, reads) {
            finals.count_coins(&replica, reads);
        }
    }
}

/// Final reads are held to what was known when they began, and pass nothing on. That leaves unchecked
/// whatever a client learns later.
fn doubt_stragglers(book: &Book, tally: &mut Tally) {
    let operations = book.history.operations();
    let Some(first) = operations.iter().find(|operation| operation.is_final()) else { return };
    for (operation, entry) in operations.iter().zip(&book.entries) {
        if operation.outcome() == Outcome::Ok
            && !operation.is_final()
            && !matches!(entry, BookEntry::Idle)
            && operation.complete_event() > Some(first.invoke_event())
        {
            tally.doubt(Doubt::EarlyFinalRead, || {
                format!(
                    "the {} at event {} ended after the final reads began, at event {}; \
                     start them only when all other operations have ended",
                    operation.f(),
                    operation.invoke_event(),
                    first.invoke_event()
                )
            });
        }
    }
}

/// What a timed-out update that nobody saw could still change, by landing between two final reads.
#[derive(Default)]
struct Unsettled {
    accounts: FxHashSet<usize>,
    transfers: FxHashSet<Id>,
}

impl Unsettled {
    fn find(order: &Order) -> Self {
        let book = order.book;
        let may_be_refused = |id: &Id| !order.is_certain(*id);
        let mut unsettled = Self::default();
        let mut todo = Vec::new();
        for (id, entry) in book.entries.iter().enumerate().filter(|(id, _)| !order.is_settled(*id))
        {
            match *entry {
                BookEntry::Create(account) if unsettled.accounts.insert(account) => {
                    todo.extend(
                        book.accounts[account].transfers.iter().copied().filter(may_be_refused),
                    );
                }
                BookEntry::Transfer(_) => todo.push(id),
                _ => {}
            }
        }
        while let Some(id) = todo.pop() {
            unsettled.transfers.insert(id);
            let Transfer { from, to, .. } = book.transfer(id);
            for account in [from, to] {
                if unsettled.accounts.insert(account) {
                    let transfers = book.accounts[account].transfers.iter().copied();
                    let outgoing = transfers.filter(|&id| book.transfer(id).from == account);
                    todo.extend(outgoing.filter(may_be_refused));
                }
            }
        }
        unsettled
    }
}

struct Finals<'a> {
    order: &'a Order<'a>,
    unsettled: Unsettled,
    tally: &'a mut Tally,
}

impl Finals<'_> {
    fn compare_replicas(&mut self, account: usize, reads: &[FinalRead]) {
        if reads.iter().all(|read| read.balance == reads[0].balance) {
            return;
        }
        let order = self.order;
        let named = || reads.iter().filter_map(|read| read.shown.as_deref());
        let mut disputed = (order.book.accounts[account].transfers.iter().copied()).filter(|id| {
            named().any(|shown| shown.contains(id)) && !named().all(|shown| shown.contains(id))
        });
        if !self.unsettled.accounts.contains(&account)
            || disputed.clone().any(|id| !self.unsettled.transfers.contains(&id))
        {
            let explain = || explain::divergence(order, account, reads, &mut disputed);
            self.tally.anomaly(Divergence, account, explain);
        } else {
            let account = name(&order.book.accounts[account].name);
            self.doubt_late_update(format!("the final balances of {account} differ"));
        }
    }

    fn transfers_have_both_ends(
        &mut self,
        replica: &str,
        reads: &BTreeMap<usize, FinalRead>,
    ) -> bool {
        let order = self.order;
        let mut all_have = true;
        for (&account, read) in reads {
            for &id in read.shown.iter().flatten() {
                let Transfer { from, to, .. } = order.book.transfer(id);
                let counterpart = if from == account { to } else { from };
                let other = reads.get(&counterpart);
                let lacks_it =
                    |other: &&FinalRead| other.shown.as_ref().is_some_and(|s| !s.contains(&id));
                let Some(other) = other.filter(lacks_it) else { continue };
                if self.unsettled.transfers.contains(&id) {
                    let event = order.book.operation(id).invoke_event();
                    self.doubt_late_update(format!(
                        "the transfer at event {event} shows in only one of its accounts{replica}"
                    ));
                } else {
                    all_have = false;
                    let explain = || explain::half_done(order, id, account, read.id, other.id);
                    self.tally.anomaly(CoinsNotConserved, account, explain);
                }
            }
        }
        all_have
    }

    fn count_coins(&mut self, replica: &str, reads: &BTreeMap<usize, FinalRead>) {
        let order = self.order;
        let book = order.book;
        let mut total = 0;
        for (number, account) in book.accounts.iter().enumerate() {
            match reads.get(&number) {
                // An anomaly already, and the likely cause of a wrong sum.
                Some(FinalRead { balance: Some(..0), .. }) => return,
                Some(read) => total += i128::from(read.balance.unwrap_or(0)),
                None if account.transfers.is_empty() => total += account.opening,
                None => {
                    return self.tally.doubt(Doubt::AccountNotRead, || {
                        let account = name(&account.name);
                        format!("{account} has no final read{replica}, so coins were not counted")
                    });
                }
            }
        }
        let coins = book.accounts[BROKER].opening;
        let gap = (total - coins).abs();
        if gap == 0 {
            return;
        }
        let amounts = self.unsettled.transfers.iter().map(|&id| book.transfer(id).amount);
        let finest_bit = amounts.clone().map(i64::trailing_zeros).min().unwrap_or(0);
        let summary = format!("the final balances{replica} add up to {total}, not {coins}");
        if gap > amounts.map(i128::from).sum() || gap.trailing_zeros() < finest_bit {
            let reads = reads.values().map(|read| read.id);
            let explain = || explain::wrong_sum(order, reads, summary, total - coins);
            self.tally.anomaly(CoinsNotConserved, BROKER, explain);
        } else {
            self.doubt_late_update(summary);
        }
    }

    fn doubt_late_update(&mut self, fact: String) {
        self.tally.doubt(Doubt::LateUpdate, || {
            format!("{fact}, but a timed-out update may have landed between the final reads")
        });
    }
}
