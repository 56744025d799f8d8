//! One fault of a schedule: what it does, to whom, from when and until when.

use std::time::Duration;

use fastrand::Rng;

use super::stored::{PlannedFault, Redraw};
use super::trigger::{Awaited, EventTrigger, Source, Trigger};
use crate::action::{Action, Victims};
use crate::scope::Scope;
use crate::spec::{Spec, SpecError};
use crate::supervisor::Supervision;
use crate::topology::{Link, Topology};

#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    pub nemesis: Spec,
    pub who: Selector,
    /// For a partition or a packet fault, the links that take the place of those it would draw.
    pub links: Vec<Link>,
    /// From the end of its round's calm. The first fault of a late round begins at once.
    pub start: Duration,
    /// What it waits for after its start.
    pub when: Option<Trigger>,
    /// How long it stands at the least.
    pub length: Duration,
    /// What its heal waits for too.
    pub until: Option<Until>,
    /// How many faults of its nemesis came before. Families vary their manner by it.
    pub turn: usize,
    /// Decides all that the rest leaves open.
    pub seed: u32,
}

/// Whom a fault hits.
#[derive(Clone, Debug, PartialEq)]
pub enum Selector {
    /// Those of its nemesis's scope: drawn from its seed, or the leader where that is the scope.
    Any,
    Nodes(Vec<String>),
    /// Whoever leads when it aims, though its scope would draw a replica.
    Leader,
    /// A replica that does not lead when it aims.
    Follower,
    /// As `schedule.json` has it, with the whole action. Each run reads its faults back from there, as a
    /// replay does.
    Stored(Box<PlannedFault>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Until {
    /// The nodes that it spared have taken over, or the patience is at an end.
    Failover,
    /// So many updates have succeeded without its victims, unless that takes too long.
    Updates(u64),
    /// The other faults of its round have healed, so that a node that they took out meets it too.
    OthersHealed,
}

/// The one rule for whom a scope hits. It takes at most `most` replicas, from the end of `pool`, and
/// leaves there those that could stand in for them.
pub fn pick_victims(
    scope: Scope,
    topology: &Topology,
    pool: &mut Vec<String>,
    most: usize,
    rng: &mut Rng,
) -> Vec<String> {
    if let Scope::FrontEnd | Scope::Service = scope {
        pool.clear();
        let nodes = if scope == Scope::Service { &topology.services } else { &topology.front_ends };
        return rng.choice(nodes).cloned().into_iter().collect();
    }
    let mut victims = pool.split_off(pool.len() - scope.replica_count(topology).min(most));
    victims.sort();
    victims
}

impl Fault {
    /// One that begins with its round, and heals at once.
    pub fn new(nemesis: Spec, seed: u32) -> Self {
        let (start, length, links) = (Duration::ZERO, Duration::ZERO, Vec::new());
        let who = Selector::Any;
        Self { nemesis, who, links, start, when: None, length, until: None, turn: 0, seed }
    }

    pub fn name(&self) -> &'static str {
        self.nemesis.entry.name
    }

    pub fn event_trigger(&self) -> Option<&EventTrigger> {
        if let Some(Trigger::Event(trigger)) = &self.when { Some(trigger) } else { None }
    }

    /// Leaves as little to chance as its family can.
    pub fn make_surest(&mut self) {
        if let Some(nemesis) = self.nemesis.surest() {
            self.nemesis = nemesis;
            self.when.take_if(|when| *when == Trigger::Write);
        }
    }

    pub fn updates_awaited(&self) -> Option<u64> {
        if let Some(Until::Updates(count)) = self.until { Some(count) } else { None }
    }

    /// Whether it waits for something that may never come.
    pub fn awaits_an_event(&self) -> bool {
        self.event_trigger().is_some() || self.nemesis.names_its_point()
    }

    /// What it needs the supervisors to watch, of its victims and of the nodes that its trigger waits for.
    pub fn supervision(&self) -> Supervision {
        let waits_for_a_call = self.waits_on(Source::Supervisor);
        self.nemesis.entry.family().oversight()
            | if waits_for_a_call { Supervision::DISK } else { Supervision::NONE }
    }

    pub fn needs_namespaces(&self) -> bool {
        self.nemesis.entry.needs_namespaces() || self.waits_on(Source::Switch)
    }

    fn waits_on(&self, source: Source) -> bool {
        self.event_trigger().and_then(EventTrigger::source) == Some(source)
    }

    /// Whether its victim is the node where its trigger fires.
    pub fn follows_its_trigger(&self) -> bool {
        let is_free = match &self.who {
            Selector::Stored(stored) => return stored.follows_its_trigger,
            who => *who == Selector::Any && self.links.is_empty(),
        };
        let has_a_choice = !matches!(
            self.nemesis.scope(),
            Scope::All | Scope::Sides | Scope::Standby | Scope::Members
        );
        is_free && has_a_choice && self.event_trigger().is_some()
    }

    /// The same on this node, and on as many others as its scope asks for.
    pub fn on(&self, node: &String, topology: &Topology) -> Self {
        let mut fault = self.clone();
        if let Selector::Stored(stored) = &self.who
            && let Some(Redraw { seed, turn, .. }) = stored.redraw
        {
            (fault.seed, fault.turn) = (seed, turn);
        }
        let mut others = Vec::from_iter(topology.replicas.iter().filter(|it| *it != node).cloned());
        Rng::with_seed(fault.seed.into()).shuffle(&mut others);
        others.truncate(self.nemesis.scope().replica_count(topology).saturating_sub(1));
        let mut victims = [vec![node.clone()], others].concat();
        victims.sort();
        Self { who: Selector::Nodes(victims), ..fault }
    }

    /// Whether it was told to hit or to wait for the node, whatever its scope.
    pub fn names(&self, node: &String) -> bool {
        match &self.who {
            _ if self.event_trigger().is_some_and(|it| it.node.as_ref() == Some(node)) => true,
            Selector::Nodes(nodes) => nodes.contains(node),
            Selector::Stored(stored) => stored.action.nodes().contains(&node),
            _ => false,
        }
    }

    /// Whether [`action`](Self::action) needs to know who leads.
    pub fn avoids_the_leader(&self) -> bool {
        match &self.who {
            Selector::Stored(stored) => stored.if_leading.is_some(),
            Selector::Any => self.nemesis.scope() == Scope::Follower,
            who => *who == Selector::Follower,
        }
    }

    /// Whether it leaves its victims to its seed, and could so be drawn among any members.
    pub(super) fn is_left_to_its_seed(&self) -> bool {
        matches!(self.who, Selector::Any | Selector::Follower)
            && self.links.is_empty()
            && !matches!(self.nemesis.scope(), Scope::SameOne | Scope::Standby | Scope::Rolling)
    }

    /// The fault to draw among other members than it was planned for. `None` if it keeps its
    /// victims: it names them, or so few members cannot have it.
    pub fn among(&self, members: &Topology) -> Option<Self> {
        let mut fault = self.clone();
        if let Selector::Stored(stored) = &self.who {
            let Redraw { seed, turn, follower, .. } = *stored.redraw.as_ref()?;
            (fault.seed, fault.turn) = (seed, turn);
            fault.who = if follower { Selector::Follower } else { Selector::Any };
        }
        (fault.is_left_to_its_seed() && fault.check(members).is_ok()).then_some(fault)
    }

    /// How many replicas it takes out of the minority that may be lost.
    pub fn minority_taken(&self, topology: &Topology) -> usize {
        match (&self.who, self.nemesis.scope()) {
            (Selector::Stored(stored), _) => stored.minority_taken,
            _ if !self.nemesis.takes_nodes_out() => 0,
            (Selector::Nodes(nodes), scope) if scope.shares_the_minority() => nodes.len(),
            (_, Scope::One | Scope::SameOne | Scope::Leader | Scope::Follower) => 1,
            (_, Scope::Rolling | Scope::FirstAtPoint) => 1,
            (_, Scope::Minority) => topology.minority().max(1),
            (_, Scope::Sides) => topology.minority(),
            _ => 0,
        }
    }

    /// What it does, with every choice made. Users' schedule files rely on a seed's choices, so the
    /// order of the random draws must stay.
    pub fn action(&self, topology: &Topology, leader: Option<&str>) -> Result<Action, SpecError> {
        let (mut rng, mut spare) = (Rng::with_seed(self.seed.into()), Vec::new());
        let mut followers = topology.replicas.iter().filter(|node| Some(node.as_str()) != leader);
        let victims = match &self.who {
            Selector::Stored(stored) => {
                let instead = stored.if_leading.as_ref().filter(|(it, _)| Some(&**it) == leader);
                return Ok(instead.map_or(&stored.action, |(_, action)| action).clone());
            }
            Selector::Nodes(nodes) => nodes.clone(),
            // The family gets some replica in place of the leader, whom the action names below.
            Selector::Follower | Selector::Leader => {
                followers.next_back().cloned().into_iter().collect()
            }
            Selector::Any => {
                rng = rng.fork();
                let same_one = &topology.replicas[rng.usize(..topology.replicas.len())];
                spare.clone_from(&topology.replicas);
                rng.shuffle(&mut spare);
                match self.nemesis.scope() {
                    Scope::SameOne => spare.extract_if(.., |node| node == same_one).collect(),
                    Scope::Follower => {
                        let followers = std::mem::take(&mut spare).into_iter();
                        followers.filter(|it| Some(it.as_str()) != leader).take(1).collect()
                    }
                    Scope::Standby => {
                        topology.standbys.get(self.turn).cloned().into_iter().collect()
                    }
                    scope => pick_victims(scope, topology, &mut spare, usize::MAX, &mut rng),
                }
            }
        };
        let mut action = self.nemesis.draw(victims, spare, self.turn, topology, &mut rng)?;
        match &mut action {
            Action::Custom(strike) if self.who == Selector::Leader => {
                strike.victims = Victims::Leader
            }
            _ if self.links.is_empty() => {}
            Action::Packet { links, .. } => links.clone_from(&self.links),
            Action::Partition(cut) => cut.move_to(&self.links),
            _ => return Err(SpecError(format!("{} takes no links", self.name()))),
        }
        Ok(action)
    }

    /// Refuses a fault that a user wrote, if this cluster cannot have it.
    pub fn check(&self, topology: &Topology) -> Result<(), SpecError> {
        self.nemesis.check(topology)?;
        let named = if let Selector::Nodes(nodes) = &self.who { nodes.as_slice() } else { &[] };
        let (mut members, ends) = (topology.members(), self.links.iter().flat_map(|(a, b)| [a, b]));
        if self.nemesis.scope() == Scope::Service {
            members = topology.services.iter().collect();
        }
        let watched = self.event_trigger().and_then(|trigger| trigger.node.as_ref());
        let awaits_a_leader =
            self.event_trigger().is_some_and(|it| it.awaited == Awaited::NewLeader);
        let hit_there =
            watched.filter(|it| self.follows_its_trigger() || !topology.members().contains(it));
        let problem = if let Some(it) =
            named.iter().chain(ends).chain(hit_there).find(|it| !members.contains(it))
        {
            qcjepsen_support::unknown_name("node", it, members.iter().map(|name| name.as_str()))
        } else if let Some(node) = repeated(named) {
            format!("it names {node} twice")
        } else if let Some((from, to)) = repeated(&self.links) {
            format!("it names the link from {from} to {to} twice")
        } else if let Some((node, _)) = self.links.iter().find(|(from, to)| from == to) {
            format!("no link leads from {node} to itself")
        } else if awaits_a_leader && !topology.has_leader {
            "this system cannot name a leader; wait for a line of its log instead".into()
        } else if self.who == Selector::Follower && !topology.has_followers() {
            "this system cannot name a follower; name a node in `on`".into()
        } else {
            match self.action(topology, None)? {
                Action::Join(node) if !topology.standbys.contains(&node) => {
                    format!("{node} is a member from the start, and cannot join")
                }
                _ => return Ok(()),
            }
        };
        Err(SpecError(problem))
    }

    /// An order such as "cut the leader off".
    pub fn in_words(&self, topology: &Topology) -> String {
        let takes_the_busiest = || matches!(self.action(topology, None), Ok(Action::Partition(cut)) if cut.takes_the_busiest());
        self.nemesis.in_words(&match (&self.who, self.nemesis.scope()) {
            (Selector::Nodes(nodes), _) => nodes.join(" and "),
            (_, Scope::One | Scope::Leader | Scope::Follower) if self.follows_its_trigger() => {
                "the node".into()
            }
            (Selector::Follower, _) | (_, Scope::Follower) => "a follower".into(),
            (Selector::Leader, _) | (_, Scope::Leader) => "the leader".into(),
            (_, Scope::Service) => "a service".into(),
            (_, Scope::All | Scope::Rolling) => "all replicas".into(),
            (_, Scope::Majority) => "a majority".into(),
            (_, Scope::Minority) => "a minority".into(),
            (_, Scope::FrontEnd) => "a front-end".into(),
            (_, Scope::Sides | Scope::Links) => String::new(),
            _ if takes_the_busiest() => "the busiest replica".into(),
            _ => "a replica".into(),
        })
    }
}

fn repeated<T: PartialEq>(items: &[T]) -> Option<&T> {
    (0..items.len()).find(|&place| items[..place].contains(&items[place])).map(|it| &items[it])
}
