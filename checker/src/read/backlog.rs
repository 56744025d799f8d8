//! Builds the values of transactions that cannot be packed, in batches, some of them on a second
//! thread. That is most of the work of reading them, and pairing the events does not need it.

use std::sync::mpsc::{Receiver, SyncSender, TrySendError, channel, sync_channel};
use std::thread;

use super::error::Parsed;
use super::recent::Recent;
use super::source::KIB;
use crate::history::Slot;
use crate::{HistoryBuilder, InputError, Value};

const BATCH_BYTES: usize = 128 * KIB;
/// While so many wait for the helper, the reader builds the next one itself.
const QUEUED_BATCHES: usize = 2;

pub(super) type Build = fn(&mut Recent, &[u8]) -> Parsed<Value>;
type Built = Result<Vec<(Slot, Value)>, InputError>;

struct Entry {
    slot: Slot,
    line: u64,
    length: usize,
    build: Build,
}

#[derive(Default)]
struct Batch {
    text: Vec<u8>,
    entries: Vec<Entry>,
}

impl Batch {
    fn build(&self, recent: &mut Recent) -> Built {
        let mut rest = self.text.as_slice();
        let mut values = Vec::with_capacity(self.entries.len());
        for &Entry { slot, line, length, build } in &self.entries {
            let text;
            (text, rest) = rest.split_at(length);
            values.push((slot, build(recent, text).map_err(|stop| stop.at(line))?));
        }
        Ok(values)
    }
}

struct Helper {
    batches: SyncSender<Batch>,
    results: Receiver<Built>,
    thread: thread::JoinHandle<()>,
}

impl Helper {
    /// `None` if no thread can be had.
    fn start() -> Option<Self> {
        let (batches, inbox) = sync_channel::<Batch>(QUEUED_BATCHES);
        let (outbox, results) = channel();
        let work = move || {
            let mut recent = Recent::default();
            inbox.iter().try_for_each(|batch| outbox.send(batch.build(&mut recent))).ok();
        };
        Some(Self { batches, results, thread: thread::Builder::new().spawn(work).ok()? })
    }
}

#[derive(Default)]
pub(super) struct Backlog {
    filling: Batch,
    recent: Recent,
    helper: Option<Helper>,
    /// The one on the earliest line.
    error: Option<InputError>,
}

impl Backlog {
    pub fn add(&mut self, text: &[u8], build: Build, slot: Slot, line: u64) {
        self.filling.text.extend_from_slice(text);
        self.filling.entries.push(Entry { slot, line, length: text.len(), build });
    }

    /// Passes a full batch on, and stores the values that are ready.
    #[inline]
    pub fn advance(&mut self, history: &mut HistoryBuilder) {
        if self.filling.text.len() < BATCH_BYTES {
            return;
        }
        let batch = std::mem::take(&mut self.filling);
        self.helper = self.helper.take().or_else(Helper::start);
        let sent = match &self.helper {
            Some(helper) => helper.batches.try_send(batch),
            None => Err(TrySendError::Disconnected(batch)),
        };
        if let Err(TrySendError::Full(batch) | TrySendError::Disconnected(batch)) = sent {
            let built = batch.build(&mut self.recent);
            self.store(built, history);
        }
        while let Some(built) = self.helper.as_ref().and_then(|it| it.results.try_recv().ok()) {
            self.store(built, history);
        }
    }

    fn store(&mut self, built: Built, history: &mut HistoryBuilder) {
        match built {
            Ok(values) => values.into_iter().for_each(|(slot, value)| history.fill(slot, value)),
            Err(error) => {
                self.error = self.error.take().into_iter().chain([error]).min_by_key(|it| it.line);
            }
        }
    }

    /// Stores all values that are left.
    pub fn settle(&mut self, history: &mut HistoryBuilder) -> Result<(), InputError> {
        let built = std::mem::take(&mut self.filling).build(&mut self.recent);
        self.store(built, history);
        if let Some(Helper { batches, results, thread }) = self.helper.take() {
            drop(batches);
            results.iter().for_each(|built| self.store(built, history));
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        }
        self.error.take().map_or(Ok(()), Err)
    }
}
