//! What the orchestrator needs to know about a system under test.

mod client;
mod cluster;
pub(crate) mod operations;
mod promises;
pub(crate) mod tolerance;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::{Command, ExitStatus};
use std::time::Duration;

use async_trait::async_trait;

use crate::error::Error;
pub(crate) use client::REFUSAL;
pub use client::{Answer, Client, Reply, Request};
pub use cluster::{Cluster, Node, NodeSpec, Role};
use operations::{Needs, Operations};
pub(crate) use promises::{Delivery, Losses, Promises};

const LEADER_QUESTION_LIMIT: Duration = Duration::from_millis(1500);

/// What it means that a node ended without being told to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ExitMeaning {
    /// An `unexpected-exit` anomaly.
    Crash,
    /// The design stops the node on purpose. It is noted and restarted.
    ByDesign,
    /// The user's program broke the protocol. The run ends as bad input, with the end of the log.
    BadProgram,
}

/// The operations that go to the leader of the moment, and not to their client's own node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ToLeader {
    Nothing,
    Updates,
    Everything,
}

/// A file that makes up the build under test.
#[derive(Debug)]
pub struct ProgramFile {
    pub(crate) path: PathBuf,
    /// Its first line of output is the version.
    pub(crate) version_command: Option<Command>,
}

impl ProgramFile {
    pub(crate) fn new(path: PathBuf) -> Self {
        Self { path, version_command: None }
    }

    /// One that tells its version when `command` is given `--version`.
    pub(crate) fn with_version_flag(mut command: Command) -> Self {
        command.arg("--version");
        Self { path: command.get_program().into(), version_command: Some(command) }
    }
}

/// What a system offers, and how patient to be with it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Profile {
    /// Names the system in reports and in `store/`.
    pub name: String,
    /// The design in use, for systems that have several.
    pub design: Option<String>,
    /// The first is the default.
    pub workloads: Vec<String>,
    /// Check the `register` workload as `causal-convergence`, not as linearizable.
    pub causal: bool,
    /// [`System::leader`] works.
    pub has_leader: bool,
    /// [`System::set_active`] works.
    pub can_deactivate: bool,
    /// The default of `--nemesis-interval`: long enough for the system to react to a fault.
    pub nemesis_interval: Duration,
    /// The default of `--op-timeout`.
    pub operation_timeout: Duration,
    /// How long a node may take to get ready.
    pub ready_limit: Duration,
    /// The default of `--recovery-limit`.
    pub recovery_limit: Duration,
    /// Shown before the run and kept in the report.
    pub warnings: Vec<String>,
    /// The nemeses that it promises to survive, which are those that a hunt draws. Each is a name, a
    /// pattern such as `kill-*`, or `usual`; a leading `!` takes nemeses out. Empty means `usual`: all
    /// but clock rates and the destruction of stored data.
    pub tolerates: Vec<String>,
    /// Those of its workloads that it runs but makes no promise about. A hunt does not draw them.
    pub unpromised_workloads: Vec<String>,
    pub(crate) promises: Promises,
    pub(crate) to_leader: ToLeader,
    /// It promises to survive power cuts under posix rules too.
    pub(crate) survives_posix: bool,
    /// Its settings that `--choose` sets and a hunt draws, each with its values. The first is the default.
    pub(crate) choices: BTreeMap<String, Vec<String>>,
    /// The counts of replicas that a hunt draws beside the default. Only the system knows which
    /// it is made for.
    pub(crate) sizes: Vec<usize>,
}

impl Profile {
    /// A system with the `register` workload and no leader.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            design: None,
            workloads: vec!["register".into()],
            causal: false,
            has_leader: false,
            can_deactivate: false,
            nemesis_interval: Duration::from_secs(2),
            operation_timeout: Duration::from_secs(1),
            ready_limit: Duration::from_secs(15),
            recovery_limit: Duration::from_secs(15),
            warnings: Vec::new(),
            tolerates: Vec::new(),
            unpromised_workloads: Vec::new(),
            promises: Promises::default(),
            to_leader: ToLeader::Nothing,
            survives_posix: false,
            choices: BTreeMap::new(),
            sizes: Vec::new(),
        }
    }
}

/// A distributed system that can be started, probed and talked to.
///
/// The orchestrator bounds the time of every async method. One call of `probe` or `set_active` may take a
/// third of [`Profile::ready_limit`], and one of `leader` a second and a half, before it is made again.
#[async_trait]
pub trait System: Send + Sync {
    /// Its name, workloads and time limits.
    fn profile(&self) -> Profile;

    /// Its nodes, which get their addresses and folders from the cluster.
    fn nodes(&self) -> Vec<NodeSpec>;

    /// The nodes that clients talk to: by default the front-ends, or else the replicas.
    fn entry_points(&self) -> Vec<String> {
        let nodes = self.nodes();
        let has_front_end = nodes.iter().any(|node| node.role == Role::FrontEnd);
        let role = if has_front_end { Role::FrontEnd } else { Role::Replica };
        let serving = nodes.into_iter().filter(|node| node.role == role && !node.standby);
        serving.map(|node| node.name).collect()
    }

    /// The command that starts a node; asked again at each restart. It may write into the node's folder.
    ///
    /// The orchestrator sets the standard streams, and the working directory unless the command has one.
    fn command(&self, node: &Node, cluster: &Cluster) -> Result<Command, Error>;

    /// The command for a node's first start in the run, where that differs.
    fn first_command(&self, node: &Node, cluster: &Cluster) -> Result<Command, Error> {
        self.command(node, cluster)
    }

    /// Commands that prepare a node's folder. They run in the node's place, one after the other, before
    /// its first start and again after a wipe.
    fn init_commands(&self, _node: &Node, _cluster: &Cluster) -> Result<Vec<Command>, Error> {
        Ok(Vec::new())
    }

    /// What to try, given the output of a node that did not start.
    fn advice(&self, _node: &Node, _output: &str) -> Option<String> {
        None
    }

    /// Probes a node once. The error says what is missing. By default, connects to its first port.
    ///
    /// After a restart other nodes may be dead or cut off, so this must not depend on them.
    async fn probe(&self, node: &Node, _cluster: &Cluster) -> Result<(), String> {
        node.accepts_connections().await
    }

    /// Asked until it succeeds once all nodes are ready, before the clients start.
    async fn set_up(&self, _cluster: &Cluster) -> Result<(), String> {
        Ok(())
    }

    /// A client for worker number `worker`. It connects when first used.
    ///
    /// Workers should take the [entry points](Self::entry_points) in turn, so that each of those
    /// has a client that writes and one that only reads.
    fn client(&self, worker: usize, cluster: &Cluster) -> Box<dyn Client>;

    /// What the system's operator does while the load runs. It is dropped when the load ends.
    async fn administer(&self, _cluster: &Cluster) {}

    /// The name of the replica that leads now.
    async fn leader(&self, _cluster: &Cluster) -> Result<String, String> {
        Err("this system has no leader".into())
    }

    /// All replicas that say they lead, and at least one. A leader that is cut off may say so beside
    /// its successor. By default, asks [`leader`](Self::leader).
    async fn leaders(&self, cluster: &Cluster) -> Result<Vec<String>, String> {
        match tokio::time::timeout(LEADER_QUESTION_LIMIT, self.leader(cluster)).await {
            Ok(leader) => Ok(vec![leader?]),
            Err(_) => Err(format!("no answer within {LEADER_QUESTION_LIMIT:?}")),
        }
    }

    /// Takes a running replica out of service or back in, and succeeds once it is seen to be so.
    async fn set_active(
        &self,
        _node: &Node,
        _active: bool,
        _cluster: &Cluster,
    ) -> Result<(), String> {
        Err("this system cannot deactivate a replica".into())
    }

    /// Asked until it succeeds after the clients stop and before the final reads, to let replicas catch up.
    async fn settle(&self, _running: &[Node], _cluster: &Cluster) -> Result<(), String> {
        Ok(())
    }

    /// Judges an exit that no fault asked for.
    fn exit_meaning(&self, _node: &Node, _status: ExitStatus) -> ExitMeaning {
        ExitMeaning::Crash
    }

    /// Comes before [`nodes`](Self::nodes), which then has the spares that the run needs.
    #[doc(hidden)]
    fn provide_for(&mut self, _needs: Needs) -> Result<(), Error> {
        Ok(())
    }

    /// Its actions, versions and changes of membership.
    #[doc(hidden)]
    fn operations(&self) -> Option<&dyn Operations> {
        None
    }

    /// Those that the run needs, but for qcjepsen itself.
    #[doc(hidden)]
    fn programs(&self) -> Vec<ProgramFile> {
        Vec::new()
    }

    /// Shows the inner state of a node that still runs at the end.
    #[doc(hidden)]
    fn dump_command(&self, _node: &Node, _cluster: &Cluster) -> Option<Command> {
        None
    }

    /// The run is over, though its nodes may live on. Nothing that is judged may be written any more.
    #[doc(hidden)]
    fn close_logs(&self) {}

    /// Where packet faults act, if the system carries its nodes' messages itself.
    #[doc(hidden)]
    fn own_network(&self) -> Option<&qcjepsen_nemeses::Network> {
        None
    }
}
