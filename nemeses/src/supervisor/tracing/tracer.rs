//! Answers each stop of a node's threads.

use std::collections::{HashMap, HashSet};
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::libc::{self, c_int};
use nix::sys::ptrace;
use nix::unistd::Pid;

use super::disk_calls::{Aftermath, Stage};
use super::implant::Implant;
use super::release::Release;
use super::stopped::Stopped;
use super::watch::Watched;
use super::{Errand, Ruling, TICK, clock_calls, disk_calls, escapes};
use crate::breakpoint::Hold;
use crate::supervisor::disk::FileId;
use crate::supervisor::raw::{self, Resume};
use crate::supervisor::{Clock, Supervisor};

/// How `PTRACE_O_TRACESYSGOOD` marks the start and the end of a system call.
const CALL_BOUNDARY: c_int = libc::SIGTRAP | 0x80;
/// Where a wait status holds its ptrace event.
const EVENT_SHIFT: u32 = 16;
const NO_EVENT: c_int = 0;

/// Why a thread stays in its stop.
enum Held {
    DelayedSince(Instant),
    BeforeCall(Hold),
    AfterCall { hold: Hold, has_new_descriptor: bool },
}

pub(super) struct Tracer {
    supervisor: Arc<Supervisor>,
    threads: HashSet<Pid>,
    /// Those that can do without us, and are let go at their next stop.
    released: HashSet<Pid>,
    errands: HashMap<Pid, Errand>,
    watched: Watched,
    held: Vec<(Pid, Held)>,
    /// The one that the waits under way were translated by.
    clock_version: i64,
}

impl Drop for Tracer {
    fn drop(&mut self) {
        self.supervisor.releasing.tracers.send_modify(|count| *count -= 1);
    }
}

impl Tracer {
    pub fn new(supervisor: Arc<Supervisor>) -> Self {
        supervisor.releasing.tracers.send_modify(|count| *count += 1);
        Self {
            supervisor,
            threads: HashSet::new(),
            released: HashSet::new(),
            errands: HashMap::new(),
            watched: Watched::default(),
            held: Vec::new(),
            clock_version: 0,
        }
    }

    /// Returns when no process is left.
    pub fn run(mut self) {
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
            self.threads.remove(&thread);
            self.released.remove(&thread);
            self.watched.forget(thread);
            if let Ok(mut disk) = self.supervisor.disk() {
                disk.points.forget(thread.as_raw());
            }
            return self.forget(thread);
        }
        let mut signal = 0;
        match (status >> EVENT_SHIFT, libc::WSTOPSIG(status)) {
            (libc::PTRACE_EVENT_SECCOMP, _) => return self.on_call(thread, Stage::New),
            (libc::PTRACE_EVENT_STOP, stop) if stop != libc::SIGTRAP => {
                if !self.held.is_empty() {
                    let process_of = |thread| Stopped::new(thread).ok()?.process().ok();
                    let stopping = process_of(thread);
                    self.go_through_held(|held| held.process().ok() == stopping);
                }
                return raw::resume(thread, Resume::WhenContinued, 0);
            }
            // It is new, or was interrupted.
            (libc::PTRACE_EVENT_STOP, _) if self.released.remove(&thread) => {
                self.threads.remove(&thread);
                let _ = ptrace::detach(thread, None);
                return;
            }
            (libc::PTRACE_EVENT_STOP, _) => {
                self.threads.insert(thread);
                if self.supervisor.releasing.is_under_way() && !self.errands.contains_key(&thread) {
                    self.begin_release(thread);
                }
            }
            (libc::PTRACE_EVENT_EXEC, _) => {
                self.threads.insert(thread);
                self.released.remove(&thread);
                self.forget(thread);
                if self.supervisor.clock.is_some() {
                    self.errands.insert(thread, Errand::Implant(Box::default()));
                }
            }
            (NO_EVENT, CALL_BOUNDARY) => return self.on_boundary(thread),
            (NO_EVENT, delivered) => signal = delivered,
            _ => {}
        }
        self.resume(thread, signal);
    }

    fn resume(&self, thread: Pid, signal: c_int) {
        let has_errand = self.errands.contains_key(&thread);
        // Only from such a stop does the kernel take up a call that was interrupted.
        if !has_errand
            && (self.supervisor.releasing.is_under_way() || self.released.contains(&thread))
        {
            let _ = ptrace::interrupt(thread);
        }
        raw::resume(
            thread,
            if has_errand { Resume::UntilNextCallBoundary } else { Resume::Freely },
            signal,
        );
    }

    fn forget(&mut self, thread: Pid) {
        self.held.retain(|(held, _)| *held != thread);
        if let Some(Errand::Conclude(aftermath)) = self.errands.remove(&thread)
            && let Ok(mut disk) = self.supervisor.disk()
        {
            aftermath.conclude(&mut disk, None);
        }
    }

    fn on_call(&mut self, thread: Pid, stage: Stage) {
        // The call is then our own.
        if self.errands.contains_key(&thread) {
            return self.resume(thread, 0);
        }
        let Ok(mut stopped) = Stopped::new(thread) else { return };
        let ruling = escapes::rule(&self.supervisor, &stopped)
            .or_else(|| clock_calls::rule(&self.supervisor, &mut stopped))
            .or_else(|| {
                let (disk, lists_points) =
                    (self.supervisor.disk(), self.supervisor.supervision.points);
                Some(disk_calls::rule(&mut *disk.ok()?, &mut stopped, stage, lists_points))
            });
        match ruling.unwrap_or(Ruling::Run) {
            Ruling::Run => {}
            Ruling::RunThen(errand) => {
                self.errands.insert(thread, errand);
            }
            Ruling::Delay => {
                let waited = if let Stage::Delayed(time) = stage { time } else { Duration::ZERO };
                return self.held.push((thread, Held::DelayedSince(Instant::now() - waited)));
            }
            Ruling::Break(hold) => return self.held.push((thread, Held::BeforeCall(hold))),
            Ruling::Answer(result) => stopped.answer(result),
        }
        self.resume(thread, 0);
    }

    fn conclude(&mut self, thread: Pid, aftermath: &Aftermath) {
        let mut stopped = Stopped::new(thread).ok();
        let disk = self.supervisor.disk().ok();
        let hold = disk.and_then(|mut disk| aftermath.conclude(&mut disk, stopped.as_mut()));
        let has_new_descriptor = aftermath.gives_a_descriptor;
        match (hold, stopped) {
            (Some(hold), _) => {
                self.held.push((thread, Held::AfterCall { hold, has_new_descriptor }))
            }
            (None, Some(stopped)) => self.return_from_call(stopped, has_new_descriptor),
            (None, None) => {}
        }
        // Another change of names may have waited for this one.
        if !aftermath.pending.is_empty() {
            self.go_through_held(|_| false);
        }
    }

    fn return_from_call(&mut self, thread: Stopped, has_new_descriptor: bool) {
        let id = thread.id();
        if has_new_descriptor {
            self.watch_descriptor(thread);
        }
        self.resume(id, 0);
    }

    /// A pause takes effect only once every thread has stopped for it, so it ends a breakpoint's hold.
    /// The thread still gets no further than it was.
    fn go_through_held(&mut self, is_pausing: impl Fn(&Stopped) -> bool) {
        for (thread, held) in std::mem::take(&mut self.held) {
            let Ok(mut stopped) = Stopped::new(thread) else { continue };
            match held {
                Held::DelayedSince(start) => self.on_call(thread, Stage::Delayed(start.elapsed())),
                Held::BeforeCall(hold) if !hold.stands() => {
                    self.on_call(thread, Stage::PastBreakpoints)
                }
                Held::BeforeCall(_) if is_pausing(&stopped) => {
                    stopped.put_call_off();
                    self.resume(thread, 0);
                }
                Held::AfterCall { hold, has_new_descriptor }
                    if !hold.stands() || is_pausing(&stopped) =>
                {
                    self.return_from_call(stopped, has_new_descriptor)
                }
                held => self.held.push((thread, held)),
            }
        }
    }

    fn on_boundary(&mut self, thread: Pid) {
        match self.errands.remove(&thread) {
            Some(Errand::Conclude(aftermath)) => self.conclude(thread, &aftermath),
            errand => {
                self.run_errand(thread, errand);
                self.resume(thread, 0);
            }
        }
    }

    fn run_errand(&mut self, thread: Pid, errand: Option<Errand>) {
        match (errand, Stopped::new(thread), &self.supervisor.clock) {
            (Some(errand @ Errand::Watch(_)), Ok(stopped), _) if stopped.is_entering() => {
                self.errands.insert(thread, errand);
            }
            (Some(Errand::Watch(watch)), Ok(mut stopped), _) => {
                if let Err(error) = self.watched.finish(&watch, &mut stopped) {
                    self.give_up_on(watch.file, &stopped, &error);
                }
            }
            (Some(Errand::ShiftTimex(address)), Ok(stopped), Some(clock)) => {
                clock_calls::shift_timex(clock, &stopped, address);
            }
            (Some(Errand::Restore(translation)), Ok(stopped), Some(clock)) => {
                translation.restore(stopped, clock)
            }
            (Some(Errand::Implant(mut implant)), Ok(stopped), Some(clock)) => {
                let is_over = self.advance_implant(&mut implant, stopped, clock);
                if !is_over {
                    self.errands.insert(thread, Errand::Implant(implant));
                }
            }
            (Some(Errand::Release(mut release)), Ok(mut stopped), _) => {
                match release.advance(&mut stopped) {
                    None => _ = self.errands.insert(thread, Errand::Release(release)),
                    Some(Ok(())) => _ = self.released.insert(thread),
                    Some(Err(error)) => {
                        let _ = ptrace::interrupt(thread);
                        self.give_up_release(&stopped, &error);
                    }
                }
            }
            _ => {}
        }
    }

    fn begin_release(&mut self, thread: Pid) {
        let Ok(mut stopped) = Stopped::new(thread) else { return };
        match Release::begin(&self.supervisor, &mut stopped) {
            Ok(release) => _ = self.errands.insert(thread, Errand::Release(release.into())),
            Err(error) => self.give_up_release(&stopped, &error),
        }
    }

    fn give_up_release(&self, thread: &Stopped, error: &io::Error) {
        if thread.is_alive() {
            self.supervisor.releasing.fail(format!("{}: {error}", thread.program()));
        }
    }

    /// Says whether it is over, be it done or failed.
    fn advance_implant(&self, implant: &mut Implant, mut thread: Stopped, clock: &Clock) -> bool {
        match implant.advance(&mut thread, clock.path()) {
            Ok(is_done) => is_done,
            Err(_) if !thread.is_alive() => true,
            Err(why) => {
                let trouble = format!("{} cannot be given its clocks: {why}", thread.program());
                let _ = self.supervisor.trouble.set(trouble);
                implant.abandon(&mut thread);
                true
            }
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
            Ok(Some(watch)) => {
                self.errands.insert(thread.id(), Errand::Watch(watch.into()));
            }
            Err(error) if thread.is_alive() => self.give_up_on(file, &thread, &error),
            _ => {}
        }
    }

    /// Some writes to the file will pass us by, so none may be undone.
    fn give_up_on(&self, file: FileId, thread: &Stopped, error: &io::Error) {
        if let Ok(mut disk) = self.supervisor.disk() {
            disk.unsynced.pin(file);
            disk.unseen_calls.get_or_insert_with(|| thread.out_of_sight(error));
        }
    }

    fn on_tick(&mut self) {
        self.go_through_held(Stopped::joins_a_coming_stop);
        if let Ok(mut disk) = self.supervisor.disk() {
            disk.unsynced.age(Instant::now());
        }
        if self.supervisor.releasing.is_under_way() {
            // A call that we have put in its way must not be cut short.
            let may_wait_long = |thread: &&Pid| {
                matches!(
                    self.errands.get(thread),
                    None | Some(Errand::Restore(_) | Errand::Conclude(_))
                )
            };
            self.threads.iter().filter(may_wait_long).for_each(|&it| _ = ptrace::interrupt(it));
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
