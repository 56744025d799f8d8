//! Sees each frame before the rules do, and holds a node's frames from one that hits a breakpoint on.
//! It also tells an observer what became of each.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::messages::MessageKinds;
use super::passage::{Observer, Outcome, Passage};
use crate::breakpoint::{Breakpoints, Event, Hold};

/// A fault that restarts its victim comes to stand only once that has been heard from.
const LONGEST_HOLD: Duration = Duration::from_secs(1);
const MOST_FRAMES: usize = 4096;

#[derive(Debug)]
pub(super) struct TappedFrame {
    pub to: usize,
    pub bytes: Vec<u8>,
    pub came: Instant,
    /// It left its sender before the fault, so the rules do not apply.
    pub is_spared: bool,
}

#[derive(Debug)]
struct Queue {
    hold: Hold,
    deadline: Instant,
    frames: Vec<TappedFrame>,
}

#[derive(Debug, Default)]
pub(super) struct Tap {
    pub messages: MessageKinds,
    /// Both by the sending host.
    pub breakpoints: BTreeMap<usize, Breakpoints>,
    queues: BTreeMap<usize, Queue>,
    pub observer: Option<Observer>,
}

impl Tap {
    /// Says whether it keeps the frame for now.
    pub fn takes(&mut self, (from, to): (usize, usize), bytes: &[u8], now: Instant) -> bool {
        self.messages.count((from, to), bytes, now);
        let hit = self.breakpoints.get(&from).and_then(|it| it.meet(&Event::Frame(bytes)));
        let is_spared = hit.as_ref().is_some_and(Hold::spares_its_frame);
        if let Some(hold) = hit {
            let frames = self.queues.remove(&from).map(|queue| queue.frames).unwrap_or_default();
            self.queues.insert(from, Queue { hold, deadline: now + LONGEST_HOLD, frames });
        }
        let queue = self.queues.get_mut(&from).filter(|queue| queue.frames.len() < MOST_FRAMES);
        let frame = || TappedFrame { to, bytes: bytes.into(), came: now, is_spared };
        queue.map(|it| it.frames.push(frame())).is_some()
    }

    pub fn report(&mut self, bytes: &[u8], outcome: Outcome, held: Duration) {
        if let Some(Observer(observer)) = &mut self.observer {
            observer(Passage { bytes, outcome, held });
        }
    }

    pub fn is_holding(&self) -> bool {
        !self.queues.is_empty()
    }

    /// The frames whose hold has ended, in order and each with its sender.
    pub fn release(&mut self, now: Instant) -> Vec<(usize, TappedFrame)> {
        let mut released = Vec::new();
        self.queues.retain(|&from, queue| {
            let has_ended = !queue.hold.stands() || now >= queue.deadline;
            if has_ended {
                released.extend(queue.frames.drain(..).map(|frame| (from, frame)));
            }
            !has_ended
        });
        released
    }
}
