//! `qcjepsen maelstrom test`: Maelstrom's flags and defaults, translated into those of `test`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::PossibleValuesParser;
use clap::{Args, FromArgMatches, value_parser};

use super::test::{self, TestArgs};
use crate::Error;
use crate::adapters::maelstrom::{DISTRIBUTIONS, TOPOLOGIES};
use crate::error::Result;
use crate::host::console;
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
/// Jepsen's.
const USUAL_NODES: &str = "n1,n2,n3,n4,n5";
const MOST_CLIENTS: u32 = 1000;

#[derive(Debug, clap::Subcommand)]
pub(super) enum MaelstromCommand {
    /// Test a program as `maelstrom test` does
    Test(Box<MaelstromArgs>),
}

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, args_override_self = true)]
pub(super) struct MaelstromArgs {
    /// What the clients do
    #[arg(long, short, default_value = "lin-kv", value_parser = PossibleValuesParser::new(WORKLOADS))]
    workload: String,
    /// The program that each node runs
    #[arg(long, value_name = "PATH")]
    bin: PathBuf,
    /// Run so many nodes, named n0, n1 and so on; overrides --nodes
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=50))]
    node_count: Option<u32>,
    /// The nodes' names [default: n1,n2,n3,n4,n5]
    #[arg(long, short, alias = "node", value_name = "A,B,...", value_delimiter = ',')]
    nodes: Vec<String>,
    /// Clients that run at once; 2n is two for each node
    #[arg(long, default_value = "1n", value_name = "N", value_parser = parse_concurrency)]
    concurrency: Concurrency,
    /// Requests per second over all clients; at 0 there are none
    #[arg(long, default_value = "5", value_parser = parse_rate)]
    rate: f64,
    /// How long the clients run
    #[arg(long, default_value = "60", value_name = "SECONDS", value_parser = parse_positive_duration)]
    time_limit: Duration,
    /// Mean time for a message between two servers [default: 0]
    #[arg(long, value_name = "MS")]
    latency: Option<u32>,
    /// How the latency varies [default: constant]
    #[arg(long, value_name = "NAME", value_parser = PossibleValuesParser::new(DISTRIBUTIONS))]
    latency_dist: Option<String>,
    /// The neighbours that broadcast offers each node [default: grid]
    #[arg(long, value_name = "NAME", value_parser = PossibleValuesParser::new(TOPOLOGIES))]
    topology: Option<String>,
    /// Faults to inject: partition, or any that `qcjepsen list` shows
    #[arg(long, value_name = "A,B,...")]
    nemesis: Option<String>,
    /// Mean time from a fault to its heal, and from there to the next
    #[arg(long, default_value = "10", value_name = "SECONDS", value_parser = parse_positive_duration)]
    nemesis_interval: Duration,
    /// The least share of the operations that must succeed, from 0 to 1, or total
    #[arg(long, value_name = "SHARE")]
    availability: Option<String>,
    /// The isolation level of transactions [default: strict-serializable]
    #[arg(long, alias = "consistency", value_name = "LEVELS")]
    consistency_models: Option<String>,
    /// Keys in use at a time, for transactions and kafka [default: 10]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=1_000_000))]
    key_count: Option<u32>,
    /// The most steps of a transaction [default: 4]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    max_txn_length: Option<u32>,
    /// Writes to a key before it gives way to a new one, for transactions and kafka [default: 16]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    max_writes_per_key: Option<u32>,
    /// Runs to make, with consecutive seeds
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    test_count: Option<u64>,
    /// Print each message as it is sent
    #[arg(long)]
    log_net_send: bool,
    /// Print each message as it arrives
    #[arg(long)]
    log_net_recv: bool,
    /// Print the nodes' standard error
    #[arg(long)]
    log_stderr: bool,
    /// Arguments for the program; put -- before any that start with a dash
    arguments: Vec<String>,
    #[command(flatten)]
    additions: Additions,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Beyond Maelstrom")]
struct Additions {
    /// Fail unless there are fewer messages between servers for each operation
    #[arg(long, value_name = "N")]
    msgs_per_op_below: Option<String>,
    /// Fail unless the median stable latency of broadcast or g-set is lower
    #[arg(long, value_name = "MS")]
    stable_median_below: Option<String>,
    /// Fail unless their highest stable latency is lower
    #[arg(long, value_name = "MS")]
    stable_max_below: Option<String>,
    /// How long a client waits for a reply
    #[arg(long, default_value = "5", value_name = "SECONDS")]
    op_timeout: String,
    /// How long the nodes have at the end to serve again and to agree
    #[arg(long, default_value = "10", value_name = "SECONDS")]
    recovery_limit: String,
    /// Decides the faults, the latencies and the clients' choices [default: random]
    #[arg(long)]
    seed: Option<u64>,
    /// loopback, or namespaces to keep each node from the machine's network
    #[arg(long, default_value = "loopback", value_name = "NAME")]
    network: String,
    /// The run's folder, new or empty [default: store/maelstrom/<UTC time>]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print one JSON report per line, and all else to standard error
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, Debug)]
struct Concurrency {
    count: u32,
    is_per_node: bool,
}

fn parse_concurrency(text: &str) -> Result<Concurrency, &'static str> {
    let number = text.strip_suffix('n');
    match number.unwrap_or(text).parse() {
        Ok(count @ 1..=MOST_CLIENTS) => Ok(Concurrency { count, is_per_node: number.is_some() }),
        _ => Err("expected a number of clients, such as 10, or 2n for two at each node"),
    }
}

/// The flags of `test`, and what a user should know of the translation.
#[derive(Default)]
struct Translation {
    words: Vec<OsString>,
    warnings: Vec<String>,
}

impl Translation {
    fn set(&mut self, flag: &str, value: impl ToString) {
        self.words.push(format!("--{flag}={}", value.to_string()).into());
    }

    fn set_if_given(&mut self, flag: &str, value: &Option<impl ToString>) {
        value.iter().for_each(|value| self.set(flag, value.to_string()));
    }

    fn set_path(&mut self, flag: &str, path: &Path) {
        self.words.push([format!("--{flag}=").as_ref(), path.as_os_str()].into_iter().collect());
    }
}

impl MaelstromArgs {
    fn translate(&self) -> Translation {
        let mut test = Translation::default();
        test.set("system", "maelstrom");
        test.set_path("bin", &self.bin);
        if !self.arguments.is_empty() {
            test.set("bin-args", serde_json::json!(self.arguments));
        }
        let nodes = self.translate_nodes(&mut test);
        self.translate_load(&mut test);
        self.translate_nemesis(nodes, &mut test);
        test.set_if_given("latency", &self.latency);
        test.set_if_given("latency-dist", &self.latency_dist);
        test.set_if_given("availability", &self.availability);
        test.set_if_given("test-count", &self.test_count);

        let more = &self.additions;
        test.set_if_given("msgs-per-op-below", &more.msgs_per_op_below);
        test.set_if_given("stable-median-below", &more.stable_median_below);
        test.set_if_given("stable-max-below", &more.stable_max_below);
        test.set_if_given("seed", &more.seed);
        test.set("network", &more.network);
        more.out.iter().for_each(|out| test.set_path("out", out));
        let switches = [
            ("--log-net-send", self.log_net_send),
            ("--log-net-recv", self.log_net_recv),
            ("--log-stderr", self.log_stderr),
            ("--json", more.json),
        ];
        test.words.extend(switches.iter().filter(|(_, is_on)| *is_on).map(|(flag, _)| flag.into()));
        test
    }

    /// Gives their number.
    fn translate_nodes(&self, test: &mut Translation) -> u32 {
        let names = if self.nodes.is_empty() { USUAL_NODES.into() } else { self.nodes.join(",") };
        match self.node_count {
            Some(count) => test.set("nodes", count),
            None => test.set("node-names", &names),
        }
        let nodes = self.node_count.unwrap_or(names.split(',').count() as u32);
        let Concurrency { count, is_per_node } = self.concurrency;
        test.set("concurrency", if is_per_node { count.saturating_mul(nodes) } else { count });
        nodes
    }

    fn translate_load(&self, test: &mut Translation) {
        test.set("time-limit", self.time_limit.as_secs_f64());
        if self.rate == 0.0 {
            // No request is made, so none has to be waited for at the end.
            let idle = [("workload", "idle"), ("op-timeout", "0.1"), ("recovery-limit", "0.1")];
            return idle.into_iter().for_each(|(flag, value)| test.set(flag, value));
        }
        let workload = &self.workload;
        test.set("workload", workload);
        test.set("rate", self.rate);
        test.set("op-timeout", &self.additions.op_timeout);
        test.set("recovery-limit", &self.additions.recovery_limit);

        let is_txn = workload.starts_with("txn-");
        let has_keys = is_txn || workload == "kafka";
        let text = |number: Option<u32>| number.map(|number| number.to_string());
        for (theirs, ours, applies, given, default) in [
            ("topology", "topology", workload == "broadcast", self.topology.clone(), None),
            ("consistency-models", "consistency", is_txn, self.consistency_models.clone(), None),
            ("key-count", "keys", has_keys, text(self.key_count), Some(10)),
            ("max-txn-length", "max-txn-length", is_txn, text(self.max_txn_length), Some(4)),
            (
                "max-writes-per-key",
                "max-writes-per-key",
                has_keys,
                text(self.max_writes_per_key),
                Some(16),
            ),
        ] {
            if applies {
                test.set_if_given(ours, &given.or(text(default)));
            } else if given.is_some() {
                test.warnings.push(format!("--{theirs} has no effect on workload {workload}"));
            }
        }
    }

    fn translate_nemesis(&self, nodes: u32, test: &mut Translation) {
        let mut items: Vec<_> = self.nemesis.iter().flat_map(|list| list.split(',')).collect();
        if nodes == 1 && items.iter().any(|item| item.trim() == "partition") {
            items.retain(|item| item.trim() != "partition");
            test.warnings.push("a single node cannot be partitioned".into());
        }
        if items.is_empty() {
            return;
        }
        test.set("nemesis", items.join(","));
        // A round is a fault and its heal, and each nemesis must have one within the time limit.
        let round = (2 * self.nemesis_interval).min(self.time_limit / items.len() as u32);
        test.set("nemesis-interval", round.as_millis().max(1) as f64 / 1e3);
    }
}

pub(super) fn run(MaelstromCommand::Test(args): MaelstromCommand) -> Result<u8> {
    let Translation { words, warnings } = args.translate();
    let command = TestArgs::augment_args(clap::Command::new("qcjepsen test").no_binary_name(true));
    let translated =
        command.try_get_matches_from(words).and_then(|it| TestArgs::from_arg_matches(&it));
    let translated = translated.map_err(|error| {
        let text = error.to_string();
        Error::Usage(text.lines().next().unwrap_or_default().trim_start_matches("error: ").into())
    })?;
    warnings.iter().for_each(|warning| console::say(format_args!("warning: {warning}")));
    test::test(translated)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn translated(flags: &str) -> (String, Vec<String>) {
        let command = MaelstromArgs::augment_args(clap::Command::new("test").no_binary_name(true));
        let matches = command.try_get_matches_from(flags.split(' ')).unwrap();
        let test = MaelstromArgs::from_arg_matches(&matches).unwrap().translate();
        (test.words.join(" ".as_ref()).into_string().unwrap(), test.warnings)
    }

    #[test]
    fn the_defaults_are_maelstroms() {
        assert_eq!(
            translated("--bin x").0,
            "--system=maelstrom --bin=x --node-names=n1,n2,n3,n4,n5 --concurrency=5 --time-limit=60 \
             --workload=lin-kv --rate=5 --op-timeout=5 --recovery-limit=10 --network=loopback"
        );
    }

    #[test]
    fn flags_that_mean_something_else_here_are_converted() {
        for (flags, wanted) in [
            ("--nodes a,b --node-count 3 --concurrency 2n", "--nodes=3 --concurrency=6"),
            ("-n a --node b --concurrency 3", "--node-names=a,b --concurrency=3"),
            ("--nemesis partition --nemesis-interval 3", "--nemesis-interval=6 "),
            ("--nemesis partition,kill-one --time-limit 10", "--nemesis-interval=5 "),
            ("--rate 0", "--workload=idle"),
            ("-w kafka --key-count 2", "--keys=2 --max-writes-per-key=16"),
            ("one --rate 1 -- --two", r#"--bin-args=["one","--two"]"#),
        ] {
            let (words, warnings) = translated(&format!("--bin x {flags}"));
            assert!(words.contains(wanted) && warnings.is_empty(), "{words}");
        }
    }

    #[test]
    fn a_flag_that_maelstrom_would_ignore_is_left_out_with_a_warning() {
        let (words, warnings) = translated("--bin x --topology line --nemesis partition -n a");
        assert!(!words.contains("topology") && !words.contains("nemesis"), "{words}");
        assert_eq!(warnings.len(), 2);
    }
}
