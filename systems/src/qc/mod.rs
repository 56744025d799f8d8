//! System `qc`: registers and a points service on quorums of replicas, behind front-ends.

mod args;
mod design;
mod front_end;
mod record;
mod replica;

use std::process::ExitCode;

use qcjepsen_proto::qc::replica_server::ReplicaServer;
use tonic::service::Routes;

pub use args::NodeArgs;
pub use design::{Design, Quorums};

use crate::names::Directory;
use crate::node::{self, log};
use crate::rpc::{Listener, ServeError};
use crate::store::StoreError;
use args::{ReplicaArgs, Role};
use replica::Replica;

/// The most replicas that a cluster can have.
pub const MAX_REPLICAS: usize = 9;
/// The exit code of a front-end whose design stops it after a write without a quorum.
pub const EXIT_NO_QUORUM: u8 = 3;

/// What replicas register as with the name service.
pub const SERVICE: &str = "qc";

#[derive(Debug, thiserror::Error)]
enum NodeError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Serve(#[from] ServeError),
    #[error("a quorum cannot be larger than the {0} replicas")]
    QuorumTooLarge(usize),
}

/// Runs the server until it is killed or must stop.
pub fn run(args: NodeArgs) -> ExitCode {
    match args.role {
        Role::Replica(args) => node::run(serve_replica(args)),
        Role::FrontEnd(args) => node::run(front_end::serve(args)),
    }
}

async fn serve_replica(ReplicaArgs { common, name, data }: ReplicaArgs) -> Result<(), NodeError> {
    // The port opens only after the store has, so an open port means that the replica serves.
    let replica = Replica::open(common.design.policy().admission, data.as_deref())?;
    let listener = Listener::bind(common.listen)?;
    let address = listener.address();
    let place = if data.is_some() { "on disk" } else { "in memory" };
    let keys = replica.key_count().await;
    log(format_args!("replica {name} listening on {address}, with {keys} keys {place}"));
    tokio::spawn(
        async move { Directory::new(common.names, SERVICE).register(&name, address).await },
    );
    Ok(listener.serve(Routes::new(ReplicaServer::new(replica))).await?)
}
