//! System `etcd`: the installed server, over its gRPC API.

mod actions;
mod client;
mod kv;
mod membership;
mod objects;
mod rows;
mod transactions;
mod versions;
mod watch;

use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use async_trait::async_trait;
pub(super) use client::{EtcdConnection, leader};
pub(super) use kv::Reads;

use self::actions::Actions;
use self::membership::Membership;
use self::versions::{FIRST_WITH_NO_FSYNC, FIRST_WITH_PRE_VOTE, Upgrade, etcd_command};
use super::adapter::{Adapter, Choice, PATH};
use super::external::{Connection, DirectClient, Targets, WITH_WATCHES, installed, node_count};
use crate::error::{Error, Result};
use crate::settings::{Chosen, OwnFlag, Settings, Takes};
use crate::system::operations::{JoinOrder, Needs, Offers, Operations, Order};
use crate::system::{Losses, ProgramFile, Promises};
use crate::{Client, Cluster, Node, NodeSpec, Profile, Reply, Request, Role, System};

pub(super) const ADAPTER: Adapter = Adapter {
    name: "etcd",
    summary: "the installed etcd",
    designs: DESIGNS,
    operations: WITH_WATCHES,
    default_workload: "register",
    flags: &[PATH, UPGRADE_FROM],
    runs_user_programs: false,
    build,
};

const UPGRADE_FROM: OwnFlag = OwnFlag {
    name: "upgrade-from",
    takes: Takes::Path,
    help: "An older etcd program, which a run with the nemesis upgrade starts with",
};

const DESIGNS: &[(&str, &str)] = &[
    ("linearizable", "a read is confirmed by a quorum"),
    ("serializable", "a member answers reads from its own copy, which may be stale"),
    ("no-fsync", "members run with --unsafe-no-fsync, so a power cut loses writes"),
];

/// Each is a flag of etcd.
const CHOICES: &[Choice] = &[
    Choice("snapshot-count", &["100000", "500", "20"]),
    Choice("experimental-compaction-batch-limit", &["1000", "1"]),
];

const CLIENT_PORT: usize = 0;
const PEER_PORT: usize = 1;
/// Within the node's folder.
const DATA_DIR: &str = "etcd";
const SPARES: usize = 2;

struct Etcd {
    program: PathBuf,
    upgrade: Option<Upgrade>,
    founders: usize,
    needs: Needs,
    design: String,
    chosen: Chosen,
    actions: Actions,
    membership: Membership,
}

fn build(settings: &Settings) -> Result<Box<dyn System>> {
    let (founders, program) =
        (node_count(settings, 1..=9)?, installed(settings, "etcd", "etcd-server")?);
    let upgrade = settings.own.get(&UPGRADE_FROM).map(|old: PathBuf| {
        Upgrade::between(&old, &program)
            .map_err(|why| Error::Usage(format!("--upgrade-from {}: {why}", old.display())))
    });
    Ok(Box::new(Etcd {
        upgrade: upgrade.transpose()?,
        program,
        founders,
        needs: Needs::default(),
        design: ADAPTER.design(settings),
        chosen: settings.choose.clone().unwrap_or_default(),
        actions: Actions::default(),
        membership: Membership::default(),
    }))
}

fn members(cluster: &Cluster) -> Targets {
    Targets::new(cluster.serving(), CLIENT_PORT)
}

fn url(node: &Node, port: usize) -> String {
    format!("http://{}", node.address_of(port))
}

fn is_joiner(node: &Node, cluster: &Cluster) -> bool {
    cluster.members.replica(&node.name).is_some_and(|replica| replica.is_joiner())
}

#[async_trait]
impl System for Etcd {
    fn profile(&self) -> Profile {
        Profile {
            design: Some(self.design.clone()),
            workloads: ADAPTER.workloads(),
            has_leader: true,
            promises: Promises { serves_without: Some(Losses::Minority), ..Promises::default() },
            // With etcd's default timers an election starts 1 to 2 s after the leader falls silent.
            nemesis_interval: Duration::from_secs(4),
            ready_limit: Duration::from_secs(30),
            recovery_limit: Duration::from_secs(30),
            choices: Choice::offer(CHOICES),
            sizes: vec![1, 5],
            ..Profile::new("etcd")
        }
    }

    fn provide_for(&mut self, needs: Needs) -> Result<()> {
        self.needs = needs;
        if needs.upgrades && self.upgrade.is_none() {
            let problem = "upgrade needs an older etcd to start with; name its program with \
                           --upgrade-from PATH";
            return Err(Error::Usage(problem.into()));
        }
        Ok(())
    }

    fn operations(&self) -> Option<&dyn Operations> {
        Some(self)
    }

    fn programs(&self) -> Vec<ProgramFile> {
        let older = self.upgrade.iter().filter(|_| self.needs.upgrades).map(|it| &it.old_program);
        older
            .chain([&self.program])
            .map(|it| ProgramFile::with_version_flag(etcd_command(it)))
            .collect()
    }

    fn nodes(&self) -> Vec<NodeSpec> {
        let spares = if self.needs.changes_members || self.needs.joins > 0 { SPARES } else { 0 };
        let member = |number| {
            let spec = NodeSpec::new(format!("e{number}"), Role::Replica).with_ports(2);
            if number > self.founders { spec.on_standby() } else { spec }
        };
        (1..=self.founders + spares).map(member).collect()
    }

    fn command(&self, node: &Node, cluster: &Cluster) -> Result<Command> {
        // etcd ignores both once it has a log.
        let (state, initial) = match is_joiner(node, cluster) {
            true => ("existing", self.membership.cluster_of(node, cluster)),
            false => ("new", cluster.nodes.iter().filter(|node| !node.standby).collect()),
        };
        let initial = initial.iter().map(|it| format!("{}={}", it.name, url(it, PEER_PORT)));
        let upgrade = self.upgrade.as_ref().filter(|_| self.needs.upgrades);
        let pending = upgrade.filter(|_| cluster.members.version(&node.name) == 0);
        // An upgrade changes no setting, so pre-vote is on for all or for none.
        let pre_votes = upgrade.is_none_or(|it| it.old.number >= FIRST_WITH_PRE_VOTE);
        let skips_fsync = self.design == "no-fsync"
            && pending.is_none_or(|it| it.old.number >= FIRST_WITH_NO_FSYNC);
        let mut command = etcd_command(pending.map_or(&self.program, |it| &it.old_program));
        command
            .args(["--name", &node.name, "--data-dir", DATA_DIR])
            .args(["--listen-client-urls", &url(node, CLIENT_PORT)])
            .args(["--advertise-client-urls", &url(node, CLIENT_PORT)])
            .args(["--listen-peer-urls", &url(node, PEER_PORT)])
            .args(["--initial-advertise-peer-urls", &url(node, PEER_PORT)])
            .args(["--initial-cluster", &Vec::from_iter(initial).join(",")])
            .args(["--initial-cluster-state", state])
            // The older etcd of an upgrade may lack the flags.
            .args(
                self.chosen
                    .0
                    .iter()
                    .filter(|_| pending.is_none())
                    .map(|(flag, value)| format!("--{flag}={value}")),
            )
            .args(pre_votes.then_some("--pre-vote=true"))
            .args(skips_fsync.then_some("--unsafe-no-fsync"));
        Ok(command)
    }

    /// Until a joiner has made its log, it exits if it cannot reach the members.
    async fn probe(&self, node: &Node, cluster: &Cluster) -> Result<(), String> {
        if is_joiner(node, cluster) && !node.data_dir.join(DATA_DIR).join("member/wal").exists() {
            return Err("it has not joined the cluster".into());
        }
        node.accepts_connections().await
    }

    /// A member opens its port at once, but serves only after it has joined a quorum.
    async fn set_up(&self, cluster: &Cluster) -> Result<(), String> {
        for member in members(cluster).all() {
            let mut connection = EtcdConnection::open(member, &Reads::Linearizable).await?;
            if let Reply::Fail(why) | Reply::Info(why) =
                connection.call(&Request::query("read", "ready")).await
            {
                return Err(format!("{} does not serve reads: {why}", member.name));
            }
        }
        Ok(())
    }

    fn client(&self, worker: usize, cluster: &Cluster) -> Box<dyn Client> {
        let reads =
            if self.design == "serializable" { Reads::Serializable } else { Reads::Linearizable };
        DirectClient::<EtcdConnection>::boxed(worker, members(cluster), reads)
    }

    async fn leader(&self, cluster: &Cluster) -> Result<String, String> {
        leader(&members(cluster)).await
    }
}

#[async_trait]
impl Operations for Etcd {
    fn offers(&self) -> Offers {
        let versions = self.upgrade.iter().flat_map(|it| [&it.old, &it.new]);
        Offers {
            actions: Actions::specs(),
            versions: versions.map(|version| version.name.clone()).collect(),
            can_roll_back: self.upgrade.as_ref().is_some_and(Upgrade::can_roll_back),
            join_order: Some(JoinOrder::AddFirst),
        }
    }

    async fn carry_out(
        &self,
        order: Order<'_>,
        node: &Node,
        cluster: &Cluster,
    ) -> Result<(), String> {
        match order {
            Order::Act(action) => self.actions.act(action, node, cluster).await,
            Order::Add => self.membership.add(node, cluster).await,
            Order::Remove => self.membership.remove(node, cluster).await,
            _ => Err(format!("etcd does not take {order}")),
        }
    }

    async fn list_members(&self, node: &Node, cluster: &Cluster) -> Result<Vec<String>, String> {
        self.membership.list(node, cluster).await
    }
}
