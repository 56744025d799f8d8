//! A yes-or-no question to one node: is it ready, does it lead?

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use toml::Spanned;

use super::command::CommandLine;
use super::file::{CheckTable, Mistake, Text};
use super::layout::Group;
use super::template::{Scope, Template};
use crate::adapters::external::excerpt;
use crate::{Cluster, Node};

const LONGEST_ANSWER: u64 = 1 << 20;

enum Question {
    Tcp { port: usize, send: Option<Template> },
    Http { port: usize, path: Template },
    Command(CommandLine),
}

pub(super) struct Check {
    question: Question,
    expect: Option<Template>,
}

impl Check {
    /// Passes once the node's first port is open.
    pub const CONNECT: Self =
        Self { question: Question::Tcp { port: 0, send: None }, expect: None };

    pub fn new(place: &Spanned<CheckTable>, scope: &Scope, group: &Group) -> Result<Self, Mistake> {
        let table = place.get_ref();
        let parse = |text: &Option<Text>| text.as_ref().map(|text| scope.parse(text, group));
        let port = group.port_at(table.port.as_ref())?;
        let question = match table {
            CheckTable { send: Some(send), expect: None, .. } => {
                return Err(Mistake::at(send, "send needs expect, the text to wait for"));
            }
            CheckTable { http: None, command: None, send, .. } => {
                Question::Tcp { port, send: parse(send).transpose()? }
            }
            CheckTable { http: Some(path), command: None, send: None, .. } => {
                if !path.get_ref().starts_with('/') {
                    return Err(Mistake::at(path, "http takes a path, such as \"/health\""));
                }
                Question::Http { port, path: scope.parse(path, group)? }
            }
            CheckTable { command: Some(words), http: None, send: None, port: None, .. } => {
                Question::Command(CommandLine::new(words, &BTreeMap::new(), scope, group)?)
            }
            _ => {
                let why = "a check takes one of send, http and command, and no port with command";
                return Err(Mistake::at(place, why));
            }
        };
        Ok(Self { question, expect: parse(&table.expect).transpose()? })
    }

    /// The error says what happened instead.
    pub async fn ask(&self, node: &Node, cluster: &Cluster) -> Result<(), String> {
        let fill = |text: &Template| text.fill(node, cluster).to_string_lossy().into_owned();
        let expected = self.expect.as_ref().map(fill).unwrap_or_default();
        let has_expected = |answer: &[u8]| String::from_utf8_lossy(answer).contains(&expected);
        let answer = match &self.question {
            Question::Tcp { port, send } => {
                let request = send.as_ref().map(fill).unwrap_or_default();
                converse(node.address_of(*port), &request, has_expected).await?
            }
            Question::Http { port, path } => http_get(node.address_of(*port), &fill(path)).await?,
            Question::Command(command) => command.run("its check", node, cluster).await?,
        };
        if has_expected(&answer) {
            return Ok(());
        }
        Err(format!("expected {expected:?}, got {:?}", excerpt(&answer)))
    }
}

/// Sends the request, and reads until the answer is complete or the node hangs up.
async fn converse(
    address: SocketAddr,
    request: &str,
    is_complete: impl Fn(&[u8]) -> bool,
) -> Result<Vec<u8>, String> {
    let talk = async {
        let mut stream = TcpStream::connect(address).await?;
        stream.write_all(request.as_bytes()).await?;
        let (mut stream, mut answer) = (stream.take(LONGEST_ANSWER), Vec::new());
        while !is_complete(&answer) && stream.read_buf(&mut answer).await? > 0 {}
        io::Result::Ok(answer)
    };
    talk.await.map_err(|error| format!("{address}: {error}"))
}

/// The body of an answer with a status of 200 to 299. HTTP/1.0 has no chunks, and ends by closing.
async fn http_get(address: SocketAddr, path: &str) -> Result<Vec<u8>, String> {
    let request = format!("GET {path} HTTP/1.0\r\nHost: {address}\r\n\r\n");
    let answer = converse(address, &request, |_| false).await?;
    let answer = String::from_utf8_lossy(&answer);
    let (head, body) = answer.split_once("\r\n\r\n").unwrap_or((&answer, ""));
    match head.split(' ').nth(1) {
        Some(status) if head.starts_with("HTTP/") && status.starts_with('2') => Ok(body.into()),
        _ => {
            let status_line = head.lines().next().unwrap_or_default();
            Err(format!("GET {path} got {:?}", excerpt(status_line.as_bytes())))
        }
    }
}
