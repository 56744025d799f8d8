//! One node: prepares it, starts its processes and waits until they are ready.

use std::process::{Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use qcjepsen_nemeses::{Host, Process, Supervisor, Watchdog};
use qcjepsen_reports::{NodeState, NodeStateChange};
use tokio::sync::OnceCell;
use tokio_util::sync::CancellationToken;

use crate::error::{Context, Result};
use crate::host::log::Log;
use crate::run::context::Run;
use crate::store::Note;
use crate::system::Node;

/// Bounds the wait for a log whose pipe a stray child still holds.
pub(super) const LOG_DRAIN_LIMIT: Duration = Duration::from_secs(2);

/// One node over all its restarts.
pub(in crate::run) struct Slot {
    pub node: Node,
    /// A disk fault has changed its files, so it may refuse to serve.
    pub damaged: AtomicBool,
    /// Its folder is new or was wiped.
    pub needs_init: AtomicBool,
    has_started: AtomicBool,
    /// It exited unasked or missed its ready limit, and has not been ready since.
    pub(super) missing: AtomicBool,
    pub(super) run: Arc<Run>,
    watchdog: Arc<Watchdog>,
    pub(super) all_started: Arc<AtomicBool>,
    /// `None` on loopback.
    host: Option<Arc<Host>>,
    pub log: Log,
    current: Mutex<Option<Arc<Life>>>,
}

/// One process of a node.
pub(in crate::run) struct Life {
    pub process: Process,
    pub(super) log_drained: CancellationToken,
    pub(super) kill_asked: AtomicBool,
    /// How many calls of earlier processes the supervisor has failed.
    pub(super) earlier_disk_errors: u64,
    pub(super) wants_restart: OnceCell<bool>,
}

impl Life {
    /// Keeps its exit from being judged.
    pub fn expect_its_end(&self) {
        let _ = self.wants_restart.set(false);
    }
}

impl Slot {
    pub fn new(
        run: &Arc<Run>,
        node: &Node,
        host: Option<Host>,
        watchdog: &Arc<Watchdog>,
        all_started: &Arc<AtomicBool>,
    ) -> Result<Self> {
        let path = run.folder.logs().join(format!("{}.log", node.name));
        Ok(Self {
            node: node.clone(),
            damaged: AtomicBool::new(false),
            needs_init: AtomicBool::new(true),
            has_started: AtomicBool::new(false),
            missing: AtomicBool::new(false),
            run: run.clone(),
            watchdog: watchdog.clone(),
            all_started: all_started.clone(),
            host: host.map(Arc::new),
            log: Log::create(path.clone(), run.epoch)
                .or_failed(format_args!("cannot create {}", path.display()))?,
            current: Mutex::new(None),
        })
    }

    pub fn supervisor(&self) -> Option<Arc<Supervisor>> {
        self.run.supervisors.get(&self.node.name).cloned()
    }

    pub fn is_missing(&self) -> bool {
        self.missing.load(Ordering::SeqCst)
    }

    pub fn current(&self) -> MutexGuard<'_, Option<Arc<Life>>> {
        self.current.lock().expect("a panic ends the process")
    }

    pub fn running(&self) -> Option<Arc<Life>> {
        self.current().clone().filter(|life| life.process.exit_status().is_none())
    }

    pub fn mark(&self, state: NodeState, remark: &str) {
        self.run.note(Note::Node(NodeStateChange::new(&self.node.name, self.run.now(), state)));
        self.log
            .remark(remark)
            .unwrap_or_else(|error| self.run.fail_to_write(self.log.path.display(), &error));
    }

    /// Prepares the folder if need be, starts the node unless it runs, and waits until it is ready.
    /// The inner error says why it is not.
    pub async fn bring_up(self: &Arc<Self>) -> Result<Result<(), String>> {
        if self.needs_init.swap(false, Ordering::SeqCst) {
            for command in self.run.system.init_commands(&self.node, &self.run.cluster)? {
                if let Err(why) = self.run_to_its_end(command).await? {
                    self.missing.store(true, Ordering::SeqCst);
                    return Ok(Err(why));
                }
            }
        }
        let life = self.ensure_spawned()?;
        Ok(self.await_ready(&life).await)
    }

    async fn run_to_its_end(self: &Arc<Self>, command: Command) -> Result<Result<(), String>> {
        let limit = self.run.profile.ready_limit;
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
    fn ensure_spawned(self: &Arc<Self>) -> Result<Arc<Life>> {
        let mut current = self.current();
        match &*current {
            Some(life) if life.process.exit_status().is_none() => Ok(life.clone()),
            _ => Ok(current.insert(self.spawn()?).clone()),
        }
    }

    fn spawn(self: &Arc<Self>) -> Result<Arc<Life>> {
        let (run, name) = (&self.run, &self.node.name);
        let mut command = match self.has_started.swap(true, Ordering::SeqCst) {
            false => run.system.first_command(&self.node, &run.cluster)?,
            true => run.system.command(&self.node, &run.cluster)?,
        };
        run.nemeses.iter().for_each(|nemesis| nemesis.family().prepare(name, &mut command));
        let earlier_disk_errors = self.supervisor().map_or(0, |it| it.failed_calls());
        let (process, log_drained) = self.launch(command, self.supervisor())?;
        let life = Arc::new(Life {
            earlier_disk_errors,
            process,
            log_drained,
            kill_asked: AtomicBool::new(false),
            wants_restart: OnceCell::new(),
        });
        tokio::spawn(self.clone().watch(life.clone()));
        Ok(life)
    }

    /// Runs a program in the node's place. The token tells when its output is all in the log.
    fn launch(
        self: &Arc<Self>,
        mut command: Command,
        supervisor: Option<Arc<Supervisor>>,
    ) -> Result<(Process, CancellationToken)> {
        let (run, name) = (&self.run, &self.node.name);
        let doing = format!("cannot start {name} ({})", command.get_program().display());
        let (reader, writer) = std::io::pipe().or_failed(&doing)?;
        command.stdin(Stdio::null()).stdout(writer.try_clone().or_failed(&doing)?).stderr(writer);
        if command.get_current_dir().is_none() {
            command.current_dir(&self.node.data_dir);
        }
        let process =
            Process::spawn_on(command, self.host.clone(), supervisor, self.watchdog.clone())
                .map_err(|error| run.blame(format!("{doing}: {error}")))?;
        let log_drained = CancellationToken::new();
        let (slot, drained) = (self.clone(), log_drained.clone());
        std::thread::spawn(move || {
            slot.log
                .follow(reader, |error| slot.run.fail_to_write(slot.log.path.display(), &error));
            drained.cancel();
        });
        Ok((process, log_drained))
    }

    async fn watch(self: Arc<Self>, life: Arc<Life>) {
        if !self.judge_exit(&life).await {
            return;
        }

        let restarted = match &mut *self.current() {
            Some(current) if Arc::ptr_eq(current, &life) => {
                self.spawn().inspect(|next| *current = next.clone())
            }
            // A fault has taken the node over, or the run is ending.
            _ => return,
        };
        match restarted {
            // If it does not get ready, the end of the run finds out.
            Ok(next) => drop(self.await_ready(&next).await),
            Err(error) => self.run.fail(error),
        }
    }

    /// A node that misses its limit counts as missing until it gets ready after all.
    async fn await_ready(self: &Arc<Self>, life: &Arc<Life>) -> Result<(), String> {
        let ready = self.probe_until_ready(life).await;
        if ready.is_err() {
            self.missing.store(true, Ordering::SeqCst);
            let (slot, life) = (self.clone(), life.clone());
            tokio::spawn(async move {
                let may_get_ready =
                    || life.process.exit_status().is_none() && !slot.run.is_stopping();
                while may_get_ready() && slot.probe_until_ready(&life).await.is_err() {}
            });
        }
        ready
    }

    async fn probe_until_ready(&self, life: &Life) -> Result<(), String> {
        let (run, name) = (&self.run, &self.node.name);
        let limit = run.profile.ready_limit;
        tokio::select! {
            biased;
            status = life.process.ended() => {
                self.judge_exit(life).await;
                Err(format!("{name} ended before it was ready, with {status}"))
            }
            probed = run.insist(limit, || run.system.probe(&self.node, &run.cluster)) => {
                probed.map_err(|why| format!("{name} was not ready within {limit:?} (its ready-limit): {why}"))?;
                self.missing.store(false, Ordering::SeqCst);
                self.mark(NodeState::Up, "ready");
                Ok(())
            }
        }
    }

    /// Gives the wait status, which shows whether the node was still alive; `None` if it was never started.
    pub async fn kill(&self) -> Option<ExitStatus> {
        let life = self.current().take()?;
        let was_running = life.process.exit_status().is_none();
        life.kill_asked.store(was_running, Ordering::SeqCst);
        let status = life.process.kill().await;
        self.judge_exit(&life).await;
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
