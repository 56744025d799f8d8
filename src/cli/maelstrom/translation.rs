//! From Maelstrom's flags to those of `qcjepsen test`.

use std::ffi::OsString;
use std::path::Path;
use std::time::Duration;

use super::args::{Concurrency, MaelstromArgs};

/// Jepsen's.
const USUAL_NODES: &str = "n1,n2,n3,n4,n5";
// Maelstrom's.
const USUAL_KEY_COUNT: u32 = 10;
const USUAL_TXN_LENGTH: u32 = 4;
const USUAL_WRITES_PER_KEY: u32 = 16;
const USUAL_OP_TIMEOUT: Duration = Duration::from_secs(5);
const LEAST_LIN_KV_TIMEOUT: Duration = Duration::from_secs(1);
const LATENCIES_PER_LIN_KV_TIMEOUT: u32 = 10;

/// The flags of `test`, and what a user should know of the translation.
#[derive(Default)]
pub(super) struct Translation {
    pub words: Vec<OsString>,
    pub warnings: Vec<String>,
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
    pub(super) fn translate(&self) -> Translation {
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
            ("--hold", more.hold),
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
            test.set("workload", "idle");
            test.set("op-timeout", "0.1");
            test.set("recovery-limit", "0.1");
            return;
        }
        let workload = &self.workload;
        test.set("workload", workload);
        test.set("rate", self.rate);
        match &self.additions.op_timeout {
            Some(given) => test.set("op-timeout", given),
            None => test.set("op-timeout", self.usual_op_timeout().as_secs_f64()),
        }
        test.set("recovery-limit", &self.additions.recovery_limit);

        let is_txn = workload.starts_with("txn-");
        test.words.extend(is_txn.then(|| "--wfr-keys".into()));
        let has_keys = is_txn || workload == "kafka";
        let text = |number: Option<u32>| number.map(|number| number.to_string());
        for (theirs, ours, applies, given, default) in [
            ("topology", "topology", workload == "broadcast", self.topology.clone(), None),
            ("consistency-models", "consistency", is_txn, self.consistency_models.clone(), None),
            ("key-count", "keys", has_keys, text(self.key_count), Some(USUAL_KEY_COUNT)),
            (
                "max-txn-length",
                "max-txn-length",
                is_txn,
                text(self.max_txn_length),
                Some(USUAL_TXN_LENGTH),
            ),
            (
                "max-writes-per-key",
                "max-writes-per-key",
                has_keys,
                text(self.max_writes_per_key),
                Some(USUAL_WRITES_PER_KEY),
            ),
        ] {
            if applies {
                test.set_if_given(ours, &given.or(text(default)));
            } else if given.is_some() {
                test.warnings.push(format!("--{theirs} has no effect on workload {workload}"));
            }
        }
    }

    fn usual_op_timeout(&self) -> Duration {
        if self.workload != "lin-kv" {
            return USUAL_OP_TIMEOUT;
        }
        let latency = Duration::from_millis(self.latency.unwrap_or(0).into());
        LEAST_LIN_KV_TIMEOUT.max(LATENCIES_PER_LIN_KV_TIMEOUT * latency)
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

#[cfg(test)]
mod tests {
    use clap::{Args, FromArgMatches};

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
             --workload=lin-kv --rate=5 --op-timeout=1 --recovery-limit=10 --network=loopback"
        );
    }

    #[test]
    fn flags_that_mean_something_else_here_are_converted() {
        for (flags, wanted) in [
            ("--nodes a,b --node-count 3 --concurrency 2n", "--nodes=3 --concurrency=6"),
            ("-n a --node b --concurrency 3", "--node-names=a,b --concurrency=3"),
            ("--nemesis partition --nemesis-interval 3", "--nemesis-interval=6 "),
            ("--nemesis partition,kill-one --time-limit 10", "--nemesis-interval=5 "),
            ("-w txn-rw-register", " --wfr-keys "),
            ("--rate 0", "--workload=idle"),
            ("--latency 250", "--op-timeout=2.5 "),
            ("--latency 250 --op-timeout 7", "--op-timeout=7 "),
            ("--latency 900 -w echo", "--op-timeout=5 "),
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
