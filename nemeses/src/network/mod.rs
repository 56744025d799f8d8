//! A private network: a namespace and a veth pair per node, joined by a switch in this process.
//!
//! The calling process is a host on it too, and only a reset applies to its links. There is no route out.
//!
//! A system that carries its nodes' messages itself gets the same rules without namespaces.

mod effect;
mod fabric;
mod messages;
mod namespace;
pub mod passage;
mod port;
mod relay;
mod replay;
mod reset;
mod switch;
mod tap;
mod wiring;

use std::collections::BTreeMap;
use std::io;
use std::net::Ipv4Addr;
use std::sync::{Arc, MutexGuard};
use std::time::{Duration, Instant};

use crate::breakpoint::Breakpoint;
use crate::topology::Link;
pub use effect::Effect;
pub use fabric::RuleId;
use fabric::{Fabric, RuleCounts};
use messages::MessageCount;
pub use namespace::NetNamespace;
use passage::{Observer, Passage};
use relay::Relay;
use switch::Switch;

/// What a rule did while it stood.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Tally {
    /// Frames that came to its links.
    pub seen: u64,
    /// Frames that it dropped, delayed, duplicated or had overtaken, on the links where there were any.
    pub affected: BTreeMap<Link, u64>,
}

/// What lies between the nodes, for packet faults to act on.
#[derive(Debug)]
pub struct Network {
    /// A node's position is its host number; the caller's host comes after the last.
    nodes: Vec<String>,
    carrier: Carrier,
}

#[derive(Debug)]
enum Carrier {
    Frames { namespaces: Vec<NetNamespace>, switch: Switch },
    Messages(Relay),
}

impl Network {
    /// Call it inside [`Isolation::Namespaces`](crate::Isolation): it refuses to touch any other network.
    pub fn build(nodes: &[String]) -> io::Result<Self> {
        if nodes.len() >= wiring::MOST_HOSTS {
            return Err(io::Error::other(format!(
                "the network holds at most {} nodes",
                wiring::MOST_HOSTS - 1
            )));
        }
        if nix::unistd::getpid().as_raw() != 1 {
            return Err(io::Error::other(
                "the network can be built only by the first process of new namespaces",
            ));
        }
        let mut hosts =
            nodes.iter().map(|_| NetNamespace::create()).collect::<io::Result<Vec<_>>>()?;
        hosts.push(NetNamespace::current()?);
        let switch = Switch::start(wiring::connect(&hosts)?)?;
        Ok(Self { nodes: nodes.into(), carrier: Carrier::Frames { namespaces: hosts, switch } })
    }

    /// A network for the messages given to [`carry`](Self::carry), which works anywhere. `deliver`
    /// gets each one that arrives, with the position of its receiver, and must not block.
    pub fn of_messages(
        nodes: &[String],
        deliver: impl Fn(usize, &[u8]) + Send + Sync + 'static,
    ) -> Self {
        Self { nodes: nodes.into(), carrier: Carrier::Messages(Relay::new(nodes.len(), deliver)) }
    }

    /// Sends a message between two nodes, given by their positions. It meets the rules of its link
    /// once `latency` has passed.
    ///
    /// # Panics
    ///
    /// If the network is not [one of messages](Self::of_messages), or has no such node.
    pub fn carry(&self, from: usize, to: usize, message: Vec<u8>, latency: Duration) {
        let Carrier::Messages(relay) = &self.carrier else { panic!("this network carries frames") };
        assert!(from.max(to) < self.nodes.len(), "the network has no such node");
        relay.carry((from, to), message, Instant::now() + latency);
    }

    pub(crate) fn is_of_messages(&self) -> bool {
        matches!(self.carrier, Carrier::Messages(_))
    }

    fn fabric(&self) -> MutexGuard<'_, Fabric> {
        match &self.carrier {
            Carrier::Frames { switch, .. } => switch.fabric(),
            Carrier::Messages(relay) => relay.fabric(),
        }
    }

    fn namespaces(&self) -> io::Result<&[NetNamespace]> {
        match &self.carrier {
            Carrier::Frames { namespaces, .. } => Ok(namespaces),
            Carrier::Messages(_) => Err(io::Error::other("a network of messages has no hosts")),
        }
    }

    fn host(&self, node: &str) -> io::Result<usize> {
        let host = self.nodes.iter().position(|name| name == node);
        host.ok_or_else(|| io::Error::other(format!("the network has no node {node}")))
    }

    /// The node's IP address.
    pub fn address(&self, node: &str) -> io::Result<Ipv4Addr> {
        self.namespaces().and(self.host(node)).map(wiring::ip_address)
    }

    /// The node's network namespace.
    pub fn namespace(&self, node: &str) -> io::Result<NetNamespace> {
        Ok(self.namespaces()?[self.host(node)?].clone())
    }

    /// Applies an effect to directed links, on top of the rules that stand.
    pub fn add_rule(&self, effect: Effect, links: &[Link], seed: u64) -> io::Result<RuleId> {
        let mut links = links
            .iter()
            .map(|(from, to)| Ok((self.host(from)?, self.host(to)?)))
            .collect::<io::Result<Vec<_>>>()?;
        if effect == Effect::Reset {
            // Each connection is seen from both sides, or a new one would be taken for old.
            let both_ways =
                |&(from, to): &_| [(to, from), (from, self.nodes.len()), (self.nodes.len(), from)];
            links.extend(Vec::from_iter(links.iter().flat_map(both_ways)));
        }
        Ok(self.fabric().add_rule(effect, &links, seed))
    }

    /// Shows it the frames that this node sends.
    #[doc(hidden)]
    pub fn set_breakpoint(&self, node: &str, breakpoint: &Arc<Breakpoint>) -> io::Result<()> {
        let host = self.host(node)?;
        self.fabric().tap.breakpoints.entry(host).or_default().set(node, breakpoint);
        Ok(())
    }

    /// Shows it each frame that leaves the switch or is lost there. It must not call the network.
    #[doc(hidden)]
    pub fn observe(&self, mut observer: impl FnMut(Passage) + Send + 'static) {
        let header_bytes = if self.is_of_messages() { 0 } else { port::OFFLOAD_HEADER_BYTES };
        self.fabric().tap.observer = Some(Observer(Box::new(move |passage| {
            let bytes = passage.bytes.get(header_bytes..).unwrap_or_default();
            observer(Passage { bytes, ..passage })
        })));
    }

    /// The kinds of message between the nodes so far, each by a word of its own.
    #[doc(hidden)]
    pub fn message_kinds(&self) -> BTreeMap<String, MessageCount> {
        self.fabric().tap.messages.by_word()
    }

    /// Whether the nodes have sent each other anything that TCP does not keep in order.
    #[doc(hidden)]
    pub fn has_carried_datagrams(&self) -> bool {
        self.fabric().tap.messages.has_datagrams
    }

    /// How busy these links were lately, in frames. Only the ratio of two such figures means much.
    pub(crate) fn traffic(&self, links: &[Link]) -> f64 {
        let (fabric, now) = (self.fabric(), Instant::now());
        let of_link = |(from, to): &Link| {
            Some(fabric.traffic((self.host(from).ok()?, self.host(to).ok()?), now))
        };
        links.iter().filter_map(of_link).sum()
    }

    /// Takes effect at once, and lets go of the frames that the rule held.
    pub fn remove_rule(&self, rule: RuleId) -> Tally {
        let RuleCounts { seen, affected } = match &self.carrier {
            Carrier::Frames { switch, .. } => switch.remove_rule(rule),
            Carrier::Messages(relay) => relay.remove_rule(rule),
        };
        let name = |host: usize| self.nodes.get(host).map_or("clients", String::as_str).to_owned();
        Tally {
            seen,
            affected: affected
                .into_iter()
                .map(|((from, to), frames)| ((name(from), name(to)), frames))
                .collect(),
        }
    }

    /// Frames lost so far to full buffers. Fails if the switch has stopped forwarding.
    pub fn unintended_drops(&self) -> io::Result<u64> {
        match &self.carrier {
            Carrier::Frames { switch, .. } => switch.unintended_drops(),
            Carrier::Messages(relay) => Ok(relay.fabric().unintended_drops),
        }
    }
}
