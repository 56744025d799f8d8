//! Holds the clients back, so that a fault can strike right after one acknowledged write.
//!
//! That write is then the last thing that the system did, which is what a flawed restart loses.

use std::time::Duration;

use tokio::sync::{Mutex, MutexGuard, watch};
use tokio::time::timeout;

/// An operation that takes longer than this is stuck, and not waited for.
const DRAIN_LIMIT: Duration = Duration::from_millis(250);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Position {
    Open,
    Closed,
    /// For one update, from one of these workers.
    Ajar(Vec<usize>),
    /// That update is under way; should it fail, another may try.
    Writing(Vec<usize>),
    Written,
}

struct State {
    position: Position,
    under_way: usize,
}

pub(super) struct Gate {
    state: watch::Sender<State>,
    /// One fault at a time has the gate.
    keeper: Mutex<()>,
}

impl Gate {
    pub fn new() -> Self {
        let state = watch::Sender::new(State { position: Position::Open, under_way: 0 });
        Self { state, keeper: Mutex::new(()) }
    }

    /// Waits until the worker may make a request.
    pub async fn enter(&self, worker: usize) -> Pass<'_> {
        let mut changes = self.state.subscribe();
        loop {
            let mut admitted = None;
            self.state.send_if_modified(|state| {
                admitted = match &state.position {
                    Position::Open => Some(false),
                    Position::Ajar(writers) if writers.contains(&worker) => {
                        state.position = Position::Writing(writers.clone());
                        Some(true)
                    }
                    _ => None,
                };
                state.under_way += usize::from(admitted.is_some());
                false
            });
            if let Some(must_write) = admitted {
                return Pass { gate: self, must_write, has_written: false };
            }
            changes.changed().await.expect("the gate holds the sender");
        }
    }

    /// Returns once one of the writers has had an update acknowledged, or the time is up. No other
    /// operation begins until the result is dropped.
    pub async fn close_after_a_write(&self, writers: Vec<usize>, limit: Duration) -> Closure<'_> {
        let mut closure = Closure { gate: self, _keeper: self.keeper.lock().await, written: false };
        let mut changes = self.state.subscribe();
        self.move_to(Position::Closed);
        let _ = timeout(DRAIN_LIMIT, changes.wait_for(|state| state.under_way == 0)).await;
        self.move_to(Position::Ajar(writers));
        let written = changes.wait_for(|state| state.position == Position::Written);
        closure.written = timeout(limit, written).await.is_ok();
        closure
    }

    fn move_to(&self, position: Position) {
        self.state.send_modify(|state| state.position = position);
    }
}

/// Lets one operation through.
pub(super) struct Pass<'a> {
    gate: &'a Gate,
    /// A fault waits for this operation, which should be an update.
    pub must_write: bool,
    /// To be set when it was one, and succeeded.
    pub has_written: bool,
}

impl Drop for Pass<'_> {
    fn drop(&mut self) {
        self.gate.state.send_if_modified(|state| {
            state.under_way -= 1;
            if let Position::Writing(writers) = &state.position
                && self.must_write
            {
                state.position = match self.has_written {
                    true => Position::Written,
                    false => Position::Ajar(writers.clone()),
                };
            }
            state.position != Position::Open
        });
    }
}

/// Opens the gate when dropped.
pub(super) struct Closure<'a> {
    gate: &'a Gate,
    _keeper: MutexGuard<'a, ()>,
    /// The write was acknowledged in time.
    pub written: bool,
}

impl Drop for Closure<'_> {
    fn drop(&mut self) {
        self.gate.move_to(Position::Open);
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn the_gate_lets_one_writer_try_until_it_succeeds_and_then_nobody() {
        let gate = Gate::new();
        let earlier = gate.enter(0).await;
        let clients = async {
            assert!(gate.enter(1).now_or_never().is_none(), "it waits for what is under way");
            drop(earlier);
            assert!(gate.enter(1).await.must_write);
            assert!(gate.enter(0).now_or_never().is_none());
            gate.enter(1).await.has_written = true;
        };
        let (closure, ()) = tokio::join!(biased; gate.close_after_a_write(vec![1], Duration::from_secs(60)), clients);
        assert!(closure.written && gate.enter(1).now_or_never().is_none());
        drop(closure);
        assert!(!gate.enter(0).await.must_write);
    }
}
