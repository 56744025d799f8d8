//! One operation from start to end, as the design's policy has it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use qcjepsen_proto::qc::{Record, Tag};
use tokio::sync::{Mutex, OnceCell, OwnedMutexGuard};
use tokio::time::{Instant, timeout_at};

use super::cache::Cache;
use super::fence::{EPOCH_KEY, Fence};
use super::locks::LockTable;
use super::operation::{Answer, Effect, Failure, Operation};
use super::quorum::{Highest, ReplicaSet, Shortfall};
use crate::qc::design::{Policy, Source, Tags, Waiting};
use crate::qc::record::sequence;

pub(super) struct Setup {
    pub policy: Policy,
    pub id: u32,
    pub starting_balance: i64,
    pub patience: Duration,
}

pub(super) struct Engine {
    setup: Setup,
    replicas: Arc<ReplicaSet>,
    /// Starts at random, so that a restart does not repeat the tag of a write that timed out.
    next_nonce: AtomicU64,
    epoch: OnceCell<u64>,
    locks: LockTable,
    cache: Mutex<Cache>,
}

/// An operation that holds the lock that it needs.
pub(super) struct Turn {
    /// As the replicas know it.
    pub key: String,
    pub operation: Operation,
    deadline: Instant,
    lock: Option<OwnedMutexGuard<Fence>>,
}

/// What the front-end does about a failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reaction {
    Answer,
    AnswerAndStop,
    NeverAnswer,
}

/// What an operation starts from.
struct Basis {
    record: Record,
    /// The sequence number that a write has to pass.
    sequence: u64,
    echo: Echo,
}

/// What is written if the operation changes nothing.
enum Echo {
    Nothing,
    SameTag,
    NextTag,
}

impl From<Record> for Basis {
    fn from(record: Record) -> Self {
        Self { record, sequence: sequence(&record), echo: Echo::Nothing }
    }
}

impl Engine {
    pub(super) fn new(setup: Setup, replicas: Arc<ReplicaSet>) -> Self {
        Self {
            locks: LockTable::new(setup.policy.locks),
            setup,
            replicas,
            next_nonce: AtomicU64::new(fastrand::u64(..)),
            epoch: OnceCell::new(),
            cache: Mutex::default(),
        }
    }

    pub(super) async fn reach_all(&self) -> Result<(), Shortfall> {
        self.replicas.reach_all(Instant::now() + self.setup.patience).await
    }

    pub(super) async fn await_turn(
        &self,
        key: &str,
        operation: Operation,
    ) -> Result<Turn, Failure> {
        let deadline = Instant::now() + self.setup.policy.waiting.limit(self.setup.patience);
        let key =
            format!("{}/{key}", if operation.is_on_account() { "account" } else { "register" });
        let lock = timeout_at(deadline, self.locks.acquire(&key, operation)).await;
        let too_long = Failure::NoEffect("earlier operations held the key's lock too long");
        Ok(Turn { key, operation, deadline, lock: lock.map_err(|_| too_long)? })
    }

    pub(super) async fn carry_out(&self, turn: Turn) -> Result<Answer, Failure> {
        let Turn { ref key, operation, deadline, mut lock } = turn;
        let Setup { policy, starting_balance, .. } = self.setup;
        let creates = operation.is_on_account() && policy.implies_activation;
        if creates && operation == Operation::Activate {
            return Ok(Answer::Holds(self.create_account(key)));
        }

        let basis = self.basis(key, operation, deadline).await.map_err(Failure::NoQuorum)?;
        let held = match basis.record.value {
            None if creates => self.create_account(key),
            found => found,
        };
        let is_fenced = operation.is_on_account() && policy.fences_accounts;
        let fence = lock.as_deref_mut().filter(|_| is_fenced);
        let answer = match operation.effect(held, starting_balance)? {
            Effect::Set(value) => {
                self.write(key, Some(value), basis.sequence, fence, deadline).await?;
                return Ok(Answer::Holds(Some(value)));
            }
            Effect::Tell(answer) => answer,
        };
        let must_close_fence = fence.as_ref().is_some_and(|fence| !fence.is_closed);
        let echo = if must_close_fence { Echo::NextTag } else { basis.echo };
        let echoed = match echo {
            Echo::Nothing => Ok(()),
            Echo::SameTag => {
                self.replicas.write(key, basis.record, deadline).await.map_err(Failure::InDoubt)
            }
            Echo::NextTag => self.write(key, held, basis.sequence, fence, deadline).await,
        };
        match echoed {
            Ok(()) => Ok(answer),
            // An echo only repeats what is there, so its failure leaves nothing in doubt.
            Err(Failure::InDoubt(shortfall)) => Err(Failure::NoQuorum(shortfall)),
            Err(failure) => Err(failure),
        }
    }

    pub(super) fn reaction(&self, operation: Operation, failure: Failure) -> Reaction {
        match (self.setup.policy.waiting, failure) {
            (_, Failure::NoEffect(_)) | (Waiting::GivesUp, _) => Reaction::Answer,
            (Waiting::StopsOnWrite, _) if operation.is_update() => Reaction::AnswerAndStop,
            (Waiting::StopsOnWrite, _) => Reaction::Answer,
            (Waiting::CallsOnce | Waiting::KeepsCalling, _) => Reaction::NeverAnswer,
        }
    }

    /// Waits for no replica. Sequence number 0 replaces no account that exists.
    fn create_account(&self, key: &str) -> Option<i64> {
        let balance = Some(self.setup.starting_balance);
        drop(self.replicas.send(key, self.tagged(balance, 0)));
        balance
    }

    async fn basis(
        &self,
        key: &str,
        operation: Operation,
        deadline: Instant,
    ) -> Result<Basis, Shortfall> {
        match self.setup.policy.source {
            Source::Cache if operation != Operation::Activate => {
                let cached = self.cache.lock().await.get(key);
                if cached.is_some() || operation.is_on_account() {
                    return Ok(cached.unwrap_or_default().into());
                }
                let highest = self.replicas.read(key, deadline).await?;
                Ok(self.cache.lock().await.remember(key, highest.record).into())
            }
            Source::Quorum | Source::Cache => {
                let Highest { record, is_on_write_quorum } =
                    self.replicas.read(key, deadline).await?;
                let writes_back = self.setup.policy.writes_back && !is_on_write_quorum;
                let echo = if writes_back { Echo::SameTag } else { Echo::Nothing };
                Ok(Basis { echo, ..record.into() })
            }
            Source::NewestReplica => {
                if let Some(record) = self.cache.lock().await.with_latest_version(key) {
                    return Ok(record.into());
                }
                let (version, record) = self.replicas.read_newest(key, deadline).await?;
                Ok(Basis { record, sequence: version, echo: Echo::NextTag })
            }
        }
    }

    /// Stores `value` under a new tag, above the sequence number `seen`.
    async fn write(
        &self,
        key: &str,
        value: Option<i64>,
        seen: u64,
        mut fence: Option<&mut Fence>,
        deadline: Instant,
    ) -> Result<(), Failure> {
        let sequence = match &mut fence {
            Some(fence) => fence.open(self.epoch(deadline).await?, seen),
            None => seen + 1,
        };
        let record = self.tagged(value, sequence);
        self.replicas.write(key, record, deadline).await.map_err(Failure::InDoubt)?;
        if let Some(fence) = fence {
            fence.is_closed = true;
        }
        if self.setup.policy.source != Source::Quorum {
            self.cache.lock().await.remember(key, record);
        }
        Ok(())
    }

    /// Above the epoch of every earlier life of a front-end that wrote to an account.
    async fn epoch(&self, deadline: Instant) -> Result<u64, Failure> {
        let raise = || async {
            let epoch = sequence(&self.replicas.read(EPOCH_KEY, deadline).await?.record) + 1;
            self.replicas.write(EPOCH_KEY, self.tagged(None, epoch), deadline).await?;
            Ok::<_, Shortfall>(epoch)
        };
        let epoch = timeout_at(deadline, self.epoch.get_or_try_init(raise)).await;
        let epoch = epoch.map_err(|_| Failure::NoEffect("no quorum for a new epoch"))?;
        epoch.copied().map_err(Failure::NoQuorum)
    }

    fn tagged(&self, value: Option<i64>, sequence: u64) -> Record {
        let (client, nonce) = match self.setup.policy.tags {
            Tags::PerWrite => (self.setup.id, self.next_nonce.fetch_add(1, Relaxed)),
            Tags::PerFrontEnd => (self.setup.id, 0),
            Tags::SequenceOnly => (0, 0),
        };
        Record { value, tag: Some(Tag { sequence, client, nonce }) }
    }
}
