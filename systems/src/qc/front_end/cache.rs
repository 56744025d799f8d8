//! What a front-end remembers of the keys.

use std::collections::HashMap;

use qcjepsen_proto::qc::Record;

use crate::qc::record::{rank, sequence};

#[derive(Default)]
pub(super) struct Cache {
    records: HashMap<String, Record>,
    /// The highest sequence number of any entry.
    latest_version: u64,
}

impl Cache {
    pub(super) fn get(&self, key: &str) -> Option<Record> {
        self.records.get(key).copied()
    }

    pub(super) fn with_latest_version(&self, key: &str) -> Option<Record> {
        self.get(key).filter(|record| sequence(record) == self.latest_version)
    }

    /// Keeps the record unless a later one is there already, and returns whichever stays.
    pub(super) fn remember(&mut self, key: &str, record: Record) -> Record {
        self.latest_version = self.latest_version.max(sequence(&record));
        let cached = self.records.entry(key.into()).or_insert(record);
        if rank(&record) > rank(cached) {
            *cached = record;
        }
        *cached
    }
}
