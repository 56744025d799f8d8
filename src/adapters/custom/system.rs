//! The system that a file describes.

use std::process::Command;

use async_trait::async_trait;

use super::check::Check;
use super::client::{JsonLinesConnection, ProgramClient};
use super::command::CommandLine;
use super::template::Template;
use crate::adapters::etcd::{self, EtcdConnection, Reads};
use crate::adapters::external::{DirectClient, Targets, answers};
use crate::adapters::redis::{RedisConnection, Sentinels};
use crate::error::{Context, Result};
use crate::{Client, Cluster, Node, NodeSpec, Profile, System};

/// How the nodes of one role are started and questioned.
pub(super) struct Recipe {
    pub nodes: Vec<NodeSpec>,
    pub command: CommandLine,
    pub files: Vec<(String, Template)>,
    pub ready: Check,
    pub leader: Option<Check>,
}

pub(super) enum ClientKind {
    Program(CommandLine),
    JsonLines,
    Etcd,
    Redis,
    RedisSentinel { group: String },
}

pub(super) struct ClientRecipe {
    pub kind: ClientKind,
    /// The nodes that clients talk to.
    pub nodes: Vec<String>,
    pub port: usize,
}

pub(super) struct Custom {
    pub profile: Profile,
    pub roles: Vec<Recipe>,
    pub client: ClientRecipe,
}

impl Custom {
    fn recipe(&self, node: &Node) -> &Recipe {
        let has_node = |role: &&Recipe| role.nodes.iter().any(|spec| spec.name == node.name);
        self.roles.iter().find(has_node).expect("every node comes from a role")
    }

    fn targets(&self, cluster: &Cluster) -> Targets {
        let nodes = cluster.nodes.iter().filter(|node| self.client.nodes.contains(&node.name));
        Targets::new(nodes, self.client.port)
    }

    /// The one node that passes its role's `leader` check.
    async fn claimed_leader(&self, cluster: &Cluster) -> Result<String, String> {
        let claims = cluster.nodes.iter().filter_map(|node| {
            let check = self.recipe(node).leader.as_ref()?;
            Some(async move { check.ask(node, cluster).await.map(|()| node.name.as_str()) })
        });
        match answers(claims).await[..] {
            [leader] => Ok(leader.into()),
            [] => Err("no node passes the leader check".into()),
            ref several => Err(format!("{} all pass the leader check", several.join(", "))),
        }
    }
}

#[async_trait]
impl System for Custom {
    fn profile(&self) -> Profile {
        self.profile.clone()
    }

    fn nodes(&self) -> Vec<NodeSpec> {
        self.roles.iter().flat_map(|role| role.nodes.clone()).collect()
    }

    fn entry_points(&self) -> Vec<String> {
        self.client.nodes.clone()
    }

    fn command(&self, node: &Node, cluster: &Cluster) -> Result<Command> {
        let recipe = self.recipe(node);
        for (name, content) in &recipe.files {
            // A restart must find what the server made of the file.
            let path = node.data_dir.join(name);
            if !path.exists() {
                std::fs::write(&path, content.fill(node, cluster).as_encoded_bytes())
                    .or_failed(format!("cannot write {}", path.display()))?;
            }
        }
        Ok(recipe.command.fill(node, cluster))
    }

    async fn probe(&self, node: &Node, cluster: &Cluster) -> Result<(), String> {
        self.recipe(node).ready.ask(node, cluster).await
    }

    fn client(&self, worker: usize, cluster: &Cluster) -> Box<dyn Client> {
        let targets = self.targets(cluster);
        match &self.client.kind {
            ClientKind::Program(command) => {
                let home = cluster.node(&targets.home(worker).name).expect("targets are nodes");
                Box::new(ProgramClient::new(worker, targets, command.fill(home, cluster)))
            }
            ClientKind::JsonLines => {
                DirectClient::<JsonLinesConnection>::boxed(worker, targets, ())
            }
            ClientKind::Etcd => {
                DirectClient::<EtcdConnection>::boxed(worker, targets, Reads::Linearizable)
            }
            ClientKind::Redis => DirectClient::<RedisConnection>::boxed(worker, targets, ()),
            ClientKind::RedisSentinel { group } => {
                Sentinels::new(targets, group).client(worker, cluster)
            }
        }
    }

    async fn leader(&self, cluster: &Cluster) -> Result<String, String> {
        let has_check = self.roles.iter().any(|role| role.leader.is_some());
        match &self.client.kind {
            ClientKind::Etcd if !has_check => etcd::leader(&self.targets(cluster)).await,
            ClientKind::RedisSentinel { group } if !has_check => {
                Sentinels::new(self.targets(cluster), group).leader(cluster).await
            }
            _ => self.claimed_leader(cluster).await,
        }
    }
}
