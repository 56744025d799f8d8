//! Operations as JSON lines, for a client program or straight to a node.

use async_trait::async_trait;
use futures_util::FutureExt;
use serde_json::{Map, Value as Json, json};

use crate::adapters::external::{Connection, LineSocket, Target, exact_id, excerpt};
use crate::{Answer, Reply, Request};

pub(super) fn request_line(request: &Request, target: &Target) -> Vec<u8> {
    let Request { f, key, value, .. } = request;
    let (node, address) = (&target.name, target.address);
    let mut line = json!({"f": f, "key": key, "value": value, "node": node, "address": address});
    if let Some(object) = request.object {
        line["object"] = object.into();
    }
    line.to_string().into()
}

/// `who` names the sender, should the line be nonsense.
pub(super) fn reply_from(who: &str, request: &Request, line: &[u8]) -> Reply {
    parse_reply(request, line).unwrap_or_else(|why| {
        let (f, line) = (request.f, excerpt(line));
        Reply::Abort(format!("{who} answered a {f} with a line that {why}. The line: {line}"))
    })
}

fn parse_reply(request: &Request, line: &[u8]) -> Result<Reply, &'static str> {
    let mut answer: Map<String, Json> =
        serde_json::from_slice(line).map_err(|_| "is no JSON object")?;
    let why = match answer.remove("error") {
        Some(Json::String(text)) => excerpt(text.as_bytes()),
        other => other.map(|error| excerpt(error.to_string().as_bytes())).unwrap_or_default(),
    };
    match answer.get("type").and_then(Json::as_str) {
        Some("ok") => match answer.remove("value") {
            Some(value) => Ok(Reply::Ok(exact_id(request, line, "value").unwrap_or(value.into()))),
            None if request.answer == Answer::Needed => Err("has no value (null if there is none)"),
            None => Ok(Reply::Ok(request.value.clone())),
        },
        Some("fail") => Ok(Reply::Fail(why)),
        Some("info") => Ok(Reply::Info(why)),
        _ => Err("has no type of \"ok\", \"fail\" or \"info\""),
    }
}

/// To a node that speaks the lines itself.
pub(super) struct JsonLinesConnection {
    socket: LineSocket,
    target: Target,
}

#[async_trait]
impl Connection for JsonLinesConnection {
    type Options = ();

    async fn open(target: &Target, (): &()) -> Result<Self, String> {
        let socket = LineSocket::connect(target.address).await.map_err(|why| why.to_string())?;
        Ok(Self { socket, target: target.clone() })
    }

    async fn call(&mut self, request: &Request) -> Reply {
        if let Some(Ok(line)) = self.socket.receive().now_or_never() {
            return unasked(&self.target.name, &line);
        }
        let exchange = async {
            self.socket.send(&request_line(request, &self.target)).await?;
            self.socket.receive().await
        };
        match exchange.await {
            Ok(line) => reply_from(&self.target.name, request, &line),
            Err(error) => Reply::Info(error.to_string()),
        }
    }
}

/// A spare line would be taken for the answer to the next operation, and spoil the history.
pub(super) fn unasked(who: &str, line: &[u8]) -> Reply {
    Reply::Abort(format!("{who} sent a line that answers no operation: {}", excerpt(line)))
}
