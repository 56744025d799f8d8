//! gRPC connections and servers that recover quickly from partitions and restarts.
//!
//! ```no_run
//! # use std::time::Duration;
//! # use qcjepsen_proto::names::{Query, names_client::NamesClient};
//! # use qcjepsen_systems::rpc::{CallError, Link};
//! # async fn example(address: std::net::SocketAddr) {
//! let link = Link::new(address);
//! let query = Query { service: "qc".into() };
//! let call = |channel| async move { NamesClient::new(channel).lookup(query).await };
//! match link.call(Duration::from_secs(1), call).await {
//!     Ok(reply) => println!("{:?}", reply.members),
//!     Err(CallError::NotSent(reason)) => println!("certainly without effect: {reason}"),
//!     Err(error) => println!("may have had an effect: {error}"),
//! }
//! # }
//! ```

mod link;
mod server;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub(crate) use link::MAX_OPEN_CALLS;
pub use link::{CallError, Link};
pub use server::{Listener, ServeError};

const PING_INTERVAL: Duration = Duration::from_secs(1);
/// Generous, so that heavy loss or a busy CPU breaks no call. Recovery does not wait for it:
/// [`Link`] leaves a silent connection as soon as one call has timed out on it.
const PING_TIMEOUT: Duration = Duration::from_secs(7);
