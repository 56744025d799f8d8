//! Numbers the messages, and writes them to the run's folder and, if asked, to the terminal.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::time::Instant;

use qcjepsen_reports::{MessageEvent, MessageLoss};

use super::message::Message;
use crate::host::console;

/// Beyond this, messages are only counted. Nodes that echo each other for ever soon get here.
const MOST_BYTES: usize = 128 << 20;
/// So many messages share a line then. The last, unfinished batch goes uncounted.
const UNLISTED_BATCH: u64 = 16;

#[derive(Default)]
pub(super) struct MessageLog {
    shows_sends: bool,
    shows_arrivals: bool,
    /// With zero on the history's clock. Unbuffered, so that a killed run has its messages.
    file: Option<(File, Instant)>,
    bytes: usize,
    next_id: u64,
    unlisted_between_servers: u64,
    unlisted_with_clients: u64,
}

impl MessageLog {
    pub fn new(shows_sends: bool, shows_arrivals: bool) -> Self {
        Self { shows_sends, shows_arrivals, ..Self::default() }
    }

    /// Does nothing if it is open.
    pub fn open(&mut self, path: &Path, epoch: Instant) -> io::Result<()> {
        if self.file.is_none() {
            self.file = Some((File::create(path)?, epoch));
        }
        Ok(())
    }

    /// Gives the message its id.
    pub fn sent(&mut self, from: &str, message: &Message) -> u64 {
        let (id, client) = (self.next_id, message.involves_a_client());
        self.next_id += 1;
        if self.shows_sends {
            show("send", &message.line(id));
        }
        if self.bytes < MOST_BYTES {
            let body = message.body.get().into();
            let (from, to) = (from.into(), message.dest.clone());
            self.write(|time| MessageEvent::Sent { id, time, from, to, client, body });
            return id;
        }
        self.unlisted_between_servers += u64::from(!client);
        self.unlisted_with_clients += u64::from(client);
        if self.unlisted_between_servers + self.unlisted_with_clients == UNLISTED_BATCH {
            let between_servers = std::mem::take(&mut self.unlisted_between_servers);
            let with_clients = std::mem::take(&mut self.unlisted_with_clients);
            self.write(|_| MessageEvent::Unlisted { between_servers, with_clients });
        }
        id
    }

    pub fn arrived(&mut self, id: u64, line: &[u8]) {
        if self.shows_arrivals {
            show("recv", line);
        }
        if self.bytes < MOST_BYTES {
            self.write(|time| MessageEvent::Arrived { id, time });
        }
    }

    pub fn dropped(&mut self, id: u64, cause: MessageLoss) {
        if self.bytes < MOST_BYTES {
            self.write(|time| MessageEvent::Dropped { id, time, cause });
        }
    }

    /// What the nodes say after the run is not counted, nor shown.
    pub fn close(&mut self) {
        *self = Self { next_id: self.next_id, ..Self::default() };
    }

    fn write(&mut self, event_at: impl FnOnce(i64) -> MessageEvent) {
        let Some((file, epoch)) = &mut self.file else { return };
        let event = event_at(epoch.elapsed().as_nanos() as i64);
        let line = serde_json::to_string(&event).expect("an event can be written") + "\n";
        self.bytes += line.len();
        // A full disk ends the run through the history.
        let _ = file.write_all(line.as_bytes());
    }
}

fn show(what: &str, line: &[u8]) {
    console::say(format_args!("{what} {}", String::from_utf8_lossy(line)));
}
