//! The thread that traces one life of a node, on x86-64.

mod clock_calls;
mod disk_calls;
mod filter;
mod implant;
mod stopped;
mod watch;

use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::libc::{self, c_int};
use nix::sys::ptrace::{self, Options};
use nix::sys::signal::{SigEvent, SigevNotify, Signal};
use nix::sys::timer::{Expiration, Timer, TimerSetTimeFlags};
use nix::time::ClockId;
use nix::unistd::{Pid, gettid};

use self::clock_calls::Translation;
use self::implant::Implant;
use self::stopped::Stopped;
use self::watch::{Watch, Watched};
use super::Supervisor;
use super::raw::{self, Resume};
use super::undo::FileId;

/// Only a signal ends the wait for an event, so a timer sends one for the work that no event brings.
const TICK: Duration = Duration::from_millis(5);
const TICK_SIGNAL: Signal = Signal::SIGURG;
const CALL_BOUNDARY: c_int = libc::SIGTRAP | 0x80;
const OPTIONS: Options = Options::PTRACE_O_TRACESYSGOOD
    .union(Options::PTRACE_O_TRACEFORK)
    .union(Options::PTRACE_O_TRACEVFORK)
    .union(Options::PTRACE_O_TRACECLONE)
    .union(Options::PTRACE_O_TRACEEXEC)
    .union(Options::PTRACE_O_TRACESECCOMP)
    .union(Options::PTRACE_O_EXITKILL);

pub(super) fn attend(supervisor: Arc<Supervisor>, command: &mut Command) -> io::Result<()> {
    let (mut socket, nodes_end) = UnixStream::pair()?;
    raw::await_tracer_before_exec(command, nodes_end, filter::build(&supervisor)?);
    std::thread::Builder::new().name("supervisor".into()).spawn(move || {
        let mut leader = [0; size_of::<i32>()];
        socket.read_exact(&mut leader)?;
        let leader = Pid::from_raw(i32::from_ne_bytes(leader));
        let ticker =
            start_ticking().and_then(|ticker| ptrace::seize(leader, OPTIONS).map(|()| ticker));
        socket.write_all(&ticker.as_ref().err().map_or(0, |&error| error as i32).to_ne_bytes())?;
        drop(socket);
        Tracer {
            supervisor,
            errands: HashMap::new(),
            watched: Watched::default(),
            held: Vec::new(),
            clock_version: 0,
        }
        .run();
        io::Result::Ok(())
    })?;
    Ok(())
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
    Unpin(FileId),
    /// The call gives a descriptor, and may have had a file pinned.
    SeeDescriptor(Option<FileId>),
    Watch(Box<Watch>),
    Restore(Translation),
    Implant(Box<Implant>),
}

/// What becomes of a call that the filter has stopped.
enum Ruling {
    Run,
    RunThen(Errand),
    /// It is ruled on again at each tick.
    Hold,
    /// The kernel does not see it.
    Answer(Result<i64, Errno>),
}

struct Tracer {
    supervisor: Arc<Supervisor>,
    errands: HashMap<Pid, Errand>,
    watched: Watched,
    held: Vec<(Pid, Instant)>,
    /// The one that the waits under way were translated by.
    clock_version: i64,
}

impl Tracer {
    /// Returns when no process is left.
    fn run(mut self) {
        let mut last_tick = Instant::now();
        loop {
            match raw::next_event() {
                Ok((thread, status)) => self.on_event(thread, status),
                Err(Errno::EINTR) => {}
                Err(_) => return,
            }
            if last_tick.elapsed() >= TICK / 2 {
                last_tick = Instant::now();
                self.on_tick();
            }
        }
    }

    fn on_event(&mut self, thread: Pid, status: c_int) {
        if !libc::WIFSTOPPED(status) {
            self.watched.forget(thread);
            return self.forget(thread);
        }
        let mut signal = 0;
        match (status >> 16, libc::WSTOPSIG(status)) {
            (libc::PTRACE_EVENT_SECCOMP, _) => return self.on_call(thread, None),
            (libc::PTRACE_EVENT_STOP, stop) if stop != libc::SIGTRAP => {
                return raw::resume(thread, Resume::WhenContinued, 0);
            }
            (libc::PTRACE_EVENT_EXEC, _) => {
                self.forget(thread);
                if self.supervisor.clock.is_some() {
                    self.errands.insert(thread, Errand::Implant(Box::default()));
                }
            }
            (0, CALL_BOUNDARY) => self.on_boundary(thread),
            (0, delivered) => signal = delivered,
            _ => {}
        }
        self.resume(thread, signal);
    }

    fn resume(&self, thread: Pid, signal: c_int) {
        let has_errand = self.errands.contains_key(&thread);
        raw::resume(
            thread,
            if has_errand { Resume::UntilNextCallBoundary } else { Resume::Freely },
            signal,
        );
    }

    fn forget(&mut self, thread: Pid) {
        self.held.retain(|(held, _)| *held != thread);
        if let Some(Errand::Unpin(file) | Errand::SeeDescriptor(Some(file))) =
            self.errands.remove(&thread)
        {
            self.unpin(file);
        }
    }

    fn unpin(&self, file: FileId) {
        if let Ok(mut disk) = self.supervisor.disk() {
            disk.unsynced.unpin(file);
        }
    }

    fn on_call(&mut self, thread: Pid, held_since: Option<Instant>) {
        // The call is then our own.
        if self.errands.contains_key(&thread) {
            return self.resume(thread, 0);
        }
        let Ok(mut stopped) = Stopped::new(thread) else { return };
        let waited = held_since.map(|since| since.elapsed());
        let ruling = (self.supervisor.clock.as_ref())
            .and_then(|clock| clock_calls::rule(clock, &mut stopped))
            .or_else(|| {
                Some(disk_calls::rule(&mut *self.supervisor.disk().ok()?, &stopped, waited))
            });
        match ruling.unwrap_or(Ruling::Run) {
            Ruling::Run => {}
            Ruling::RunThen(errand) => drop(self.errands.insert(thread, errand)),
            Ruling::Hold => {
                return self.held.push((thread, held_since.unwrap_or_else(Instant::now)));
            }
            Ruling::Answer(result) => stopped.answer(result),
        }
        self.resume(thread, 0);
    }

    fn on_boundary(&mut self, thread: Pid) {
        match (self.errands.remove(&thread), Stopped::new(thread), &self.supervisor.clock) {
            (Some(Errand::Unpin(file)), ..) => self.unpin(file),
            (Some(Errand::SeeDescriptor(pinned)), stopped, _) => {
                pinned.into_iter().for_each(|file| self.unpin(file));
                stopped.into_iter().for_each(|stopped| self.watch_descriptor(stopped));
            }
            (Some(errand @ Errand::Watch(_)), Ok(stopped), _) if stopped.is_entering() => {
                self.errands.insert(thread, errand);
            }
            (Some(Errand::Watch(watch)), Ok(stopped), _) => {
                self.watched.finish(&watch, stopped).unwrap_or_else(|_| self.give_up_on(watch.file))
            }
            (Some(Errand::Restore(translation)), Ok(stopped), Some(clock)) => {
                translation.restore(stopped, clock)
            }
            (Some(Errand::Implant(mut implant)), Ok(mut stopped), Some(clock)) => {
                match implant.advance(&mut stopped, clock.path()) {
                    Ok(true) => {}
                    Ok(false) => drop(self.errands.insert(thread, Errand::Implant(implant))),
                    Err(_) if !stopped.is_alive() => {}
                    Err(why) => {
                        let program = stopped.program();
                        let _ = self
                            .supervisor
                            .trouble
                            .set(format!("{program} cannot be given its clocks: {why}"));
                        implant.abandon(&mut stopped);
                    }
                }
            }
            _ => {}
        }
    }

    fn watch_descriptor(&mut self, mut thread: Stopped) {
        let file = self
            .supervisor
            .disk()
            .ok()
            .and_then(|mut disk| disk_calls::opened_file(&mut disk, &thread));
        let Some(file) = file else { return };
        match self.watched.begin(&mut thread, file) {
            Ok(Some(watch)) => drop(self.errands.insert(thread.id(), Errand::Watch(watch.into()))),
            Err(_) if thread.is_alive() => self.give_up_on(file),
            _ => {}
        }
    }

    /// Some writes to the file will pass us by, so none may be undone.
    fn give_up_on(&self, file: FileId) {
        if let Ok(mut disk) = self.supervisor.disk() {
            disk.unsynced.pin(file);
        }
    }

    fn on_tick(&mut self) {
        for (thread, since) in std::mem::take(&mut self.held) {
            self.on_call(thread, Some(since));
        }
        let version = self.supervisor.clock.as_ref().map_or(0, |clock| clock.version());
        if std::mem::replace(&mut self.clock_version, version) != version {
            // Their calls start over, and are translated anew.
            for (thread, _) in
                self.errands.iter().filter(|(_, it)| matches!(it, Errand::Restore(_)))
            {
                let _ = ptrace::interrupt(*thread);
            }
        }
    }
}
