//! Works out how many coins there are, where no operation tells.

use super::book::{BROKER, Book, BookEntry, Id};
use crate::{History, Outcome};

/// The supplies, other than the default, that the broker's first and last balances point to.
pub(crate) fn likely_supplies(history: &History) -> Vec<i64> {
    let Some(book) = Book::read(history, None).ok().filter(|book| book.supply.is_none()) else {
        return Vec::new();
    };
    let mut balances = book.entries.iter().enumerate().filter_map(|(read, entry)| match *entry {
        BookEntry::Balance { account: BROKER, shown } => Some((read, i128::from(shown?))),
        _ => None,
    });
    let Some(first) = balances.next() else { return Vec::new() };
    let last = balances.next_back().unwrap_or(first);
    let undone = |(read, balance): (Id, i128)| balance - acknowledged_change(&book, read);
    // The replica that gave the first balance may not have heard of any transfer yet.
    let (_, untouched) = first;
    let supplies = [undone(first), undone(last), untouched].into_iter();
    let others = supplies.filter(|&coins| coins != book.accounts[BROKER].opening);
    others.filter_map(|coins| coins.try_into().ok()).collect()
}

/// What the transfers that had succeeded before the read added to the broker's account.
fn acknowledged_change(book: &Book, read: Id) -> i128 {
    let had_succeeded = |&id: &Id| {
        let transfer = book.operation(id);
        transfer.outcome() == Outcome::Ok && transfer.precedes(book.operation(read))
    };
    let transfers = book.accounts[BROKER].transfers.iter().copied().filter(had_succeeded);
    transfers.map(|id| book.transfer(id).change(BROKER)).sum()
}
