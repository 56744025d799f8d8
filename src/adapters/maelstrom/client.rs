//! A client of one node: numbers its requests, and tells answers from errors.

use std::sync::Arc;

use async_trait::async_trait;
use serde_json::Value as Json;
use tokio::sync::mpsc;

use super::calls;
use super::hub::Hub;
use super::message::{Body, Message, kind};
use super::services::KEY_DOES_NOT_EXIST;
use crate::adapters::external::{Connection, Target, exact_id, excerpt};
use crate::{Reply, Request, Value};

/// The codes that Maelstrom's protocol calls definite. After any other, the operation may have happened.
const DEFINITE_ERRORS: &[i64] = &[1, 10, 11, 12, 14, 20, 21, 22, 30];
const TIME_OUT: i64 = 0;

pub(super) struct MaelstromConnection {
    hub: Arc<Hub>,
    replies: mpsc::Receiver<Vec<u8>>,
    name: String,
    node: String,
    last_id: u64,
}

#[async_trait]
impl Connection for MaelstromConnection {
    type Options = Arc<Hub>;

    async fn open(target: &Target, hub: &Arc<Hub>) -> Result<Self, String> {
        let (name, replies) = hub.join(&target.name)?;
        Ok(Self { hub: hub.clone(), replies, name, node: target.name.clone(), last_id: 0 })
    }

    async fn call(&mut self, request: &Request) -> Reply {
        self.perform(request).await.map_or_else(|reply| reply, Reply::Ok)
    }

    fn is_open(&self) -> bool {
        !self.replies.is_closed()
    }
}

impl Drop for MaelstromConnection {
    fn drop(&mut self) {
        self.hub.leave(&self.name);
    }
}

impl MaelstromConnection {
    /// The error is the reply to give.
    async fn perform(&mut self, request: &Request) -> Result<Value, Reply> {
        let read = |answer: &Body, message: &Message| {
            let value = calls::completion(request, answer)?;
            let exact = exact_id(request, message.body.get().as_bytes(), "id");
            Ok((exact.unwrap_or(value), calls::follow_up(request, answer)))
        };
        let (value, follow_up) =
            self.exchange(request, calls::request_body(request)?, read).await?;
        if let Some(body) = follow_up {
            self.exchange(request, body, |_, _| Ok(())).await?;
        }
        Ok(value)
    }

    async fn exchange<T>(
        &mut self,
        request: &Request,
        mut body: Json,
        read: impl Fn(&Body, &Message) -> Result<T, String>,
    ) -> Result<T, Reply> {
        self.last_id += 1;
        body["msg_id"] = self.last_id.into();
        self.hub.request(&self.name, &body);
        let asked = body["type"].as_str().unwrap_or_default();
        while let Some(line) = self.replies.recv().await {
            let broken = |why| {
                let (node, line) = (&self.node, excerpt(&line));
                Reply::Abort(format!(
                    "the answer to a {asked} sent to {node} breaks the protocol, as {why}: {line}"
                ))
            };
            let message = Message::parse(&line).map_err(broken)?;
            let answer = message.fields();
            match judge(request, asked, self.last_id, &answer).map_err(broken)? {
                Heard::Answer => return read(&answer, &message).map_err(broken),
                Heard::Error(reply) => return Err(reply),
                Heard::Other => {}
            }
        }
        Err(Reply::Info(format!("{} has ended", self.node)))
    }
}

#[derive(Debug, PartialEq)]
enum Heard {
    Answer,
    Error(Reply),
    Other,
}

/// What a message means for the request of type `asked` and number `id`.
fn judge(request: &Request, asked: &str, id: u64, answer: &Body) -> Result<Heard, String> {
    let is_no_reply = kind(answer).is_some_and(|kind| kind != "error" && !kind.ends_with("_ok"));
    match answer.get("in_reply_to").and_then(Json::as_u64) {
        None if is_no_reply => return Ok(Heard::Other),
        Some(answered) if answered == id => {}
        Some(answered) if (1..id).contains(&answered) => return Ok(Heard::Other),
        _ => return Err(format!("its in_reply_to is not the request's msg_id, {id}")),
    }
    if kind(answer) == Some("error") {
        // Maelstrom's Go library leaves a zero out.
        let code = answer.get("code").map_or(Some(TIME_OUT), Json::as_i64);
        let code = code.ok_or("the error has no integer code")?;
        let text = answer.get("text").and_then(Json::as_str).unwrap_or_default();
        let why = excerpt(format!("error {code} {text}").as_bytes());
        let reads_a_register = request.read_only && request.object.is_none();
        return Ok(Heard::Error(match code {
            KEY_DOES_NOT_EXIST if reads_a_register => Reply::Ok(Value::Null),
            _ if DEFINITE_ERRORS.contains(&code) => Reply::Fail(why),
            _ => Reply::Info(why),
        }));
    }
    match kind(answer).and_then(|kind| kind.strip_suffix("_ok")) == Some(asked) {
        true => Ok(Heard::Answer),
        false => Err(format!("its type is neither {asked}_ok nor error")),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn judged(request: &Request, body: Json) -> Result<Heard, String> {
        judge(request, request.f, 5, body.as_object().unwrap())
    }

    fn error(code: i64) -> Json {
        json!({"type": "error", "code": code, "in_reply_to": 5})
    }

    #[test]
    fn only_maelstroms_definite_codes_fail_a_write() {
        let write = Request::update("write", 1, 2);
        let failing = (0..1100).filter(|&code| {
            !matches!(judged(&write, error(code)), Ok(Heard::Error(Reply::Info(_))))
        });
        assert_eq!(failing.collect::<Vec<_>>(), [1, 10, 11, 12, 14, 20, 21, 22, 30]);
        assert!(matches!(judged(&write, error(20)), Ok(Heard::Error(Reply::Fail(_)))));
    }

    #[test]
    fn only_a_read_of_a_missing_register_is_a_read_of_nothing() {
        let read = Request::query("read", 1);
        assert_eq!(judged(&read, error(20)), Ok(Heard::Error(Reply::Ok(Value::Null))));
        assert!(matches!(judged(&read.on("g-set"), error(20)), Ok(Heard::Error(Reply::Fail(_)))));
    }

    #[test]
    fn a_repeated_answer_to_an_earlier_request_is_skipped() {
        let repeated = json!({"type": "write_ok", "in_reply_to": 4});
        assert_eq!(judged(&Request::query("read", 1), repeated), Ok(Heard::Other));
    }

    #[test]
    fn gossip_to_a_client_is_skipped_and_an_error_without_a_code_is_a_time_out() {
        let write = Request::update("write", 1, 2);
        assert_eq!(judged(&write, json!({"type": "broadcast", "message": 1})), Ok(Heard::Other));
        let timed_out = judged(&write, json!({"type": "error", "in_reply_to": 5}));
        assert!(matches!(timed_out, Ok(Heard::Error(Reply::Info(_)))));
    }

    #[test]
    fn a_malformed_answer_is_never_taken_for_a_result() {
        for body in [
            json!({"type": "read_ok", "value": 1}),
            json!({"type": "read_ok", "value": 1, "in_reply_to": 6}),
            json!({"type": "write_ok", "value": 1, "in_reply_to": 5}),
            json!({"type": "error", "code": "20", "in_reply_to": 5}),
        ] {
            assert!(judged(&Request::query("read", 1), body.clone()).is_err(), "{body}");
        }
    }
}
