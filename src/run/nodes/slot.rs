//! One node: prepares it, starts its processes and waits until they are ready.

use std::process::{Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use qcjepsen_nemeses::members::Standing;
use qcjepsen_nemeses::{Machine, Process, Supervisor, Watchdog};
use qcjepsen_reports::{NodeState, NodeStateChange};
use tokio::sync::OnceCell;
use tokio_util::sync::CancellationToken;

use super::initialised::InitialisedData;
use crate::error::{Context, Result};
use crate::host::log::Log;
use crate::run::deployment::Deployment;
use crate::run::events::{Absence, RunEvent};
use crate::store::Note;
use crate::system::{Cluster, Node, Role};

/// Bounds the wait for a log whose pipe a stray child still holds.
pub(super) const LOG_DRAIN_LIMIT: Duration = Duration::from_secs(2);

/// One node over all its restarts.
pub(in crate::run) struct Slot {
    pub node: Node,
    /// A disk fault has changed its files, so it may refuse to serve.
    pub damaged: AtomicBool,
    /// Its folder is new or was wiped.
    pub needs_init: AtomicBool,
    /// A fault has killed, stopped or paused it, and has not healed yet.
    pub(super) is_under_fault: AtomicBool,
    /// The member through which it last came into the cluster.
    pub(super) joined_via: Mutex<Option<String>>,
    /// Held while its folder is prepared or emptied.
    preparation: tokio::sync::Mutex<()>,
    has_started: AtomicBool,
    /// It exited unasked or missed its ready limit, and has not been ready since.
    missing: AtomicBool,
    pub(super) deployment: Arc<Deployment>,
    watchdog: Arc<Watchdog>,
    pub(super) all_started: Arc<AtomicBool>,
    /// `None` on loopback.
    machine: Option<Arc<Machine>>,
    pub log: Log,
    current: Mutex<Option<Arc<Incarnation>>>,
}

/// One process of a node.
pub(in crate::run) struct Incarnation {
    pub process: Process,
    pub(super) log_drained: CancellationToken,
    pub(super) asked_to_end: Mutex<Option<Ending>>,
    /// It has passed its readiness probe.
    pub(super) was_ready: AtomicBool,
    pub(super) pauses_and_resumes: AtomicU32,
    /// How many calls of earlier processes the supervisor has failed.
    pub(super) earlier_disk_errors: u64,
    pub(super) wants_restart: OnceCell<bool>,
}

/// How a process was asked to end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Kill,
    Stop,
}

impl Incarnation {
    pub(super) fn ask_to_end(&self, ending: Ending) {
        *self.asked_to_end.lock().expect("a panic ends the process") = Some(ending);
    }

    /// Keeps its exit from being judged.
    pub fn expect_its_end(&self) {
        let _ = self.wants_restart.set(false);
    }
}

impl Slot {
    pub fn new(
        deployment: &Arc<Deployment>,
        node: &Node,
        machine: Option<Machine>,
        watchdog: &Arc<Watchdog>,
        all_started: &Arc<AtomicBool>,
    ) -> Result<Self> {
        let path = deployment.records.folder.logs().join(format!("{}.log", node.name));
        Ok(Self {
            node: node.clone(),
            damaged: AtomicBool::new(false),
            needs_init: AtomicBool::new(true),
            is_under_fault: AtomicBool::new(false),
            joined_via: Mutex::default(),
            preparation: Default::default(),
            has_started: AtomicBool::new(false),
            missing: AtomicBool::new(false),
            deployment: deployment.clone(),
            watchdog: watchdog.clone(),
            all_started: all_started.clone(),
            machine: machine.map(Arc::new),
            log: Log::create(path.clone(), deployment.records.epoch)
                .or_failed(format_args!("cannot create {}", path.display()))?,
            current: Mutex::new(None),
        })
    }

    pub fn supervisor(&self) -> Option<Arc<Supervisor>> {
        self.deployment.supervisors.get(&self.node.name).cloned()
    }

    /// Tells the run's events whether it is missing, and may yet come back.
    fn publish_absence(&self) {
        if self.node.role == Role::Replica {
            // Under the lock, so that the last event is of the last state.
            let current = self.current();
            let runs = current.as_ref().is_some_and(|it| it.process.exit_status().is_none());
            let absence = if runs { Absence::Late } else { Absence::Exited };
            let absence = self.missing.load(Ordering::SeqCst).then_some(absence);
            self.deployment.events.publish(RunEvent::Replica(self.node.name.clone(), absence));
        }
    }

    pub(super) fn set_missing(&self, is_missing: bool) {
        self.missing.store(is_missing, Ordering::SeqCst);
        self.publish_absence();
    }

    pub fn current(&self) -> MutexGuard<'_, Option<Arc<Incarnation>>> {
        self.current.lock().expect("a panic ends the process")
    }

    pub fn running(&self) -> Option<Arc<Incarnation>> {
        self.current().clone().filter(|incarnation| incarnation.process.exit_status().is_none())
    }

    pub fn mark(&self, state: NodeState, remark: &str) {
        self.publish_absence();
        self.deployment.records.note(Note::Node(NodeStateChange::new(
            &self.node.name,
            self.deployment.records.now(),
            state,
        )));
        self.log.remark(remark).unwrap_or_else(|error| {
            self.deployment.records.fail_to_write(self.log.path.display(), &error)
        });
    }

    /// Prepares the folder if need be, starts the node unless it runs, and waits until it is ready.
    /// The inner error says why it is not.
    pub async fn bring_up(self: &Arc<Self>) -> Result<Result<(), String>> {
        let preparation = self.preparation.lock().await;
        if self.needs_init.swap(false, Ordering::SeqCst)
            && let Err(why) = self.initialise().await?
        {
            self.set_missing(true);
            return Ok(Err(why));
        }
        let incarnation = self.ensure_spawned()?;
        drop(preparation);
        Ok(self.await_ready(&incarnation).await)
    }

    async fn initialise(self: &Arc<Self>) -> Result<Result<(), String>> {
        let Deployment { system, records, cluster, node_specs, .. } = &*self.deployment;
        let commands = system.init_commands(&self.node, &self.cluster())?;
        // Later ones may take their data from the nodes that run by then.
        let first_stage = node_specs.iter().map(|spec| spec.stage).min();
        let is_among_the_first = !self.all_started.load(Ordering::SeqCst)
            && node_specs
                .iter()
                .any(|it| it.name == self.node.name && Some(it.stage) == first_stage);
        let shared = InitialisedData::of(&records.folder, &self.node, &cluster.nodes, &commands)
            .filter(|_| is_among_the_first);
        let restored = shared.as_ref().map(InitialisedData::restore).transpose();
        if restored.or_failed("cannot copy the initialised data of an earlier run")? == Some(true) {
            let _ = self.log.remark("initialised with a copy from an earlier run");
            return Ok(Ok(()));
        }
        for command in commands {
            if let Err(why) = self.run_to_its_end(command).await? {
                return Ok(Err(why));
            }
        }
        shared.inspect(InitialisedData::save);
        Ok(Ok(()))
    }

    /// Ends a removed node, and deletes all that it has stored.
    pub(super) async fn wipe(&self) -> Result<()> {
        let (_preparation, folder) = (self.preparation.lock().await, &self.node.data_dir);
        // Another change may have added it meanwhile.
        if self.standing() != Standing::Removed {
            return Ok(());
        }
        self.kill().await;
        self.supervisor().inspect(|supervisor| supervisor.forget_unsynced_writes());
        std::fs::remove_dir_all(folder)
            .and_then(|()| std::fs::create_dir(folder))
            .or_failed(format_args!("cannot empty {}", folder.display()))?;
        self.needs_init.store(true, Ordering::SeqCst);
        self.damaged.store(false, Ordering::SeqCst);
        self.mark(NodeState::Dead, "wiped, to join afresh");
        Ok(())
    }

    /// It runs, has got ready, and no fault holds it.
    pub(super) fn is_at_work(&self) -> bool {
        !self.is_under_fault.load(Ordering::SeqCst)
            && self.running().is_some_and(|it| it.was_ready.load(Ordering::SeqCst))
    }

    pub(super) fn standing(&self) -> Standing {
        self.deployment.cluster.members.standing(&self.node.name)
    }

    /// For the commands that start it: with the member that it joined through, or else any other.
    fn cluster(&self) -> Cluster {
        let cluster = &self.deployment.cluster;
        let joined_via = self.joined_via.lock().expect("a panic ends the process").clone();
        let mut others = joined_via.into_iter().chain(cluster.members.serving());
        let via = others.find(|it| *it != self.node.name && cluster.members.is_serving(it));
        cluster.with_via(&via.unwrap_or_default())
    }

    async fn run_to_its_end(self: &Arc<Self>, command: Command) -> Result<Result<(), String>> {
        let limit = self.deployment.profile.ready_limit;
        let what = format!("{}'s init command {}", self.node.name, command.get_program().display());
        // What prepares a node counts as long on its disk.
        let (process, log_drained) = self.launch(command, None)?;
        let ended = tokio::time::timeout(limit, process.ended()).await;
        process.kill().await;
        let _ = tokio::time::timeout(LOG_DRAIN_LIMIT, log_drained.cancelled()).await;
        Ok(match ended {
            Ok(status) if status.success() => Ok(()),
            Ok(status) => Err(format!("{what} ended with {status}")),
            Err(_) => Err(format!("{what} did not end within {limit:?} (its ready-limit)")),
        })
    }

    /// The running process, started now if there was none.
    pub(super) fn ensure_spawned(self: &Arc<Self>) -> Result<Arc<Incarnation>> {
        let mut current = self.current();
        match &*current {
            Some(incarnation) if incarnation.process.exit_status().is_none() => {
                Ok(incarnation.clone())
            }
            _ => Ok(current.insert(self.spawn()?).clone()),
        }
    }

    fn spawn(self: &Arc<Self>) -> Result<Arc<Incarnation>> {
        let (deployment, name) = (&self.deployment, &self.node.name);
        let mut command = match self.has_started.swap(true, Ordering::SeqCst) {
            false => deployment.system.first_command(&self.node, &self.cluster())?,
            true => deployment.system.command(&self.node, &self.cluster())?,
        };
        deployment.nemeses.iter().for_each(|nemesis| nemesis.family().prepare(name, &mut command));
        let earlier_disk_errors = self.supervisor().map_or(0, |it| it.failed_calls());
        let (process, log_drained) = self.launch(command, self.supervisor())?;
        let incarnation = Arc::new(Incarnation {
            earlier_disk_errors,
            process,
            log_drained,
            asked_to_end: Mutex::default(),
            was_ready: AtomicBool::new(false),
            pauses_and_resumes: AtomicU32::new(0),
            wants_restart: OnceCell::new(),
        });
        tokio::spawn(self.clone().watch(incarnation.clone()));
        Ok(incarnation)
    }

    /// Runs a program in the node's place. The token tells when its output is all in the log.
    fn launch(
        self: &Arc<Self>,
        mut command: Command,
        supervisor: Option<Arc<Supervisor>>,
    ) -> Result<(Process, CancellationToken)> {
        let (deployment, name) = (&self.deployment, &self.node.name);
        let doing = format!("cannot start {name} ({})", command.get_program().display());
        let (reader, writer) = std::io::pipe().or_failed(&doing)?;
        command.stdin(Stdio::null()).stdout(writer.try_clone().or_failed(&doing)?).stderr(writer);
        if command.get_current_dir().is_none() {
            command.current_dir(&self.node.data_dir);
        }
        let process =
            Process::spawn_on(command, self.machine.clone(), supervisor, self.watchdog.clone())
                .map_err(|error| deployment.blame(format!("{doing}: {error}")))?;
        let log_drained = CancellationToken::new();
        let (slot, drained) = (self.clone(), log_drained.clone());
        std::thread::spawn(move || {
            slot.log.follow(reader, |error| {
                slot.deployment.records.fail_to_write(slot.log.path.display(), &error)
            });
            drained.cancel();
        });
        Ok((process, log_drained))
    }

    async fn watch(self: Arc<Self>, incarnation: Arc<Incarnation>) {
        if !self.judge_exit(&incarnation).await {
            return;
        }

        let restarted = match &mut *self.current() {
            Some(current) if Arc::ptr_eq(current, &incarnation) => {
                self.spawn().inspect(|next| *current = next.clone())
            }
            // A fault has taken the node over, or the run is ending.
            _ => return,
        };
        match restarted {
            // If it does not get ready, the end of the run finds out.
            Ok(next) => drop(self.await_ready(&next).await),
            Err(error) => self.deployment.stop.fail(error),
        }
    }

    /// A node that misses its limit counts as missing until it gets ready after all.
    async fn await_ready(self: &Arc<Self>, incarnation: &Arc<Incarnation>) -> Result<(), String> {
        self.publish_absence();
        let ready = self.probe_until_ready(incarnation).await;
        if ready.is_err() {
            self.set_missing(true);
            let (slot, incarnation) = (self.clone(), incarnation.clone());
            tokio::spawn(async move {
                let may_get_ready = || {
                    incarnation.process.exit_status().is_none() && !slot.deployment.stop.is_asked()
                };
                while may_get_ready() && slot.probe_until_ready(&incarnation).await.is_err() {}
            });
        }
        ready
    }

    async fn probe_until_ready(&self, incarnation: &Incarnation) -> Result<(), String> {
        let (deployment, name) = (&self.deployment, &self.node.name);
        let limit = deployment.profile.ready_limit;
        tokio::select! {
            biased;
            status = incarnation.process.ended() => {
                self.judge_exit(incarnation).await;
                Err(format!("{name} ended before it was ready, with {status}"))
            }
            probed = deployment.stop.insist(limit, || deployment.system.probe(&self.node, &deployment.cluster)) => {
                probed.map_err(|why| format!("{name} was not ready within {limit:?} (its ready-limit): {why}"))?;
                incarnation.was_ready.store(true, Ordering::SeqCst);
                self.set_missing(false);
                self.mark(NodeState::Up, "ready");
                Ok(())
            }
        }
    }

    /// Gives the wait status, which shows whether the node was still alive; `None` if it was never started.
    pub async fn kill(&self) -> Option<ExitStatus> {
        let incarnation = self.current().take()?;
        let was_running = incarnation.process.exit_status().is_none();
        if was_running {
            incarnation.ask_to_end(Ending::Kill);
        }
        let status = incarnation.process.kill().await;
        self.judge_exit(&incarnation).await;
        was_running.then_some(status)
    }

    pub fn last_words(&self) -> String {
        self.log
            .tail()
            .into_iter()
            .rfind(|line| !line.is_empty())
            .unwrap_or_else(|| "(no output)".into())
    }

    /// The end of the log, under a heading.
    pub fn log_tail(&self) -> Vec<String> {
        let (name, lines) = (&self.node.name, self.log.tail());
        let heading = if lines.is_empty() {
            format!("{name} printed nothing.")
        } else {
            format!("The end of logs/{name}.log:")
        };
        std::iter::once(heading)
            .chain(lines.into_iter().map(|line| format!("  | {line}")))
            .collect()
    }
}
