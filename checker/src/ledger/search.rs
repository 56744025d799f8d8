//! Looks for an order of updates that gives a balance, where some transfer may have been refused.

use rustc_hash::FxHashSet;

use super::book::{BROKER, BookEntry, Id, Transfer};
use super::order::{Order, Past};
use crate::meter::{Meter, Stop};

/// Sets of updates are the bits of a `u64`.
const MAX_UPDATES: usize = u64::BITS as usize;
const MAX_STATES: u64 = 50_000;
/// Each state tries every update.
const WORK_PER_STATE: usize = 16;

/// A read of an account that exists.
pub(super) struct Question<'a> {
    pub read: Id,
    pub account: usize,
    pub balance: i64,
    pub past: &'a Past,
    /// The transfers that the balance names, if it does.
    pub shown: Option<&'a [Id]>,
}

/// Which updates the replica may have executed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum View {
    /// Exactly the read's causal past.
    Past,
    /// That, and any others that had been invoked.
    PastAndMore,
    /// Any that had been invoked, as if there were no causal order.
    Any,
}

/// Whether some order of the updates in view gives the balance.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Balance {
    Explained,
    Unexplained,
    /// The search has too many updates or states to tell.
    Undecided,
}

/// The updates that bear on the balance: those of its account, and of any that may have failed to pay it.
/// `None` if they are too many to search.
pub(super) fn scope(order: &Order, question: &Question, view: View) -> Option<Vec<Id>> {
    let book = order.book;
    let in_view = |id: &Id| match view {
        View::Past => order.holds(question.past, *id),
        View::PastAndMore | View::Any => book.began_before_end_of(*id, question.read),
    };
    let mut updates = Vec::new();
    let mut add = |id: Id| {
        if !updates.contains(&id) {
            updates.push(id);
        }
        (updates.len() <= MAX_UPDATES).then_some(())
    };
    let creations = |account: usize| book.accounts[account].creations.iter().copied();
    creations(question.account).filter(in_view).try_for_each(&mut add)?;
    let mut accounts = vec![question.account];
    let mut next = 0;
    while let Some(&account) = accounts.get(next) {
        for id in book.accounts[account].transfers.iter().copied().filter(in_view) {
            add(id)?;
            let Transfer { from, to, .. } = book.transfer(id);
            if !order.is_certain(id) {
                creations(from).chain(creations(to)).filter(in_view).try_for_each(&mut add)?;
                if !accounts.contains(&from) {
                    accounts.push(from);
                }
            }
        }
        next += 1;
    }
    updates.sort_unstable();
    Some(updates)
}

pub(super) fn explains(
    order: &Order,
    question: &Question,
    view: View,
    meter: &mut Meter,
) -> Result<Balance, Stop> {
    let Some(updates) = scope(order, question, view) else { return Ok(Balance::Undecided) };
    let ordered = view != View::Any;
    let mut search = Search {
        order,
        question,
        required: mask(&updates, |id| ordered && order.holds(question.past, id)),
        needs: (updates.iter())
            .map(|&update| mask(&updates, |id| ordered && order.precedes(id, update)))
            .collect(),
        updates,
        visited: FxHashSet::default(),
    };
    let allowance = MAX_STATES * WORK_PER_STATE as u64;
    Ok(match meter.within(allowance, |meter| search.completes(0, 0, meter))? {
        Some(true) => Balance::Explained,
        Some(false) => Balance::Unexplained,
        None => Balance::Undecided,
    })
}

fn mask(updates: &[Id], test: impl Fn(Id) -> bool) -> u64 {
    updates.iter().enumerate().map(|(bit, &id)| u64::from(test(id)) << bit).sum()
}

struct Search<'a> {
    order: &'a Order<'a>,
    question: &'a Question<'a>,
    updates: Vec<Id>,
    required: u64,
    /// For each update, those that must run before it.
    needs: Vec<u64>,
    visited: FxHashSet<(u64, u64)>,
}

impl Search<'_> {
    /// `done` holds the updates that have run, `paid` the transfers among them that took effect.
    fn completes(&mut self, done: u64, paid: u64, meter: &mut Meter) -> Result<bool, Stop> {
        let Question { account, balance, shown, .. } = *self.question;
        if self.required & !done == 0
            && self.exists(account, done)
            && self.balance(account, paid) == i128::from(balance)
        {
            return Ok(true);
        }
        if !self.visited.insert((done, paid)) {
            return Ok(false);
        }
        meter.charge(WORK_PER_STATE)?;
        for bit in 0..self.updates.len() {
            if (done >> bit) & 1 == 1 || self.needs[bit] & !done != 0 {
                continue;
            }
            let id = self.updates[bit];
            let mut pays = false;
            if let BookEntry::Transfer(transfer) = self.order.book.entries[id] {
                pays = self.order.is_certain(id) || self.can_pay(transfer, done, paid);
                let touches = transfer.change(account) != 0;
                if touches && shown.is_some_and(|shown| shown.contains(&id) != pays) {
                    continue;
                }
            }
            if self.completes(done | (1 << bit), paid | (u64::from(pays) << bit), meter)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn can_pay(&self, Transfer { from, to, amount }: Transfer, done: u64, paid: u64) -> bool {
        self.exists(from, done)
            && self.exists(to, done)
            && self.balance(from, paid) >= amount.into()
    }

    fn members(&self, set: u64) -> impl Iterator<Item = Id> {
        let members = self.updates.iter().enumerate().filter(move |(bit, _)| (set >> bit) & 1 == 1);
        members.map(|(_, &id)| id)
    }

    fn exists(&self, account: usize, done: u64) -> bool {
        let creates = |id: Id| matches!(self.order.book.entries[id], BookEntry::Create(made) if made == account);
        account == BROKER || self.members(done).any(creates)
    }

    fn balance(&self, account: usize, paid: u64) -> i128 {
        let book = self.order.book;
        let changes = self.members(paid).map(|id| book.transfer(id).change(account));
        book.accounts[account].opening + changes.sum::<i128>()
    }
}
