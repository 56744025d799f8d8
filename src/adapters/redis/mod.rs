//! System `redis-sentinel`: a primary, its replicas, and a sentinel beside each.

mod actions;
mod client;
mod config;
mod objects;
mod sentinel;

use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use async_trait::async_trait;
pub(super) use client::RedisConnection;
pub(super) use sentinel::Sentinels;

use super::adapter::{Adapter, Choice, PATH};
use super::external::{Targets, WITHOUT_TRANSACTIONS, installed, node_count};
use crate::error::{Context, Result};
use crate::settings::{Chosen, Settings};
use crate::system::ProgramFile;
use crate::system::operations::Operations;
use crate::{Client, Cluster, Node, NodeSpec, Profile, Role, System};

pub(super) const ADAPTER: Adapter = Adapter {
    name: "redis-sentinel",
    summary: "the installed Redis, with Sentinel failover",
    designs: &[],
    operations: WITHOUT_TRANSACTIONS,
    default_workload: "register",
    flags: &[PATH],
    runs_user_programs: false,
    build,
};

/// Each is a directive of the servers' configuration.
const CHOICES: &[Choice] = &[
    Choice("auto-aof-rewrite-min-size", &["64mb", "16kb"]),
    Choice("repl-backlog-size", &["1mb", "16kb"]),
];
const CONFIG_FILE: &str = "redis.conf";

struct RedisSentinel {
    server_program: PathBuf,
    sentinel_program: PathBuf,
    servers: usize,
    chosen: Chosen,
    /// Several victims take turns, since a forced failover asks no other sentinel.
    failover: tokio::sync::Mutex<()>,
}

fn build(settings: &Settings) -> Result<Box<dyn System>> {
    let packages = "redis-server redis-sentinel";
    Ok(Box::new(RedisSentinel {
        servers: node_count(settings, 3..=9)?,
        server_program: installed(settings, "redis-server", packages)?,
        sentinel_program: installed(settings, "redis-sentinel", packages)?,
        chosen: settings.choose.clone().unwrap_or_default(),
        failover: Default::default(),
    }))
}

fn sentinels(cluster: &Cluster) -> Sentinels {
    Sentinels::new(Targets::new(cluster.with_role(Role::Service), 0), config::GROUP)
}

#[async_trait]
impl System for RedisSentinel {
    fn profile(&self) -> Profile {
        Profile {
            workloads: ADAPTER.workloads(),
            has_leader: true,
            // A failover ends up to 3 s after `config::DOWN_AFTER_MS`.
            nemesis_interval: Duration::from_secs(8),
            recovery_limit: Duration::from_secs(40),
            choices: Choice::offer(CHOICES),
            sizes: vec![5],
            ..Profile::new("redis-sentinel")
        }
    }

    fn nodes(&self) -> Vec<NodeSpec> {
        // A replica that finds no primary waits a second before it tries again.
        let server = |number| {
            NodeSpec::new(format!("r{number}"), Role::Replica).in_stage(u32::from(number > 1))
        };
        let sentinel = |number| {
            let spec = NodeSpec::new(format!("s{number}"), Role::Service);
            spec.beside(format!("r{number}")).in_stage(2)
        };
        (1..=self.servers).map(server).chain((1..=self.servers).map(sentinel)).collect()
    }

    fn operations(&self) -> Option<&dyn Operations> {
        Some(self)
    }

    fn programs(&self) -> Vec<ProgramFile> {
        let programs = [&self.server_program, &self.sentinel_program];
        programs.map(|it| ProgramFile::with_version_flag(Command::new(it))).into()
    }

    fn entry_points(&self) -> Vec<String> {
        let sentinels = self.nodes().into_iter().filter(|node| node.role == Role::Service);
        sentinels.map(|node| node.name).collect()
    }

    fn command(&self, node: &Node, cluster: &Cluster) -> Result<Command> {
        let (program, config) = match node.role {
            Role::Replica => (&self.server_program, config::server(node, cluster, &self.chosen)),
            _ => (&self.sentinel_program, config::sentinel(node, cluster)),
        };
        // Redis keeps a node's part in the last failover in this file, so a restart must find it as it was.
        let path = node.data_dir.join(CONFIG_FILE);
        if !path.exists() {
            std::fs::write(&path, config).or_failed(format!("cannot write {}", path.display()))?;
        }
        let mut command = Command::new(program);
        command.arg(path);
        Ok(command)
    }

    async fn probe(&self, node: &Node, _cluster: &Cluster) -> Result<(), String> {
        RedisConnection::to(node.address()).await?.ask(&["PING"]).await
    }

    /// Waits until a failover could succeed.
    async fn set_up(&self, cluster: &Cluster) -> Result<(), String> {
        let sentinels = sentinels(cluster);
        let primary = sentinels.agreed_primary().await?;
        let state: String =
            RedisConnection::to(primary).await?.ask(&["INFO", "replication"]).await?;
        match state.matches("state=online").count() {
            online if online + 1 < self.servers => {
                Err(format!("only {online} replicas follow the primary"))
            }
            _ => sentinels.have_quorum().await,
        }
    }

    fn client(&self, worker: usize, cluster: &Cluster) -> Box<dyn Client> {
        sentinels(cluster).client(worker, cluster)
    }

    async fn leader(&self, cluster: &Cluster) -> Result<String, String> {
        sentinels(cluster).leader(cluster).await
    }

    /// The final reads are to see the primary that stays, not one that is about to be demoted.
    async fn settle(&self, _running: &[Node], cluster: &Cluster) -> Result<(), String> {
        sentinels(cluster).agreed_primary().await.map(drop)
    }
}
