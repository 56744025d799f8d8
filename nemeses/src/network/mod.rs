//! A private network: a namespace and a veth pair per node, joined by a switch in this process.
//!
//! The calling process is a host on it too, and no rule ever applies to its links. There is no route out.

mod fabric;
mod namespace;
mod port;
mod switch;
mod wiring;

use std::collections::BTreeMap;
use std::io;
use std::net::Ipv4Addr;
use std::time::Instant;

use crate::topology::Link;
pub use fabric::{Effect, RuleId};
pub use namespace::NetNamespace;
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

/// The nodes' namespaces, and the switch between them.
#[derive(Debug)]
pub struct Network {
    /// A node's position is its host number; the caller's host comes after the last.
    nodes: Vec<(String, NetNamespace)>,
    switch: Switch,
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
        Ok(Self { nodes: nodes.iter().cloned().zip(hosts).collect(), switch })
    }

    fn host(&self, node: &str) -> io::Result<usize> {
        let host = self.nodes.iter().position(|(name, _)| name == node);
        host.ok_or_else(|| io::Error::other(format!("the network has no node {node}")))
    }

    /// The node's IP address.
    pub fn address(&self, node: &str) -> io::Result<Ipv4Addr> {
        self.host(node).map(wiring::ip_address)
    }

    /// The node's network namespace.
    pub fn namespace(&self, node: &str) -> io::Result<NetNamespace> {
        Ok(self.nodes[self.host(node)?].1.clone())
    }

    /// Applies an effect to directed links, on top of the rules that stand.
    pub fn add_rule(&self, effect: Effect, links: &[Link], seed: u64) -> io::Result<RuleId> {
        let links = links
            .iter()
            .map(|(from, to)| Ok((self.host(from)?, self.host(to)?)))
            .collect::<io::Result<Vec<_>>>()?;
        Ok(self.switch.fabric().add_rule(effect, &links, seed))
    }

    /// How busy these links were lately, in frames. Only the ratio of two such figures means much.
    pub fn traffic(&self, links: &[Link]) -> f64 {
        let (fabric, now) = (self.switch.fabric(), Instant::now());
        let of_link = |(from, to): &Link| {
            Some(fabric.traffic((self.host(from).ok()?, self.host(to).ok()?), now))
        };
        links.iter().filter_map(of_link).sum()
    }

    /// Takes effect at once, and lets go of the frames that the rule held.
    pub fn remove_rule(&self, rule: RuleId) -> Tally {
        let (seen, affected) = self.switch.remove_rule(rule);
        let name = |host: usize| self.nodes[host].0.clone();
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
        self.switch.unintended_drops()
    }
}
