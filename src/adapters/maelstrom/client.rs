//! The client of Maelstrom's `lin-kv` workload.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering};

use async_trait::async_trait;
use serde_json::{Value as Json, json};

use super::message::{self, Message};
use crate::adapters::external::{Connection, LineSocket, RegisterOp, Target, excerpt};
use crate::{Answer, Reply, Request, Value};

pub(super) const KEY_DOES_NOT_EXIST: i64 = 20;
/// The codes that Maelstrom's protocol calls definite. After any other, the operation may have happened.
const DEFINITE_ERRORS: &[i64] = &[1, 10, 11, 12, 14, 20, 21, 22, 30];

/// No name is used twice, so a late reply never reaches another connection.
static NEXT_CLIENT: AtomicU64 = AtomicU64::new(1);

pub(super) struct MaelstromConnection {
    socket: LineSocket,
    name: String,
    node: String,
    last_id: u64,
}

#[async_trait]
impl Connection for MaelstromConnection {
    type Options = ();

    async fn open(target: &Target, (): &()) -> Result<Self, String> {
        let socket = LineSocket::connect(target.address).await.map_err(|why| why.to_string())?;
        let name = format!("c{}", NEXT_CLIENT.fetch_add(1, Ordering::Relaxed));
        Ok(Self { socket, name, node: target.name.clone(), last_id: 0 })
    }

    async fn call(&mut self, request: &Request) -> Reply {
        self.last_id += 1;
        let mut body = json!({"type": request.f, "msg_id": self.last_id, "key": request.key});
        match RegisterOp::of(request) {
            Ok(RegisterOp::Read) => {}
            Ok(RegisterOp::Write(value)) => body["value"] = json!(value),
            Ok(RegisterOp::Cas { from, to }) => {
                body["from"] = json!(from);
                body["to"] = json!(to);
            }
            Err(reply) => return reply,
        }
        self.exchange(request, body).await.unwrap_or_else(|error| Reply::Info(error.to_string()))
    }
}

impl MaelstromConnection {
    async fn exchange(&mut self, request: &Request, body: Json) -> io::Result<Reply> {
        self.socket.send(&message::line(&self.name, &self.node, body)).await?;
        loop {
            let line = self.socket.receive().await?;
            match Message::parse(&line).and_then(|answer| judge(request, self.last_id, &answer)) {
                Ok(Some(reply)) => return Ok(reply),
                Ok(None) => {}
                Err(why) => {
                    let (f, node, line) = (request.f, &self.node, excerpt(&line));
                    return Ok(Reply::Abort(format!(
                        "the answer to a {f} sent to {node} breaks the protocol, as {why}: {line}"
                    )));
                }
            }
        }
    }
}

/// What an answer means for request number `id`; `None` for a second answer to an earlier request.
fn judge(request: &Request, id: u64, answer: &Message) -> Result<Option<Reply>, String> {
    let field = |name| answer.body.get(name);
    match field("in_reply_to").and_then(Json::as_u64) {
        Some(answered) if answered == id => {}
        Some(answered) if (1..id).contains(&answered) => return Ok(None),
        _ => return Err(format!("its in_reply_to is not the request's msg_id, {id}")),
    }
    if answer.kind() == Some("error") {
        let code = field("code").and_then(Json::as_i64).ok_or("the error has no integer code")?;
        let text = field("text").and_then(Json::as_str).unwrap_or_default();
        let why = excerpt(format!("error {code} {text}").as_bytes());
        return Ok(Some(match code {
            KEY_DOES_NOT_EXIST if request.read_only => Reply::Ok(Value::Null),
            _ if DEFINITE_ERRORS.contains(&code) => Reply::Fail(why),
            _ => Reply::Info(why),
        }));
    }
    if answer.kind().and_then(|kind| kind.strip_suffix("_ok")) != Some(request.f) {
        return Err(format!("its type is neither {}_ok nor error", request.f));
    }
    match field("value") {
        Some(value) => Ok(Some(Reply::Ok(value.clone().into()))),
        None if request.answer == Answer::Needed => Err("it has no value".into()),
        None => Ok(Some(Reply::Ok(request.value.clone()))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn judged(request: &Request, body: Json) -> Result<Option<Reply>, String> {
        judge(request, 5, &Message::parse(&message::line("n0", "c1", body)).unwrap())
    }

    fn error(code: i64) -> Json {
        json!({"type": "error", "code": code, "in_reply_to": 5})
    }

    #[test]
    fn only_maelstroms_definite_codes_fail_a_write() {
        let write = Request::update("write", 1, 2);
        let failing = (0..1100)
            .filter(|&code| !matches!(judged(&write, error(code)), Ok(Some(Reply::Info(_)))));
        assert_eq!(failing.collect::<Vec<_>>(), [1, 10, 11, 12, 14, 20, 21, 22, 30]);
        assert!(matches!(judged(&write, error(20)), Ok(Some(Reply::Fail(_)))));
    }

    #[test]
    fn a_read_of_a_missing_key_is_a_read_of_nothing() {
        assert_eq!(judged(&Request::query("read", 1), error(20)), Ok(Some(Reply::Ok(Value::Null))));
    }

    #[test]
    fn a_repeated_answer_to_an_earlier_request_is_skipped() {
        let repeated = json!({"type": "write_ok", "in_reply_to": 4});
        assert_eq!(judged(&Request::query("read", 1), repeated), Ok(None));
    }

    #[test]
    fn a_malformed_answer_is_never_taken_for_a_result() {
        for body in [
            json!({"type": "read_ok", "value": 1}),
            json!({"type": "read_ok", "value": 1, "in_reply_to": 6}),
            json!({"type": "read_ok", "in_reply_to": 5}),
            json!({"type": "write_ok", "value": 1, "in_reply_to": 5}),
            json!({"type": "error", "code": "20", "in_reply_to": 5}),
        ] {
            assert!(judged(&Request::query("read", 1), body.clone()).is_err(), "{body}");
        }
    }
}
