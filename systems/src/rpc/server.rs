//! The listening side.

use std::io;
use std::net::SocketAddr;

use tokio::net::{TcpListener, TcpSocket};
use tonic::service::Routes;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;

use super::{PING_INTERVAL, PING_TIMEOUT};

const BACKLOG: u32 = 1024;
/// A server that wakes from a pause finds many requests that their senders have cancelled. By default
/// HTTP/2 takes more than 20 of those for an attack, and hangs up.
const CANCELLED_REQUESTS: usize = 16_384;

/// Why a server does not serve.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ServeError {
    /// Its port could not be opened.
    #[error("cannot listen on {address}: {cause}")]
    Listen {
        /// The port.
        address: SocketAddr,
        /// What the kernel said.
        cause: io::Error,
    },
    /// It failed while serving.
    #[error("the server stopped: {0}")]
    Stopped(#[from] tonic::transport::Error),
}

/// An open port. Connections queue up until [`Listener::serve`] runs.
#[derive(Debug)]
pub struct Listener {
    socket: TcpListener,
    address: SocketAddr,
}

impl Listener {
    /// Takes the port even while connections of a killed predecessor linger. Needs a tokio runtime.
    pub fn bind(address: SocketAddr) -> Result<Self, ServeError> {
        let bind = || {
            let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
            socket.set_reuseaddr(true)?;
            socket.bind(address)?;
            let socket = socket.listen(BACKLOG)?;
            Ok(Self { address: socket.local_addr()?, socket })
        };
        bind().map_err(|cause| ServeError::Listen { address, cause })
    }

    /// Has the real port, if port 0 was asked for.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves for good, as in `listener.serve(Routes::new(NamesServer::new(registry)))`.
    pub async fn serve(self, routes: Routes) -> Result<(), ServeError> {
        Ok(Server::builder()
            .http2_keepalive_interval(Some(PING_INTERVAL))
            .http2_keepalive_timeout(Some(PING_TIMEOUT))
            .http2_max_pending_accept_reset_streams(Some(CANCELLED_REQUESTS))
            .add_routes(routes)
            .serve_with_incoming(TcpIncoming::from(self.socket).with_nodelay(Some(true)))
            .await?)
    }
}
