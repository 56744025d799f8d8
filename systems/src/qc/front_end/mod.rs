//! A front-end: carries out clients' operations on quorums of replicas.

mod cache;
mod calls;
mod discovery;
mod engine;
mod fence;
mod locks;
mod monitor;
mod operation;
mod quorum;
mod remote;
mod service;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use qcjepsen_proto::qc::front_end_server::FrontEndServer;
use qcjepsen_proto::qc::monitor_server::MonitorServer;
use tonic::service::Routes;

use super::args::FrontEndArgs;
use super::{NodeError, SERVICE};
use crate::names::Directory;
use crate::node::log;
use crate::rpc::Listener;
use discovery::Discovery;
use engine::{Engine, Setup};
use monitor::Monitor;
use quorum::ReplicaSet;
use service::Service;

pub(super) async fn serve(args: FrontEndArgs) -> Result<(), NodeError> {
    let (listener, routes) = start(args).await?;
    Ok(listener.serve(routes).await?)
}

async fn start(args: FrontEndArgs) -> Result<(Listener, Routes), NodeError> {
    let FrontEndArgs { common, id, read_quorum, write_quorum, starting_balance, patience, .. } =
        args;
    let (policy, directory) = (common.design.policy(), Directory::new(common.names, SERVICE));
    let discovery = match args.replicas {
        Some(count) => Discovery::of_first(count, directory.clone()),
        None => Discovery::of_registered(directory.clone()).await,
    };
    let remotes = discovery.remotes(policy.waiting.limit(patience));
    let count = remotes.len();
    if read_quorum.max(write_quorum) > Some(count) {
        return Err(NodeError::QuorumTooLarge(count));
    }
    let quorums = common.design.quorums(count, read_quorum, write_quorum);
    let listener = Listener::bind(common.listen)?;
    log(format_args!(
        "front-end {id} listening on {}, with N = {count}, R = {}, W = {}",
        listener.address(),
        quorums.read,
        quorums.write
    ));
    let monitor = Monitor { directory, members: discovery.members(), quorums, patience };
    let replicas = Arc::new(ReplicaSet::new(remotes, quorums, &policy));
    let watched = Arc::clone(&replicas);
    tokio::spawn(discovery.run(move || watched.is_short()));
    let engine = Engine::new(Setup { policy, id, starting_balance, patience }, replicas);
    let service = Service::new(engine);
    let routes = Routes::new(FrontEndServer::new(service)).add_service(MonitorServer::new(monitor));
    Ok((listener, routes))
}
