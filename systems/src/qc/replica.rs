//! A replica: a value and a tag per key.

use std::collections::{HashMap, VecDeque};
use std::path::Path;
use std::sync::Arc;

use prost::Message;
use qcjepsen_proto::qc::{Empty, Key, Receipt, Record, Update, Version, replica_server};
use tokio::sync::Mutex;
use tonic::{Request, Response, Status};

use super::design::Admission;
use super::record::{rank, sequence};
use crate::store::{Store, StoreError};

/// Holds the last write, where its sequence number need not be the highest. No text is like it.
const LAST_WRITE_KEY: &[u8] = b"\xfflast";

pub(super) struct Replica {
    admission: Admission,
    store: Store,
    /// Includes the writes that are on their way to the disk.
    accepted: Mutex<Records>,
    /// All that readers see.
    persisted: Arc<Mutex<Persisted>>,
}

#[derive(Clone, Default)]
struct Records {
    by_key: HashMap<String, Record>,
    version: u64,
    /// Counts the writes that were admitted since the start.
    admitted: usize,
}

impl Records {
    fn get(&self, key: &str) -> Record {
        self.by_key.get(key).copied().unwrap_or_default()
    }

    fn admits(&self, admission: Admission, key: &str, record: &Record) -> bool {
        match admission {
            Admission::HigherTag => rank(record) > rank(&self.get(key)),
            Admission::HigherSequence => sequence(record) > sequence(&self.get(key)),
            Admission::Every => true,
        }
    }

    fn admit(&mut self, admission: Admission, key: String, record: Record) {
        self.version = match admission {
            Admission::HigherTag | Admission::HigherSequence => self.version.max(sequence(&record)),
            Admission::Every => sequence(&record),
        };
        self.by_key.insert(key, record);
        self.admitted += 1;
    }
}

struct Persisted {
    records: Records,
    /// The admitted writes that readers do not see yet, oldest first.
    unseen: VecDeque<(String, Record)>,
}

impl Persisted {
    /// Shows the first `count` admitted writes, in their order, whichever caller wakes first.
    fn publish(&mut self, admission: Admission, count: usize) {
        let due = count.saturating_sub(self.records.admitted);
        for (key, record) in self.unseen.drain(..due) {
            self.records.admit(admission, key, record);
        }
    }
}

impl Replica {
    /// Without a folder, nothing is persisted.
    pub(super) fn open(admission: Admission, folder: Option<&Path>) -> Result<Self, StoreError> {
        let (store, entries) = Store::open(folder)?;
        let (mut by_key, mut last_write) = (HashMap::new(), None);
        for (key, record) in entries {
            let foreign = || {
                StoreError::damaged(folder.unwrap_or(Path::new("")), "an entry is not a qc record")
            };
            let record = Record::decode(&*record).map_err(|_| foreign())?;
            if key == LAST_WRITE_KEY {
                last_write = Some(record);
            } else {
                by_key.insert(String::from_utf8(key).map_err(|_| foreign())?, record);
            }
        }
        let highest = || by_key.values().map(sequence).max().unwrap_or_default();
        let version = last_write.as_ref().map_or_else(highest, sequence);
        let records = Records { by_key, version, admitted: 0 };
        let persisted = Persisted { records: records.clone(), unseen: VecDeque::new() };
        let persisted = Arc::new(Mutex::new(persisted));
        Ok(Self { admission, store, accepted: Mutex::new(records), persisted })
    }

    pub(super) async fn key_count(&self) -> usize {
        self.persisted.lock().await.records.by_key.len()
    }

    pub(super) async fn record(&self, key: &str) -> Record {
        self.persisted.lock().await.records.get(key)
    }

    pub(super) async fn version(&self) -> u64 {
        self.persisted.lock().await.records.version
    }

    /// Returns ack or nack, once this write or the one that outranks it is persisted.
    pub(super) async fn offer(&self, key: String, record: Record) -> bool {
        let admission = self.admission;
        let acks_all = admission != Admission::HigherSequence;
        let mut accepted = self.accepted.lock().await;
        let mut persisted = self.persisted.lock().await;
        if !persisted.records.admits(admission, &key, &record) {
            return acks_all;
        }
        let admitted = accepted.admits(admission, &key, &record);
        let mut entries = Vec::new();
        if admitted {
            entries.push((key.clone().into_bytes(), record.encode_to_vec()));
            if admission == Admission::Every {
                entries.push((LAST_WRITE_KEY.into(), record.encode_to_vec()));
            }
            accepted.admit(admission, key.clone(), record);
            persisted.unseen.push_back((key, record));
        }
        let (count, committed) = (accepted.admitted, self.store.put(entries));
        drop((accepted, persisted));

        let persisted = Arc::clone(&self.persisted);
        // A task of its own, because the caller may hang up while the disk is busy.
        let published = tokio::spawn(async move {
            committed.await;
            persisted.lock().await.publish(admission, count);
        });
        published.await.is_ok() && (admitted || acks_all)
    }
}

#[tonic::async_trait]
impl replica_server::Replica for Replica {
    async fn read(&self, request: Request<Key>) -> Result<Response<Record>, Status> {
        Ok(Response::new(self.record(&request.get_ref().key).await))
    }

    async fn write(&self, request: Request<Update>) -> Result<Response<Receipt>, Status> {
        let Update { key, record } = request.into_inner();
        let record = record.ok_or_else(|| Status::invalid_argument("the write has no record"))?;
        Ok(Response::new(Receipt { ack: self.offer(key, record).await }))
    }

    async fn get_version(&self, _: Request<Empty>) -> Result<Response<Version>, Status> {
        Ok(Response::new(Version { version: self.version().await }))
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use qcjepsen_proto::qc::Tag;

    use super::*;

    fn record(value: i64, sequence: u64, client: u32) -> Record {
        Record { value: Some(value), tag: Some(Tag { sequence, client, nonce: 0 }) }
    }

    #[tokio::test]
    async fn each_admission_rule_keeps_and_acknowledges_its_own_writes() {
        let writes = [
            ("x", record(1, 2, 1)),
            ("x", record(2, 2, 2)),
            ("y", record(3, 2, 1)),
            ("x", record(4, 1, 1)),
        ];
        for (admission, acks, x, version) in [
            (Admission::HigherTag, [true, true, true, true], 2, 2),
            (Admission::HigherSequence, [true, false, true, false], 1, 2),
            (Admission::Every, [true, true, true, true], 4, 1),
        ] {
            let folder = tempfile::tempdir().unwrap();
            let replica = Replica::open(admission, Some(folder.path())).unwrap();
            for ((key, record), ack) in writes.into_iter().zip(acks) {
                assert_eq!(replica.offer(key.into(), record).await, ack, "{admission:?}");
            }
            for replica in [replica, after_kill(admission, folder.path())] {
                assert_eq!(replica.record("x").await.value, Some(x), "{admission:?}");
                assert_eq!(replica.record("y").await.value, Some(3), "{admission:?}");
                assert_eq!((replica.version().await, replica.key_count().await), (version, 2));
            }
        }
    }

    /// What a replica would find in the folder now.
    fn after_kill(admission: Admission, folder: &Path) -> Replica {
        let copy = tempfile::tempdir().unwrap();
        for file in std::fs::read_dir(folder).unwrap().map(Result::unwrap) {
            std::fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
        }
        Replica::open(admission, Some(copy.path())).unwrap()
    }

    #[tokio::test]
    async fn a_write_is_neither_shown_nor_relied_on_before_it_is_persisted() {
        let folder = tempfile::tempdir().unwrap();
        let replica = Replica::open(Admission::HigherTag, Some(folder.path())).unwrap();
        assert_eq!(replica.offer("x".into(), record(2, 2, 1)).now_or_never(), None);
        assert_eq!(replica.record("x").await, Record::default());

        assert!(replica.offer("x".into(), record(1, 1, 1)).await);
        assert_eq!(replica.record("x").await, record(2, 2, 1));
        let restarted = after_kill(Admission::HigherTag, folder.path());
        assert_eq!((restarted.record("x").await, restarted.version().await), (record(2, 2, 1), 2));
    }
}
