//! `ping` and `sysStatus`: which servers answer.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use futures_util::future::join_all;
use qcjepsen_proto::qc::replica_client::ReplicaClient;
use qcjepsen_proto::qc::{Empty, Pong, ReplicaStatus, SystemStatus, monitor_server};
use tokio::sync::watch;
use tokio::time::timeout;
use tonic::{Request, Response, Status};

use super::discovery::Member;
use crate::names::Directory;
use crate::qc::Quorums;
use crate::rpc::Link;

pub(super) struct Monitor {
    pub directory: Directory,
    /// The replicas that count in quorums.
    pub members: watch::Receiver<Vec<Member>>,
    pub quorums: Quorums,
    /// For the name service, and then for all replicas at once.
    pub patience: Duration,
}

impl Monitor {
    async fn survey(&self) -> SystemStatus {
        let lookup = timeout(self.patience, self.directory.lookup()).await;
        let registered = lookup.ok().and_then(Result::ok);
        let name_service_answers = registered.is_some();
        let members = BTreeMap::from_iter(self.members.borrow().clone());
        let mut replicas = members.clone();
        replicas.extend(registered.unwrap_or_default());
        let statuses = replicas.into_iter().map(async |(name, address)| ReplicaStatus {
            counts_in_quorums: members.contains_key(&name),
            name,
            address: address.to_string(),
            answers: answers(address, self.patience).await,
        });
        SystemStatus {
            replicas: join_all(statuses).await,
            name_service_answers,
            read_quorum: self.quorums.read as u32,
            write_quorum: self.quorums.write as u32,
        }
    }
}

/// Over a link of its own, so that operations which are stuck do not hold up the question.
async fn answers(replica: SocketAddr, patience: Duration) -> bool {
    let ask = |channel| async { ReplicaClient::new(channel).get_version(Empty {}).await };
    Link::new(replica).call(patience, ask).await.is_ok()
}

#[tonic::async_trait]
impl monitor_server::Monitor for Monitor {
    async fn ping(&self, _: Request<Empty>) -> Result<Response<Pong>, Status> {
        let answering = self.survey().await.replicas.into_iter().filter(|replica| replica.answers);
        Ok(Response::new(Pong { replicas: answering.map(|replica| replica.name).collect() }))
    }

    async fn sys_status(&self, _: Request<Empty>) -> Result<Response<SystemStatus>, Status> {
        Ok(Response::new(self.survey().await))
    }
}
