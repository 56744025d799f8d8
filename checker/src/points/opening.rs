//! Works out what an account held that was active before the history began.

use super::model::Points;
use crate::{History, Model, Operation, Value};

/// The balances from which the account's first answers started. None if an answer found the
/// account inactive.
pub(crate) fn likely_openings(history: &History, account: &Value) -> Vec<i64> {
    let model = Points { initial: None, starting_balance: 0 };
    let mut answers: Vec<(&Operation, i64, i64)> = Vec::new();
    for operation in history.operations().iter().filter(|operation| operation.key() == account) {
        // An activation that succeeded returns a balance, and one that was refused a word.
        if operation.f() == "activate" && operation.output().as_int().is_some() {
            return Vec::new();
        }
        match model.action(operation).ok().and_then(|exchange| exchange.transition()) {
            Some((Some(before), Some(after))) => answers.push((operation, before, after)),
            Some(_) => return Vec::new(),
            None => {}
        }
    }
    let Some(first_end) = answers.iter().filter_map(|(it, ..)| it.complete_event()).min() else {
        // Refusals show no balance, and fit the least.
        return vec![0];
    };
    answers.retain(|(operation, ..)| operation.invoke_event() < first_end);
    let is_a_result = |balance: &i64| {
        answers.iter().any(|(_, before, after)| after == balance && before != balance)
    };
    let (unlikely, likely): (Vec<i64>, Vec<i64>) =
        answers.iter().map(|&(_, before, _)| before).partition(is_a_result);
    [likely, unlikely].concat()
}
