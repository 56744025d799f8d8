//! Ctrl-C and SIGTERM: the first ends the run in good order, a later one ends the process.

use std::io::PipeWriter;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::error::{Context, EXIT_INTERRUPTED, Result};
use crate::host::console;

/// Wrappers such as `timeout` and `cargo run` can deliver one signal twice.
const ECHO: Duration = Duration::from_millis(500);

struct State {
    is_watching: bool,
    /// The user was told to send it, and there is nothing left to check.
    is_expected: bool,
    interrupted_at: Option<Instant>,
    /// The orchestrator stops when this closes.
    control: Option<PipeWriter>,
}

static STATE: Mutex<State> = Mutex::new(State {
    is_watching: false,
    is_expected: false,
    interrupted_at: None,
    control: None,
});

fn state() -> MutexGuard<'static, State> {
    STATE.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) fn watch() -> Result<()> {
    if std::mem::replace(&mut state().is_watching, true) {
        return Ok(());
    }
    let mut signals = Signals::new([SIGINT, SIGTERM]).or_failed("cannot handle signals")?;
    std::thread::spawn(move || {
        for _ in signals.forever() {
            let mut state = state();
            state.control = None;
            match state.interrupted_at {
                None if state.is_expected => {}
                None => console::say("interrupted: checking the history so far (once more quits)"),
                Some(first) if first.elapsed() > ECHO => {
                    std::process::exit(EXIT_INTERRUPTED.into())
                }
                Some(_) => {}
            }
            state.interrupted_at.get_or_insert_with(Instant::now);
        }
    });
    Ok(())
}

pub(crate) fn happened() -> bool {
    state().interrupted_at.is_some()
}

/// Lets the next one come without a word.
pub(crate) fn expect() {
    state().is_expected = true;
}

/// Stops the orchestrator, as an interrupt would.
pub(crate) fn close_control() {
    state().control = None;
}

/// Holds the orchestrator's control pipe open during `wait`, unless an interrupt comes.
pub(crate) fn holding_open<T>(control: PipeWriter, wait: impl FnOnce() -> T) -> T {
    let mut guard = state();
    // The library handles no signals, and may have several runs at once.
    let _held = if guard.is_watching {
        guard.control = guard.interrupted_at.is_none().then_some(control);
        None
    } else {
        Some(control)
    };
    drop(guard);
    wait()
}
