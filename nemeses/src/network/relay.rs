//! The thread that takes messages through their latency and the fabric.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use super::fabric::{Fabric, HostPair, RuleCounts, RuleId};

type Deliver = dyn Fn(usize, &[u8]) + Send + Sync;

struct Shared {
    fabric: Mutex<Fabric>,
    deliver: Box<Deliver>,
}

enum Order {
    Carry {
        link: HostPair,
        message: Vec<u8>,
        due: Instant,
    },
    /// A rule has let go of what it held.
    Wake,
}

pub(super) struct Relay {
    shared: Arc<Shared>,
    /// The thread starts with the first order, so a plan that never runs has none.
    orders: OnceLock<Sender<Order>>,
}

impl fmt::Debug for Relay {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Relay").finish_non_exhaustive()
    }
}

impl Relay {
    pub fn new(hosts: usize, deliver: impl Fn(usize, &[u8]) + Send + Sync + 'static) -> Self {
        let shared = Shared { fabric: Mutex::new(Fabric::new(hosts)), deliver: Box::new(deliver) };
        Self { shared: Arc::new(shared), orders: OnceLock::new() }
    }

    pub fn fabric(&self) -> MutexGuard<'_, Fabric> {
        self.shared.fabric()
    }

    pub fn carry(&self, link: HostPair, message: Vec<u8>, due: Instant) {
        self.order(Order::Carry { link, message, due });
    }

    pub fn remove_rule(&self, rule: RuleId) -> RuleCounts {
        let tally = self.fabric().remove_rule(rule, Instant::now());
        self.order(Order::Wake);
        tally
    }

    fn order(&self, order: Order) {
        let orders = self.orders.get_or_init(|| {
            let ((orders, inbox), shared) = (mpsc::channel(), self.shared.clone());
            std::thread::spawn(move || shared.forward(&inbox));
            orders
        });
        orders.send(order).expect("the relay's thread outlives the relay");
    }
}

impl Shared {
    fn fabric(&self) -> MutexGuard<'_, Fabric> {
        self.fabric.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn forward(&self, inbox: &Receiver<Order>) {
        // By when they are due, then in the order in which they were sent.
        let mut in_flight = BTreeMap::<(Instant, u64), (HostPair, Vec<u8>)>::new();
        let deliver = |to, message: &[u8]| {
            (self.deliver)(to, message);
            true
        };
        for number in 0.. {
            let now = Instant::now();
            let next_release = self.fabric().release_due(now, deliver);
            if let Some(next) = in_flight.first_entry().filter(|next| next.key().0 <= now) {
                let (link, message) = next.remove();
                self.fabric().route(link, &message, now, deliver);
                continue;
            }
            let next_due = in_flight.keys().next().map(|&(due, _)| due);
            let wake_at = next_due.into_iter().chain(next_release).min();
            match inbox.recv_timeout(wake_at.map_or(Duration::MAX, |moment| moment - now)) {
                Ok(Order::Carry { link, message, due }) => {
                    in_flight.insert((due, number), (link, message));
                }
                Ok(Order::Wake) | Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Effect, Network};

    const HOUR: Duration = Duration::from_secs(3600);

    fn network() -> (Network, Receiver<(usize, u8)>) {
        let (arrived, arrivals) = mpsc::channel();
        let deliver = move |to, message: &[u8]| arrived.send((to, message[0])).unwrap();
        (Network::of_messages(&["a", "b"].map(String::from), deliver), arrivals)
    }

    #[test]
    fn a_message_overtakes_a_slower_one_and_keeps_its_place_among_equals() {
        let (network, arrivals) = network();
        network.carry(0, 1, vec![200], HOUR);
        (0..100).for_each(|number| network.carry(0, 1, vec![number], Duration::from_millis(1)));
        assert!(arrivals.iter().take(100).eq((0..100).map(|number| (1, number))));
    }

    #[test]
    fn rules_act_on_their_own_links_and_let_go_when_they_are_removed() {
        let (network, arrivals) = network();
        let links = [("a".to_owned(), "b".to_owned())];
        let delay = Effect::Delay { delay_us: HOUR.as_micros() as u64, jitter_us: 0 };
        for (number, effect) in (1..).zip([Effect::Drop { rate: 1.0 }, delay]) {
            let rule = network.add_rule(effect, &links, 0).unwrap();
            network.carry(0, 1, vec![number], Duration::ZERO);
            network.carry(1, 0, vec![number], Duration::ZERO);
            assert_eq!(arrivals.recv(), Ok((0, number)));
            assert_eq!(network.remove_rule(rule).affected[&links[0]], 1);
        }
        assert_eq!(arrivals.recv(), Ok((1, 2)));
    }
}
