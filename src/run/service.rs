//! Whether the system is serving its clients, as of now. Faults wait on it.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use tokio::time::Instant;

/// A few failures in a row are chance, such as compare-and-sets that lose their race.
const FAILURES_OF_AN_OUTAGE: u32 = 10;
const FAILURES_OF_A_REFUSER: u32 = 2;

/// When the latest operations that succeeded at one node began.
#[derive(Clone, Copy, Default)]
struct Successes {
    any: Option<Instant>,
    update: Option<Instant>,
    /// Of those whose client knows for sure who answered.
    certain: Option<Instant>,
}

/// An operation that has ended.
pub(super) struct Completion {
    pub f: &'static str,
    pub began: Instant,
    pub is_update: bool,
    pub succeeded: bool,
    /// Empty if the client does not say.
    pub node: String,
    pub is_node_certain: bool,
}

/// What is known of a node's answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Testimony {
    Silent,
    /// An operation that was sent to it succeeded, but its client may have turned to another node.
    Hearsay,
    Answered,
}

#[derive(Default)]
pub(super) struct Service {
    by_node: HashMap<String, Successes>,
    /// Each node with a function that has succeeded there.
    served_functions: HashSet<(String, &'static str)>,
    /// Until the first fault, for each node and whether they were updates: the failures, or `None`
    /// once there was a success.
    early_failures: HashMap<(String, bool), Option<u32>>,
    has_met_a_fault: bool,
    has_begun: bool,
    /// How long the load's first client took to start.
    start_up: Option<Duration>,
    open_updates: usize,
    last_update_ended: Option<Instant>,
    failures: u64,
    failures_in_a_row: u32,
}

impl Service {
    pub fn began(&mut self, is_update: bool) {
        self.has_begun = true;
        self.open_updates += usize::from(is_update);
    }

    pub fn client_started(&mut self, within: Duration) {
        if self.has_begun {
            self.start_up.get_or_insert(within);
        }
    }

    /// `None` while the load's first clients are all still starting.
    pub fn start_up(&self) -> Option<Duration> {
        self.start_up.or((!self.has_begun).then_some(Duration::ZERO))
    }

    pub fn ended(&mut self, completion: Completion) {
        let (began, now) = (Some(completion.began), Some(Instant::now()));
        if completion.is_update {
            self.open_updates -= 1;
            self.last_update_ended = now;
        }
        if !self.has_met_a_fault {
            let class = (completion.node.clone(), completion.is_update);
            let failures = self.early_failures.entry(class).or_insert(Some(0));
            *failures = failures.filter(|_| !completion.succeeded).map(|count| count + 1);
        }
        if !completion.succeeded {
            self.failures += 1;
            self.failures_in_a_row += 1;
            return;
        }
        self.failures_in_a_row = 0;
        self.served_functions.insert((completion.node.clone(), completion.f));
        let successes = self.by_node.entry(completion.node).or_default();
        successes.any = successes.any.max(began);
        successes.update = successes.update.max(began.filter(|_| completion.is_update));
        successes.certain = successes.certain.max(began.filter(|_| completion.is_node_certain));
    }

    /// Whether it has served, and has not stopped to.
    pub fn is_serving(&self) -> bool {
        !self.by_node.is_empty() && self.failures_in_a_row < FAILURES_OF_AN_OUTAGE
    }

    /// At this node, or at any. A success at an unknown node counts for each.
    pub fn has_ever_served(&self, f: &str, node: Option<&str>) -> bool {
        let is_there = |at: &str| at.is_empty() || node.is_none_or(|node| node == at);
        self.served_functions.iter().any(|(at, served)| *served == f && is_there(at))
    }

    pub fn meet_a_fault(&mut self) {
        self.has_met_a_fault = true;
    }

    /// Whether, before any fault, some nodes served this class of operations while others turned
    /// them all away, as followers may. A node that refuses later has then broken no promise.
    pub fn is_selective(&self, updates: bool) -> bool {
        let of_class = self.early_failures.iter().filter(|((_, class), _)| *class == updates);
        let failures: Vec<_> = of_class.map(|(_, failures)| *failures).collect();
        failures.contains(&None)
            && failures.iter().any(|&count| count >= Some(FAILURES_OF_A_REFUSER))
    }

    pub fn has_tried_an_update(&self) -> bool {
        self.open_updates > 0 || self.last_update_ended.is_some()
    }

    /// Whether one of the chosen nodes ever has.
    pub fn has_acknowledged_an_update(&self, is_chosen: impl Fn(&String) -> bool) -> bool {
        self.by_node.iter().any(|(node, successes)| is_chosen(node) && successes.update.is_some())
    }

    /// Of the whole run so far.
    pub fn failures(&self) -> u64 {
        self.failures
    }

    /// The nodes at which an operation that began since then has succeeded.
    pub fn nodes_served_since(&self, moment: Instant) -> impl Iterator<Item = &String> {
        let served = self.by_node.iter().filter(move |(_, it)| it.any >= Some(moment));
        served.map(|(node, _)| node)
    }

    /// Whether an update that began since then has succeeded at one of the chosen nodes. Where
    /// nobody has tried one, a read will do.
    pub fn has_worked_since(&self, moment: Instant, is_chosen: impl Fn(&String) -> bool) -> bool {
        let wants_update = self.open_updates > 0 || self.last_update_ended >= Some(moment);
        let mut chosen = self.by_node.iter().filter(|(node, _)| is_chosen(node));
        chosen.any(|(_, it)| (if wants_update { it.update } else { it.any }) >= Some(moment))
    }

    pub fn testimony_since(&self, moment: Instant, node: &str) -> Testimony {
        match self.by_node.get(node) {
            Some(successes) if successes.certain >= Some(moment) => Testimony::Answered,
            Some(successes) if successes.any >= Some(moment) => Testimony::Hearsay,
            _ => Testimony::Silent,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn succeed(service: &mut Service, node: &str, began: Instant, is_update: bool) {
        service.began(is_update);
        let node = node.into();
        service.ended(Completion {
            f: "f",
            began,
            is_update,
            succeeded: true,
            node,
            is_node_certain: true,
        });
    }

    #[test]
    fn reads_alone_are_no_service_while_an_update_hangs() {
        let (mut service, heal) = (Service::default(), Instant::now());
        succeed(&mut service, "a", heal, false);
        assert!(service.has_worked_since(heal, |_| true));
        service.began(true);
        assert!(!service.has_worked_since(heal, |_| true));
        succeed(&mut service, "a", heal, true);
        assert!(service.has_worked_since(heal, |_| true));
        assert!(!service.has_worked_since(heal, |node| node != "a"));
    }

    #[test]
    fn an_answer_that_was_on_its_way_says_nothing_about_a_later_moment() {
        let (mut service, began) = (Service::default(), Instant::now());
        succeed(&mut service, "a", began, true);
        assert_eq!(service.testimony_since(began, "a"), Testimony::Answered);
        let later = began + Duration::from_nanos(1);
        assert_eq!(service.testimony_since(later, "a"), Testimony::Silent);
    }
}
