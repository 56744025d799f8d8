//! The one stream of what happens in a run, and what it adds up to. Faults wait on that.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

use qcjepsen_nemeses::Victims;
use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

/// A few failures in a row are chance, such as compare-and-sets that lose their race.
const FAILURES_OF_AN_OUTAGE: u32 = 10;
const FAILURES_OF_A_REFUSER: u32 = 2;
/// Fewer in a row may be chance.
const READS_THAT_END_THE_UPDATES: u64 = 30;

pub(super) enum RunEvent {
    OperationBegan {
        is_update: bool,
    },
    OperationEnded(Completion),
    /// A client is ready for an operation, after so long.
    ClientStarted(Duration),
    /// With its nemesis, and its victims if they are known.
    FaultBegins(&'static str, Victims),
    /// These replicas were asked, and said that they lead.
    Leaders(Vec<String>),
    /// A fault aims at one of them.
    LeaderPicked(String),
    /// A replica that should run has exited or missed its ready limit, or is back.
    Replica(String, Option<Absence>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Absence {
    /// It runs, and may yet get ready.
    Late,
    Exited,
}

#[derive(Default)]
pub(super) struct Events(watch::Sender<Seen>);

impl Events {
    pub fn publish(&self, event: RunEvent) {
        self.0.send_modify(|seen| seen.add(event));
    }

    /// No event is published while this is held.
    pub fn seen(&self) -> watch::Ref<'_, Seen> {
        self.0.borrow()
    }

    pub async fn wait_for(&self, holds: impl Fn(&Seen) -> bool) {
        self.0.subscribe().wait_for(holds).await.map(drop).expect("the sender is here");
    }

    /// Says whether the condition came to hold by the deadline.
    pub async fn wait_until(&self, deadline: Instant, holds: impl Fn(&Seen) -> bool) -> bool {
        timeout_at(deadline, self.wait_for(holds)).await.is_ok()
    }
}

/// When the latest operations that succeeded at one node began.
#[derive(Clone, Copy, Default)]
struct Successes {
    any: Option<Instant>,
    update: Option<Instant>,
}

impl Successes {
    fn add(&mut self, began: Instant, is_update: bool) {
        self.any = self.any.max(Some(began));
        self.update = self.update.max(is_update.then_some(began));
    }
}

/// An operation that has ended.
pub(super) struct Completion {
    pub f: &'static str,
    pub began: Instant,
    pub is_update: bool,
    pub succeeded: bool,
    /// The node whose client it is. Empty if the client does not say.
    pub node: String,
    /// The node that answered, if the client knows for sure.
    pub server: Option<String>,
    pub picks_its_server: bool,
}

/// What is known of a node's answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Answers {
    None,
    /// An operation that was sent to it succeeded, but its client may have turned to another node.
    Unnamed,
    Own,
}

/// The events so far, added up. "Since" leaves the moment itself out, as a paused clock gives the same
/// time to what came just before.
#[derive(Default)]
pub(super) struct Seen {
    absent_replicas: BTreeMap<String, Absence>,
    by_node: HashMap<String, Successes>,
    /// `None` stands for the answers that named no server.
    by_server: HashMap<Option<String>, Successes>,
    clients_pick_their_servers: bool,
    /// Each node with a function that has succeeded there.
    served_functions: HashSet<(String, &'static str)>,
    /// Until the first fault, for each node and whether they were updates: the failures, or `None`
    /// once there was a success.
    early_failures: HashMap<(String, bool), Option<u32>>,
    has_met_a_fault: bool,
    leaders: Vec<String>,
    shards: usize,
    leader_turn: usize,
    is_leader_picked: bool,
    picked_leader: Option<String>,
    /// By nemesis: when its latest fault began, and on whom.
    begun: BTreeMap<&'static str, (Instant, Vec<String>)>,
    has_begun: bool,
    /// How long the load's first client took to start.
    start_up: Option<Duration>,
    open_updates: usize,
    successful_updates: u64,
    last_update_ended: Option<Instant>,
    reads_in_a_row: u64,
    failures: u64,
    failures_in_a_row: u32,
}

impl Seen {
    fn add(&mut self, event: RunEvent) {
        match event {
            RunEvent::OperationBegan { is_update } => {
                self.has_begun = true;
                self.open_updates += usize::from(is_update);
                self.reads_in_a_row = if is_update { 0 } else { self.reads_in_a_row + 1 };
            }
            RunEvent::OperationEnded(completion) => {
                self.successful_updates += u64::from(completion.is_update && completion.succeeded);
                self.add_completion(completion);
            }
            RunEvent::ClientStarted(within) => {
                self.start_up = self.start_up.or(self.has_begun.then_some(within));
            }
            RunEvent::FaultBegins(nemesis, victims) => {
                self.begun.insert(nemesis, (Instant::now(), self.nodes_among(victims)));
                self.has_met_a_fault = true;
                self.leader_turn += usize::from(std::mem::take(&mut self.is_leader_picked));
            }
            RunEvent::LeaderPicked(leader) => {
                (self.is_leader_picked, self.picked_leader) = (true, Some(leader));
            }
            RunEvent::Leaders(leaders) => {
                if !self.has_met_a_fault {
                    self.shards = self.shards.max(leaders.len());
                }
                self.leaders = leaders;
            }
            RunEvent::Replica(name, Some(absence)) => {
                self.absent_replicas.insert(name, absence);
            }
            RunEvent::Replica(name, None) => self.absent_replicas.retain(|it, _| *it != name),
        }
    }

    /// For the leader, the one that a fault has last aimed at.
    pub fn nodes_among(&self, victims: Victims) -> Vec<String> {
        match victims {
            Victims::Nodes(nodes) => nodes,
            Victims::Leader => Vec::from_iter(self.picked_leader.clone()),
        }
    }

    /// The last that were found.
    pub fn leaders(&self) -> &[String] {
        &self.leaders
    }

    /// How many replicas led at once before the first fault.
    pub fn shards(&self) -> usize {
        self.shards.max(1)
    }

    /// How often a fault has begun after a leader was picked.
    pub fn leader_turn(&self) -> usize {
        self.leader_turn
    }

    /// The nemeses whose latest fault began then or later, each with that one's victims.
    pub fn faults_begun_from(
        &self,
        moment: Instant,
    ) -> impl Iterator<Item = (&'static str, &[String])> {
        let begun = self.begun.iter().filter(move |(_, (time, _))| *time >= moment);
        begun.map(|(nemesis, (_, victims))| (*nemesis, victims.as_slice()))
    }

    pub fn successful_updates(&self) -> u64 {
        self.successful_updates
    }

    pub fn has_met_a_fault(&self) -> bool {
        self.has_met_a_fault
    }

    pub fn missing_replicas(&self) -> Vec<String> {
        self.absent_replicas.keys().cloned().collect()
    }

    /// Whether one of those may yet get ready.
    pub fn awaits_a_replica(&self) -> bool {
        self.absent_replicas.values().any(|&absence| absence == Absence::Late)
    }

    /// `None` while the load's first clients are all still starting.
    pub fn start_up(&self) -> Option<Duration> {
        self.start_up.or((!self.has_begun).then_some(Duration::ZERO))
    }

    fn add_completion(&mut self, completion: Completion) {
        let Completion { began, is_update, .. } = completion;
        self.clients_pick_their_servers |= completion.picks_its_server;
        if is_update {
            self.open_updates -= 1;
            self.last_update_ended = Some(Instant::now());
        }
        if !self.has_met_a_fault {
            let class = (completion.node.clone(), is_update);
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
        self.by_node.entry(completion.node).or_default().add(began, is_update);
        self.by_server.entry(completion.server).or_default().add(began, is_update);
    }

    /// If so, a client's node says nothing about who serves it.
    pub fn clients_pick_their_servers(&self) -> bool {
        self.clients_pick_their_servers
    }

    /// Whether a success has named no server.
    pub fn has_unnamed_servers(&self) -> bool {
        self.by_server.contains_key(&None)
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

    /// Whether, before any fault, some nodes served this class of operations while others turned
    /// them all away, as followers may. A node that refuses later has then broken no promise.
    pub fn is_selective(&self, updates: bool) -> bool {
        let of_class = self.early_failures.iter().filter(|((_, class), _)| *class == updates);
        let failures: Vec<_> = of_class.map(|(_, failures)| *failures).collect();
        failures.contains(&None)
            && failures.iter().any(|&count| count >= Some(FAILURES_OF_A_REFUSER))
    }

    /// If the system is selective and at most half of the nodes served, as leaders would: those.
    /// With more of them, the others are rather broken.
    pub fn sole_servers(&self, updates: bool) -> Option<Vec<&str>> {
        let of_class = || self.early_failures.iter().filter(|((_, class), _)| *class == updates);
        let served = of_class().filter(|(_, failures)| failures.is_none());
        let mut servers = Vec::from_iter(served.map(|((node, _), _)| node.as_str()));
        servers.sort_unstable();
        (self.is_selective(updates) && 2 * servers.len() <= of_class().count()).then_some(servers)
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
        let served = self.by_node.iter().filter(move |(_, it)| it.any > Some(moment));
        served.map(|(node, _)| node)
    }

    /// Whether an update that began since then has succeeded at one of the chosen servers. Where
    /// the load makes none, a read will do.
    pub fn has_worked_since(
        &self,
        moment: Instant,
        is_chosen: impl Fn(Option<&String>) -> bool,
    ) -> bool {
        let wants_update = self.open_updates > 0
            || self.last_update_ended > Some(moment)
            || (self.has_tried_an_update() && self.reads_in_a_row < READS_THAT_END_THE_UPDATES);
        let mut chosen = self.by_server.iter().filter(|(server, _)| is_chosen(server.as_ref()));
        chosen.any(|(_, it)| (if wants_update { it.update } else { it.any }) > Some(moment))
    }

    pub fn answers_since(&self, moment: Instant, node: &str) -> Answers {
        let is_since =
            |successes: Option<&Successes>| successes.is_some_and(|it| it.any > Some(moment));
        if is_since(self.by_server.get(&Some(node.into()))) {
            Answers::Own
        } else if is_since(self.by_node.get(node)) && is_since(self.by_server.get(&None)) {
            Answers::Unnamed
        } else {
            Answers::None
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn succeed(seen: &mut Seen, node: &str, began: Instant, is_update: bool) {
        succeed_at(seen, node, Some(node), began, is_update);
    }

    /// It began just after `began`.
    fn succeed_at(
        seen: &mut Seen,
        node: &str,
        server: Option<&str>,
        began: Instant,
        is_update: bool,
    ) {
        let began = began + Duration::from_nanos(1);
        seen.add(RunEvent::OperationBegan { is_update });
        seen.add_completion(Completion {
            f: "f",
            began,
            is_update,
            succeeded: true,
            node: node.into(),
            server: server.map(Into::into),
            picks_its_server: server != Some(node),
        });
    }

    #[test]
    fn a_success_is_credited_to_the_server_that_gave_it_and_never_to_the_client_s_own_node() {
        for (server, answers) in [(Some("b"), Answers::None), (None, Answers::Unnamed)] {
            let (mut seen, cut) = (Seen::default(), Instant::now());
            succeed_at(&mut seen, "a", server, cut, true);
            assert!(seen.has_worked_since(cut, |it| it.map(String::as_str) == server));
            assert!(!seen.has_worked_since(cut, |it| it.is_some_and(|it| it == "a")));
            assert_eq!(seen.answers_since(cut, "a"), answers);
        }
    }

    #[test]
    fn reads_alone_are_no_service_while_an_update_hangs() {
        let (mut seen, heal) = (Seen::default(), Instant::now());
        succeed(&mut seen, "a", heal, false);
        assert!(seen.has_worked_since(heal, |_| true));
        seen.add(RunEvent::OperationBegan { is_update: true });
        assert!(!seen.has_worked_since(heal, |_| true));
        succeed(&mut seen, "a", heal, true);
        assert!(seen.has_worked_since(heal, |_| true));
        assert!(!seen.has_worked_since(heal, |server| server.is_none_or(|it| it != "a")));
    }

    #[test]
    fn a_read_that_happens_to_come_before_the_next_update_is_no_service() {
        let mut seen = Seen::default();
        succeed(&mut seen, "a", Instant::now() - Duration::from_secs(1), true);
        let cut = Instant::now();
        for _ in 0..READS_THAT_END_THE_UPDATES {
            assert!(!seen.has_worked_since(cut, |_| true));
            succeed(&mut seen, "a", cut, false);
        }
        assert!(seen.has_worked_since(cut, |_| true));
    }

    #[test]
    fn an_answer_that_was_on_its_way_says_nothing_about_a_later_moment() {
        let (mut seen, began) = (Seen::default(), Instant::now());
        succeed(&mut seen, "a", began, true);
        assert_eq!(seen.answers_since(began, "a"), Answers::Own);
        let later = began + Duration::from_nanos(1);
        assert_eq!(seen.answers_since(later, "a"), Answers::None);
    }
}
