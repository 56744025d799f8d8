//! The system that a file describes.

use std::process::Command;

use async_trait::async_trait;
use tokio::sync::OnceCell;

use super::client::{ClientKind, ClientRecipe};
use super::command::CommandLine;
use super::file::Mistake;
use super::leaders;
use super::role::Recipe;
use super::search_path::lacks_something;
use crate::adapters::etcd;
use crate::adapters::redis::Sentinels;
use crate::error::{Error, Result};
use crate::system::operations::{Needs, Offers, Operations, Order, WayToStop};
use crate::system::{ProgramFile, ToLeader};
use crate::{Client, Cluster, Node, NodeSpec, Profile, System};

/// How servers say that they will not run as root, or cannot leave it.
const COMPLAINTS_OF_ROOT: [&str; 9] = [
    "root",
    "superuser",
    "setuid",
    "seteuid",
    "setreuid",
    "setresuid",
    "setgid",
    "setgroups",
    "initgroups",
];

pub(super) struct Custom {
    pub profile: Profile,
    /// Of the newest version.
    pub roles: Vec<Recipe>,
    /// The error is a missing program.
    pub older_versions: Result<Vec<Vec<Recipe>>, Mistake>,
    pub offers: Offers,
    pub needs: Needs,
    pub client: ClientRecipe,
    pub setup: Option<CommandLine>,
    pub output_of_setup: OnceCell<Vec<u8>>,
    pub settle: Option<CommandLine>,
    /// How to install the file's packages.
    pub remedy: Option<String>,
}

fn recipe_among<'a>(roles: &'a [Recipe], node: &Node) -> &'a Recipe {
    roles.iter().find(|role| role.has(node)).expect("every node comes from a role")
}

impl Custom {
    /// In the version that the node is to run.
    fn recipe(&self, node: &Node, cluster: &Cluster) -> &Recipe {
        let older = self.older_versions.as_deref().unwrap_or_default();
        recipe_among(older.get(cluster.members.version(&node.name)).unwrap_or(&self.roles), node)
    }

    /// The node whose placeholders a command for the whole cluster gets.
    fn first_served<'a>(&self, nodes: &'a [Node]) -> Result<&'a Node, String> {
        let found = nodes.iter().find(|node| self.client.talks_to(node));
        found.ok_or_else(|| "no node of the clients' role runs".into())
    }
}

#[async_trait]
impl System for Custom {
    fn profile(&self) -> Profile {
        self.profile.clone()
    }

    fn nodes(&self) -> Vec<NodeSpec> {
        let has_spares = self.needs.changes_members || self.needs.joins > 0;
        let spares = self.roles.iter().filter(|_| has_spares).flat_map(|role| &role.spares);
        self.roles.iter().flat_map(|role| &role.nodes).chain(spares).cloned().collect()
    }

    fn provide_for(&mut self, needs: Needs) -> Result<()> {
        self.needs = needs;
        match &self.older_versions {
            Err(missing) if needs.upgrades => Err(Error::Usage(missing.message.clone())),
            _ => Ok(()),
        }
    }

    fn operations(&self) -> Option<&dyn Operations> {
        Some(self)
    }

    fn programs(&self) -> Vec<ProgramFile> {
        let older = self.older_versions.iter().filter(|_| self.needs.upgrades).flatten().flatten();
        let mut programs = Vec::from_iter(older.chain(&self.roles).flat_map(Recipe::programs));
        if let ClientKind::Program(client, _) = &self.client.kind {
            programs.extend(client.files().map(ProgramFile::new));
        }
        programs
    }

    fn dump_command(&self, node: &Node, cluster: &Cluster) -> Option<Command> {
        Some(self.recipe(node, cluster).dump.as_ref()?.fill(node, cluster))
    }

    fn entry_points(&self) -> Vec<String> {
        self.client.nodes.clone()
    }

    fn init_commands(&self, node: &Node, cluster: &Cluster) -> Result<Vec<Command>> {
        self.recipe(node, cluster).init(node, cluster)
    }

    fn first_command(&self, node: &Node, cluster: &Cluster) -> Result<Command> {
        self.recipe(node, cluster).first_start(node, cluster)
    }

    fn command(&self, node: &Node, cluster: &Cluster) -> Result<Command> {
        self.recipe(node, cluster).restart(node, cluster)
    }

    fn advice(&self, node: &Node, output: &str) -> Option<String> {
        let lower_case = output.to_lowercase();
        // A slash is part of a word here, since a path below /root is no complaint.
        let mut words = lower_case.split(|it: char| !it.is_alphanumeric() && it != '/');
        let has_uid = recipe_among(&self.roles, node).nodes[0].uid.is_some();
        if !has_uid && words.any(|word| COMPLAINTS_OF_ROOT.contains(&word)) {
            let name = &node.name;
            return Some(format!(
                "If {name} will not run as root, or cannot change its user, add uid = 1000 to its [[role]]."
            ));
        }
        self.remedy.clone().filter(|_| lacks_something(output))
    }

    async fn set_up(&self, cluster: &Cluster) -> Result<(), String> {
        if let Some(setup) = &self.setup {
            // It need not be fit to succeed twice.
            let node = self.first_served(&cluster.nodes)?;
            self.output_of_setup.get_or_try_init(|| setup.run("setup", node, cluster)).await?;
        }
        match &self.client.kind {
            ClientKind::Sql(database) => {
                let mut targets = self.client.targets(cluster);
                if self.client.to_leader != ToLeader::Nothing {
                    let leaders = self.leaders(cluster).await?;
                    targets = targets.with_updates_to(Some(&leaders[0]));
                }
                let all_serve = self.client.to_leader != ToLeader::Everything;
                database.create_tables(&targets, all_serve).await
            }
            _ => Ok(()),
        }
    }

    async fn settle(&self, running: &[Node], cluster: &Cluster) -> Result<(), String> {
        let Some(settle) = &self.settle else { return Ok(()) };
        settle.run("settle", self.first_served(running)?, cluster).await.map(drop)
    }

    async fn probe(&self, node: &Node, cluster: &Cluster) -> Result<(), String> {
        self.recipe(node, cluster).ready.ask(node, cluster).await
    }

    fn client(&self, worker: usize, cluster: &Cluster) -> Box<dyn Client> {
        self.client.client(worker, cluster)
    }

    async fn leader(&self, cluster: &Cluster) -> Result<String, String> {
        let targets = self.client.targets(cluster);
        match &self.client.kind {
            ClientKind::Etcd => etcd::leader(&targets).await,
            ClientKind::RedisSentinel { group } => {
                Sentinels::new(targets, group).leader(cluster).await
            }
            _ => Err("no role has a leader check".into()),
        }
    }

    async fn leaders(&self, cluster: &Cluster) -> Result<Vec<String>, String> {
        let check_of = |node| Some((node, self.recipe(node, cluster).leader.as_ref()?));
        let checks: Vec<_> = cluster.serving().filter_map(check_of).collect();
        if checks.is_empty() {
            return Ok(vec![self.leader(cluster).await?]);
        }
        let names: Vec<_> = checks.iter().map(|(node, _)| node.name.as_str()).collect();
        leaders::among(&names, |place| checks[place].1.ask(checks[place].0, cluster)).await
    }
}

#[async_trait]
impl Operations for Custom {
    fn offers(&self) -> Offers {
        self.offers.clone()
    }

    async fn carry_out(
        &self,
        order: Order<'_>,
        node: &Node,
        cluster: &Cluster,
    ) -> Result<(), String> {
        self.recipe(node, cluster).operator.carry_out(order, node, cluster).await
    }

    async fn list_members(&self, node: &Node, cluster: &Cluster) -> Result<Vec<String>, String> {
        self.recipe(node, cluster).operator.list_members(node, cluster).await
    }

    fn way_to_stop(&self, node: &Node) -> WayToStop {
        recipe_among(&self.roles, node).operator.way_to_stop
    }
}
