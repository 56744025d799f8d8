//! What a live run knows beyond its history: its settings, its faults and its nodes' states.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::words::{listed, with_design};
use crate::{Dump, MessageCounts, Processors, Program, PromisedService, Traceback};

/// One fault and the evidence that it happened. Times are nanoseconds on the history's clock.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Fault {
    /// The name of the nemesis, such as `kill-one`.
    pub nemesis: String,
    /// The nodes that it struck; for a partition, the side that was set apart.
    pub targets: Vec<String>,
    /// When its injection began.
    pub start: i64,
    /// When its heal had ended or failed.
    pub end: i64,
    /// When the whole fault had taken effect. Absent if it never did, and in older runs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stood_from: Option<i64>,
    /// When its heal began. Absent if it never did, and in older runs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stood_until: Option<i64>,
    /// Why the heal did not undo the fault, such as a node that was not ready in time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub heal_failure: Option<String>,
    /// It was observed, not only requested.
    pub confirmed: bool,
    /// What was observed. The fields depend on the nemesis.
    pub evidence: serde_json::Map<String, serde_json::Value>,
    /// A clause such as "r2 was cut off from f1".
    pub description: String,
    /// The links that a partition cut, as (from, to).
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub cut_links: Vec<(String, String)>,
    /// The nodes that ran, but were kept from their work, as by a disk that fails.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub disabled: Vec<String>,
}

/// The evidence that reports draw on. The rest is only shown.
#[derive(Default, Deserialize)]
pub(crate) struct KnownEvidence<'a> {
    problem: Option<&'a str>,
    pub bytes_undone: Option<u64>,
    pub clock_rate: Option<f64>,
    pub clock_offset_ns: Option<f64>,
    pub strobe_period_ns: Option<f64>,
}

impl Fault {
    /// Why it did not take effect, if that is known.
    pub fn problem(&self) -> Option<&str> {
        self.known_evidence().problem
    }

    /// Empty if a nemesis of the user's means something else by these names.
    pub(crate) fn known_evidence(&self) -> KnownEvidence<'_> {
        KnownEvidence::deserialize(&self.evidence).unwrap_or_default()
    }

    /// The time in which the whole fault stood. Older runs know only the wider `start` and `end`.
    pub(crate) fn stood(&self) -> Range<i64> {
        self.stood_from.unwrap_or(self.start)..self.stood_until.unwrap_or(self.end)
    }

    pub(crate) fn stood_during(&self, (first, last): (i64, i64)) -> bool {
        let stood = self.stood();
        stood.start <= last && stood.end >= first
    }

    pub(crate) fn in_words(&self) -> String {
        match (self.description.as_str(), self.targets.as_slice()) {
            ("", []) => "a fault was active".into(),
            ("", targets) => format!("a fault struck {}", listed(targets)),
            (description, _) => description.into(),
        }
    }
}

/// What the orchestrator last saw of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum NodeState {
    /// It got ready, or was resumed or activated.
    Up,
    /// Its processes are stopped.
    Paused,
    /// Its processes have ended, and no restart has got ready.
    Dead,
    /// The administrator's call has taken it out of service.
    Inactive,
}

/// A node's state from some moment on.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NodeStateChange {
    /// The node's name.
    pub node: String,
    /// Nanoseconds on the history's clock.
    pub time: i64,
    /// The new state.
    pub state: NodeState,
}

impl NodeStateChange {
    /// Says that `node` is in `state` from `time` on.
    pub fn new(node: impl Into<String>, time: i64, state: NodeState) -> Self {
        Self { node: node.into(), time, state }
    }
}

/// Who led by some moment.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LeaderChange {
    /// Nanoseconds on the history's clock.
    pub time: i64,
    /// Several in a system with shards, or while a deposed leader has not noticed.
    pub leaders: Vec<String>,
}

impl LeaderChange {
    /// Says that these nodes claimed the lead at `time`.
    pub fn new(time: i64, leaders: Vec<String>) -> Self {
        Self { time, leaders }
    }
}

/// A place in the nodes' work on their files.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CrashPoint {
    /// Such as "after a node removed wal-*, before it renamed snapshot.tmp".
    pub point: String,
    /// How often the nodes came to it.
    pub seen: u64,
    /// How many faults struck there.
    pub struck: u64,
}

impl CrashPoint {
    /// With its counts.
    pub fn new(point: String, seen: u64, struck: u64) -> Self {
        Self { point, seen, struck }
    }
}

/// What a live run knows beyond its history.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RunFacts {
    /// Decides the fault schedule.
    pub seed: u64,
    /// The name of the system under test.
    pub system: String,
    /// The system's variant, if it has any.
    pub design: Option<String>,
    /// The name of the workload.
    pub workload: String,
    /// The nemeses that were asked for.
    pub nemeses: Vec<String>,
    /// The nemeses of `all` that had no turn within the time limit.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub left_out: Vec<String>,
    /// `namespaces` or `loopback`.
    pub network: String,
    /// UTC, in RFC 3339.
    pub started_at: String,
    /// When the clients began.
    pub load_start: i64,
    /// When the clients stopped, before the final reads.
    pub load_end: i64,
    /// A signal cut the run short.
    pub interrupted: bool,
    /// The names of all nodes.
    pub nodes: Vec<String>,
    /// Each change of a node's state.
    pub node_states: Vec<NodeStateChange>,
    /// Each time that the system was asked who leads, and named others than before.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub leader_changes: Vec<LeaderChange>,
    /// In the order of their starts.
    pub faults: Vec<Fault>,
    /// In a run with faults that strike at them. The rarest come first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub crash_points: Vec<CrashPoint>,
    /// The first kinds of traceback or panic in the logs.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tracebacks: Vec<Traceback>,
    /// What the nodes and clients ran. Empty where that is qcjepsen itself, and in older runs.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub programs: Vec<Program>,
    /// Of the nodes whose role has a `dump`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub dumps: Vec<Dump>,
    /// Frames that the switch lost without being told to.
    pub unintended_drops: Option<u64>,
    /// For a system whose messages qcjepsen carries.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub messages: Option<MessageCounts>,
    /// How much each node ran, and waited to.
    #[serde(default, skip_serializing_if = "Processors::is_empty")]
    pub processors: Processors,
    /// For a system that promises an availability or a longest outage.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub promises: Option<PromisedService>,
    /// The operations that waited for their client to start: for the event of each invocation, when
    /// that wait ended. It serves the measurements, and is not stored.
    #[serde(skip)]
    pub warm_ups: BTreeMap<usize, i64>,
}

impl RunFacts {
    /// Such as "qc, design atomic, workload register".
    pub(crate) fn subject(&self) -> String {
        let system = with_design(&self.system, self.design.as_deref());
        format!("{system}, workload {}", self.workload)
    }

    pub(crate) fn confirmed_faults(&self) -> impl Iterator<Item = &Fault> {
        self.faults.iter().filter(|fault| fault.confirmed)
    }

    /// When nothing was left of a fault. After a failed heal that is when all its targets were next seen to be
    /// up, and `i64::MAX` if they never were.
    pub(crate) fn over_at(&self, fault: &Fault) -> i64 {
        if fault.heal_failure.is_none() {
            return fault.end;
        }
        let back_up = |node: &String| {
            let changes = self.node_states.iter().filter(|change| change.node == *node);
            let ups = changes.filter(|change| change.state == NodeState::Up);
            ups.map(|up| up.time).filter(|&time| time >= fault.stood().end).min()
        };
        let returns = fault.targets.iter().map(|node| back_up(node).unwrap_or(i64::MAX));
        returns.max().unwrap_or(i64::MAX).max(fault.end)
    }

    /// The faults whose heal failed, each with the reason.
    pub(crate) fn failed_heals(&self) -> impl Iterator<Item = (&Fault, &str)> {
        self.faults.iter().filter_map(|fault| Some((fault, fault.heal_failure.as_deref()?)))
    }

    pub(crate) fn left_out_in_words(&self) -> Option<String> {
        (!self.left_out.is_empty())
            .then(|| format!("left out by --time-limit: {}", listed(&self.left_out)))
    }

    pub(crate) fn points_in_words(&self) -> Option<String> {
        let struck = self.crash_points.iter().filter(|point| point.struck > 0).count();
        let seen = self.crash_points.len();
        (seen > 0).then(|| format!("struck {struck} of the {seen} points that the nodes came to"))
    }

    /// For each nemesis that acted: its name, its confirmed faults, and all its faults.
    pub(crate) fn confirmations(&self) -> Vec<(&str, u64, u64)> {
        let mut counts = BTreeMap::<&str, (u64, u64)>::new();
        for fault in &self.faults {
            let (confirmed, tried) = counts.entry(&fault.nemesis).or_default();
            *confirmed += u64::from(fault.confirmed);
            *tried += 1;
        }
        counts
            .into_iter()
            .map(|(nemesis, (confirmed, tried))| (nemesis, confirmed, tried))
            .collect()
    }
}
