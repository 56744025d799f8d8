//! The rules for one bank. The kinds keep Jepsen's names.

use rustc_hash::FxHashSet;

use super::balances::{Account, entries, is_complete, total};
use crate::checkers::keyed::{
    Cases, Coverage, Deed, KeyFindings, KeyNarrator, Kind, LOOKUP_WORK, Rules, counted, integer,
    is_answered, unknown_operation, wrong_answer, wrong_argument,
};
use crate::meter::{Meter, Stop};
use crate::{Anomaly, NilReads, Operation, Value};

pub(super) const UNEXPECTED_ACCOUNT: Kind =
    Kind { name: "unexpected-key", label: "reads showed an account that does not exist" };
pub(super) const NIL_BALANCE: Kind =
    Kind { name: "nil-balance", label: "reads showed an account without a balance" };
pub(super) const WRONG_TOTAL: Kind =
    Kind { name: "wrong-total", label: "reads showed a wrong total" };
pub(super) const NEGATIVE: Kind =
    Kind { name: "negative-value", label: "reads showed a balance below 0" };

const MOST_TABLE_ROWS: usize = 20;

pub(super) struct BankRules<'a> {
    pub initial: Option<&'a Value>,
    pub allows_negative: bool,
    pub nil_reads: NilReads,
}

impl Rules for BankRules<'_> {
    fn validate(&self, operation: &Operation) -> Result<(), String> {
        match operation.f() {
            "transfer" if !is_transfer(operation.input()) => {
                Err(wrong_argument(operation, "a map with from, to and amount"))
            }
            "read" if !are_balances(operation.output()) => {
                Err(wrong_answer(operation, "a map from accounts to integers"))
            }
            "transfer" | "read" => Ok(()),
            _ => Err(unknown_operation("bank", "transfer and read", operation)),
        }
    }

    fn judge(
        &self,
        operations: &[&Operation],
        narrator: &KeyNarrator,
        findings: &mut KeyFindings,
        meter: &mut Meter,
    ) -> Result<(), Stop> {
        let mut reads = operations.to_vec();
        reads.retain(|each| each.f() == "read" && is_answered(each, self.nil_reads));
        reads.sort_by_key(|read| read.complete_event());
        let opening = Opening::find(self.initial, &reads);

        let mut unexpected = Cases::new(UNEXPECTED_ACCOUNT);
        let mut nil = Cases::new(NIL_BALANCE);
        let mut wrong = Cases::new(WRONG_TOTAL);
        let mut negative = Cases::new(NEGATIVE);
        for &read in &reads {
            let balances = entries(read.output());
            meter.charge(LOOKUP_WORK * (1 + balances.len()))?;
            let is_negative = |balance: &Value| integer(balance).is_some_and(i128::is_negative);
            if let Some(opening) = &opening
                && let Some((account, _)) =
                    balances.iter().find(|(account, _)| !opening.has(account))
            {
                unexpected.add(read, |kind| opening.explain_account(narrator, kind, read, account));
            } else if let Some(entry) = balances.iter().find(|(_, balance)| balance.is_null()) {
                let rule = "Every account has a balance.";
                nil.add(read, |kind| explain_balance(narrator, kind, read, entry, rule));
            } else if let Some(opening) = &opening
                && total(read.output()) != opening.total
            {
                wrong.add(read, |kind| opening.explain_total(narrator, kind, read));
            } else if !self.allows_negative
                && let Some(entry) = balances.iter().find(|(_, balance)| is_negative(balance))
            {
                let rule = "A transfer must not take more than its source holds.";
                negative.add(read, |kind| explain_balance(narrator, kind, read, entry, rule));
            }
        }
        for cases in [unexpected, nil, wrong, negative] {
            findings.report(cases, reads.len());
        }
        if let Some(doubt) = Coverage::Most.doubt(operations, "transfer", self.nil_reads) {
            findings.doubt(narrator, doubt);
        } else if opening.is_none() && !reads.is_empty() {
            findings.doubt(narrator, "no read showed the balances of the accounts".into());
        }
        Ok(())
    }
}

fn is_transfer(value: &Value) -> bool {
    let has = |field: &str| entries(value).iter().any(|(name, _)| name.as_text() == Some(field));
    has("from") && has("to") && has("amount")
}

fn are_balances(value: &Value) -> bool {
    matches!(value, Value::Map(_) | Value::Null)
        && entries(value).iter().all(|(_, balance)| balance.is_null() || integer(balance).is_some())
}

fn explain_balance(
    narrator: &KeyNarrator,
    kind: Kind,
    read: &Operation,
    (account, balance): &(Value, Value),
    rule: &str,
) -> Anomaly {
    let got = format!("got {} for account {}", balance.brief(), account.brief());
    narrator.anomaly(kind, [Deed::query(read, &got)], rule)
}

/// The accounts and the total that every read is held to.
struct Opening<'h> {
    balances: &'h Value,
    /// The read that gave them, if the options did not.
    read: Option<&'h Operation>,
    accounts: FxHashSet<Account<'h>>,
    total: i128,
}

impl<'h> Opening<'h> {
    fn find(initial: Option<&'h Value>, reads: &[&'h Operation]) -> Option<Self> {
        let (balances, read) = match initial {
            Some(initial) => (initial, None),
            None => {
                let first = *reads.iter().find(|read| is_complete(read.output()))?;
                (first.output(), Some(first))
            }
        };
        let accounts = entries(balances).iter().map(|(account, _)| Account::of(account)).collect();
        Some(Self { balances, read, accounts, total: total(balances) })
    }

    fn has(&self, account: &Value) -> bool {
        self.accounts.contains(&Account::of(account))
    }

    fn deeds<'d>(&'d self, read: &'d Operation, result: &str) -> impl Iterator<Item = Deed<'d>> {
        let accounts = counted(self.accounts.len(), "account");
        let opened = format!("read {accounts} with a total of {}", self.total);
        self.read
            .map(|first| Deed::done(first, &opened))
            .into_iter()
            .chain([Deed::query(read, result)])
    }

    fn origin(&self) -> &'static str {
        if self.read.is_some() { "in the first read" } else { "at the start" }
    }

    fn explain_account(
        &self,
        narrator: &KeyNarrator,
        kind: Kind,
        read: &Operation,
        account: &Value,
    ) -> Anomaly {
        let account = account.brief();
        let conclusion =
            format!("There was no account {account} {}, and a transfer opens none.", self.origin());
        narrator.anomaly(kind, self.deeds(read, &format!("got account {account}")), conclusion)
    }

    fn explain_total(&self, narrator: &KeyNarrator, kind: Kind, read: &Operation) -> Anomaly {
        let balances = entries(read.output());
        let accounts = counted(balances.len(), "account");
        let got = format!("got {accounts} with a total of {}", total(read.output()));
        let conclusion = format!(
            "The total was {} {}, and a transfer only moves money.",
            self.total,
            self.origin()
        );
        let row = |(account, opening_balance): &(Value, Value)| {
            let shown =
                balances.iter().find(|(other, _)| Account::of(other) == Account::of(account));
            let balance = shown.map_or_else(|| "absent".into(), |(_, balance)| balance.brief());
            vec![account.brief(), opening_balance.brief(), balance]
        };
        let anomaly = narrator.anomaly(kind, self.deeds(read, &got), conclusion);
        if self.accounts.len() > MOST_TABLE_ROWS {
            return anomaly;
        }
        let columns = vec!["account".into(), self.origin().into(), "in this read".into()];
        anomaly.with_table(columns, entries(self.balances).iter().map(row).collect())
    }
}
