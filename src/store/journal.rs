//! `journal.jsonl`: what the orchestrator saw beside the history, written as it happens so that a run that
//! is killed can still be judged.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::Mutex;
use std::time::Duration;

use qcjepsen_checker::Anomaly;
use qcjepsen_nemeses::AsyncIo;
use qcjepsen_nemeses::event_kind::EventKind;
use qcjepsen_reports::{CrashPoint, Fault, LeaderChange, NodeStateChange, ProcessorUse};
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::error::{Context, Result};

/// The history's error for an operation that outlasted `--op-timeout`.
pub(crate) const TIMEOUT: &str = "timeout";

/// Times are nanoseconds on the history's clock.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Note {
    LoadStart(i64),
    LoadEnd(i64),
    Node(NodeStateChange),
    Leaders(LeaderChange),
    Members(Members),
    Fault(FaultNote),
    Anomaly(Anomaly),
    /// An anomaly that is the end of this node.
    Crash {
        node: String,
        time: i64,
        anomaly: Anomaly,
    },
    /// Makes a clean run `unknown`.
    Doubt(String),
    Warning(String),
    UnintendedDrops(u64),
    CrashPoints(Vec<CrashPoint>),
    /// The points and the kinds of message that came. The kinds of line are in the logs.
    Sightings(Vec<Sighting>),
    /// The nodes sent each other datagrams.
    Datagrams,
    /// A node failed after its supervisor had refused it this.
    Refused(AsyncIo),
    Error(Error),
    Interrupted,
    /// The system did not serve all of the workload's last requests.
    MissedFinalReads,
    /// It had not had its time for them: it was starved, or its answers were still changing.
    StillCatchingUp,
    /// A client broke the protocol, so any of its answers may be to another operation.
    BrokenClient,
    /// The operation that was invoked at this event waited until `end` for its client to start.
    WarmUp {
        invocation: usize,
        end: i64,
    },
    ProcessorsUnderLoad(Vec<ProcessorUse>),
    ProcessorsInOutage(Vec<ProcessorUse>),
    LostTime(LostTime),
    /// The run went through to its end.
    Finished,
}

/// The nodes that the system's service rests on, from some time on.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Members {
    pub time: i64,
    pub replicas: Vec<String>,
    /// Further ones that are joining or leaving, and may count or not.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub in_doubt: Vec<String>,
    /// How many of them lead at once.
    #[serde(default)]
    pub shards: usize,
    /// Role by role.
    pub services: Vec<Vec<String>>,
    /// The nodes that have a client.
    pub entry_points: Vec<String>,
}

/// How often some kind of event came in a run, and when it last did.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Sighting {
    pub kind: EventKind,
    pub count: u64,
    pub last: i64,
    /// How often a fault struck there.
    pub struck: u64,
}

/// For how long some node had waited for a processor by each of these times, which ascend.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct LostTime(pub Vec<(i64, i64)>);

impl LostTime {
    /// At the most.
    pub fn within(&self, stretch: &Range<i64>) -> Duration {
        let first = self.0.partition_point(|&(time, _)| time <= stretch.start).saturating_sub(1);
        let last = self.0.get(self.0.partition_point(|&(time, _)| time < stretch.end));
        let lost = last.or(self.0.last()).map_or(0, |(_, so_far)| so_far - self.0[first].1);
        Duration::from_nanos(lost.max(0) as u64)
    }
}

/// What is known of a fault so far.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct FaultNote {
    /// Its place in the schedule. A later note with the same number replaces this one.
    pub number: usize,
    #[serde(rename = "healed")]
    pub is_over: bool,
    pub fault: Fault,
}

/// In the order in which the faults began.
pub(crate) fn last_of_each_fault(notes: &[Note]) -> Vec<&FaultNote> {
    let mut by_number = BTreeMap::new();
    for note in notes {
        if let Note::Fault(note) = note {
            by_number.insert(note.number, note);
        }
    }
    let mut last: Vec<_> = by_number.into_values().collect();
    last.sort_by_key(|note| note.fault.start);
    last
}

#[derive(Debug)]
pub(crate) struct Journal(Mutex<File>);

impl Journal {
    pub fn create(path: &Path) -> Result<Self> {
        File::create_new(path)
            .map(|file| Self(Mutex::new(file)))
            .or_failed(format_args!("cannot create {}", path.display()))
    }

    pub fn append(&self, entry: &Note) -> io::Result<()> {
        let line = serde_json::to_string(entry)? + "\n";
        let mut file = self.0.lock().expect("a panic ends the process");
        let length = file.metadata()?.len();
        file.write_all(line.as_bytes()).inspect_err(|_| {
            // Half a line would spoil the next, should there be room again.
            let _ = file
                .set_len(length)
                .and_then(|()| io::Seek::seek(&mut *file, io::SeekFrom::End(0)));
        })
    }

    /// Leaves out a last line that was cut off. A run that never started has no entries.
    pub fn read(path: &Path) -> Result<Vec<Note>> {
        let bytes = match fs::read(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            result => result.or_usage(format_args!("cannot read {}", path.display()))?,
        };
        let lines =
            bytes.split_inclusive(|&byte| byte == b'\n').filter(|line| line.ends_with(b"\n"));
        let entry = |(number, line)| {
            serde_json::from_slice(line).or_usage(format_args!("{}: line {number}", path.display()))
        };
        (1..).zip(lines).map(entry).collect()
    }
}
