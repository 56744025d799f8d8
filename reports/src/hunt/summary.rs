//! The contents of a hunt's `summary.json`.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use qcjepsen_checker::Validity;
use serde::{Deserialize, Serialize};

use crate::Report;
use crate::words::{counted, duration, with_design};

const FORMAT: u32 = 1;

type Counts = BTreeMap<String, u64>;

/// What a hunt has found, and what it has tried.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HuntSummary {
    /// The version of this layout: 1.
    pub format: u32,
    /// `invalid` with a finding, and `valid` once the budget has ended without one.
    pub valid: Validity,
    /// Why it is `unknown`.
    pub reason: Option<String>,
    /// The name of the system under test.
    pub system: String,
    /// The system's variant, if it has any.
    pub design: Option<String>,
    /// The command that makes or resumes the hunt.
    pub command: String,
    /// The time that it has taken, over all its starts and shards.
    pub seconds: f64,
    /// With those that shrank and replayed a finding. Zero in a merge, and in older hunts.
    #[serde(default)]
    pub runs_started: u64,
    /// The nemeses that it may draw.
    pub nemeses: Vec<String>,
    /// Of the search alone, without the runs that shrank a finding.
    pub coverage: HuntCoverage,
    /// What a reader should weigh, whatever the verdict.
    pub warnings: Vec<String>,
    /// The smallest failing run.
    pub finding: Option<HuntFinding>,
    /// Under `--keep-going`, those with other causes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub further_findings: Vec<HuntFinding>,
}

/// What the runs of a search did. All but `inconclusive` count only the runs that were valid or invalid.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HuntCoverage {
    /// How many there were.
    pub runs: u64,
    /// Their operations, whatever the outcome.
    pub operations: u64,
    /// The runs by workload.
    pub workloads: Counts,
    /// The confirmed faults by nemesis.
    pub faults: Counts,
    /// How often confirmed faults of two nemeses stood at once, under names such as `a + b`.
    pub pairs: Counts,
    /// The other runs, by what kept them from a verdict.
    pub inconclusive: Counts,
    /// The rare kinds of event that came, in words, each with the faults that struck there.
    #[serde(default)]
    pub events: Counts,
    /// After each run, how many kinds of event and of error, and orders of two log lines, had come.
    #[serde(default)]
    pub growth: Vec<u64>,
}

/// A violation, and what it takes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HuntFinding {
    /// Of the anomaly, such as `stale-read`.
    pub kind: String,
    /// The anomaly in a few lines.
    pub explanation: String,
    /// Each fault as an order, such as "cut the leader off for 1.2 s".
    pub faults: Vec<String>,
    /// From the start of the hunt to the end of its first failing run. `None` for `shrink`.
    pub seconds_to_finding: Option<f64>,
    /// The budget was enough to try the run without each of its faults.
    pub is_shrunk: bool,
    /// Runs of the final schedule that had no part in choosing it.
    pub replays: u32,
    /// Those of them that showed the anomaly.
    pub came_back: u32,
    /// The run's folder, within the hunt's.
    pub folder: String,
    /// A shell command that repeats the run.
    pub command: String,
}

impl HuntSummary {
    /// A hunt that has only begun.
    pub fn new(system: String, design: Option<String>, command: String) -> Self {
        Self {
            format: FORMAT,
            valid: Validity::Unknown,
            reason: None,
            system,
            design,
            command,
            seconds: 0.0,
            runs_started: 0,
            nemeses: Vec::new(),
            coverage: HuntCoverage::default(),
            warnings: Vec::new(),
            finding: None,
            further_findings: Vec::new(),
        }
    }

    pub(super) fn headline(&self) -> String {
        let outcome = match &self.finding {
            Some(HuntFinding { kind, seconds_to_finding: Some(seconds), .. }) => {
                format!("{kind}, found in {}", duration(*seconds))
            }
            Some(finding) => finding.kind.clone(),
            None => {
                let runs = counted(self.coverage.runs, "run", "runs");
                format!("no violation in {runs} and {}", duration(self.seconds))
            }
        };
        format!("{}: {outcome}", with_design(&self.system, self.design.as_deref()))
    }

    /// The finding, and then the further ones.
    pub fn findings(&self) -> impl Iterator<Item = &HuntFinding> {
        self.finding.iter().chain(&self.further_findings)
    }

    pub(super) fn runs_searched(&self) -> u64 {
        self.coverage.runs + self.coverage.inconclusive.values().sum::<u64>()
    }

    /// The nemeses of which no fault was confirmed.
    pub(super) fn untested(&self) -> Vec<&String> {
        self.nemeses.iter().filter(|name| !self.coverage.faults.contains_key(*name)).collect()
    }
}

impl HuntCoverage {
    /// Counts a run that was valid or invalid.
    pub fn add_run(&mut self, report: &Report) {
        let Some(run) = &report.run else { return };
        self.runs += 1;
        self.operations += report.operations.total();
        *self.workloads.entry(run.workload.clone()).or_default() += 1;
        let confirmed: Vec<_> = run.confirmed_faults().collect();
        for (place, fault) in confirmed.iter().enumerate() {
            *self.faults.entry(fault.nemesis.clone()).or_default() += 1;
            let stood = fault.stood();
            let met = confirmed[..place].iter().filter(|earlier| {
                earlier.nemesis != fault.nemesis && earlier.stood_during((stood.start, stood.end))
            });
            for earlier in met {
                let mut names = [earlier.nemesis.as_str(), fault.nemesis.as_str()];
                names.sort_unstable();
                *self.pairs.entry(names.join(" + ")).or_default() += 1;
            }
        }
    }

    pub(super) fn never_struck(&self) -> impl Iterator<Item = &String> {
        self.events.iter().filter(|(_, faults)| **faults == 0).map(|(event, _)| event)
    }

    pub(super) fn events_in_words(&self) -> Option<String> {
        let (all, missed) = (self.events.len(), self.never_struck().count());
        (all > 0).then(|| format!("faults struck at {} of {all} rare kinds", all - missed))
    }

    /// Adds another shard's.
    pub fn add(&mut self, other: Self) {
        self.runs += other.runs;
        self.operations += other.operations;
        if other.growth.last() > self.growth.last() {
            self.growth = other.growth;
        }
        for (own, others) in [
            (&mut self.workloads, other.workloads),
            (&mut self.faults, other.faults),
            (&mut self.pairs, other.pairs),
            (&mut self.inconclusive, other.inconclusive),
            (&mut self.events, other.events),
        ] {
            others.into_iter().for_each(|(name, count)| *own.entry(name).or_default() += count);
        }
    }
}

impl HuntFinding {
    pub(super) fn needs(&self) -> Vec<String> {
        if self.faults.is_empty() { vec!["no fault".into()] } else { self.faults.clone() }
    }

    /// Only shrinking shows that the faults are needed.
    pub(super) fn label_of_faults(&self) -> &'static str {
        if self.is_shrunk && self.came_back > 0 { "needs" } else { "faults" }
    }

    /// With advice if that is seldom.
    pub(super) fn returns_in_a_sentence(&self) -> String {
        match self.returns() {
            _ if self.replays == 0 => "It has not been replayed, so it may not come back.".into(),
            how_often if 2 * self.came_back >= self.replays => format!("It came back {how_often}."),
            how_often => format!(
                "It came back {how_often}. That is seldom, so a pass proves little: repeat it with \
                 qcjepsen replay --until-fail."
            ),
        }
    }

    pub(super) fn returns(&self) -> String {
        let replays = counted(self.replays.into(), "replay", "replays");
        match (self.replays, self.is_shrunk) {
            (0, _) => "not replayed; `qcjepsen shrink` on this folder goes on".into(),
            (_, true) => format!("in {} of {replays}", self.came_back),
            (_, false) => {
                format!("in {} of {replays}; more time may shrink it further", self.came_back)
            }
        }
    }
}

pub(super) fn commonest_first(counts: &Counts) -> Vec<(&str, u64)> {
    let mut rows: Vec<_> = counts.iter().map(|(name, count)| (name.as_str(), *count)).collect();
    rows.sort_by_key(|&(_, count)| Reverse(count));
    rows
}
