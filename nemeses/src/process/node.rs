//! All processes of one node, watched through their wait statuses.

use std::io;
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{Command, ExitStatus};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::Duration;

use nix::errno::Errno;
use nix::libc::{SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGKILL, SIGSEGV};
use nix::sys::signal::{Signal, killpg};
use nix::sys::wait::waitpid;
use nix::unistd::Pid;
use tokio::sync::watch;

use super::keeper::Keeper;
use super::procfs::{Numbering, ProcId};
use super::tree::Tree;
use crate::{Machine, NetNamespace, Supervisor, Watchdog};

/// A pause that takes longer starts over, with twice the time.
const FIRST_PAUSE_PATIENCE: Duration = Duration::from_millis(250);

/// Whether a signal of the program's own making ended it. A shell passes that on as 128 more.
pub fn is_crash(status: ExitStatus) -> bool {
    let signal = status.signal().or(status.code().map(|code| code - 128));
    signal.is_some_and(|signal| [SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV].contains(&signal))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Running,
    /// By this signal.
    Stopped(i32),
    Ended(ExitStatus),
}

/// The ways to signal a node. Each goes once its process has ended, as the id may then become another's.
#[derive(Debug)]
struct Reach {
    /// Its group takes a signal in one step, and even where /proc lists no children.
    leader: Option<Pid>,
    tree: Option<Tree>,
    keeper: UnixStream,
    was_killed: bool,
    /// Once it was asked to end, the processes that were told so.
    told_to_end: Option<Vec<ProcId>>,
}

impl Reach {
    fn signal_group(&self, signal: Signal) {
        if let Some(leader) = self.leader {
            let _ = killpg(leader, signal);
        }
    }

    /// No process gets it twice, since a second one means "at once" to many servers.
    fn tell_the_rest_to_end(&mut self, signal: Signal) {
        if let (Some(tree), Some(told)) = (self.tree, &mut self.told_to_end) {
            let rest = Vec::from_iter(tree.members().into_iter().filter(|it| !told.contains(it)));
            told.extend(&rest);
            tree.signal(rest, signal);
        }
    }

    /// Kills all in one go, so that none has time to tidy up after another. The keeper finds any that
    /// were born meanwhile.
    fn kill(&mut self) {
        self.was_killed = true;
        if let Some(tree) = self.tree {
            let members = tree.members();
            self.signal_group(Signal::SIGKILL);
            tree.signal(members, Signal::SIGKILL);
        }
        let _ = self.keeper.shutdown(Shutdown::Write);
    }

    /// Children go first, or a shell with job control would find its job stopped and move on.
    fn resume(&self) {
        if let Some(tree) = self.tree {
            tree.signal(tree.members().into_iter().rev(), Signal::SIGCONT);
        }
        self.signal_group(Signal::SIGCONT);
    }
}

fn lock(reach: &Mutex<Reach>) -> MutexGuard<'_, Reach> {
    reach.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A program and all its descendants, daemons included.
///
/// They end when the program fails, and when this is dropped. A program that exits with 0 may have put a
/// server in the background, and counts as running until the last of its descendants has ended.
#[derive(Debug)]
pub struct Process {
    reach: Arc<Mutex<Reach>>,
    state: watch::Receiver<State>,
}

impl Process {
    /// Starts the command in a process group of its own, and in `namespace` if there is one.
    pub fn spawn(
        command: Command,
        namespace: Option<NetNamespace>,
        watchdog: Arc<Watchdog>,
    ) -> io::Result<Self> {
        Self::spawn_on(command, namespace.map(Machine::bare).map(Arc::new), None, watchdog)
    }

    /// Like [`spawn`](Self::spawn), on a machine and under a supervisor if there are any.
    pub fn spawn_on(
        command: Command,
        machine: Option<Arc<Machine>>,
        supervisor: Option<Arc<Supervisor>>,
        watchdog: Arc<Watchdog>,
    ) -> io::Result<Self> {
        let (publish, state) = watch::channel(State::Running);
        let (report_start, started) = mpsc::channel();
        std::thread::Builder::new().name("node".into()).spawn(move || {
            match start(command, machine.as_deref(), supervisor) {
                Ok((keeper, reach)) => {
                    watchdog.guard(keeper.leader);
                    let _ = report_start.send(Ok(reach.clone()));
                    let status = follow(keeper, &reach, &watchdog, &publish);
                    publish.send_replace(State::Ended(status));
                }
                Err(error) => drop(report_start.send(Err(error))),
            }
        })?;
        Ok(Self { reach: started.recv().map_err(io::Error::other)??, state })
    }

    async fn next_state(&self, wanted: impl Fn(&State) -> bool) -> State {
        let mut state = self.state.clone();
        let _ = state.wait_for(|state| wanted(state) || matches!(state, State::Ended(_))).await;
        *state.borrow()
    }

    /// `None` while any of the processes is left. Then the program's wait status or, if it exited with 0 and
    /// left others running, theirs.
    pub fn exit_status(&self) -> Option<ExitStatus> {
        if let State::Ended(status) = *self.state.borrow() { Some(status) } else { None }
    }

    /// The folders in /proc of all the processes, and last of the keeper that they may wait for.
    pub fn proc_folders(&self) -> Vec<PathBuf> {
        let Some(tree) = lock(&self.reach).tree else { return Vec::new() };
        let processes = tree.members().into_iter().chain([tree.keeper]);
        processes.map(|process| format!("/proc/{}", process.0).into()).collect()
    }

    /// The id of the program or, once that has put a server in the background, of its oldest process.
    #[doc(hidden)]
    pub fn id(&self) -> Option<Pid> {
        let reach = lock(&self.reach);
        let oldest = || {
            let tree = reach.tree.filter(|tree| tree.numbering == Numbering::Ours)?;
            tree.members().first().map(|member| Pid::from_raw(member.0))
        };
        reach.leader.or_else(oldest)
    }

    /// Waits until there is an [`exit_status`](Self::exit_status).
    pub async fn ended(&self) -> ExitStatus {
        self.next_state(|_| false).await;
        self.exit_status().expect("the watching thread publishes the end before it returns")
    }

    /// Sends SIGKILL to all the processes, and waits until they are gone.
    pub async fn kill(&self) -> ExitStatus {
        lock(&self.reach).kill();
        self.ended().await
    }

    /// Asks for a graceful end, by a signal to the program's group or, with `None`, by other means.
    /// Whatever outlives the program then gets SIGTERM.
    #[doc(hidden)]
    pub fn ask_to_end(&self, signal: Option<Signal>) {
        let mut reach = lock(&self.reach);
        reach.told_to_end = Some(Vec::new());
        match (signal, reach.leader) {
            (Some(signal), Some(_)) => {
                reach.told_to_end = reach.tree.map(Tree::first_group);
                reach.signal_group(signal);
            }
            (Some(signal), None) => reach.tell_the_rest_to_end(signal),
            (None, _) => {}
        }
    }

    /// Waits until all the processes have stopped. Gives the signal that the kernel says stopped them; `None`
    /// if they ended instead.
    pub async fn pause(&self) -> Option<i32> {
        let mut patience = FIRST_PAUSE_PATIENCE;
        loop {
            if let Ok(signal) = tokio::time::timeout(patience, self.stop()).await {
                return signal;
            }
            // A parent that a supervisor holds inside `vfork` looks stopped. If its child was stopped
            // on the strength of that, the parent waits for it and never stops.
            lock(&self.reach).resume();
            patience *= 2;
        }
    }

    async fn stop(&self) -> Option<i32> {
        let tree = lock(&self.reach).tree;
        if let Some(tree) = tree {
            tree.stop().await;
        }
        lock(&self.reach).signal_group(Signal::SIGSTOP);
        match self.next_state(|state| *state != State::Running).await {
            State::Stopped(signal) => Some(signal),
            _ => None,
        }
    }

    /// Continues all the processes, and says whether they run again.
    pub async fn resume(&self) -> bool {
        lock(&self.reach).resume();
        self.next_state(|state| *state == State::Running).await == State::Running
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        lock(&self.reach).kill();
    }
}

/// Moves the calling thread onto the machine, for good.
fn start(
    command: Command,
    machine: Option<&Machine>,
    supervisor: Option<Arc<Supervisor>>,
) -> io::Result<(Keeper, Arc<Mutex<Reach>>)> {
    if let Some(machine) = machine {
        machine.enter()?;
    }
    let keeper =
        Keeper::spawn(command, machine.and_then(|machine| machine.user.clone()), supervisor)?;
    let reach = Reach {
        leader: Some(keeper.leader),
        tree: Some(keeper.tree),
        keeper: keeper.socket.try_clone()?,
        was_killed: false,
        told_to_end: None,
    };
    Ok((keeper, Arc::new(Mutex::new(reach))))
}

/// Publishes stops and continuations until all the processes are gone, and gives the node's wait status.
fn follow(
    mut keeper: Keeper,
    reach: &Mutex<Reach>,
    watchdog: &Watchdog,
    publish: &watch::Sender<State>,
) -> ExitStatus {
    // Stands if the leader's end is never reported: it then got its death signal from a killed keeper.
    let mut ending = ExitStatus::from_raw(SIGKILL);
    let mut daemons_decide = false;
    while let Some((child, status)) = keeper.next_status() {
        let mut reach = lock(reach);
        if let Some(signal) = status.stopped_signal() {
            publish.send_replace(State::Stopped(signal));
        } else if status.continued() {
            publish.send_replace(State::Running);
        } else if reach.leader == Some(child) {
            reach.leader = None;
            watchdog.release(child);
            ending = status;
            daemons_decide = status.success();
            if reach.told_to_end.is_some() {
                reach.tell_the_rest_to_end(Signal::SIGTERM);
            } else if !daemons_decide {
                reach.kill();
            }
        } else if reach.told_to_end.is_some() && is_crash(status) {
            // The server's wrapper has ended first, on the same signal.
            (ending, daemons_decide) = (status, false);
        } else if daemons_decide {
            ending = status;
            // A straggler that exits by itself must not hide that our kill struck.
            daemons_decide = !(reach.was_killed && status.signal() == Some(SIGKILL));
        }
    }
    lock(reach).tree = None;
    let unreported_leader = lock(reach).leader.take();
    let _ = keeper.process.wait();
    if let Some(leader) = unreported_leader {
        let _ = killpg(leader, Signal::SIGKILL);
        watchdog.release(leader);
        // The orphans have come to this process, a subreaper. Until they are gone they may hold the node's ports.
        while waitpid(Pid::from_raw(-leader.as_raw()), None) != Err(Errno::ECHILD) {}
    }
    ending
}
