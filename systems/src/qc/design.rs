//! The six designs, each as a set of choices for the one front-end and the one replica.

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
            admission: Admission::HigherTag,
            writes_back: false,
            fences_accounts: false,
            resends: false,
            stops_without_quorum: false,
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
            Self::Basic | Self::FastRead => Policy { stops_without_quorum: true, ..plain },
            Self::Cached => Policy {
                source: Source::Cache,
                admission: Admission::HigherSequence,
                resends: true,
                ..plain
            },
            Self::ReplicaVersion => Policy {
                source: Source::NewestReplica,
                tags: Tags::SequenceOnly,
                admission: Admission::NewVersion,
                ..plain
            },
            Self::Locked => Policy {
                tags: Tags::SequenceOnly,
                locks: Locks::AllKeys,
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
    pub admission: Admission,
    /// A value is on a write quorum before a read returns it.
    pub writes_back: bool,
    /// An update of an account that timed out cannot surface after a later operation has completed.
    pub fences_accounts: bool,
    /// A write that has no quorum halfway through its time is sent again.
    pub resends: bool,
    /// A write without a quorum ends the front-end.
    pub stops_without_quorum: bool,
    /// `activate` waits for no replica, and other operations take an unknown account for a new one.
    pub implies_activation: bool,
}

/// Where the front-end learns what a key holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source {
    /// The highest tag in a read quorum.
    Quorum,
    /// Its own cache. A register that is not in it is read once; an account is unknown.
    Cache,
    /// The replica with the highest version in a read quorum, or the cache if that has this version.
    NewestReplica,
}

/// What breaks the tie between writes with the same sequence number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tags {
    PerWrite,
    PerFrontEnd,
    SequenceOnly,
}

/// The keys on which a front-end runs one operation at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Locks {
    None,
    Accounts,
    AllKeys,
}

/// Which writes a replica keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Admission {
    /// Those with a higher tag than the key has. All are acknowledged.
    HigherTag,
    /// Those with a higher sequence number than the key has. The others get a nack.
    HigherSequence,
    /// Those with a higher sequence number than any key has. All are acknowledged.
    NewVersion,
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
