//! Maelstrom's flags, with its defaults.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::PossibleValuesParser;
use clap::value_parser;

use crate::adapters::maelstrom::{DISTRIBUTIONS, TOPOLOGIES};
use crate::settings::units::{parse_positive_duration, parse_rate};

const EXAMPLES: &str = "\
Examples:
  qcjepsen maelstrom test -w echo --bin ./echo.py --node-count 1 --time-limit 10
  qcjepsen maelstrom test -w broadcast --bin ./broadcast.py --node-count 5 --rate 10 --nemesis partition
  qcjepsen maelstrom test -w kafka --bin ./kafka.py --node-count 2 --concurrency 2n --rate 1000 -- --its-own-flag";

const WORKLOADS: [&str; 10] = [
    "broadcast",
    "echo",
    "g-counter",
    "g-set",
    "kafka",
    "lin-kv",
    "pn-counter",
    "txn-list-append",
    "txn-rw-register",
    "unique-ids",
];
const MOST_CLIENTS: u32 = 1000;

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, args_override_self = true)]
pub(in crate::cli) struct MaelstromArgs {
    /// What the clients do
    #[arg(long, short, default_value = "lin-kv", value_parser = PossibleValuesParser::new(WORKLOADS))]
    pub(super) workload: String,
    /// The program that each node runs
    #[arg(long, value_name = "PATH")]
    pub(super) bin: PathBuf,
    /// Run so many nodes, named n0, n1 and so on; overrides --nodes
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=50))]
    pub(super) node_count: Option<u32>,
    /// The nodes' names [default: n1,n2,n3,n4,n5]
    #[arg(long, short, alias = "node", value_name = "A,B,...", value_delimiter = ',')]
    pub(super) nodes: Vec<String>,
    /// Clients that run at once; 2n is two for each node
    #[arg(long, default_value = "1n", value_name = "N", value_parser = parse_concurrency)]
    pub(super) concurrency: Concurrency,
    /// Requests per second over all clients; at 0 there are none
    #[arg(long, default_value = "5", value_parser = parse_rate)]
    pub(super) rate: f64,
    /// How long the clients run
    #[arg(long, default_value = "60", value_name = "SECONDS", value_parser = parse_positive_duration)]
    pub(super) time_limit: Duration,
    /// Mean time for a message between two servers [default: 0]
    #[arg(long, value_name = "MS")]
    pub(super) latency: Option<u32>,
    /// How the latency varies [default: constant]
    #[arg(long, value_name = "NAME", value_parser = PossibleValuesParser::new(DISTRIBUTIONS))]
    pub(super) latency_dist: Option<String>,
    /// The neighbours that broadcast offers each node [default: grid]
    #[arg(long, value_name = "NAME", value_parser = PossibleValuesParser::new(TOPOLOGIES))]
    pub(super) topology: Option<String>,
    /// Faults to inject: partition, or any that `qcjepsen list` shows
    #[arg(long, value_name = "A,B,...")]
    pub(super) nemesis: Option<String>,
    /// Mean time from a fault to its heal, and from there to the next
    #[arg(long, default_value = "10", value_name = "SECONDS", value_parser = parse_positive_duration)]
    pub(super) nemesis_interval: Duration,
    /// The least share of the operations that must succeed, from 0 to 1, or total
    #[arg(long, value_name = "SHARE")]
    pub(super) availability: Option<String>,
    /// The isolation levels of transactions, by any of Elle's names [default: strict-serializable]
    #[arg(long, alias = "consistency", value_name = "LEVELS")]
    pub(super) consistency_models: Option<String>,
    /// Keys in use at a time, for transactions and kafka [default: 10]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=1_000_000))]
    pub(super) key_count: Option<u32>,
    /// The most steps of a transaction [default: 4]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    pub(super) max_txn_length: Option<u32>,
    /// Writes to a key before it gives way to a new one, for transactions and kafka [default: 16]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    pub(super) max_writes_per_key: Option<u32>,
    /// Runs to make, with consecutive seeds
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    pub(super) test_count: Option<u64>,
    /// Print each message as it is sent
    #[arg(long)]
    pub(super) log_net_send: bool,
    /// Print each message as it arrives
    #[arg(long)]
    pub(super) log_net_recv: bool,
    /// Print the nodes' standard error
    #[arg(long)]
    pub(super) log_stderr: bool,
    /// Arguments for the program; put -- before any that start with a dash
    pub(super) arguments: Vec<String>,
    #[command(flatten)]
    pub(super) additions: Additions,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Beyond Maelstrom")]
pub(super) struct Additions {
    /// Fail unless there are fewer messages between servers for each operation
    #[arg(long, value_name = "N")]
    pub msgs_per_op_below: Option<String>,
    /// Fail unless the median stable latency of broadcast or g-set is lower
    #[arg(long, value_name = "MS")]
    pub stable_median_below: Option<String>,
    /// Fail unless their highest stable latency is lower
    #[arg(long, value_name = "MS")]
    pub stable_max_below: Option<String>,
    /// How long a client waits for a reply [default: 5; for lin-kv 1, or ten times --latency if that is more]
    #[arg(long, value_name = "SECONDS")]
    pub op_timeout: Option<String>,
    /// How long the nodes have at the end to serve again and to agree
    #[arg(long, default_value = "10", value_name = "SECONDS")]
    pub recovery_limit: String,
    /// Decides the faults, the latencies and the clients' choices [default: random]
    #[arg(long)]
    pub seed: Option<u64>,
    /// loopback, or namespaces to keep each node from the machine's network
    #[arg(long, default_value = "loopback", value_name = "NAME")]
    pub network: String,
    /// The run's folder, new or empty [default: store/maelstrom/<UTC time>]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Print one JSON report per line, and all else to standard error
    #[arg(long)]
    pub json: bool,
    /// At a violation, keep the nodes running for a debugger until Ctrl-C
    #[arg(long)]
    pub hold: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Concurrency {
    pub count: u32,
    pub is_per_node: bool,
}

fn parse_concurrency(text: &str) -> Result<Concurrency, &'static str> {
    let number = text.strip_suffix('n');
    match number.unwrap_or(text).parse() {
        Ok(count @ 1..=MOST_CLIENTS) => Ok(Concurrency { count, is_per_node: number.is_some() }),
        _ => Err("expected a number of clients, such as 10, or 2n for two at each node"),
    }
}
