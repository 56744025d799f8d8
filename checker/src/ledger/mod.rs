//! A replicated ledger, checked from its balances alone.
//!
//! A balance is the result of running a causally closed set of updates in some order that extends the
//! causal order, where a transfer takes effect only if both accounts exist and its source can pay.
//! When the amounts that touch an account differ in their lowest set bit, a balance names the transfers
//! that took effect. Those and each client's own order give the causal order, in one pass.

mod balance;
mod book;
mod evidence;
mod explain;
mod finals;
mod order;
mod search;
mod supply;
mod tally;
#[cfg(test)]
mod tests;

use self::book::{Book, BookEntry, Id};
use self::order::Order;
pub(crate) use self::supply::likely_supplies;
use self::tally::{Doubt, Tally};
use crate::meter::{Meter, Stop};
use crate::{CheckOptions, History, InputError, Verdict};

/// Most events copy or merge a vector clock.
const WORK_PER_EVENT: usize = 4;

pub(crate) fn check(history: &History, options: &CheckOptions) -> Result<Verdict, InputError> {
    let book = Book::read(history, options.initial.as_ref())?;
    let mut tally = Tally::default();
    if let Err(stop) = judge(&book, &mut Meter::new(&options.limits), &mut tally) {
        tally.doubt(Doubt::Limit, || stop.to_string());
    }
    if !book.entries.iter().any(|entry| matches!(entry, BookEntry::Balance { .. })) {
        tally.doubt(Doubt::NothingRead, || "no balance was read".into());
    }
    Ok(tally.into_verdict())
}

fn judge(book: &Book, meter: &mut Meter, tally: &mut Tally) -> Result<(), Stop> {
    let mut order = Order::new(book);
    let mut owners = vec![None; book.history.event_count()];
    for (id, operation) in book.history.operations().iter().enumerate() {
        operation.events().for_each(|event| owners[event] = Some(id as u32));
    }
    for (event, owner) in owners.into_iter().enumerate() {
        meter.charge(WORK_PER_EVENT)?;
        let Some(id) = owner.map(|id| id as Id) else { continue };
        if book.operation(id).invoke_event() == event {
            order.invoke(id);
            continue;
        }
        if let BookEntry::Balance { account, shown } = book.entries[id] {
            balance::judge(&mut order, id, account, shown, meter, tally)?;
        }
        order.complete(id);
    }
    finals::judge(&order, tally);
    Ok(())
}
