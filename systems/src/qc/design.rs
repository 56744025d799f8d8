//! The six designs, each as a set of choices for the one front-end and the one replica.

use std::time::Duration;

/// A way to build the store. Only `Atomic` is right under all faults.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Design {
    /// Reads write back, and every write has a tag of its own
    Atomic,
    /// Majority quorums without write-back
    Basic,
    /// Basic, with a smaller read quorum and a larger write quorum
    FastRead,
    /// The front-end answers from its cache
    Cached,
    /// One version counter per replica
    ReplicaVersion,
    /// A lock per key in the front-end
    Locked,
}

/// How many replicas must answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Quorums {
    /// For a read.
    pub read: usize,
    /// For a write.
    pub write: usize,
}

impl Design {
    /// Completes the quorums that the user chose. Those must be from 1 to `replicas`.
    pub fn quorums(self, replicas: usize, read: Option<usize>, write: Option<usize>) -> Quorums {
        if self != Self::FastRead {
            let majority = replicas / 2 + 1;
            return Quorums { read: read.unwrap_or(majority), write: write.unwrap_or(majority) };
        }
        let overlapping = |other| replicas + 1 - other;
        let read = read.or(write.map(overlapping)).unwrap_or((replicas / 2).max(1));
        Quorums { read, write: write.unwrap_or(overlapping(read)) }
    }

    pub(super) fn policy(self) -> Policy {
        let plain = Policy {
            source: Source::Quorum,
            tags: Tags::PerFrontEnd,
            locks: Locks::None,
            waiting: Waiting::GivesUp,
            admission: Admission::HigherTag,
            writes_back: false,
            fences_accounts: false,
            writes_in_order: false,
            implies_activation: false,
        };
        match self {
            Self::Atomic => Policy {
                tags: Tags::PerWrite,
                locks: Locks::Accounts,
                writes_back: true,
                fences_accounts: true,
                ..plain
            },
            Self::Basic | Self::FastRead => Policy { waiting: Waiting::StopsOnWrite, ..plain },
            Self::Cached => Policy {
                source: Source::Cache,
                tags: Tags::SequenceOnly,
                locks: Locks::Updates,
                waiting: Waiting::CallsOnce,
                admission: Admission::HigherSequence,
                ..plain
            },
            Self::ReplicaVersion => Policy {
                source: Source::NewestReplica,
                tags: Tags::SequenceOnly,
                locks: Locks::WholeFrontEnd,
                waiting: Waiting::KeepsCalling,
                admission: Admission::Every,
                writes_in_order: true,
                ..plain
            },
            Self::Locked => Policy {
                tags: Tags::SequenceOnly,
                locks: Locks::AllKeys,
                waiting: Waiting::KeepsCalling,
                implies_activation: true,
                ..plain
            },
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Policy {
    pub source: Source,
    pub tags: Tags,
    pub locks: Locks,
    pub waiting: Waiting,
    pub admission: Admission,
    /// A value is on a write quorum before a read returns it.
    pub writes_back: bool,
    /// An update of an account that timed out cannot surface after a later operation has completed.
    pub fences_accounts: bool,
    /// A write goes to a replica only when the call with the one before has ended.
    pub writes_in_order: bool,
    /// `activate` waits for no replica, and other operations create an account that they do not find.
    pub implies_activation: bool,
}

/// Where the front-end learns what a key holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source {
    /// The highest tag in a read quorum.
    Quorum,
    /// Its own cache, but a quorum for `activate`. A register that is not cached is read once.
    Cache,
    /// The replica with the highest version in a read quorum, whose value then goes to all with the
    /// next version. Or the cache, if its entry has the latest version.
    NewestReplica,
}

/// What breaks the tie between writes with the same sequence number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tags {
    PerWrite,
    PerFrontEnd,
    SequenceOnly,
}

/// Which operations a front-end runs one at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Locks {
    None,
    /// Those on one account.
    Accounts,
    /// The updates of one key.
    Updates,
    /// Those on one key.
    AllKeys,
    WholeFrontEnd,
}

/// What a front-end does when a quorum does not come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Waiting {
    /// It answers with an error when its patience is up.
    GivesUp,
    /// The same, and then it exits if the operation was an update.
    StopsOnWrite,
    /// It waits for ever, and repeats no call.
    CallsOnce,
    /// It waits for ever, and calls again where a call has failed.
    KeepsCalling,
}

impl Waiting {
    /// How long an operation, and each call in it, may take.
    pub(super) fn limit(self, patience: Duration) -> Duration {
        const LONGER_THAN_ANY_RUN: Duration = Duration::from_secs(365 * 24 * 60 * 60);
        match self {
            Self::GivesUp | Self::StopsOnWrite => patience,
            Self::CallsOnce | Self::KeepsCalling => LONGER_THAN_ANY_RUN,
        }
    }
}

/// Which writes a replica keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Admission {
    /// Those with a higher tag than the key has. All are acknowledged.
    HigherTag,
    /// Those with a higher sequence number than the key has. The others get a nack.
    HigherSequence,
    /// All. Each sets the replica's version to its sequence number.
    Every,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quorums_are_majorities_except_for_fast_read() {
        let pair = |design: Design, replicas, read, write| {
            let quorums = design.quorums(replicas, read, write);
            (quorums.read, quorums.write)
        };
        assert_eq!(pair(Design::Atomic, 4, None, None), (3, 3));
        assert_eq!(pair(Design::Basic, 5, Some(1), None), (1, 3));
        let fast = [1, 2, 3, 5, 9].map(|replicas| pair(Design::FastRead, replicas, None, None));
        assert_eq!(fast, [(1, 1), (1, 2), (1, 3), (2, 4), (4, 6)]);
        assert_eq!(pair(Design::FastRead, 5, Some(1), None), (1, 5));
        assert_eq!(pair(Design::FastRead, 5, None, Some(2)), (4, 2));
        assert_eq!(pair(Design::FastRead, 5, Some(1), Some(2)), (1, 2));
    }
}
