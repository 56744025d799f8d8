//! What replicas and front-ends are started with.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::RangedU64ValueParser;

use super::{Design, MAX_REPLICAS};

/// The arguments of `qcjepsen node qc`.
#[derive(Debug, clap::Args)]
pub struct NodeArgs {
    #[command(subcommand)]
    pub(super) role: Role,
}

#[derive(Debug, clap::Subcommand)]
pub(super) enum Role {
    /// Stores a value and a tag per key
    Replica(ReplicaArgs),
    /// Serves clients from quorums of replicas
    FrontEnd(FrontEndArgs),
}

#[derive(Debug, clap::Args)]
pub(super) struct CommonArgs {
    /// Where to listen
    #[arg(long, value_name = "IP:PORT")]
    pub listen: SocketAddr,
    /// Where the name service listens
    #[arg(long, value_name = "IP:PORT")]
    pub names: SocketAddr,
    /// The same for all nodes
    #[arg(long, value_enum, default_value_t = Design::Atomic)]
    pub design: Design,
}

#[derive(Debug, clap::Args)]
pub(super) struct ReplicaArgs {
    #[command(flatten)]
    pub common: CommonArgs,
    /// Its entry in the name service
    #[arg(long)]
    pub name: String,
    /// The folder of its store [default: keep everything in memory]
    #[arg(long, value_name = "DIR")]
    pub data: Option<PathBuf>,
}

#[derive(Debug, clap::Args)]
pub(super) struct FrontEndArgs {
    #[command(flatten)]
    pub common: CommonArgs,
    /// The client id in its tags; each front-end needs its own
    #[arg(long)]
    pub id: u32,
    /// How many replicas there are [default: those that are registered at its start]
    #[arg(long, value_parser = replica_count())]
    pub replicas: Option<usize>,
    /// Replicas that must answer a read [default: the design's]
    #[arg(long, value_parser = replica_count())]
    pub read_quorum: Option<usize>,
    /// Replicas that must acknowledge a write [default: the design's]
    #[arg(long, value_parser = replica_count())]
    pub write_quorum: Option<usize>,
    /// What a new account holds
    #[arg(long, default_value_t = 0, value_parser = clap::value_parser!(i64).range(0..))]
    pub starting_balance: i64,
    /// How long an operation may wait for its quorums, in the designs that give up
    #[arg(long, default_value = "800ms", value_parser = humantime::parse_duration)]
    pub patience: Duration,
}

fn replica_count() -> RangedU64ValueParser<usize> {
    (1..=MAX_REPLICAS as u64).into()
}
