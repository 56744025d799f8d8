//! Whether the system is serving its clients, as of now. Faults wait on it.

use std::collections::{HashMap, HashSet};

use tokio::time::Instant;

/// A few failures in a row are chance, such as compare-and-sets that lose their race.
const FAILURES_OF_AN_OUTAGE: u32 = 10;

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
    served_functions: HashSet<&'static str>,
    open_updates: usize,
    last_update_ended: Option<Instant>,
    last_failure: Option<Instant>,
    failures_in_a_row: u32,
}

impl Service {
    pub fn began(&mut self, is_update: bool) {
        self.open_updates += usize::from(is_update);
    }

    pub fn ended(&mut self, completion: Completion) {
        let (began, now) = (Some(completion.began), Some(Instant::now()));
        if completion.is_update {
            self.open_updates -= 1;
            self.last_update_ended = now;
        }
        if !completion.succeeded {
            self.last_failure = now;
            self.failures_in_a_row += 1;
            return;
        }
        self.failures_in_a_row = 0;
        self.served_functions.insert(completion.f);
        let successes = self.by_node.entry(completion.node).or_default();
        successes.any = successes.any.max(began);
        successes.update = successes.update.max(began.filter(|_| completion.is_update));
        successes.certain = successes.certain.max(began.filter(|_| completion.is_node_certain));
    }

    /// Whether it has served, and has not stopped to.
    pub fn is_serving(&self) -> bool {
        !self.by_node.is_empty() && self.failures_in_a_row < FAILURES_OF_AN_OUTAGE
    }

    pub fn has_ever_served(&self, f: &str) -> bool {
        self.served_functions.contains(f)
    }

    pub fn has_tried_an_update(&self) -> bool {
        self.open_updates > 0 || self.last_update_ended.is_some()
    }

    /// Whether one of the chosen nodes ever has.
    pub fn has_acknowledged_an_update(&self, is_chosen: impl Fn(&String) -> bool) -> bool {
        self.by_node.iter().any(|(node, successes)| is_chosen(node) && successes.update.is_some())
    }

    pub fn has_failed_since(&self, moment: Instant) -> bool {
        self.last_failure >= Some(moment)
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
