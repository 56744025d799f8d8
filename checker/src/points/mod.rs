//! The points service as a linearizable model.

mod explain;
mod model;
mod opening;
#[cfg(test)]
mod tests;

use crate::{CheckOptions, CheckerOption, History, InputError, Value, Verdict, check_linearizable};
use explain::Explainer;
use model::Points;
pub(crate) use opening::likely_openings;

pub(crate) const STARTING_BALANCE: CheckerOption =
    CheckerOption::valued("starting-balance", "N", "What activate puts in an account [default: 0]");

pub(crate) fn check(history: &History, options: &CheckOptions) -> Result<Verdict, InputError> {
    let initial = match &options.initial {
        None | Some(Value::Null) => None,
        Some(Value::Int(balance @ 0..)) => Some(*balance),
        Some(other) => {
            return Err(InputError::new(format!(
                "an account starts as null (not active) or with a balance from 0 up, not as {other}"
            )));
        }
    };
    let model = Points { initial, starting_balance: starting_balance(options)? };
    let mut verdict = check_linearizable(history, &model, &options.limits)?;
    for anomaly in &mut verdict.anomalies {
        let explainer = Explainer::new(history, &anomaly.events, &model, &options.limits);
        if let Some(better) = explainer.explain() {
            *anomaly = better;
        }
    }
    Ok(verdict)
}

/// From a command line the number comes as text.
fn starting_balance(options: &CheckOptions) -> Result<i64, InputError> {
    let Some(given) = options.named.get(STARTING_BALANCE.name) else { return Ok(0) };
    let number = given.as_int().or_else(|| given.as_text()?.parse().ok());
    number.filter(|balance| *balance >= 0).ok_or_else(|| {
        let (name, given) = (STARTING_BALANCE.name, given.brief());
        InputError::new(format!("the option {name} is a whole number from 0 up, not {given}"))
    })
}
