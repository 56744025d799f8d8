//! Accounts between which money only moves: every read shows the same total.

mod balances;
mod judge;
mod opening;

use self::balances::is_complete;
use self::judge::{BankRules, NEGATIVE, NIL_BALANCE, UNEXPECTED_ACCOUNT, WRONG_TOTAL};
use super::keyed::check_each_key;
use crate::{CheckOptions, Checker, CheckerOption, History, InputError, Operation, Verdict};

const NEGATIVE_BALANCES: CheckerOption =
    CheckerOption::flag("negative-balances", "An account may hold less than 0");

pub(super) struct Bank;

impl Checker for Bank {
    fn name(&self) -> &str {
        "bank"
    }

    fn summary(&self) -> &str {
        "transfers between accounts keep the total in every read"
    }

    fn options(&self) -> &[CheckerOption] {
        &[NEGATIVE_BALANCES]
    }

    fn only_reads(&self, operation: &Operation) -> bool {
        operation.f() == "read"
    }

    fn anomaly_kinds(&self) -> Vec<&str> {
        vec![UNEXPECTED_ACCOUNT.name, NIL_BALANCE.name, WRONG_TOTAL.name, NEGATIVE.name]
    }

    fn pass_sentence(&self) -> &str {
        "every read shows the same total"
    }

    fn check(&self, history: &History, options: &CheckOptions) -> Result<Verdict, InputError> {
        let initial = options.initial.as_ref().filter(|initial| !initial.is_null());
        if let Some(initial) = initial.filter(|initial| !is_complete(initial)) {
            return Err(InputError::new(format!(
                "--initial for a bank maps each account to an integer, such as {{\"0\": 100, \"1\": 0}}, not {}",
                initial.brief()
            )));
        }
        let rules = BankRules {
            initial,
            allows_negative: options.is_on(&NEGATIVE_BALANCES)?,
            nil_reads: options.nil_reads,
        };
        check_each_key(history, &rules, &options.limits)
    }
}
