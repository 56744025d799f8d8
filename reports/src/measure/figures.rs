//! The measurements as `report.json` holds them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{OperationCounts, StableLatency};

/// How the system served its clients. The reads that end a run are left out.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Measurements {
    /// Operations that only read, whatever their outcome.
    pub reads: u64,
    /// All other operations.
    pub writes: u64,
    /// `None` without writes.
    pub read_write_ratio: Option<f64>,
    /// The whole history.
    pub overall: Service,
    /// While at least one confirmed fault stood.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub during_faults: Option<Service>,
    /// While no fault was active, in a run that had faults.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub calm: Option<Service>,
    /// During the confirmed faults of each nemesis.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub by_nemesis: BTreeMap<String, Service>,
    /// Each fault and each calm between, in the order of their starts.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub windows: Vec<Window>,
    /// In the order of time.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub outages: Vec<Outage>,
    /// For the models `broadcast` and `g-set`, over all reads.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stable_latency: Option<StableLatency>,
}

/// The operations of some stretches of time: those that began in a calm, or began and ended while a fault stood.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Service {
    /// All of them together.
    #[serde(flatten)]
    pub all: Figures,
    /// By the operations' `f`.
    pub by_operation: BTreeMap<String, Figures>,
}

/// How some operations fared.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Figures {
    /// How many had each outcome.
    #[serde(flatten)]
    pub operations: OperationCounts,
    /// The `ok` operations that also ended within the stretch, and so did not wait a fault out.
    pub ok_within: u64,
    /// For a fault: the operations that were still under way when its heal began. They are not among the counts.
    #[serde(default)]
    pub outlasted: u64,
    /// Those of them that had waited for 100 ms by then, or for a tenth of the time that the fault stood.
    #[serde(default)]
    pub hung: u64,
    /// The share of `ok` among the counted and the hung operations; `None` without any.
    pub availability: Option<f64>,
    /// Of the `ok` operations that carry both their times.
    pub latency: Option<Latency>,
}

/// The percentiles are right to three digits; the other figures are exact.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Latency {
    /// The arithmetic mean.
    pub mean_ms: f64,
    /// The population's standard deviation.
    pub stddev_ms: f64,
    /// The median.
    pub p50_ms: f64,
    /// The 99th percentile.
    pub p99_ms: f64,
    /// The longest.
    pub max_ms: f64,
}

/// One fault, or one calm. Times are nanoseconds on the history's clock.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Window {
    /// A position in the report's `faults`; `None` for a calm.
    pub fault: Option<usize>,
    /// The fault's own `start`, or when the calm began.
    pub start: i64,
    /// The fault's own `end`, or when the calm ended.
    pub end: i64,
    /// For a fault, this covers only the time in which it stood.
    #[serde(flatten)]
    pub service: Service,
}

/// A quarter of a second or more in which no operation succeeded, while requests waited or kept failing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Outage {
    /// When the first unserved request began, in nanoseconds on the history's clock.
    pub start: i64,
    /// When the last one failed, or an operation succeeded.
    pub end: i64,
}

pub(super) fn share(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}
