//! The nodes of a run and where to find them.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use nix::unistd::Pid;
use qcjepsen_nemeses::members::Members;

use crate::host::log::Log;

/// Decides which faults may hit a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Role {
    /// Holds data; the target of `-one`, `-minority`, `-majority`, `-all` and `-leader` faults.
    Replica,
    /// The target of `-front-end` faults; placed on a side of each partition.
    FrontEnd,
    /// Cut off only together with the replica that it stands beside, and killed or paused only if
    /// it [takes faults](NodeSpec::takes_faults).
    Service,
}

/// A node that a system wants, before it has an address.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NodeSpec {
    /// Letters, digits, `-` and `_`.
    pub name: String,
    /// Decides which faults may hit it.
    pub role: Role,
    /// How many ports it listens on.
    pub ports: usize,
    /// The replica whose side it takes in a partition.
    pub beside: Option<String>,
    /// Started only when a nemesis adds it to the cluster.
    pub standby: bool,
    /// Stages start in ascending order, each once the one before is ready.
    pub stage: u32,
    /// The user that it sees itself as in the namespace network, where that must not be root.
    pub uid: Option<u32>,
    /// A service that the `-service` nemeses may hit.
    pub takes_faults: bool,
}

impl NodeSpec {
    /// A node with one port, in the first stage.
    pub fn new(name: impl Into<String>, role: Role) -> Self {
        Self {
            name: name.into(),
            role,
            ports: 1,
            beside: None,
            standby: false,
            stage: 0,
            uid: None,
            takes_faults: false,
        }
    }

    /// Sets how many ports it listens on.
    pub fn with_ports(mut self, ports: usize) -> Self {
        self.ports = ports;
        self
    }

    /// Has it take this replica's side in a partition.
    pub fn beside(mut self, replica: impl Into<String>) -> Self {
        self.beside = Some(replica.into());
        self
    }

    /// Leaves it to the `join` nemesis to start.
    pub fn on_standby(mut self) -> Self {
        self.standby = true;
        self
    }

    /// Has it start once the earlier stages are ready.
    pub fn in_stage(mut self, stage: u32) -> Self {
        self.stage = stage;
        self
    }
}

/// A node of a run. Its addresses and folder stay the same over restarts.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Node {
    /// As in its [`NodeSpec`].
    pub name: String,
    /// As in its [`NodeSpec`].
    pub role: Role,
    /// Started only when a nemesis adds it to the cluster.
    pub standby: bool,
    /// The address to listen on, which no other node has.
    pub ip: IpAddr,
    /// As many as it asked for.
    pub ports: Vec<u16>,
    /// Absolute, and the node's working directory. Disk faults act on the files in it.
    pub data_dir: PathBuf,
}

impl Node {
    /// The address of its first port.
    pub fn address(&self) -> SocketAddr {
        self.address_of(0)
    }

    /// Panics if the node did not ask for so many ports.
    pub fn address_of(&self, port_index: usize) -> SocketAddr {
        SocketAddr::new(self.ip, self.ports[port_index])
    }

    pub(crate) async fn accepts_connections(&self) -> Result<(), String> {
        let address = self.address();
        let connection = tokio::net::TcpStream::connect(address).await;
        connection.map(drop).map_err(|error| format!("{address}: {error}"))
    }
}

/// All nodes of a run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Cluster {
    /// In the order that the system named them, standby nodes included.
    pub nodes: Vec<Node>,
    /// After this long the orchestrator gives up on an operation.
    pub operation_timeout: Duration,
    /// The run's seed, for clients that make random choices.
    pub seed: u64,
    /// For the standard error of client programs.
    pub(crate) client_log: Arc<Log>,
    /// For the operator's commands and their output.
    pub(crate) operator_log: Arc<Log>,
    pub(crate) members: Arc<Members>,
    /// Its place among the nodes.
    pub(crate) via: Option<usize>,
    /// Of the node that is being dumped.
    pub(crate) process: Option<Pid>,
}

impl Cluster {
    /// The node of this name.
    pub fn node(&self, name: &str) -> Option<&Node> {
        self.nodes.iter().find(|node| node.name == name)
    }

    /// All nodes but the replicas that are not, or not yet, members.
    pub(crate) fn serving(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| self.members.is_serving(&node.name))
    }

    /// The member through which the operator works, or a new node finds the cluster.
    pub(crate) fn via(&self) -> Option<&Node> {
        self.via.map(|place| &self.nodes[place])
    }

    pub(crate) fn with_via(&self, node: &str) -> Self {
        Self { via: self.nodes.iter().position(|it| it.name == node), ..self.clone() }
    }

    /// The nodes of one role, in order.
    pub fn with_role(&self, role: Role) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(move |node| node.role == role)
    }
}
