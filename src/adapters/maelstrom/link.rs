//! The hub's end of one life of a node.

use qcjepsen_reports::MessageLoss;
use tokio::sync::mpsc;

use super::message_log::MessageLog;

/// Messages beyond so many unread ones are lost.
pub(super) const QUEUE_LENGTH: usize = 100_000;

/// Lines on their way to a reader. Sending never waits, so no slow one holds up the others.
pub(super) type Outbox = mpsc::Sender<Vec<u8>>;

/// A line, with the id of its message in front.
pub(super) type Numbered = (u64, Vec<u8>);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Phase {
    #[default]
    AwaitsInitOk,
    AwaitsTopologyOk,
    Ready,
    Dead,
}

#[derive(Default)]
pub(super) struct Link {
    /// Counts the node's starts.
    pub life: u64,
    pub phase: Phase,
    /// `None` until its bridge is reached, and once that has gone.
    pub outbox: Option<Outbox>,
    /// The id of the first message that it sent in this life, but for its answers to the hub.
    pub first_sent: Option<u64>,
    /// What waits for it to get ready.
    pub held: Vec<Numbered>,
}

impl Link {
    /// What the first life has not yet seen stays held, since others may start sooner.
    pub fn restart(&mut self, log: &mut MessageLog) {
        let held = if self.life == 0 { std::mem::take(&mut self.held) } else { Vec::new() };
        self.end(log);
        *self = Self { life: self.life + 1, held, ..Self::default() };
    }

    pub fn end(&mut self, log: &mut MessageLog) {
        self.held.iter().for_each(|&(id, _)| log.dropped(id, MessageLoss::ReceiverDown));
        *self = Self { life: self.life, phase: Phase::Dead, ..Self::default() };
    }

    pub fn hold(&mut self, (id, line): Numbered, log: &mut MessageLog) {
        match self.phase {
            Phase::Dead => log.dropped(id, MessageLoss::ReceiverDown),
            _ if self.held.len() == QUEUE_LENGTH => log.dropped(id, MessageLoss::QueueFull),
            _ => self.held.push((id, line)),
        }
    }
}
