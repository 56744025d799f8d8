//! What one account of the points service may answer.

use crate::{Effect, Model, Operation, Outcome, Value};

/// The balance, or `None` before the account is activated.
pub(super) type AccountState = Option<i64>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Request {
    /// With the starting balance.
    Activate(i64),
    Balance,
    Add(i64),
    Spend(i64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Answer {
    /// After the operation.
    Balance(i64),
    AlreadyActive,
    UnknownAccount,
    InsufficientBalance,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Exchange {
    pub request: Request,
    /// `None` when no answer came.
    pub answer: Option<Answer>,
}

impl Request {
    /// `None` if the balance would overflow.
    pub(super) fn run(self, account: AccountState) -> Option<(AccountState, Answer)> {
        let balance = match (self, account) {
            (Self::Activate(starting_balance), None) => starting_balance,
            (Self::Activate(_), Some(_)) => return Some((account, Answer::AlreadyActive)),
            (_, None) => return Some((account, Answer::UnknownAccount)),
            (Self::Balance, Some(balance)) => balance,
            (Self::Add(points), Some(balance)) => balance.checked_add(points)?,
            (Self::Spend(points), Some(balance)) if balance < points => {
                return Some((account, Answer::InsufficientBalance));
            }
            (Self::Spend(points), Some(balance)) => balance - points,
        };
        Some((Some(balance), Answer::Balance(balance)))
    }
}

impl Exchange {
    fn changes_nothing(&self) -> bool {
        self.request == Request::Balance || !matches!(self.answer, None | Some(Answer::Balance(_)))
    }

    /// The account before and after, if the answer gives them away.
    pub(super) fn transition(&self) -> Option<(AccountState, AccountState)> {
        let before = match (self.request, self.answer?) {
            (Request::Activate(_), _) | (_, Answer::UnknownAccount) => None,
            (Request::Balance, Answer::Balance(balance)) => Some(balance),
            (Request::Add(points), Answer::Balance(balance)) => Some(balance.checked_sub(points)?),
            (Request::Spend(points), Answer::Balance(balance)) => {
                Some(balance.checked_add(points)?)
            }
            _ => return None,
        };
        let (after, answer) = self.request.run(before)?;
        (self.answer == Some(answer)).then_some((before, after))
    }
}

pub(super) struct Points {
    pub initial: AccountState,
    pub starting_balance: i64,
}

impl Model for Points {
    type State = AccountState;
    type Action = Exchange;

    fn initial(&self) -> AccountState {
        self.initial
    }

    fn action(&self, operation: &Operation) -> Result<Exchange, String> {
        let (f, input) = (operation.f(), operation.input());
        let points = || {
            let points = input.as_int().filter(|&points| points > 0);
            points.ok_or_else(|| format!("{f} needs a positive whole number, not {input}"))
        };
        let request = match f {
            "activate" => Request::Activate(self.starting_balance),
            "balance" => Request::Balance,
            "add" => Request::Add(points()?),
            "spend" => Request::Spend(points()?),
            _ => {
                return Err(format!(
                    "model points has no operation {f:?}; it has activate, balance, add and spend"
                ));
            }
        };
        let answer = (operation.outcome() == Outcome::Ok).then(|| answer(operation.output()));
        Ok(Exchange { request, answer: answer.transpose()? })
    }

    fn step(&self, account: &AccountState, action: &Exchange) -> Option<AccountState> {
        let (after, answer) = action.request.run(*account)?;
        action.answer.is_none_or(|seen| seen == answer).then_some(after)
    }

    fn effect(&self, action: &Exchange) -> Effect {
        if action.changes_nothing() { Effect::ReadOnly } else { Effect::Conditional }
    }

    fn describe(&self, operation: &Operation) -> String {
        let Ok(Exchange { request, answer }) = self.action(operation) else {
            return format!("called {:?}", operation.f());
        };
        let tried = match request {
            Request::Activate(_) => "tried to activate the account".into(),
            Request::Balance => "asked for the balance".into(),
            Request::Add(points) => format!("tried to add {points}"),
            Request::Spend(points) => format!("tried to spend {points}"),
        };
        match (request, answer) {
            (_, None) => tried,
            (Request::Activate(due), Some(Answer::Balance(got))) if got == due => {
                "activated the account".into()
            }
            (Request::Add(points), Some(Answer::Balance(sum))) => {
                format!("added {points}, making {sum}")
            }
            (Request::Spend(points), Some(Answer::Balance(rest))) => {
                format!("spent {points}, leaving {rest}")
            }
            _ => format!("{tried} and got {}", operation.output()),
        }
    }
}

fn answer(output: &Value) -> Result<Answer, String> {
    match (output.as_int(), output.as_text()) {
        (Some(balance), _) => Ok(Answer::Balance(balance)),
        (_, Some("already-active")) => Ok(Answer::AlreadyActive),
        (_, Some("unknown-account")) => Ok(Answer::UnknownAccount),
        (_, Some("insufficient-balance")) => Ok(Answer::InsufficientBalance),
        _ => Err(format!(
            "the completion's value is {output}; it must be the balance after the operation, \
             \"already-active\", \"unknown-account\" or \"insufficient-balance\""
        )),
    }
}
