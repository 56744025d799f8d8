//! The gRPC service that clients call.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use qcjepsen_proto::qc::front_end_server::FrontEnd;
use qcjepsen_proto::qc::{self as wire, Empty, Outcome};
use tonic::{Request, Response, Status};

use super::engine::{Engine, Reaction, Turn};
use super::operation::{self, Failure, Operation};
use crate::node::log;
use crate::qc::EXIT_NO_QUORUM;

/// Lets the error reach the client before a front-end that stops by design exits.
const LAST_REPLY: Duration = Duration::from_millis(10);

pub(super) struct Service(Arc<Shared>);

impl Service {
    pub(super) fn new(engine: Engine) -> Self {
        Self(Arc::new(Shared { engine, stopping: AtomicBool::new(false) }))
    }
}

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
