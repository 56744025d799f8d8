//! System `maelstrom`: a program that speaks Maelstrom's protocol on its standard streams.
//!
//! Each node is a bridge with the program as its child. One more node holds Maelstrom's services.

mod bridge;
mod client;
mod datagrams;
mod exit;
mod message;
mod node;
mod services;

use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::sync::atomic::{AtomicBool, Ordering};

use async_trait::async_trait;
use client::MaelstromConnection;
pub(crate) use node::{NodeArgs, run_node};

use super::adapter::{Adapter, own_node_command};
use super::external::{DirectClient, Targets, find_program, node_count};
use crate::error::{Context, Result};
use crate::settings::{OwnFlag, Settings, Takes};
use crate::{Client, Cluster, Error, ExitMeaning, Node, NodeSpec, Profile, Role, System};

pub(super) const ADAPTER: Adapter = Adapter {
    name: "maelstrom",
    summary: "a program that speaks Maelstrom's protocol, given with --bin",
    designs: &[],
    operations: &["register/read", "register/write", "register/cas"],
    default_workload: "lin-kv",
    flags: &[BIN],
    runs_user_programs: true,
    build,
};

const BIN: OwnFlag = OwnFlag { name: "bin", takes: Takes::Path, help: "The node program" };

const CLIENT_PORT: usize = 0;
const PEER_PORT: usize = 1;
const SERVICES_NODE: &str = "services";

struct Maelstrom {
    program: PathBuf,
    nodes: usize,
    /// Every node has been up once.
    started: AtomicBool,
}

fn build(settings: &Settings) -> Result<Box<dyn System>> {
    let bin = settings.own.get::<PathBuf>(&BIN).ok_or_else(|| {
        Error::Usage("system maelstrom needs --bin PATH, the program to test".into())
    })?;
    let here = Path::new(".");
    Ok(Box::new(Maelstrom {
        program: find_program(&here.join(bin), here).or_usage("cannot run --bin")?,
        nodes: node_count(settings, 1..=50)?,
        started: AtomicBool::new(false),
    }))
}

#[async_trait]
impl System for Maelstrom {
    fn profile(&self) -> Profile {
        Profile { workloads: ADAPTER.workloads(), ..Profile::new("maelstrom") }
    }

    fn nodes(&self) -> Vec<NodeSpec> {
        let node =
            |index| NodeSpec::new(format!("n{index}"), Role::Replica).with_ports(2).in_stage(1);
        (0..self.nodes).map(node).chain([NodeSpec::new(SERVICES_NODE, Role::Service)]).collect()
    }

    fn command(&self, node: &Node, cluster: &Cluster) -> Result<Command> {
        let mut command = own_node_command("maelstrom")?;
        let listen = format!("--listen={}", node.address_of(CLIENT_PORT));
        if node.role == Role::Service {
            command.args(["services", &listen, &format!("--seed={}", cluster.seed)]);
            return Ok(command);
        }
        command.args(["bridge", &listen, "--name", &node.name, "--program"]).arg(&self.program);
        for other in &cluster.nodes {
            command.arg(match other.role {
                Role::Service => format!("--services={}", other.address()),
                _ => format!("--node={}={}", other.name, other.address_of(PEER_PORT)),
            });
        }
        if !self.started.load(Ordering::Relaxed) {
            command.arg("--wait-for-peers");
        }
        Ok(command)
    }

    /// A bridge opens its client port once the program has answered `init`.
    async fn probe(&self, node: &Node, _cluster: &Cluster) -> Result<(), String> {
        match tokio::net::TcpStream::connect(node.address()).await {
            Ok(_) => Ok(()),
            Err(error) if node.role == Role::Service => Err(error.to_string()),
            Err(_) => Err("it has not answered init with init_ok; \
                           does it end each message with a newline and flush its output?"
                .into()),
        }
    }

    async fn set_up(&self, _cluster: &Cluster) -> Result<(), String> {
        self.started.store(true, Ordering::Relaxed);
        Ok(())
    }

    fn client(&self, worker: usize, cluster: &Cluster) -> Box<dyn Client> {
        let nodes = Targets::new(cluster.with_role(Role::Replica), CLIENT_PORT);
        DirectClient::<MaelstromConnection>::boxed(worker, nodes, ())
    }

    fn exit_meaning(&self, _node: &Node, status: ExitStatus) -> ExitMeaning {
        if status.code() == Some(exit::EXIT_BAD_PROGRAM.into()) {
            ExitMeaning::BadProgram
        } else {
            ExitMeaning::Crash
        }
    }
}
