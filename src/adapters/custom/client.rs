//! Operations as JSON lines, for a client program or straight to a node.

use std::io;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::FutureExt;
use serde_json::{Map, Value as Json, json};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader};
use tokio::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command};
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::command::{KillGroup, spawn_piped};
use crate::adapters::external::{
    Connection, LineSocket, Target, Targets, excerpt, read_line, write_line,
};
use crate::{Answer, Client, Reply, Request};

const STDERR_TAIL_BYTES: usize = 1500;
/// How long a program that has closed its output gets to end.
const EXIT_LIMIT: Duration = Duration::from_millis(100);

fn request_line(request: &Request, target: &Target) -> Vec<u8> {
    let Request { f, key, value, .. } = request;
    let (node, address) = (&target.name, target.address);
    let mut line = json!({"f": f, "key": key, "value": value, "node": node, "address": address});
    if let Some(object) = request.object {
        line["object"] = object.into();
    }
    line.to_string().into()
}

/// `who` names the sender, should the line be nonsense.
fn reply_from(who: &str, request: &Request, line: &[u8]) -> Reply {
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
            Some(value) => Ok(Reply::Ok(value.into())),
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
fn unasked(who: &str, line: &[u8]) -> Reply {
    Reply::Abort(format!("{who} sent a line that answers no operation: {}", excerpt(line)))
}

const PROGRAM: &str = "the client program";

/// One worker's copy of the user's program, started at its first operation.
pub(super) struct ProgramClient {
    worker: usize,
    targets: Targets,
    command: Command,
    running: Option<Program>,
}

impl ProgramClient {
    pub fn new(worker: usize, targets: Targets, command: std::process::Command) -> Self {
        Self { worker, targets, command: command.into(), running: None }
    }
}

#[async_trait]
impl Client for ProgramClient {
    async fn invoke(&mut self, request: &Request) -> Reply {
        let running = self.running.take().map_or_else(|| Program::start(&mut self.command), Ok);
        let mut program = match running {
            Ok(program) => program,
            Err(error) => return Reply::Abort(format!("cannot start {PROGRAM}: {error}")),
        };
        let target = self.targets.pick(self.worker, request);
        match program.call(request, target).await {
            Some(reply) => {
                self.running = Some(program);
                reply
            }
            None => Reply::Abort(program.obituary(request).await),
        }
    }

    /// The program may pass the request on to another node, so it is not sure who answers.
    fn route(&mut self, request: &Request) -> Option<String> {
        Some(self.targets.pick(self.worker, request).name.clone())
    }
}

struct Program {
    kill: KillGroup,
    child: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
    stderr_tail: JoinHandle<Vec<u8>>,
}

impl Program {
    fn start(command: &mut Command) -> io::Result<Self> {
        let (kill, mut child) = spawn_piped(command)?;
        Ok(Self {
            kill,
            input: child.stdin.take().expect("standard input is piped"),
            output: BufReader::new(child.stdout.take().expect("standard output is piped")),
            stderr_tail: tokio::spawn(tail(child.stderr.take().expect("standard error is piped"))),
            child,
        })
    }

    /// `None` if the program has gone.
    async fn call(&mut self, request: &Request, target: &Target) -> Option<Reply> {
        if let Some(Ok(spare)) = self.output.fill_buf().now_or_never()
            && !spare.trim_ascii().is_empty()
        {
            return Some(unasked(PROGRAM, spare));
        }
        // If it has closed its input, what it printed before says more than the broken pipe.
        let _ = write_line(&mut self.input, &request_line(request, target)).await;
        match read_line(&mut self.output).await {
            Ok(line) => Some(reply_from(PROGRAM, request, &line?)),
            Err(error) => Some(Reply::Abort(format!("{PROGRAM} printed {error}"))),
        }
    }

    async fn obituary(mut self, request: &Request) -> String {
        let how = match timeout(EXIT_LIMIT, self.child.wait()).await {
            Ok(Ok(status)) => format!("ended ({status})"),
            _ => "closed its output".into(),
        };
        drop(self.kill);
        let mut message = format!("{PROGRAM} {how} and left a {} unanswered", request.f);
        if let Ok(Ok(tail)) = timeout(EXIT_LIMIT, self.stderr_tail).await
            && !tail.is_empty()
        {
            message += ". The end of its standard error:\n";
            message += &String::from_utf8_lossy(tail.trim_ascii());
        }
        message
    }
}

async fn tail(mut stderr: ChildStderr) -> Vec<u8> {
    let mut tail = Vec::with_capacity(4 * STDERR_TAIL_BYTES);
    while stderr.read_buf(&mut tail).await.is_ok_and(|length| length > 0) {
        tail.drain(..tail.len().saturating_sub(STDERR_TAIL_BYTES));
    }
    tail
}
