//! Listens for answers from nodes that should be dead or paused.

use std::net::SocketAddr;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout};

use crate::run::context::Run;
use crate::run::service::Testimony;

const KNOCK_LIMIT: Duration = Duration::from_millis(250);

/// The first of the nodes that has answered a request made since then. The fault must still stand.
pub(super) async fn broken_by<'a>(
    run: &Run,
    silenced: &'a [String],
    since: Instant,
) -> Option<&'a String> {
    for name in silenced {
        let testimony = run.service().testimony_since(since, name);
        let has_answered = match (testimony, run.cluster.node(name)) {
            (Testimony::Answered, _) => true,
            (Testimony::Hearsay, Some(node)) => {
                let knocks = (0..node.ports.len()).map(|port| is_attended(node.address_of(port)));
                join_all(knocks).await.contains(&true)
            }
            _ => false,
        };
        if has_answered {
            return Some(name);
        }
    }
    None
}

/// The kernel accepts a connection for a paused server too, but only one that runs greets or hangs up.
async fn is_attended(address: SocketAddr) -> bool {
    let knock = async {
        let mut stream = TcpStream::connect(address).await?;
        stream.shutdown().await?;
        stream.read(&mut [0]).await
    };
    matches!(timeout(KNOCK_LIMIT, knock).await, Ok(Ok(_)))
}
