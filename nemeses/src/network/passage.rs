//! What the tap tells an observer: each frame as it leaves the switch, or is lost in it.

use std::fmt;
use std::time::Duration;

/// The end of one frame's way through the switch.
#[derive(Clone, Copy, Debug)]
pub struct Passage<'a> {
    /// An Ethernet frame, or a message.
    pub bytes: &'a [u8],
    /// What became of it.
    pub outcome: Outcome,
    /// How long a fault or a trigger kept it in the switch.
    pub held: Duration,
}

/// What became of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// It arrived as it was sent.
    Delivered,
    /// A fault made it from an earlier frame.
    DeliveredCopy,
    /// A TCP reset that a fault sent in a node's name.
    DeliveredReset,
    /// It never arrived.
    Dropped(DropCause),
}

/// Why a frame was lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DropCause {
    /// Its link let nothing through.
    Cut,
    /// Its link lost a share of the frames.
    Loss,
    /// It was answered with a reset.
    Reset,
    /// No fault asked for it.
    Overflow,
}

/// It is called under the switch's lock.
pub(super) struct Observer(pub Box<dyn FnMut(Passage) + Send>);

impl fmt::Debug for Observer {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Observer").finish_non_exhaustive()
    }
}
