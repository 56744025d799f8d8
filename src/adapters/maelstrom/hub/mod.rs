//! Carries every message of a run: between nodes, clients and services.
//!
//! It lives in the orchestrator. Messages between servers go through a network of its own, where
//! the packet faults act, so that they need no namespaces and no message is lost without them.

mod nodes;

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::time::Duration;

use qcjepsen_nemeses::Network;
use qcjepsen_nemeses::passage::{DropCause, Outcome, Passage};
use qcjepsen_reports::MessageLoss;
use serde_json::Value as Json;
use tokio::sync::mpsc;
use tokio::sync::mpsc::error::TrySendError;

use super::latency::Latency;
use super::link::{Link, Numbered, Outbox, Phase, QUEUE_LENGTH};
use super::message::{Message, is_client};
use super::message_log::MessageLog;
use super::services::{SERVICES, Services};

/// What goes through the network in front of a line.
#[derive(Clone, Copy)]
struct Label {
    id: u64,
    /// For a service's answer, the id of the request. Otherwise `id`.
    cause: u64,
    is_request: bool,
}

impl Label {
    fn before(self, line: &[u8]) -> Vec<u8> {
        [&self.id.to_le_bytes()[..], &self.cause.to_le_bytes(), &[self.is_request.into()], line]
            .concat()
    }

    fn split(parcel: &[u8]) -> Option<(Self, &[u8])> {
        let (&id, rest) = parcel.split_first_chunk()?;
        let (&cause, rest) = rest.split_first_chunk()?;
        let (&is_request, line) = rest.split_first()?;
        let [id, cause] = [id, cause].map(u64::from_le_bytes);
        Some((Self { id, cause, is_request: is_request != 0 }, line))
    }
}

pub(super) struct Hub {
    /// The nodes, and then the services. A party's number is its place here.
    parties: Vec<String>,
    /// What each node is told after `init`, for a workload that has one.
    topology: Option<Json>,
    pub network: Network,
    state: Mutex<State>,
    /// A bridge takes one connection only.
    connecting: tokio::sync::Mutex<()>,
}

struct State {
    /// By node.
    links: Vec<Link>,
    /// Each with the node that it asks.
    clients: HashMap<String, (usize, Outbox)>,
    /// No name is used twice, so a late reply never reaches another client.
    last_client: u64,
    /// The messages in a client's name that are between two nodes and have not arrived yet.
    requests_under_way: HashSet<u64>,
    services: Services,
    latency: Latency,
    log: MessageLog,
}

impl Hub {
    pub fn new(
        nodes: &[String],
        topology: Option<Json>,
        latency: Latency,
        log: MessageLog,
        seed: u64,
    ) -> Arc<Self> {
        let services = SERVICES.iter().map(|&name| name.to_owned());
        let parties: Vec<_> = nodes.iter().cloned().chain(services).collect();
        let state = State {
            links: nodes.iter().map(|_| Link::default()).collect(),
            clients: HashMap::new(),
            last_client: 0,
            requests_under_way: HashSet::new(),
            services: Services::new(seed),
            latency,
            log,
        };
        Arc::new_cyclic(|hub: &Weak<Self>| {
            let (hub, observer) = (hub.clone(), hub.clone());
            let network = Network::of_messages(&parties, move |party, parcel| {
                if let (Some(hub), Some((label, line))) = (hub.upgrade(), Label::split(parcel)) {
                    hub.arrive(party, label, line);
                }
            });
            network.observe(move |passage| {
                if let Outcome::Dropped(cause) = passage.outcome
                    && let Some(hub) = observer.upgrade()
                {
                    hub.note_drop(passage, cause);
                }
            });
            Self { parties, topology, network, state: state.into(), connecting: ().into() }
        })
    }

    pub fn nodes(&self) -> &[String] {
        &self.parties[..self.parties.len() - SERVICES.len()]
    }

    fn party(&self, name: &str) -> Option<usize> {
        self.parties.iter().position(|party| party == name)
    }

    fn node(&self, name: &str) -> usize {
        self.party(name).expect("the cluster has the hub's nodes")
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("a panic ends the process")
    }

    pub fn with_log<T>(&self, act: impl FnOnce(&mut MessageLog) -> T) -> T {
        act(&mut self.state().log)
    }

    /// Sends a client's request, which meets no latency and no fault.
    fn tell(&self, state: &mut State, client: &str, node: usize, body: &Json) {
        let message = Message::new(client, &self.parties[node], body);
        let id = state.log.sent(client, &message);
        state.hand_over(node, (id, message.line(id)));
    }

    /// Sends a message of a node or a service, and gives its id.
    fn send(&self, state: &mut State, from: usize, message: &Message, cause: Option<u64>) -> u64 {
        let id = state.log.sent(&self.parties[from], message);
        let line = message.line(id);
        if let Some(to) = self.party(&message.dest) {
            let is_request = is_client(&message.src);
            state.requests_under_way.extend(is_request.then_some(id));
            let latency = if is_request { Duration::ZERO } else { state.latency.draw() };
            let label = Label { id, cause: cause.unwrap_or(id), is_request };
            self.network.carry(from, to, label.before(&line), latency);
        } else {
            let client = state.clients.get(&message.dest).map(|(_, outbox)| outbox);
            put_into(client, (id, line), MessageLoss::NoReceiver, &mut state.log);
        }
        id
    }

    fn note_drop(&self, passage: Passage, cause: DropCause) {
        let Some((Label { id, .. }, _)) = Label::split(passage.bytes) else { return };
        let cause = match cause {
            DropCause::Cut => MessageLoss::Partition,
            DropCause::Loss | DropCause::Reset => MessageLoss::PacketLoss,
            DropCause::Overflow => MessageLoss::QueueFull,
        };
        self.state().log.dropped(id, cause);
    }

    fn arrive(&self, party: usize, label: Label, line: &[u8]) {
        let state = &mut *self.state();
        // Maelstrom's protocol gives a node no reason to expect a client's request twice.
        if label.is_request && !state.requests_under_way.remove(&label.id) {
            return;
        }
        let Some(link) = state.links.get_mut(party) else {
            state.log.arrived(label.id, line);
            if let Ok(request) = Message::parse(line) {
                let answer = state.services.answer(&request);
                self.send(state, party, &answer, Some(label.id));
            }
            return;
        };
        let is_from_a_service = label.cause != label.id;
        if is_from_a_service && link.life > 1 && link.first_sent.is_none_or(|it| label.cause < it) {
            // A restarted node numbers its requests anew, and would take this for another's answer.
            return state.log.dropped(label.id, MessageLoss::ReceiverRestarted);
        }
        // A node may have to ask others before it can answer `init`.
        let is_awaited = || {
            let is_reply = |message: Message| message.fields().contains_key("in_reply_to");
            link.first_sent.is_some() && Message::parse(line).is_ok_and(is_reply)
        };
        if link.phase == Phase::Ready || is_awaited() {
            state.hand_over(party, (label.id, line.into()));
        } else {
            link.hold((label.id, line.into()), &mut state.log);
        }
    }

    /// A new client's name and its replies, which end when the node does.
    pub fn join(&self, node: &str) -> Result<(String, mpsc::Receiver<Vec<u8>>), String> {
        let (node, mut state) = (self.node(node), self.state());
        if state.links[node].phase != Phase::Ready {
            return Err("it is down".into());
        }
        state.last_client += 1;
        let name = format!("c{}", state.last_client);
        let (outbox, replies) = mpsc::channel(QUEUE_LENGTH);
        state.clients.insert(name.clone(), (node, outbox));
        Ok((name, replies))
    }

    /// Does nothing if the life of the node that the client joined is over.
    pub fn request(&self, client: &str, body: &Json) {
        let mut state = self.state();
        if let Some(&(node, _)) = state.clients.get(client) {
            self.tell(&mut state, client, node, body);
        }
    }

    pub fn leave(&self, client: &str) {
        self.state().clients.remove(client);
    }
}

impl State {
    fn hand_over(&mut self, node: usize, message: Numbered) {
        put_into(
            self.links[node].outbox.as_ref(),
            message,
            MessageLoss::ReceiverDown,
            &mut self.log,
        );
    }
}

/// `if_gone` is why the message is lost if nobody reads the outbox.
fn put_into(
    outbox: Option<&Outbox>,
    (id, line): Numbered,
    if_gone: MessageLoss,
    log: &mut MessageLog,
) {
    match outbox.map(Outbox::try_reserve) {
        Some(Ok(place)) => {
            log.arrived(id, &line);
            place.send(line);
        }
        Some(Err(TrySendError::Full(()))) => log.dropped(id, MessageLoss::QueueFull),
        _ => log.dropped(id, if_gone),
    }
}
