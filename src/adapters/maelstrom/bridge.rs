//! Carries a program's messages: as datagrams to other nodes, over TCP to clients and services.

use std::collections::HashMap;
use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::Stdio;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use nix::sys::socket::{setsockopt, sockopt};
use serde_json::json;
use tokio::io::{AsyncWrite, BufReader};
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::process::{Child, ChildStdout, Command};
use tokio::sync::{Notify, mpsc};
use tokio::time::sleep;

use super::datagrams::{self, Assembler, LARGEST_DATAGRAM};
use super::exit::NodeExit;
use super::message::{self, INIT_CLIENT, Message, is_client};
use super::services::SERVICES;
use crate::adapters::external::{excerpt, read_line, write_line};

/// Messages beyond so many unread ones are lost, as they are when a socket's buffer is full.
const QUEUE_LENGTH: usize = 100_000;
/// The kernel grants at most `net.core.rmem_max`.
const SOCKET_BUFFER_BYTES: usize = 8 << 20;
/// Gives the receiver time to empty its buffer between the parts of a large message.
const PAUSE_BETWEEN_PARTS: Duration = Duration::from_millis(1);
/// How long the last output of a program that has ended is still read.
const LAST_WORDS: Duration = Duration::from_millis(200);

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    #[arg(long)]
    name: String,
    #[arg(long)]
    program: PathBuf,
    /// Where clients connect
    #[arg(long)]
    listen: SocketAddr,
    /// Each node, this one included, and where it takes datagrams
    #[arg(long = "node", value_name = "NAME=ADDRESS", value_parser = parse_node)]
    nodes: Vec<(String, SocketAddr)>,
    #[arg(long)]
    services: SocketAddr,
    /// Start the program only once every node can receive, so that its first messages arrive
    #[arg(long)]
    wait_for_peers: bool,
}

impl Args {
    fn address_of(&self, node: &str) -> Option<SocketAddr> {
        self.nodes.iter().find(|(name, _)| name == node).map(|&(_, address)| address)
    }
}

fn parse_node(text: &str) -> Result<(String, SocketAddr), &'static str> {
    let node = text.split_once('=').and_then(|(name, at)| Some((name.into(), at.parse().ok()?)));
    node.ok_or("expected NAME=IP:PORT")
}

/// Lines on their way to a stream. Sending never waits, so no slow reader holds up the others.
#[derive(Clone)]
struct Outbox(mpsc::Sender<Vec<u8>>);

impl Outbox {
    fn to(mut stream: impl AsyncWrite + Send + Unpin + 'static) -> Self {
        let (sender, mut queue) = mpsc::channel::<Vec<u8>>(QUEUE_LENGTH);
        tokio::spawn(async move {
            while let Some(line) = queue.recv().await
                && write_line(&mut stream, &line).await.is_ok()
            {}
        });
        Self(sender)
    }

    fn send(&self, line: Vec<u8>) {
        let _ = self.0.try_send(line);
    }
}

struct Bridge {
    args: Args,
    socket: UdpSocket,
    program: Outbox,
    services: Outbox,
    clients: Mutex<HashMap<String, Outbox>>,
    initialised: Notify,
}

pub(super) async fn run(args: Args) -> Result<Infallible, NodeExit> {
    let own_address = args.address_of(&args.name);
    let own_address = own_address.ok_or_else(|| io::Error::other("--name is in no --node"))?;
    let socket = UdpSocket::bind(own_address).await?;
    setsockopt(&socket, sockopt::RcvBuf, &SOCKET_BUFFER_BYTES).map_err(io::Error::from)?;
    // Tells the peers that the socket above is open.
    let _beacon = TcpListener::bind(own_address).await?;
    for (_, peer) in args.nodes.iter().filter(|node| args.wait_for_peers && node.0 != args.name) {
        while TcpStream::connect(peer).await.is_err() {
            sleep(Duration::from_millis(20)).await;
        }
    }
    let services = TcpStream::connect(args.services).await?;
    services.set_nodelay(true)?;
    let (from_services, to_services) = services.into_split();

    let mut child = start_program(&args)?;
    let program = Outbox::to(child.stdin.take().expect("standard input is piped"));
    let output = child.stdout.take().expect("standard output is piped");
    let names: Vec<_> = args.nodes.iter().map(|(name, _)| name).collect();
    let init = json!({"type": "init", "msg_id": 1, "node_id": args.name, "node_ids": names});
    program.send(message::line(INIT_CLIENT, &args.name, init));

    let bridge = Arc::new(Bridge {
        args,
        socket,
        program,
        services: Outbox::to(to_services),
        clients: Mutex::default(),
        initialised: Notify::new(),
    });
    let relay_services = async {
        let mut answers = BufReader::new(from_services);
        while let Some(line) = read_line(&mut answers).await? {
            // An answer goes to the request's `src`, and is lost if that is nobody.
            let _ = bridge.route(&line).await;
        }
        Err(io::Error::other("the services have gone").into())
    };
    let program_ends = async {
        let status = child.wait().await?;
        sleep(LAST_WORDS).await;
        Err(NodeExit::Ended(status))
    };
    tokio::select! {
        biased;
        stop = bridge.relay_output(output) => stop,
        stop = bridge.relay_datagrams() => stop,
        stop = bridge.accept_clients() => stop,
        stop = relay_services => stop,
        stop = program_ends => stop,
    }
}

/// The program stays in the bridge's process group, so kills and pauses reach both.
fn start_program(args: &Args) -> Result<Child, NodeExit> {
    let mut command = Command::new(&args.program);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true);
    qcjepsen_nemeses::die_with_parent(command.as_std_mut());
    command.spawn().map_err(|error| {
        let program = args.program.display();
        NodeExit::BadProgram(format!("cannot start {program}: {error}; is its #! line right?"))
    })
}

impl Bridge {
    fn clients(&self) -> MutexGuard<'_, HashMap<String, Outbox>> {
        self.clients.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn relay_output(&self, output: ChildStdout) -> Result<Infallible, NodeExit> {
        let name = &self.args.name;
        let unreadable = |error| NodeExit::BadProgram(format!("{name} printed {error}"));
        let mut output = BufReader::new(output);
        while let Some(line) = read_line(&mut output).await.map_err(unreadable)? {
            self.route(&line).await.map_err(|why| {
                let line = excerpt(&line);
                NodeExit::BadProgram(format!("{name} printed a line that {why}. The line: {line}"))
            })?;
        }
        std::future::pending().await
    }

    /// As in Maelstrom, `src` may be anybody: a node can pass on a client's request unchanged.
    async fn route(&self, line: &[u8]) -> Result<(), String> {
        let message = Message::parse(line).map_err(|why| {
            format!("is no message with src, dest and body ({why}); logs belong on standard error")
        })?;
        let dest = message.dest.as_str();
        if dest == self.args.name {
            self.program.send(line.to_vec());
        } else if let Some(peer) = self.args.address_of(dest) {
            self.send_datagrams(line, peer).await;
        } else if SERVICES.contains(&dest) {
            self.services.send(line.to_vec());
        } else if dest == INIT_CLIENT {
            if message.kind() != Some("init_ok") {
                return Err("answers init with something other than init_ok".into());
            }
            self.initialised.notify_one();
        } else if !is_client(dest) {
            return Err(format!(
                "is for {dest:?}, which is no node, client or service ({})",
                SERVICES.join(", ")
            ));
        } else if !self.send_to_client(dest, line) {
            // The request was passed on, so its client is connected to another node.
            for (_, peer) in self.args.nodes.iter().filter(|(name, _)| *name != self.args.name) {
                self.send_datagrams(line, *peer).await;
            }
        }
        Ok(())
    }

    /// Whether that client is connected here.
    fn send_to_client(&self, name: &str, line: &[u8]) -> bool {
        self.clients().get(name).map(|client| client.send(line.to_vec())).is_some()
    }

    async fn send_datagrams(&self, line: &[u8], peer: SocketAddr) {
        for (index, datagram) in datagrams::split(line).enumerate() {
            if index > 0 {
                sleep(PAUSE_BETWEEN_PARTS).await;
            }
            // A peer that cannot be reached loses the message, which the program must expect.
            let _ = self.socket.send_to(&datagram, peer).await;
        }
    }

    async fn relay_datagrams(&self) -> Result<Infallible, NodeExit> {
        let mut assembler = Assembler::default();
        let mut buffer = vec![0; LARGEST_DATAGRAM];
        loop {
            let length = self.socket.recv(&mut buffer).await?;
            let Some(line) = assembler.add(&buffer[..length]) else { continue };
            match Message::parse(&line) {
                Ok(message) if message.dest == self.args.name => self.program.send(line),
                Ok(message) => _ = self.send_to_client(&message.dest, &line),
                Err(_) => {}
            }
        }
    }

    async fn accept_clients(self: &Arc<Self>) -> Result<Infallible, NodeExit> {
        self.initialised.notified().await;
        let listener = TcpListener::bind(self.args.listen).await?;
        loop {
            let (stream, _) = listener.accept().await?;
            stream.set_nodelay(true)?;
            tokio::spawn(Arc::clone(self).serve_client(stream));
        }
    }

    /// A connection belongs to the client that sends its first message.
    async fn serve_client(self: Arc<Self>, stream: TcpStream) {
        let (requests, replies) = stream.into_split();
        let mut requests = BufReader::new(requests);
        let Ok(Some(first)) = read_line(&mut requests).await else { return };
        let Ok(Message { src: name, .. }) = Message::parse(&first) else { return };
        self.clients().insert(name.clone(), Outbox::to(replies));
        self.program.send(first);
        while let Ok(Some(line)) = read_line(&mut requests).await {
            self.program.send(line);
        }
        self.clients().remove(&name);
    }
}
