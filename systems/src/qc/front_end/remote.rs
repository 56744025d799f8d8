//! The way from a front-end to each replica.

use std::sync::Arc;
use std::time::Duration;

use qcjepsen_proto::qc::replica_client::ReplicaClient;
use qcjepsen_proto::qc::{Empty, Key, Record, Update};
use tokio::sync::{Semaphore, watch};
use tonic::transport::Channel;
use tonic::{Response, Status};

use crate::rpc::{Link, MAX_OPEN_CALLS};

/// One replica as a front-end sees it. `None` means that the call or its answer was lost.
#[tonic::async_trait]
pub(super) trait Remote: Send + Sync {
    async fn read(&self, key: String) -> Option<Record>;
    /// Ack or nack.
    async fn write(&self, key: String, record: Record) -> Option<bool>;
    async fn version(&self) -> Option<u64>;
}

struct GrpcRemote {
    link: watch::Receiver<Option<Link>>,
    timeout: Duration,
    /// Queries that pile up at a slow replica must leave room for a write.
    open_queries: Semaphore,
}

impl GrpcRemote {
    async fn call<T, F>(&self, send: impl FnOnce(ReplicaClient<Channel>) -> F) -> Option<T>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        let mut slot = self.link.clone();
        let found = tokio::time::timeout(self.timeout, slot.wait_for(Option::is_some));
        let link = found.await.ok()?.ok()?.clone()?;
        link.call(self.timeout, |channel| send(ReplicaClient::new(channel))).await.ok()
    }
}

#[tonic::async_trait]
impl Remote for GrpcRemote {
    async fn read(&self, key: String) -> Option<Record> {
        let _place = self.open_queries.try_acquire().ok()?;
        self.call(|mut replica| async move { replica.read(Key { key }).await }).await
    }

    async fn write(&self, key: String, record: Record) -> Option<bool> {
        let update = Update { key, record: Some(record) };
        Some(self.call(|mut replica| async move { replica.write(update).await }).await?.ack)
    }

    async fn version(&self) -> Option<u64> {
        let _place = self.open_queries.try_acquire().ok()?;
        let reply = self.call(|mut replica| async move { replica.get_version(Empty {}).await });
        Some(reply.await?.version)
    }
}

/// A remote whose calls wait until its link is set, and then take up to `timeout`.
pub(super) fn over(link: watch::Receiver<Option<Link>>, timeout: Duration) -> Arc<dyn Remote> {
    Arc::new(GrpcRemote { link, timeout, open_queries: Semaphore::new(MAX_OPEN_CALLS - 1) })
}
