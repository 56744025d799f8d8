//! Waiting for enough of the replicas.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use qcjepsen_proto::qc::Record;
use tokio::time::{Instant, timeout_at};

use super::calls::{Callers, Inbox, News, Order};
use super::remote::Remote;
use crate::node::log;
use crate::qc::Quorums;
use crate::qc::design::{Policy, Waiting};
use crate::qc::record::rank;

/// Too few replicas gave an answer that counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("no quorum: {got} of the {needed} answers needed{}", match nacks {
    0 => String::new(),
    _ => format!(", and {nacks} nacks"),
})]
pub(super) struct Shortfall {
    got: usize,
    needed: usize,
    nacks: usize,
}

/// The record with the highest tag in a read quorum.
pub(super) struct Highest {
    pub record: Record,
    /// So many of the replicas that answered hold it that writing it back would add nothing.
    pub is_on_write_quorum: bool,
}

pub(super) struct ReplicaSet {
    callers: Callers,
    order_of_writes: Order,
    read: Quorum,
    write: Quorum,
}

struct Quorum {
    name: &'static str,
    size: usize,
    /// So many replicas may fail to answer.
    spare: usize,
    lost: AtomicBool,
}

impl Quorum {
    fn new(name: &'static str, size: usize, replicas: usize) -> Self {
        Self { name, size, spare: replicas - size, lost: AtomicBool::new(false) }
    }

    /// Ends with the quorum, when all calls have ended, or at the deadline.
    async fn gather<T>(
        &self,
        mut inbox: Inbox<T>,
        deadline: Instant,
        counts: impl Fn(&T) -> bool,
    ) -> Result<Vec<T>, Shortfall> {
        let (mut counted, mut nacks, mut losses) = (Vec::with_capacity(self.size), 0, 0);
        while counted.len() < self.size {
            match timeout_at(deadline, inbox.recv()).await {
                Ok(Some(News::Answer(answer))) if counts(&answer) => counted.push(answer),
                Ok(Some(News::Answer(_))) => nacks += 1,
                Ok(Some(News::Lost)) => {
                    losses += 1;
                    if losses > self.spare {
                        self.set_lost(true);
                    }
                }
                Ok(None) | Err(_) => {
                    // A nack is an answer too, so nacks lose no quorum.
                    self.set_lost(counted.len() + nacks < self.size);
                    return Err(Shortfall { got: counted.len(), needed: self.size, nacks });
                }
            }
        }
        self.set_lost(false);
        Ok(counted)
    }

    /// Logs only changes.
    fn set_lost(&self, lost: bool) {
        if self.lost.swap(lost, Relaxed) != lost {
            log(format_args!("{} quorum {}", self.name, if lost { "lost" } else { "regained" }));
        }
    }
}

impl ReplicaSet {
    pub(super) fn new(remotes: Vec<Arc<dyn Remote>>, quorums: Quorums, policy: &Policy) -> Self {
        Self {
            read: Quorum::new("read", quorums.read, remotes.len()),
            write: Quorum::new("write", quorums.write, remotes.len()),
            order_of_writes: if policy.writes_in_order { Order::Kept } else { Order::Any },
            callers: Callers::new(remotes, policy.waiting == Waiting::KeepsCalling),
        }
    }

    /// Whether the last read or the last write found too few replicas.
    pub(super) fn is_short(&self) -> bool {
        self.read.lost.load(Relaxed) || self.write.lost.load(Relaxed)
    }

    pub(super) async fn read(&self, key: &str, deadline: Instant) -> Result<Highest, Shortfall> {
        let key = key.to_owned();
        let inbox = self.callers.call_all(Order::Any, move |remote| {
            let key = key.clone();
            async move { remote.read(key).await }
        });
        let records = self.read.gather(inbox, deadline, |_| true).await?;
        let record = records.iter().copied().max_by_key(rank).unwrap_or_default();
        let holders = records.iter().filter(|&&other| other == record).count();
        Ok(Highest { record, is_on_write_quorum: holders >= self.write.size })
    }

    /// The highest version in a read quorum, and what a replica with that version holds.
    pub(super) async fn read_newest(
        &self,
        key: &str,
        deadline: Instant,
    ) -> Result<(u64, Record), Shortfall> {
        let key = key.to_owned();
        let inbox = self.callers.call_all(Order::Any, move |remote| {
            let key = key.clone();
            // The version comes first, so that the record is never older than it.
            async move { Some((remote.version().await?, remote.read(key).await?)) }
        });
        let answers = self.read.gather(inbox, deadline, |_| true).await?;
        Ok(answers.into_iter().max_by_key(|(version, _)| *version).expect("no quorum is empty"))
    }

    pub(super) async fn write(
        &self,
        key: &str,
        record: Record,
        deadline: Instant,
    ) -> Result<(), Shortfall> {
        self.write.gather(self.send(key, record), deadline, |&ack| ack).await.map(drop)
    }

    /// Starts a write. It goes on if the inbox of its acks and nacks is dropped.
    pub(super) fn send(&self, key: &str, record: Record) -> Inbox<bool> {
        let key = key.to_owned();
        self.callers.call_all(self.order_of_writes, move |remote| {
            let key = key.clone();
            async move { remote.write(key, record).await }
        })
    }

    pub(super) async fn reach_all(&self, deadline: Instant) -> Result<(), Shortfall> {
        let inbox =
            self.callers.call_all(Order::Any, |remote| async move { remote.version().await });
        let all = Quorum::new("full", self.callers.len(), self.callers.len());
        all.gather(inbox, deadline, |_| true).await.map(drop)
    }
}
