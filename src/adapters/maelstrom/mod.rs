//! System `maelstrom`: a program that speaks Maelstrom's protocol on its standard streams.
//!
//! Each node is a bridge with the program as its child. A hub in the orchestrator carries the
//! messages, and holds Maelstrom's services.

mod bridge;
mod calls;
mod client;
mod flags;
mod hub;
mod latency;
mod link;
mod message;
mod message_log;
mod node;
mod services;
mod topology;

use std::path::Path;
use std::process::{Command, ExitStatus};
use std::sync::Arc;

use async_trait::async_trait;
use client::MaelstromConnection;
use hub::Hub;
pub(crate) use latency::DISTRIBUTIONS;
pub(crate) use node::{NodeArgs, run_node};
use qcjepsen_nemeses::Network;
use qcjepsen_reports::MESSAGE_LOG;
pub(crate) use topology::TOPOLOGIES;

use super::adapter::{Adapter, own_node_command};
use super::external::{DirectClient, REGISTER_OPERATIONS, Targets, script_among};
use crate::error::{Context, Result};
use crate::settings::Settings;
use crate::settings::thresholds::Thresholds;
use crate::system::ProgramFile;
use crate::workloads::served_by;
use crate::{Client, Cluster, Error, ExitMeaning, Node, NodeSpec, Profile, Role, System};

pub(crate) const ADAPTER: Adapter = Adapter {
    name: "maelstrom",
    summary: "a program that speaks Maelstrom's protocol, given with --bin",
    designs: &[],
    operations: calls::OPERATIONS,
    default_workload: "lin-kv",
    flags: flags::FLAGS,
    runs_user_programs: true,
    build,
};

struct Maelstrom {
    program: flags::Program,
    tolerates: Vec<String>,
    hub: Arc<Hub>,
}

fn build(settings: &Settings) -> Result<Box<dyn System>> {
    let (program, nodes) = (flags::program(settings)?, flags::node_names(settings)?);
    if settings.workload.as_deref() == Some("unique-ids") && settings.keys.is_some() {
        return Err(Error::Usage("a Maelstrom program has one source of ids; drop --keys".into()));
    }
    Thresholds::of(settings).map_err(Error::Usage)?;
    let hub = Hub::new(
        &nodes,
        flags::topology(settings, &nodes)?,
        flags::latency(settings),
        flags::message_log(settings),
        settings.seed.unwrap_or_default(),
    );
    Ok(Box::new(Maelstrom { program, tolerates: flags::tolerates(settings)?, hub }))
}

#[async_trait]
impl System for Maelstrom {
    fn profile(&self) -> Profile {
        // A program knows one kind of request, which is that of `lin-kv` unless it is named.
        let (workloads, of_registers) = (ADAPTER.workloads(), served_by(&[REGISTER_OPERATIONS]));
        let others = workloads.iter().filter(|name| !of_registers.contains(name));
        let unpromised_workloads = others.cloned().collect();
        let tolerates = self.tolerates.clone();
        Profile { workloads, unpromised_workloads, tolerates, ..Profile::new("maelstrom") }
    }

    fn nodes(&self) -> Vec<NodeSpec> {
        self.hub.nodes().iter().map(|name| NodeSpec::new(name, Role::Replica)).collect()
    }

    fn command(&self, node: &Node, cluster: &Cluster) -> Result<Command> {
        let (path, epoch) = cluster.client_log.sibling(MESSAGE_LOG);
        let opened = self.hub.with_log(|log| log.open(&path, epoch));
        opened.or_failed(format_args!("cannot create {}", path.display()))?;
        self.hub.expect_start_of(&node.name);

        let mut command = own_node_command("maelstrom")?;
        command.arg(format!("--name={}", node.name)).arg(format!("--listen={}", node.address()));
        command.arg(format!("--nodes={}", self.hub.nodes().join(",")));
        command.args(self.program.shows_stderr.then_some("--log-stderr"));
        command.arg("--").arg(&self.program.path).args(&self.program.arguments);
        Ok(command)
    }

    async fn probe(&self, node: &Node, _cluster: &Cluster) -> Result<(), String> {
        self.hub.probe(&node.name, node.address()).await
    }

    fn client(&self, worker: usize, cluster: &Cluster) -> Box<dyn Client> {
        let nodes = Targets::new(cluster.nodes.iter(), 0);
        DirectClient::<MaelstromConnection>::boxed(worker, nodes, self.hub.clone())
    }

    fn exit_meaning(&self, _node: &Node, status: ExitStatus) -> ExitMeaning {
        if status.code() == Some(bridge::EXIT_BAD_PROGRAM.into()) {
            ExitMeaning::BadProgram
        } else {
            ExitMeaning::Crash
        }
    }

    fn own_network(&self) -> Option<&Network> {
        Some(&self.hub.network)
    }

    fn programs(&self) -> Vec<ProgramFile> {
        let script = script_among(&self.program.arguments, Path::new("."));
        [self.program.path.clone()].into_iter().chain(script).map(ProgramFile::new).collect()
    }

    fn close_logs(&self) {
        self.hub.with_log(|log| log.close());
    }
}
