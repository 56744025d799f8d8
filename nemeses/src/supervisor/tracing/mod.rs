//! The thread that traces one life of a node, on x86-64.

mod clock_calls;
mod decoding;
mod disk_calls;
mod escapes;
mod filter;
mod implant;
mod release;
mod stopped;
mod tracer;
mod watch;

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::ptrace::{self, Options};
use nix::sys::signal::{SigEvent, SigevNotify, Signal};
use nix::sys::timer::{Expiration, Timer, TimerSetTimeFlags};
use nix::time::ClockId;
use nix::unistd::{Pid, gettid};

use self::clock_calls::Translation;
use self::disk_calls::Aftermath;
use self::filter::Test;
use self::implant::Implant;
use self::release::Release;
use self::tracer::Tracer;
use self::watch::Watch;
use super::{Supervisor, raw};
use crate::breakpoint::Hold;

/// Only a signal ends the wait for an event, so a timer sends one for the work that no event brings.
const TICK: Duration = Duration::from_millis(5);
const TICK_SIGNAL: Signal = Signal::SIGURG;
const OPTIONS: Options = Options::PTRACE_O_TRACESYSGOOD
    .union(Options::PTRACE_O_TRACEFORK)
    .union(Options::PTRACE_O_TRACEVFORK)
    .union(Options::PTRACE_O_TRACECLONE)
    .union(Options::PTRACE_O_TRACEEXEC)
    .union(Options::PTRACE_O_TRACESECCOMP)
    .union(Options::PTRACE_O_EXITKILL);

pub(super) fn attend(supervisor: Arc<Supervisor>, command: &mut Command) -> io::Result<()> {
    let (mut socket, nodes_end) = UnixStream::pair()?;
    raw::await_tracer_before_exec(command, nodes_end, filter::build(stops(&supervisor))?);
    std::thread::Builder::new().name("supervisor".into()).spawn(move || {
        let mut leader = [0; size_of::<i32>()];
        socket.read_exact(&mut leader)?;
        let leader = Pid::from_raw(i32::from_ne_bytes(leader));
        let ticker =
            start_ticking().and_then(|ticker| ptrace::seize(leader, OPTIONS).map(|()| ticker));
        let tracer = Tracer::new(supervisor);
        socket.write_all(&ticker.as_ref().err().map_or(0, |&error| error as i32).to_ne_bytes())?;
        drop(socket);
        tracer.run();
        io::Result::Ok(())
    })?;
    Ok(())
}

fn stops(supervisor: &Supervisor) -> impl Iterator<Item = (i64, Vec<Test>)> {
    let of_clock = supervisor.clock.iter().flat_map(|_| clock_calls::stops());
    let of_disk =
        supervisor.disk.iter().flat_map(|_| decoding::stops(supervisor.supervision.reads));
    of_clock.chain(of_disk).chain(escapes::stops())
}

fn start_ticking() -> nix::Result<Timer> {
    raw::let_interrupt(TICK_SIGNAL)?;
    let thread_id = gettid().as_raw();
    let event =
        SigEvent::new(SigevNotify::SigevThreadId { signal: TICK_SIGNAL, thread_id, si_value: 0 });
    let mut timer = Timer::new(ClockId::CLOCK_MONOTONIC, event)?;
    timer.set(Expiration::Interval(TICK.into()), TimerSetTimeFlags::empty())?;
    Ok(timer)
}

/// What is left to do when a thread's system call returns.
enum Errand {
    Conclude(Box<Aftermath>),
    Watch(Box<Watch>),
    Restore(Translation),
    /// The call puts the time into the `timex` at this address.
    ShiftTimex(u64),
    Implant(Box<Implant>),
    Release(Box<Release>),
}

/// What becomes of a call that the filter has stopped.
enum Ruling {
    Run,
    RunThen(Errand),
    /// It is ruled on again at each tick.
    Delay,
    /// It has hit a breakpoint.
    Break(Hold),
    /// The kernel does not see it.
    Answer(Result<i64, Errno>),
}
