//! The flags of `qcjepsen test`, which are also a run's `settings.json`.

pub(crate) mod units;

use std::borrow::Cow;
use std::path::PathBuf;
use std::time::Duration;

use clap::{CommandFactory, Parser, ValueEnum, value_parser};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use self::units::{
    optional_seconds, parse_duration, parse_positive_duration, parse_rate, parse_share, seconds,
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Storage {
    /// Persist before answering
    Disk,
    /// Forget everything when killed
    Memory,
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
    /// What the history is checked against [default: the workload's]
    #[arg(long)]
    pub model: Option<String>,
    /// Faults to inject, such as kill-minority,packet-loss:rate=0.3
    #[arg(long, default_value = "none", value_name = "A,B,...")]
    pub nemesis: String,
    /// Replicas [default: 3]
    #[arg(long, visible_alias = "node-count")]
    pub nodes: Option<usize>,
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
    /// How long the clients run, such as 10, 90s or 5m [default: 10, or until each nemesis has had a turn]
    #[arg(long, value_parser = parse_positive_duration, value_name = "SECONDS")]
    #[serde(with = "optional_seconds")]
    pub time_limit: Option<Duration>,
    /// From the start of one fault to the start of the next [default: the system's]
    #[arg(long, value_parser = parse_positive_duration, value_name = "SECONDS")]
    #[serde(with = "optional_seconds")]
    pub nemesis_interval: Option<Duration>,
    /// How long a client waits for a reply
    #[arg(long, default_value = "1", value_parser = parse_positive_duration, value_name = "SECONDS")]
    #[serde(with = "seconds")]
    pub op_timeout: Duration,
    /// How soon after the last heal the system must serve again [default: the system's]
    #[arg(long, value_parser = parse_positive_duration, value_name = "SECONDS")]
    #[serde(with = "optional_seconds")]
    pub recovery_limit: Option<Duration>,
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

    /// Front-end processes [default: 2]
    #[arg(long, help_heading = "System qc")]
    pub front_ends: Option<usize>,
    /// Replicas that must answer a read [default: the design's]
    #[arg(long, help_heading = "System qc")]
    pub read_quorum: Option<usize>,
    /// Replicas that must acknowledge a write [default: the design's]
    #[arg(long, help_heading = "System qc")]
    pub write_quorum: Option<usize>,
    /// Where replicas keep their data [default: disk]
    #[arg(long, value_enum, help_heading = "Systems qc and gossip")]
    pub storage: Option<Storage>,
    /// Time between rounds of gossip; 0 gossips only on command
    #[arg(long, value_parser = parse_duration, value_name = "SECONDS", help_heading = "System gossip")]
    #[serde(with = "optional_seconds")]
    pub gossip_interval: Option<Duration>,
    /// The share of queries that take the client to another replica; 0 keeps it on one [default: 0.2]
    #[arg(long, value_parser = parse_share, help_heading = "System gossip")]
    pub move_share: Option<f64>,
    /// The coins that the broker starts with [default: the workload's]
    #[arg(long, value_parser = value_parser!(i64).range(1..), help_heading = "System gossip")]
    pub coins: Option<i64>,
    /// The node program
    #[arg(long, value_name = "PATH", help_heading = "System maelstrom")]
    pub bin: Option<PathBuf>,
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

    /// A shell command that gives these settings, without the flags that are at their defaults.
    pub fn command(&self) -> String {
        let fields = |settings: &Self| serde_json::to_value(settings).unwrap_or_default();
        let (chosen, defaults) = (fields(self), fields(&Self::default()));
        let mut command = String::from("qcjepsen test");
        for flag in Self::command_for_update().get_arguments() {
            let (field, name) = (flag.get_id().as_str(), flag.get_long().unwrap_or_default());
            let text = match &chosen[field] {
                value if *value == defaults[field] => continue,
                Json::Bool(_) => {
                    command += &format!(" --{name}");
                    continue;
                }
                Json::String(text) => text.clone(),
                number => number.to_string().trim_end_matches(".0").to_owned(),
            };
            let separator = if text.starts_with('-') { '=' } else { ' ' };
            command += &format!(" --{name}{separator}{}", shell_word(&text));
        }
        command
    }
}

/// `shlex` alone would also quote the commas and equals signs of a nemesis list.
fn shell_word(text: &str) -> Cow<'_, str> {
    let is_plain = !text.is_empty()
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "-_./:,=".contains(c));
    if is_plain { text.into() } else { shlex::try_quote(text).unwrap_or_default() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_command_and_the_stored_form_give_the_same_settings_back() {
        let flags = [
            "--nemesis",
            "kill-one,packet-loss:rate=0.3",
            "--time-limit",
            "1500ms",
            "--exclusive-keys",
            "--rate",
            "0",
        ];
        let more = [
            "--system=-my $(store)'s.toml",
            "--seed",
            "18446744073709551615",
            "--gossip-interval",
            "0",
            "--storage",
            "memory",
        ];
        let settings = Settings::parse_from([&["test"][..], &flags, &more].concat());
        let command = settings.command();
        assert!(command.contains(" --nemesis kill-one,packet-loss:rate=0.3 --rate 0 --exclusive-keys --time-limit 1.5 "), "{command}");
        assert_eq!(Settings::parse_from(&shlex::split(&command).unwrap()[1..]), settings);
        assert_eq!(
            serde_json::from_str::<Settings>(&serde_json::to_string(&settings).unwrap()).unwrap(),
            settings
        );
    }
}
