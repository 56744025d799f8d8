//! Each life of a node: connects to its bridge, takes it through `init` and `topology`, and sees it end.

use std::net::SocketAddr;
use std::sync::Arc;

use serde_json::json;
use tokio::io::{AsyncWriteExt, BufReader, BufWriter};
use tokio::net::TcpStream;
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::sync::mpsc;

use super::{Hub, State};
use crate::adapters::external::{read_line, write_line};
use crate::adapters::maelstrom::bridge::STDERR_MARK;
use crate::adapters::maelstrom::link::{Phase, QUEUE_LENGTH};
use crate::adapters::maelstrom::message::{INIT_CLIENT, Message, kind};
use crate::host::console;

impl Hub {
    /// Forgets the node's last life, and holds its messages from now on.
    pub fn expect_start_of(&self, name: &str) {
        let (node, state) = (self.node(name), &mut *self.state());
        state.links[node].restart(&mut state.log);
        state.clients.retain(|_, (asked, _)| *asked != node);
    }

    /// Connects to the node's bridge if that is still to do, and says what keeps it from serving.
    pub async fn probe(self: &Arc<Self>, name: &str, bridge: SocketAddr) -> Result<(), String> {
        let (node, _alone) = (self.node(name), self.connecting.lock().await);
        let (life, phase, is_connected) = {
            let link = &self.state().links[node];
            (link.life, link.phase, link.outbox.is_some())
        };
        let unanswered = match phase {
            Phase::Ready => return Ok(()),
            Phase::Dead => return Err("it has ended".into()),
            Phase::AwaitsInitOk => "init",
            Phase::AwaitsTopologyOk => "topology",
        };
        if !is_connected {
            let stream = TcpStream::connect(bridge).await.map_err(|why| why.to_string())?;
            stream.set_nodelay(true).map_err(|why| why.to_string())?;
            self.attach(node, life, stream);
        }
        Err(format!(
            "it has not answered {unanswered} with {unanswered}_ok; \
             does it end each message with a newline and flush its output?"
        ))
    }

    fn attach(self: &Arc<Self>, node: usize, life: u64, stream: TcpStream) {
        let mut state = self.state();
        if state.links[node].life != life {
            return;
        }
        let (input, output) = stream.into_split();
        let (outbox, queue) = mpsc::channel(QUEUE_LENGTH);
        tokio::spawn(write_all(queue, output));
        tokio::spawn(self.clone().listen_to(node, life, input));
        state.links[node].outbox = Some(outbox);
        let name = &self.parties[node];
        let init = json!({"type": "init", "msg_id": 1, "node_id": name, "node_ids": self.nodes()});
        self.tell(&mut state, INIT_CLIENT, node, &init);
    }

    async fn listen_to(self: Arc<Self>, node: usize, life: u64, input: OwnedReadHalf) {
        let mut input = BufReader::new(input);
        while let Ok(Some(line)) = read_line(&mut input).await {
            if let Some(text) = line.strip_prefix(STDERR_MARK) {
                let (name, text) = (&self.parties[node], String::from_utf8_lossy(text));
                console::say(format_args!("{name} stderr: {text}"));
            } else if let Ok(message) = Message::parse(&line) {
                let mut state = self.state();
                if state.links[node].life != life {
                    return;
                }
                self.take_from_node(&mut state, node, &message);
            }
        }
        let state = &mut *self.state();
        if state.links[node].life == life {
            state.links[node].end(&mut state.log);
            state.clients.retain(|_, (asked, _)| *asked != node);
        }
    }

    fn take_from_node(&self, state: &mut State, node: usize, message: &Message) {
        if message.dest != INIT_CLIENT {
            let id = self.send(state, node, message, None);
            state.links[node].first_sent.get_or_insert(id);
            return;
        }
        let id = state.log.sent(&self.parties[node], message);
        state.log.arrived(id, &message.line(id));
        let link = &mut state.links[node];
        match (link.phase, kind(&message.fields()), &self.topology) {
            (Phase::AwaitsInitOk, Some("init_ok"), Some(topology)) => {
                link.phase = Phase::AwaitsTopologyOk;
                let body = json!({"type": "topology", "msg_id": 2, "topology": topology});
                self.tell(state, INIT_CLIENT, node, &body);
            }
            (Phase::AwaitsInitOk, Some("init_ok"), None)
            | (Phase::AwaitsTopologyOk, Some("topology_ok"), _) => {
                link.phase = Phase::Ready;
                for held in std::mem::take(&mut link.held) {
                    state.hand_over(node, held);
                }
            }
            _ => {}
        }
    }
}

async fn write_all(
    mut queue: mpsc::Receiver<Vec<u8>>,
    output: OwnedWriteHalf,
) -> std::io::Result<()> {
    let mut output = BufWriter::new(output);
    while let Some(line) = queue.recv().await {
        write_line(&mut output, &line).await?;
        if queue.is_empty() {
            output.flush().await?;
        }
    }
    Ok(())
}
