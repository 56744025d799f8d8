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
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use qcjepsen_proto::qc::front_end_server::{FrontEnd, FrontEndServer};
use qcjepsen_proto::qc::monitor_server::MonitorServer;
use qcjepsen_proto::qc::{self as wire, Empty, Outcome};
use tonic::service::Routes;
use tonic::{Request, Response, Status};

use super::{EXIT_NO_QUORUM, FrontEndArgs, NodeError, SERVICE};
use crate::names::Directory;
use crate::node::log;
use crate::rpc::Listener;
use discovery::Discovery;
use engine::{Engine, Reaction, Setup, Turn};
use monitor::Monitor;
use operation::{Failure, Operation};
use quorum::ReplicaSet;

/// Lets the error reach the client before a front-end that stops by design exits.
const LAST_REPLY: Duration = Duration::from_millis(10);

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
    let service = Service(Arc::new(Shared { engine, stopping: AtomicBool::new(false) }));
    let routes = Routes::new(FrontEndServer::new(service)).add_service(MonitorServer::new(monitor));
    Ok((listener, routes))
}

struct Service(Arc<Shared>);

struct Shared {
    engine: Engine,
    stopping: AtomicBool,
}

impl Shared {
    /// `None` if the design would wait for ever.
    async fn carry_out(&self, turn: Turn) -> Option<Outcome> {
        if self.stopping.load(Relaxed) {
            return Some(operation::encode(Err(Failure::NoEffect("the front-end is stopping"))));
        }
        let (key, operation) = (turn.key.clone(), turn.operation);
        let result = self.engine.carry_out(turn).await;
        if let Err(failure) = result {
            match self.engine.reaction(operation, failure) {
                Reaction::Answer => {}
                Reaction::AnswerAndStop => self.stop(failure),
                Reaction::NeverAnswer => {
                    log(format_args!("{operation:?} on {key:?} will wait for ever: {failure}"));
                    return None;
                }
            }
        }
        Some(operation::encode(result))
    }

    fn stop(&self, failure: Failure) {
        if !self.stopping.swap(true, Relaxed) {
            log(format_args!("stopping, as this design does when a write fails: {failure}"));
            tokio::spawn(async {
                tokio::time::sleep(LAST_REPLY).await;
                std::process::exit(EXIT_NO_QUORUM.into())
            });
        }
    }
}

#[tonic::async_trait]
impl FrontEnd for Service {
    async fn execute(
        &self,
        request: Request<wire::Operation>,
    ) -> Result<Response<Outcome>, Status> {
        let request = request.into_inner();
        let operation = Operation::decode(&request).map_err(Status::invalid_argument)?;
        // A client that hangs up leaves the queue here, so that abandoned work cannot pile up.
        let turn = match self.0.engine.await_turn(&request.key, operation).await {
            Ok(turn) => turn,
            Err(failure) => return Ok(Response::new(operation::encode(Err(failure)))),
        };
        let shared = Arc::clone(&self.0);
        // From here on a task of its own, which a hang-up does not cut short.
        match tokio::spawn(async move { shared.carry_out(turn).await }).await {
            Ok(Some(outcome)) => Ok(Response::new(outcome)),
            Ok(None) => std::future::pending().await,
            Err(error) => Err(Status::internal(error.to_string())),
        }
    }

    async fn ready(&self, _: Request<Empty>) -> Result<Response<Empty>, Status> {
        match self.0.engine.reach_all().await {
            Ok(()) => Ok(Response::new(Empty {})),
            Err(shortfall) => Err(Status::unavailable(shortfall.to_string())),
        }
    }
}
