//! The calling side.

use std::error::Error;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures_util::future::{BoxFuture, Shared};
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout_at};
use tonic::transport::{Channel, Endpoint};
use tonic::{ConnectError, Response, Status};

use super::{PING_INTERVAL, PING_TIMEOUT};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// TCP repeats a lost SYN only after a second, so further attempts start beside the first.
const CONNECT_STAGGER: Duration = Duration::from_millis(200);
/// Bounds what piles up for a peer that does not answer; above the most clients that a run can have.
pub(crate) const MAX_OPEN_CALLS: usize = 1024;

/// Why a call gave no reply.
#[derive(Debug, thiserror::Error)]
pub enum CallError {
    /// The request certainly never left this process.
    #[error("{0}")]
    NotSent(String),
    /// The request may have arrived, or may still.
    #[error("{0}")]
    Unanswered(String),
    /// The call ended in an error status. What that says about its effect is up to the protocol.
    #[error("{:?}: {}", .0.code(), .0.message())]
    Status(Status),
}

/// The way to one server. It connects on demand, and never sends a request twice.
///
/// Clones share one connection.
#[derive(Clone)]
pub struct Link(Arc<Peer>);

struct Peer {
    address: SocketAddr,
    connection: Mutex<Option<Arc<Connection>>>,
    open_calls: Semaphore,
}

struct Connection {
    channel: Shared<BoxFuture<'static, Result<Channel, String>>>,
    replies: AtomicU64,
}

impl Link {
    /// Connects when first used.
    pub fn new(address: SocketAddr) -> Self {
        let open_calls = Semaphore::new(MAX_OPEN_CALLS);
        Self(Arc::new(Peer { address, connection: Mutex::default(), open_calls }))
    }

    /// Where it leads.
    pub fn address(&self) -> SocketAddr {
        self.0.address
    }

    /// Connects if need be and makes one call, all within `timeout`. `send` must make just one request.
    pub async fn call<T, F>(
        &self,
        timeout: Duration,
        send: impl FnOnce(Channel) -> F,
    ) -> Result<T, CallError>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        let address = self.address();
        let deadline = Instant::now() + timeout;
        let not_sent = |cause: &str| CallError::NotSent(format!("cannot reach {address}: {cause}"));
        let _permit =
            self.0.open_calls.try_acquire().map_err(|_| not_sent("too many open calls"))?;
        let connection = self.connection();
        let channel = match timeout_at(deadline, connection.channel.clone()).await {
            Ok(Ok(channel)) => channel,
            Ok(Err(cause)) => {
                self.leave(&connection);
                return Err(not_sent(&cause));
            }
            Err(_) => return Err(not_sent("no connection in time")),
        };
        let replies_before = connection.replies.load(Relaxed);
        match timeout_at(deadline, send(channel)).await {
            Ok(Err(status)) if status.source().is_some() => {
                self.leave(&connection);
                let cause = root_cause(&status);
                // The channel found its connection closed, and failed to open another.
                Err(if causes(&status).any(|cause| cause.is::<ConnectError>()) {
                    not_sent(&cause)
                } else {
                    CallError::Unanswered(format!("the connection to {address} broke: {cause}"))
                })
            }
            Ok(reply) => {
                connection.replies.fetch_add(1, Relaxed);
                reply.map(Response::into_inner).map_err(CallError::Status)
            }
            Err(_) => {
                // A silent connection is deep in TCP's back-off, and would stay silent after a heal.
                if connection.replies.load(Relaxed) == replies_before {
                    self.leave(&connection);
                }
                Err(CallError::Unanswered(format!("no reply from {address} in time")))
            }
        }
    }

    fn slot(&self) -> MutexGuard<'_, Option<Arc<Connection>>> {
        self.0.connection.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn connection(&self) -> Arc<Connection> {
        let mut slot = self.slot();
        // An attempt that failed after its callers had given up says nothing about the present.
        slot.take_if(|connection| matches!(connection.channel.peek(), Some(Err(_))));
        let connection = slot.get_or_insert_with(|| {
            let channel = connect(self.address()).boxed().shared();
            tokio::spawn(channel.clone().map(drop));
            Arc::new(Connection { channel, replies: AtomicU64::new(0) })
        });
        Arc::clone(connection)
    }

    /// Later calls connect anew. Those that are under way keep the old connection.
    fn leave(&self, connection: &Arc<Connection>) {
        self.slot().take_if(|current| Arc::ptr_eq(current, connection));
    }
}

impl std::fmt::Debug for Link {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "Link({})", self.address())
    }
}

async fn connect(address: SocketAddr) -> Result<Channel, String> {
    let endpoint = Endpoint::from_shared(format!("http://{address}"))
        .map_err(|error| root_cause(&error))?
        .tcp_nodelay(true)
        .connect_timeout(CONNECT_TIMEOUT)
        .http2_keep_alive_interval(PING_INTERVAL)
        .keep_alive_timeout(PING_TIMEOUT)
        .keep_alive_while_idle(true);
    let mut attempts = FuturesUnordered::new();
    loop {
        attempts.push(endpoint.connect());
        if let Ok(Some(outcome)) = tokio::time::timeout(CONNECT_STAGGER, attempts.next()).await {
            return outcome.map_err(|error| root_cause(&error));
        }
    }
}

fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |&error| error.source())
}

fn root_cause(error: &(dyn Error + 'static)) -> String {
    causes(error).last().unwrap_or(error).to_string()
}
