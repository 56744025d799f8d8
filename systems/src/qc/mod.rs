//! System `qc`: registers and a points service on quorums of replicas, behind front-ends.

mod design;
mod front_end;
mod record;
mod replica;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use qcjepsen_proto::qc::replica_server::ReplicaServer;
use tonic::service::Routes;

pub use design::{Design, Quorums};

use crate::names::Directory;
use crate::node::{self, log};
use crate::rpc::{Listener, ServeError};
use crate::store::StoreError;
use replica::Replica;

/// The most replicas that a cluster can have.
pub const MAX_REPLICAS: usize = 9;
/// The exit code of a front-end whose design stops it after a write without a quorum.
pub const EXIT_NO_QUORUM: u8 = 3;

/// What replicas register as with the name service.
pub const SERVICE: &str = "qc";

/// The arguments of `qcjepsen node qc`.
#[derive(Debug, clap::Args)]
pub struct NodeArgs {
    #[command(subcommand)]
    role: Role,
}

#[derive(Debug, clap::Subcommand)]
enum Role {
    /// Stores a value and a tag per key
    Replica(ReplicaArgs),
    /// Serves clients from quorums of replicas
    FrontEnd(FrontEndArgs),
}

#[derive(Debug, clap::Args)]
struct CommonArgs {
    /// Where to listen
    #[arg(long, value_name = "IP:PORT")]
    listen: SocketAddr,
    /// Where the name service listens
    #[arg(long, value_name = "IP:PORT")]
    names: SocketAddr,
    /// The same for all nodes
    #[arg(long, value_enum, default_value_t = Design::Atomic)]
    design: Design,
}

#[derive(Debug, clap::Args)]
struct ReplicaArgs {
    #[command(flatten)]
    common: CommonArgs,
    /// Its entry in the name service
    #[arg(long)]
    name: String,
    /// The folder of its store [default: keep everything in memory]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
}

#[derive(Debug, clap::Args)]
struct FrontEndArgs {
    #[command(flatten)]
    common: CommonArgs,
    /// The client id in its tags; each front-end needs its own
    #[arg(long)]
    id: u32,
    /// How many replicas there are [default: those that are registered at its start]
    #[arg(long, value_parser = replica_count())]
    replicas: Option<usize>,
    /// Replicas that must answer a read [default: the design's]
    #[arg(long, value_parser = replica_count())]
    read_quorum: Option<usize>,
    /// Replicas that must acknowledge a write [default: the design's]
    #[arg(long, value_parser = replica_count())]
    write_quorum: Option<usize>,
    /// What a new account holds
    #[arg(long, default_value_t = 0, value_parser = clap::value_parser!(i64).range(0..))]
    starting_balance: i64,
    /// How long an operation may wait for its quorums, in the designs that give up
    #[arg(long, default_value = "800ms", value_parser = humantime::parse_duration)]
    patience: Duration,
}

fn replica_count() -> RangedU64ValueParser<usize> {
    (1..=MAX_REPLICAS as u64).into()
}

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
