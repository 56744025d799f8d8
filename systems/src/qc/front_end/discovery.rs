//! Finding the replicas through the name service.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::sleep;

use super::remote::{self, Remote};
use crate::names::Directory;
use crate::node::log;
use crate::rpc::Link;

/// Between lookups while some replica has never been found.
const EAGER_PAUSE: Duration = Duration::from_millis(20);
/// Between lookups while too few replicas answer.
const CALM_PAUSE: Duration = Duration::from_millis(250);

/// A replica's name, and where it listens.
pub(super) type Member = (String, SocketAddr);

/// Gives each replica's name one link for good, so that no replica counts twice in a quorum.
pub(super) struct Discovery {
    directory: Directory,
    links: Vec<watch::Sender<Option<Link>>>,
    /// In the order of their links.
    members: watch::Sender<Vec<Member>>,
}

impl Discovery {
    /// Takes the first `count` replicas that it finds.
    pub(super) fn of_first(count: usize, directory: Directory) -> Self {
        let links = (0..count).map(|_| watch::Sender::new(None)).collect();
        Self { directory, links, members: watch::Sender::default() }
    }

    /// Takes the replicas that are registered now, as soon as there is one.
    pub(super) async fn of_registered(directory: Directory) -> Self {
        let mut has_complained = false;
        loop {
            let obstacle = match directory.lookup().await {
                Ok(registered) if registered.is_empty() => "no replica is registered".to_owned(),
                Ok(registered) => {
                    let discovery = Self::of_first(registered.len(), directory);
                    discovery.learn(registered);
                    return discovery;
                }
                Err(error) => format!("the name service: {error}"),
            };
            if !has_complained {
                log(format_args!("waiting to start: {obstacle}"));
                has_complained = true;
            }
            sleep(EAGER_PAUSE).await;
        }
    }

    pub(super) fn remotes(&self, timeout: Duration) -> Vec<Arc<dyn Remote>> {
        self.links.iter().map(|link| remote::over(link.subscribe(), timeout)).collect()
    }

    pub(super) fn members(&self) -> watch::Receiver<Vec<Member>> {
        self.members.subscribe()
    }

    /// Looks until all replicas are found, and again whenever too few answer: they may have moved.
    pub(super) async fn run(self, too_few_answer: impl Fn() -> bool) {
        loop {
            let incomplete = self.members.borrow().len() < self.links.len();
            if incomplete || too_few_answer() {
                self.learn(self.directory.lookup().await.unwrap_or_default());
            }
            sleep(if incomplete { EAGER_PAUSE } else { CALM_PAUSE }).await;
        }
    }

    fn learn(&self, registered: Vec<Member>) {
        let mut members = self.members.borrow().clone();
        for (name, address) in registered {
            let place = match members.iter().position(|(known, _)| *known == name) {
                Some(place) if members[place].1 != address => place,
                None if members.len() < self.links.len() => {
                    members.push((name.clone(), address));
                    members.len() - 1
                }
                Some(_) | None => continue,
            };
            log(format_args!("found replica {name:?} at {address}"));
            members[place].1 = address;
            self.links[place].send_replace(Some(Link::new(address)));
        }
        self.members.send_replace(members);
    }
}
