//! The log of the messages that qcjepsen carried for a system, and its sums.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use qcjepsen_checker::{History, Operation};
use serde::{Deserialize, Serialize};

use crate::words::count;

/// The name of the file, in a run's `logs`.
pub const MESSAGE_LOG: &str = "messages.jsonl";

/// One line of [`MESSAGE_LOG`]. Times are nanoseconds on the history's clock.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum MessageEvent {
    /// A message set out.
    Sent {
        /// Ascends through the log.
        id: u64,
        /// When.
        time: i64,
        /// Who sent it, whatever it names as its source.
        from: String,
        /// Whom it is for.
        to: String,
        /// Whether it is in a client's name, or for a client.
        client: bool,
        /// As its sender wrote it. Older runs have only its beginning.
        body: String,
    },
    /// A message was handed to its receiver.
    Arrived {
        /// That of its `Sent`.
        id: u64,
        /// When.
        time: i64,
    },
    /// Stands for messages that came after the log was full.
    Unlisted {
        /// As in [`MessageCounts`].
        between_servers: u64,
        /// As in [`MessageCounts`].
        with_clients: u64,
    },
    /// A message, or a copy of it, will not arrive.
    Dropped {
        /// That of its `Sent`.
        id: u64,
        /// When.
        time: i64,
        /// Why.
        cause: MessageLoss,
    },
}

/// Why a message was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum MessageLoss {
    /// Its link was cut.
    Partition,
    /// Its link lost a share of the messages.
    PacketLoss,
    /// Its receiver was dead, or died before it was ready.
    ReceiverDown,
    /// It answers a request from before its receiver's restart.
    ReceiverRestarted,
    /// It is for a client that has given up, or for a name that nobody has.
    NoReceiver,
    /// Too many others were waiting.
    QueueFull,
}

impl MessageLoss {
    pub(crate) fn in_words(self) -> &'static str {
        match self {
            Self::Partition => "partition",
            Self::PacketLoss => "packet loss",
            Self::ReceiverDown => "its receiver was down",
            Self::ReceiverRestarted => "its receiver had restarted",
            Self::NoReceiver => "nobody waited for it",
            Self::QueueFull => "a queue was full",
        }
    }
}

/// `None` if there is no log. A line that a kill cut off ends it.
pub(crate) fn read(log: &Path) -> Option<impl Iterator<Item = MessageEvent>> {
    let lines = BufReader::new(File::open(log).ok()?).split(b'\n');
    Some(lines.map_while(|line| serde_json::from_slice(&line.ok()?).ok()))
}

fn is_client(name: &str) -> bool {
    name.strip_prefix('c').is_some_and(|number| number.parse::<u64>().is_ok())
}

/// How much a system's nodes had to say.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MessageCounts {
    /// Messages with no client at either end, delivered or not. Services count as servers.
    pub between_servers: u64,
    /// All other messages.
    pub with_clients: u64,
    /// Those between servers, for each operation; `None` without operations.
    pub per_operation: Option<f64>,
    /// Some node passed a request on in its client's name. Not stored.
    #[serde(skip)]
    has_relays: bool,
}

impl MessageCounts {
    /// Adds up a [`MESSAGE_LOG`]; `None` if there is none.
    pub fn of(log: &Path, history: &History) -> Option<Self> {
        let mut counts = Self::default();
        for event in read(log)? {
            match event {
                MessageEvent::Sent { client: true, from, to, .. } => {
                    counts.with_clients += 1;
                    counts.has_relays |= from != to && !is_client(&from) && !is_client(&to);
                }
                MessageEvent::Sent { client: false, .. } => counts.between_servers += 1,
                MessageEvent::Unlisted { between_servers, with_clients } => {
                    counts.between_servers += between_servers;
                    counts.with_clients += with_clients;
                }
                MessageEvent::Arrived { .. } | MessageEvent::Dropped { .. } => {}
            }
        }
        // Final reads are repeated while nodes lag, which must not flatter a slow system.
        let (finals, load): (Vec<&Operation>, Vec<&Operation>) =
            history.operations().iter().partition(|operation| operation.is_final());
        let nodes_read: BTreeSet<_> = finals.iter().map(|read| read.node()).collect();
        let operations = load.len() + nodes_read.len();
        counts.per_operation =
            (operations > 0).then(|| counts.between_servers as f64 / operations as f64);
        Some(counts)
    }

    /// No node sent anything to another, or to a service.
    pub(crate) fn is_silent(&self) -> bool {
        self.between_servers == 0 && !self.has_relays
    }

    pub(crate) fn totals_in_words(&self) -> String {
        let [servers, clients] = [self.between_servers, self.with_clients].map(count);
        format!("{servers} between servers, {clients} with clients")
    }

    pub(crate) fn in_words(&self) -> String {
        match self.per_operation {
            Some(each) => format!("{each:.2} per operation; {}", self.totals_in_words()),
            None => self.totals_in_words(),
        }
    }
}

#[cfg(test)]
mod tests {
    use qcjepsen_checker::{Event, EventType};

    use super::*;

    #[test]
    fn lost_and_unlisted_messages_count_and_repeated_final_reads_do_not() {
        let log = tempfile::NamedTempFile::new().unwrap();
        let lines = r#"{"sent":{"id":0,"time":1,"from":"c1","to":"n0","client":true,"body":""}}
{"arrived":{"id":0,"time":2}}
{"sent":{"id":1,"time":3,"from":"n0","to":"n1","client":false,"body":""}}
{"unlisted":{"between_servers":8,"with_clients":4}}
{"sent":{"id":2,"ti"#;
        std::fs::write(log.path(), lines).unwrap();
        let reads = [(false, "n0"), (true, "n0"), (true, "n1"), (true, "n1")];
        let events = (0..).zip(reads).map(|(process, (is_final, node))| {
            let mut event = Event::new(process, EventType::Invoke, "read", 0);
            event.is_final = is_final;
            event.node = Some(node.into());
            event
        });
        let counts = MessageCounts::of(log.path(), &History::from_events(events).unwrap()).unwrap();
        assert_eq!(counts.in_words(), "3.00 per operation; 9 between servers, 5 with clients");
    }

    #[test]
    fn a_request_that_is_passed_on_breaks_the_silence_and_an_answer_does_not() {
        let is_silent = |to: &str| {
            let log = tempfile::NamedTempFile::new().unwrap();
            let (from, to, body) = ("n0".into(), to.into(), String::new());
            let sent = MessageEvent::Sent { id: 0, time: 1, from, to, client: true, body };
            serde_json::to_writer(log.as_file(), &sent).unwrap();
            MessageCounts::of(log.path(), &History::default()).unwrap().is_silent()
        };
        assert_eq!(["c1", "n1"].map(is_silent), [true, false]);
    }
}
