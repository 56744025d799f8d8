//! What the adapters of other people's systems share.

mod connection;
mod ids;
mod lines;
mod objects;
mod programs;
mod register;
mod rows;
mod transaction;

use std::ops::RangeInclusive;
use std::time::Duration;

pub(super) use connection::{Connection, DirectClient, Target, Targets};
pub(super) use ids::exact_id;
pub(super) use lines::{LineSocket, excerpt, read_line, write_line};
use objects::OBJECT_OPERATIONS;
pub(super) use objects::{ObjectOp, overdraft};
pub(super) use programs::{find_program, find_program_on, how_to_install, installed, script_among};
pub(super) use register::{REGISTER_OPERATIONS, RegisterOp, decode, encode, mismatch};
use rows::ROW_OPERATIONS;
pub(super) use rows::{RowStep, RowTransaction, row_mismatch};
pub(super) use transaction::{TRANSACTION_OPERATIONS, Transaction, TxnStep};

use super::adapter::USUAL_REPLICAS;
use crate::Error;
use crate::error::Result;
use crate::settings::Settings;
use crate::workloads::{Operations, WATCH_OPERATIONS};

pub(super) const STORE_OPERATIONS: Operations =
    &[REGISTER_OPERATIONS, OBJECT_OPERATIONS, TRANSACTION_OPERATIONS, ROW_OPERATIONS];
pub(super) const WITH_WATCHES: Operations = &[
    REGISTER_OPERATIONS,
    OBJECT_OPERATIONS,
    TRANSACTION_OPERATIONS,
    ROW_OPERATIONS,
    WATCH_OPERATIONS,
];
pub(super) const WITHOUT_TRANSACTIONS: Operations = &[REGISTER_OPERATIONS, OBJECT_OPERATIONS];

/// How long one node gets to say who leads, so that a paused one does not hold up the rest.
pub(super) const QUESTION_LIMIT: Duration = Duration::from_millis(700);

/// The value of `--nodes`, if the system can run with so many.
pub(super) fn node_count(settings: &Settings, allowed: RangeInclusive<usize>) -> Result<usize> {
    let count = settings.nodes.unwrap_or(USUAL_REPLICAS);
    if allowed.contains(&count) {
        return Ok(count);
    }
    let (system, least, most) = (&settings.system, allowed.start(), allowed.end());
    Err(Error::Usage(format!("system {system} takes --nodes from {least} to {most}, not {count}")))
}

/// Awaits all questions at once, and keeps the answers that come in time.
pub(super) async fn answers<T, E>(
    questions: impl IntoIterator<Item = impl Future<Output = Result<T, E>>>,
) -> Vec<T> {
    let bounded =
        questions.into_iter().map(|question| tokio::time::timeout(QUESTION_LIMIT, question));
    futures_util::future::join_all(bounded).await.into_iter().flatten().flatten().collect()
}

/// What more than half of all `voters` said.
pub(super) fn majority<T: PartialEq>(votes: &[T], voters: usize) -> Option<&T> {
    votes.iter().find(|&vote| 2 * votes.iter().filter(|&other| other == vote).count() > voters)
}

#[cfg(test)]
mod tests {
    use super::majority;

    #[test]
    fn a_majority_is_counted_among_all_voters_not_those_who_answered() {
        assert_eq!(majority(&[1, 2, 2], 3), Some(&2));
        assert_eq!(majority(&[2], 3), None);
        assert_eq!(majority(&[1, 1, 2, 2], 4), None);
    }
}
