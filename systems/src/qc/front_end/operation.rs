//! What each operation means, whatever the design.

use qcjepsen_proto::qc::{self as wire, Empty, Outcome, Refusal, Verb, outcome};

use super::quorum::Shortfall;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Operation {
    Read,
    Write(i64),
    Activate,
    Balance,
    Add(i64),
    Spend(i64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Answer {
    /// What the key holds afterwards.
    Holds(Option<i64>),
    Refused(Refusal),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Failure {
    #[error("{0}")]
    NoEffect(&'static str),
    /// Nothing new was written.
    #[error(transparent)]
    NoQuorum(Shortfall),
    /// The write was sent, and missed its quorum.
    #[error(transparent)]
    InDoubt(Shortfall),
}

pub(super) enum Effect {
    /// The key gets this value.
    Set(i64),
    /// The key stays as it is.
    Tell(Answer),
}

impl Operation {
    pub(super) fn decode(request: &wire::Operation) -> Result<Self, String> {
        match (request.verb(), request.argument) {
            (Verb::Unspecified, _) => Err(format!("{} is no verb", request.verb)),
            (Verb::Add | Verb::Spend, points @ ..=0) => {
                Err(format!("the points must be positive, not {points}"))
            }
            (Verb::Read, _) => Ok(Self::Read),
            (Verb::Write, value) => Ok(Self::Write(value)),
            (Verb::Activate, _) => Ok(Self::Activate),
            (Verb::Balance, _) => Ok(Self::Balance),
            (Verb::Add, points) => Ok(Self::Add(points)),
            (Verb::Spend, points) => Ok(Self::Spend(points)),
        }
    }

    pub(super) fn is_on_account(self) -> bool {
        !matches!(self, Self::Read | Self::Write(_))
    }

    pub(super) fn is_update(self) -> bool {
        !matches!(self, Self::Read | Self::Balance)
    }

    /// `held` is `None` for an unwritten register, and for an account that is not active.
    pub(super) fn effect(
        self,
        held: Option<i64>,
        starting_balance: i64,
    ) -> Result<Effect, Failure> {
        let refuse = |refusal| Effect::Tell(Answer::Refused(refusal));
        Ok(match (self, held) {
            (Self::Read, _) | (Self::Balance, Some(_)) => Effect::Tell(Answer::Holds(held)),
            (Self::Write(value), _) => Effect::Set(value),
            (Self::Activate, None) => Effect::Set(starting_balance),
            (Self::Activate, Some(_)) => refuse(Refusal::AlreadyActive),
            (_, None) => refuse(Refusal::UnknownAccount),
            (Self::Add(points), Some(balance)) => Effect::Set(
                (balance.checked_add(points))
                    .ok_or(Failure::NoEffect("the balance would overflow"))?,
            ),
            (Self::Spend(points), Some(balance)) if balance < points => {
                refuse(Refusal::InsufficientBalance)
            }
            (Self::Spend(points), Some(balance)) => Effect::Set(balance - points),
        })
    }
}

pub(super) fn encode(result: Result<Answer, Failure>) -> Outcome {
    let result = match result {
        Ok(Answer::Holds(Some(value))) => outcome::Result::Value(value),
        Ok(Answer::Holds(None)) => outcome::Result::Empty(Empty {}),
        Ok(Answer::Refused(refusal)) => outcome::Result::Refusal(refusal.into()),
        Err(failure @ (Failure::NoEffect(_) | Failure::NoQuorum(_))) => {
            outcome::Result::Failed(failure.to_string())
        }
        Err(Failure::InDoubt(shortfall)) => outcome::Result::InDoubt(shortfall.to_string()),
    };
    Outcome { result: Some(result) }
}
