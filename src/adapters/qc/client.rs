//! The client of a `qc` front-end.

use std::time::Duration;

use async_trait::async_trait;
use qcjepsen_proto::qc::front_end_client::FrontEndClient;
use qcjepsen_proto::qc::{Empty, Operation, Outcome, Refusal, Verb, outcome};
use qcjepsen_systems::rpc::{CallError, Link};
use tonic::Code;

use crate::{Client, Cluster, Node, Reply, Request, Role, Value};

/// Ends a call just before the orchestrator would, which could not tell whether it was ever sent.
const TIMEOUT_SHARE: f64 = 0.95;
const READY_TIMEOUT: Duration = Duration::from_secs(2);

/// Succeeds once the front-end reaches every replica.
pub(super) async fn ready(front_end: &Node) -> Result<(), String> {
    let send = |channel| async { FrontEndClient::new(channel).ready(Empty {}).await };
    let reply = Link::new(front_end.address()).call(READY_TIMEOUT, send).await;
    reply.map(drop).map_err(|error| format!("{}: {error}", front_end.name))
}

/// Stays with one front-end; workers take the front-ends in turn.
pub(super) struct QcClient {
    front_ends: Vec<(String, Link)>,
    home: usize,
    timeout: Duration,
}

impl QcClient {
    pub(super) fn new(worker: usize, cluster: &Cluster) -> Self {
        let front_ends: Vec<_> = (cluster.with_role(Role::FrontEnd))
            .map(|node| (node.name.clone(), Link::new(node.address())))
            .collect();
        let timeout = cluster.operation_timeout.mul_f64(TIMEOUT_SHARE);
        Self { home: worker % front_ends.len(), front_ends, timeout }
    }
}

#[async_trait]
impl Client for QcClient {
    async fn invoke(&mut self, request: &Request) -> Reply {
        let operation = match encode(request) {
            Ok(operation) => operation,
            Err(reason) => return Reply::Abort(reason),
        };
        let (name, link) = &self.front_ends[self.home];
        let send = |channel| async { FrontEndClient::new(channel).execute(operation).await };
        decode(name, link.call(self.timeout, send).await)
    }

    fn route(&mut self, _request: &Request) -> Option<String> {
        self.answered_by()
    }

    fn answered_by(&self) -> Option<String> {
        Some(self.front_ends[self.home].0.clone())
    }
}

fn encode(request: &Request) -> Result<Operation, String> {
    let (verb, takes_number) = match request.f {
        "read" => (Verb::Read, false),
        "write" => (Verb::Write, true),
        "activate" => (Verb::Activate, false),
        "balance" => (Verb::Balance, false),
        "add" => (Verb::Add, true),
        "spend" => (Verb::Spend, true),
        other => return Err(format!("system qc has no operation {other:?}")),
    };
    let argument = (request.value.as_int().or((!takes_number).then_some(0)))
        .ok_or_else(|| format!("{} needs an integer, not {}", request.f, request.value))?;
    Ok(Operation { verb: verb.into(), key: request.key.to_string(), argument })
}

fn decode(front_end: &str, reply: Result<Outcome, CallError>) -> Reply {
    let at = |reason: &dyn std::fmt::Display| format!("{front_end}: {reason}");
    match reply.map(|outcome| outcome.result) {
        Ok(Some(outcome::Result::Value(value))) => Reply::Ok(value.into()),
        Ok(Some(outcome::Result::Empty(_))) => Reply::Ok(Value::Null),
        Ok(Some(outcome::Result::Refusal(refusal))) => match Refusal::try_from(refusal) {
            Ok(Refusal::AlreadyActive) => Reply::Ok("already-active".into()),
            Ok(Refusal::UnknownAccount) => Reply::Ok("unknown-account".into()),
            Ok(Refusal::InsufficientBalance) => Reply::Ok("insufficient-balance".into()),
            _ => Reply::Abort(at(&format_args!("{refusal} is no refusal"))),
        },
        Ok(Some(outcome::Result::Failed(reason))) | Err(CallError::NotSent(reason)) => {
            Reply::Fail(at(&reason))
        }
        Ok(Some(outcome::Result::InDoubt(reason))) => Reply::Info(at(&reason)),
        Ok(None) => Reply::Abort(at(&"the reply has no result")),
        Err(CallError::Status(status)) if status.code() == Code::InvalidArgument => {
            Reply::Abort(at(&status.message()))
        }
        Err(error) => Reply::Info(at(&error)),
    }
}

#[cfg(test)]
mod tests {
    use tonic::Status;

    use super::*;

    #[test]
    fn only_what_certainly_had_no_effect_is_a_failure() {
        let answered = |result| decode("f1", Ok(Outcome { result: Some(result) }));
        let (fail, info) = (Reply::Fail("f1: why".into()), Reply::Info("f1: why".into()));
        assert_eq!(answered(outcome::Result::Failed("why".into())), fail);
        assert_eq!(answered(outcome::Result::InDoubt("why".into())), info);
        assert_eq!(decode("f1", Err(CallError::NotSent("why".into()))), fail);
        assert_eq!(decode("f1", Err(CallError::Unanswered("why".into()))), info);
        let unavailable = CallError::Status(Status::unavailable("why"));
        assert!(matches!(decode("f1", Err(unavailable)), Reply::Info(_)));
    }
}
