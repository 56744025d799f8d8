//! The flags of `qcjepsen test`, which are also a run's `settings.json`.

mod chosen;
mod own;
pub(crate) mod shard;
pub(crate) mod thresholds;
pub(crate) mod units;

use std::time::Duration;

use clap::{CommandFactory, Parser, ValueEnum, value_parser};
use qcjepsen_support::{flag_words, shell_line};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

pub(crate) use self::chosen::Chosen;
pub(crate) use self::own::{OwnFlag, OwnFlags, Takes, typed};
use self::units::{
    optional_availability, optional_seconds, parse_availability, parse_positive_duration,
    parse_rate, parse_share, seconds,
};

const DEFAULT_LENGTH: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum NetworkKind {
    /// Namespaces where the kernel allows them, else loopback
    Auto,
    /// A network namespace per node, joined by the built-in switch
    Namespaces,
    /// Loopback addresses; process and disk faults only
    Loopback,
}

/// Everything that shapes a run. A `None` leaves the choice to the system or the workload.
#[derive(Clone, Debug, PartialEq, Parser, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Settings {
    /// qc, gossip, etcd, redis-sentinel, maelstrom (with --bin), or the path of a system file
    #[arg(long, default_value = "qc")]
    pub system: String,
    /// A design of the system; see `qcjepsen list`
    #[arg(long)]
    pub design: Option<String>,
    /// What the clients do [default: the system's first]
    #[arg(long, short = 'w')]
    pub workload: Option<String>,
    /// What the history is checked against; several can judge one run [default: the workload's]
    #[arg(long, value_name = "A,B,...")]
    pub model: Option<String>,
    /// Faults to inject, such as kill-minority,packet-loss:rate=0.3
    #[arg(long, default_value = "none", value_name = "A,B,...")]
    pub nemesis: String,
    /// A file that lists the faults one by one, in place of --nemesis; `hunt` and `shrink` write one
    #[arg(long, value_name = "FILE.toml")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub schedule: Option<String>,
    /// Replicas [default: 3]
    #[arg(long, visible_alias = "node-count")]
    pub nodes: Option<usize>,
    /// Values for the settings that the system offers as choices [default: the first of each]
    #[arg(long, value_parser = Chosen::parse, value_name = "NAME=VALUE,...")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub choose: Option<Chosen>,
    /// Clients that run at once [default: 10, or two for each node that serves clients]
    #[arg(long, value_parser = value_parser!(u32).range(1..=1000))]
    pub concurrency: Option<u32>,
    /// Operations per second over all clients; 0 is as fast as the system answers
    #[arg(long, default_value_t = 500.0, value_parser = parse_rate, value_name = "OPS_PER_SECOND")]
    pub rate: f64,
    /// Keys or accounts in use at a time [default: a few, which keep giving way to new ones]
    #[arg(long, value_parser = value_parser!(u32).range(1..=1_000_000))]
    pub keys: Option<u32>,
    /// Keep each key to one client at a time
    #[arg(long)]
    pub exclusive_keys: bool,
    /// The share of operations that only read, from 0 to 1 [default: the workload's, mostly 0.5]
    #[arg(long, value_parser = parse_share)]
    pub read_share: Option<f64>,
    /// How long the clients run, such as 10, 90s or 5m [default: 10, or until three rounds are done and each nemesis has had a turn]
    #[arg(long, value_parser = parse_positive_duration, value_name = "SECONDS")]
    #[serde(with = "optional_seconds")]
    pub time_limit: Option<Duration>,
    /// From the start of one fault to the start of the next [default: the system's]
    #[arg(long, value_parser = parse_positive_duration, value_name = "SECONDS")]
    #[serde(with = "optional_seconds")]
    pub nemesis_interval: Option<Duration>,
    /// How long a client waits for a reply [default: 1, or the system file's]
    #[arg(long, value_parser = parse_positive_duration, value_name = "SECONDS")]
    #[serde(with = "optional_seconds")]
    pub op_timeout: Option<Duration>,
    /// How soon after the last heal the system must serve again [default: the system's]
    #[arg(long, value_parser = parse_positive_duration, value_name = "SECONDS")]
    #[serde(with = "optional_seconds")]
    pub recovery_limit: Option<Duration>,
    /// The least share of the operations that must be served, from 0 to 1, or total [default: the system file's]
    #[arg(long, value_parser = parse_availability, value_name = "SHARE")]
    #[serde(deserialize_with = "optional_availability", skip_serializing_if = "Option::is_none")]
    pub availability: Option<f64>,
    /// The longest time for which reads, or updates, may go unserved [default: the system file's]
    #[arg(long, value_parser = parse_positive_duration, value_name = "SECONDS")]
    #[serde(with = "optional_seconds", skip_serializing_if = "Option::is_none")]
    pub max_outage: Option<Duration>,
    /// How long checking may take
    #[arg(long, default_value = "60", value_parser = parse_positive_duration, value_name = "SECONDS")]
    #[serde(with = "seconds")]
    pub check_time_limit: Duration,
    /// Decides the fault schedule and the clients' choices [default: random]
    #[arg(long)]
    pub seed: Option<u64>,
    /// Where the nodes live
    #[arg(long, value_enum, default_value_t = NetworkKind::Auto)]
    pub network: NetworkKind,
    /// Write the frames that cross the switch to logs/frames.pcapng, with the dropped and held ones marked
    #[arg(long)]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub pcap: bool,
    /// The flags of the system, the workload and the checkers.
    #[arg(skip)]
    #[serde(flatten)]
    pub own: OwnFlags,
}

impl Default for Settings {
    fn default() -> Self {
        Self::parse_from(["qcjepsen"])
    }
}

impl Settings {
    /// How long the clients run, unless the faults take longer.
    pub fn least_length(&self) -> Duration {
        self.time_limit.unwrap_or(DEFAULT_LENGTH)
    }

    /// What `--choose` gives this choice.
    pub fn chosen(&self, choice: &str) -> Option<&str> {
        self.choose.as_ref()?.0.get(choice).map(String::as_str)
    }

    /// The flags that give these settings, without those that are at their defaults.
    pub fn arguments(&self) -> Vec<String> {
        let fields = |settings: &Self| serde_json::to_value(settings).unwrap_or_default();
        let (chosen, defaults) = (fields(self), fields(&Self::default()));
        let command = Self::command_for_update();
        let common = command.get_arguments().filter_map(|flag| {
            let (field, name) = (flag.get_id().as_str(), flag.get_long()?);
            (chosen[field] != defaults[field]).then(|| (name.to_owned(), &chosen[field]))
        });
        let words = |(name, value): (String, &Json)| match value {
            Json::Bool(_) => vec![format!("--{name}")],
            _ => flag_words(&name, &typed(value)),
        };
        common.chain(self.own.given()).flat_map(words).collect()
    }

    /// A shell command that gives these settings.
    pub fn command(&self) -> String {
        format!("qcjepsen test {}", shell_line(self.arguments())).trim_end().into()
    }
}
