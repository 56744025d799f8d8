//! A replica's durable map from bytes to bytes, with group commit.
//!
//! The replica holds its state in memory: it gets every entry when it opens the store, and only writes
//! from then on.

mod disk;
mod error;
#[cfg(test)]
mod tests;
mod witness;

use std::path::Path;
use std::sync::mpsc;

use tokio::sync::oneshot;

use crate::node::log;
use disk::Disk;
pub(crate) use disk::StoredPair;
pub(crate) use error::StoreError;

struct Put {
    entries: Vec<StoredPair>,
    done: oneshot::Sender<()>,
}

pub(crate) struct Store {
    /// `None` when nothing is kept.
    writer: Option<mpsc::Sender<Put>>,
}

impl Store {
    /// Opens the store in `folder`, or creates it, and gives its entries in the order of their keys.
    /// Without a folder the store keeps nothing.
    pub(crate) fn open(folder: Option<&Path>) -> Result<(Self, Vec<StoredPair>), StoreError> {
        let Some(folder) = folder else { return Ok((Self { writer: None }, Vec::new())) };
        let (disk, entries) = Disk::open(folder)?;
        let (writer, queue) = mpsc::channel();
        std::thread::Builder::new()
            .name("store".into())
            .spawn(move || commit_in_groups(disk, &queue))
            .map_err(|error| StoreError::unusable(folder, error))?;
        Ok((Self { writer: Some(writer) }, entries))
    }

    /// Queues the entries at once, to be stored all or none. The future resolves when they, and all that
    /// were queued before them, are on disk. If the disk fails, the process exits instead.
    pub(crate) fn put(&self, entries: Vec<StoredPair>) -> impl Future<Output = ()> + Send + use<> {
        let committed = self.writer.as_ref().map(|writer| {
            let (done, committed) = oneshot::channel();
            // A writer that is gone drops `done`, which the future notices.
            let _ = writer.send(Put { entries, done });
            committed
        });
        async move {
            if let Some(committed) = committed
                && committed.await.is_err()
            {
                stop("the store's writer has ended");
            }
        }
    }
}

/// Whatever queues up during one commit goes into the next.
fn commit_in_groups(mut disk: Disk, queue: &mpsc::Receiver<Put>) {
    while let Ok(first) = queue.recv() {
        let group: Vec<_> = std::iter::once(first).chain(queue.try_iter()).collect();
        let mut entries = group.iter().flat_map(|put| &put.entries).peekable();
        if entries.peek().is_some()
            && let Err(error) = disk.commit(entries)
        {
            stop(error);
        }
        for put in group {
            let _ = put.done.send(());
        }
    }
}

/// After a failed commit nobody knows what the disk holds, so no answer would be safe.
fn stop(reason: impl std::fmt::Display) -> ! {
    log(format_args!("error: {reason}"));
    std::process::exit(1)
}
