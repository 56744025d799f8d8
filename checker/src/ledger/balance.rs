//! Judges one balance against its causal past.

use rustc_hash::FxHashSet;

use super::book::{BROKER, Id};
use super::explain::{self, name};
use super::order::Order;
use super::search::{self, Balance, Question, View};
use super::tally::{Doubt, Tally};
use crate::AnomalyKind::{NegativeBalance, UnexplainedBalance};
use crate::meter::{Meter, Stop};

/// Bounds the sums that timed-out transfers may add up to.
const MAX_SUMS: usize = 100_000;

pub(super) fn judge(
    order: &mut Order,
    read: Id,
    account: usize,
    balance: Option<i64>,
    meter: &mut Meter,
    tally: &mut Tally,
) -> Result<(), Stop> {
    let book = order.book;
    let Some(balance) = balance else {
        judge_absence(order, read, account, tally);
        return Ok(());
    };
    if balance < 0 {
        tally.anomaly(NegativeBalance, account, || explain::negative(book, read, account));
        return Ok(());
    }
    let has_begun = |id: &Id| book.began_before_end_of(*id, read);
    let creations: Vec<_> =
        book.accounts[account].creations.iter().copied().take_while(has_begun).take(2).collect();
    let shown = book.decode(account, balance);
    let clash = book.accounts[account].clash;
    let flaw = match &shown {
        _ if account != BROKER && creations.is_empty() => Some(explain::Impossibility::NotCreated),
        None if clash.is_none() => Some(explain::Impossibility::NoSuchSum),
        None => None,
        Some(shown) => {
            shown.iter().copied().find(|id| !has_begun(id)).map(explain::Impossibility::Future)
        }
    };
    if let Some(flaw) = flaw {
        let explain = || explain::unexplained(order, read, account, flaw);
        tally.anomaly(UnexplainedBalance, account, explain);
        return Ok(());
    }

    let only_creation = creations.first().filter(|_| creations.len() == 1);
    let updates: Vec<_> =
        only_creation.into_iter().chain(shown.iter().flatten()).copied().collect();
    let past = order.show(read, &updates);
    let question = Question { read, account, balance, past: &past, shown: shown.as_deref() };
    let is_final = book.operation(read).is_final();
    if !is_final && !order.exists(account, &past) {
        tally.doubt(Doubt::HiddenUpdate, || {
            format!("{} does not say which creation of the account it saw", place(order, &question))
        });
    }
    match clash {
        None => judge_named(order, &question, meter, tally)?,
        Some(_) if is_final => judge_total(order, &question, meter, tally)?,
        Some((first, second)) => tally.doubt(Doubt::AmountsClash, || {
            let [first, second] = [first, second].map(|id| {
                let event = book.operation(id).invoke_event();
                format!("{} (event {event})", book.transfer(id).amount)
            });
            format!(
                "{} does not name its transfers, so its causal past was not checked: the amounts \
                 {first} and {second} share their lowest set bit; use distinct powers of two",
                place(order, &question)
            )
        }),
    }
    Ok(())
}

fn place(order: &Order, question: &Question) -> String {
    let event = order.book.operation(question.read).invoke_event();
    format!("the balance of {} at event {event}", name(&order.book.accounts[question.account].name))
}

fn judge_absence(order: &mut Order, read: Id, account: usize, tally: &mut Tally) {
    let past = order.show(read, &[]);
    if let Some(creation) = order.creation_in(account, &past) {
        let explain = || explain::missing(order, read, account, creation);
        tally.anomaly(explain::missing_kind(order.book, read), account, explain);
    } else if account == BROKER {
        let explain =
            || explain::unexplained(order, read, account, explain::Impossibility::NoBroker);
        tally.anomaly(UnexplainedBalance, account, explain);
    }
}

/// For a balance that names the transfers that took effect.
fn judge_named(
    order: &Order,
    question: &Question,
    meter: &mut Meter,
    tally: &mut Tally,
) -> Result<(), Stop> {
    let Question { read, account, past, shown, .. } = *question;
    let mut known =
        order.book.accounts[account].transfers.iter().copied().filter(|&id| order.holds(past, id));
    let is_shown = |id: Id| shown.is_some_and(|shown| shown.contains(&id));
    if let Some(left_out) = known.clone().find(|&id| order.is_certain(id) && !is_shown(id)) {
        let explain = || explain::missing(order, read, account, left_out);
        tally.anomaly(explain::missing_kind(order.book, read), account, explain);
    } else if known.any(|id| !order.is_certain(id)) {
        judge_by_search(order, question, meter, tally)?;
    }
    Ok(())
}

/// For a final balance that does not name its transfers, such as the broker's.
fn judge_total(
    order: &Order,
    question: &Question,
    meter: &mut Meter,
    tally: &mut Tally,
) -> Result<(), Stop> {
    let Question { read, account, balance, past, .. } = *question;
    let book = order.book;
    let transfers = &book.accounts[account].transfers;
    if !transfers.iter().all(|&id| order.is_certain(id)) {
        return judge_by_search(order, question, meter, tally);
    }
    let change = |id: &Id| book.transfer(*id).change(account);
    let (settled, open): (Vec<Id>, Vec<Id>) =
        transfers.iter().partition(|&&id| order.holds(past, id));
    let expected = book.accounts[account].opening + settled.iter().map(change).sum::<i128>();
    let mut sums = FxHashSet::from_iter([expected]);
    for id in &open {
        sums.extend(sums.iter().map(|sum| sum + change(id)).collect::<Vec<_>>());
        meter.charge(sums.len())?;
        if sums.len() > MAX_SUMS {
            give_up(order, question, tally);
            return Ok(());
        }
    }
    if !sums.contains(&balance.into()) {
        let mut suspects = settled;
        suspects.retain(|id| expected - change(id) == balance.into());
        let kind =
            suspects.first().map_or(UnexplainedBalance, |_| explain::missing_kind(book, read));
        let explain = || explain::wrong_total(order, kind, question, expected, &suspects);
        tally.anomaly(kind, account, explain);
    }
    Ok(())
}

fn judge_by_search(
    order: &Order,
    question: &Question,
    meter: &mut Meter,
    tally: &mut Tally,
) -> Result<(), Stop> {
    let mut explains = |view| search::explains(order, question, view, meter);
    if explains(View::Past)? == Balance::Explained {
        return Ok(());
    }
    match explains(View::PastAndMore)? {
        // Nothing depends on what a final read saw.
        Balance::Explained if order.book.operation(question.read).is_final() => {}
        Balance::Explained => tally.doubt(Doubt::HiddenUpdate, || {
            format!(
                "{} depends on updates that its amounts do not name; \
                 let a client see both accounts and the funds before it transfers",
                place(order, question)
            )
        }),
        Balance::Unexplained => {
            // This search only names the violation, which stands even if a limit ends it.
            let kind = match explains(View::Any) {
                Ok(Balance::Explained) => explain::missing_kind(order.book, question.read),
                Ok(Balance::Unexplained | Balance::Undecided) | Err(_) => UnexplainedBalance,
            };
            tally.anomaly(kind, question.account, || explain::no_order(order, kind, question));
        }
        Balance::Undecided => give_up(order, question, tally),
    }
    Ok(())
}

fn give_up(order: &Order, question: &Question, tally: &mut Tally) {
    tally.doubt(Doubt::SearchTooLarge, || {
        format!(
            "{} depends on too many transfers that may or may not have taken effect",
            place(order, question)
        )
    });
}
