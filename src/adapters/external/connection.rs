//! A client that stays with one node, whatever the protocol.

use std::net::SocketAddr;

use async_trait::async_trait;

use crate::{Client, Node, Reply, Request};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Target {
    pub name: String,
    pub address: SocketAddr,
}

/// The nodes that serve clients. There is at least one.
#[derive(Clone, Debug)]
pub(crate) struct Targets(Vec<Target>);

impl Targets {
    pub fn new<'a>(nodes: impl Iterator<Item = &'a Node>, port_index: usize) -> Self {
        let target =
            |node: &Node| Target { name: node.name.clone(), address: node.address_of(port_index) };
        Self(nodes.map(target).collect())
    }

    pub fn all(&self) -> &[Target] {
        &self.0
    }

    /// Workers are spread evenly and never move, so both sides of a partition keep their clients.
    pub fn home(&self, worker: usize) -> &Target {
        &self.0[worker % self.0.len()]
    }

    /// The node that the request names, or else the worker's own.
    pub fn pick(&self, worker: usize, request: &Request) -> &Target {
        let named = self.0.iter().find(|target| request.node.as_ref() == Some(&target.name));
        named.unwrap_or_else(|| self.home(worker))
    }
}

/// One open connection in some protocol.
#[async_trait]
pub(crate) trait Connection: Send + Sized {
    type Options: Send + Sync;

    /// Must not send any operation.
    async fn open(target: &Target, options: &Self::Options) -> Result<Self, String>;

    /// Sends the request once.
    async fn call(&mut self, request: &Request) -> Reply;
}

pub(crate) struct DirectClient<C: Connection> {
    worker: usize,
    targets: Targets,
    options: C::Options,
    open: Option<(Target, C)>,
}

impl<C: Connection + 'static> DirectClient<C> {
    pub fn boxed(worker: usize, targets: Targets, options: C::Options) -> Box<dyn Client> {
        Box::new(Self { worker, targets, options, open: None })
    }
}

#[async_trait]
impl<C: Connection> Client for DirectClient<C> {
    async fn invoke(&mut self, request: &Request) -> Reply {
        let target = self.targets.pick(self.worker, request);
        let mut connection = match self.open.take() {
            Some((connected, connection)) if connected == *target => connection,
            _ => match C::open(target, &self.options).await {
                Ok(connection) => connection,
                Err(why) => return Reply::Fail(format!("cannot reach {}: {why}", target.name)),
            },
        };
        let reply = connection.call(request).await;
        // After any other reply a late answer might be taken for that of the next request.
        if matches!(reply, Reply::Ok(_) | Reply::Fail(_)) {
            self.open = Some((target.clone(), connection));
        }
        reply
    }

    fn route(&mut self, request: &Request) -> Option<String> {
        Some(self.targets.pick(self.worker, request).name.clone())
    }

    fn answered_by(&self) -> Option<String> {
        self.open.as_ref().map(|(target, _)| target.name.clone())
    }
}
