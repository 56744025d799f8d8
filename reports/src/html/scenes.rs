//! Picks the messages around an anomaly's operations from the log.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use qcjepsen_checker::{Anomaly, History, Operation};

use crate::messages::{self, MessageEvent, MessageLoss};

const MOST_OPERATIONS: usize = 5;
pub(super) const MESSAGES_PER_OPERATION: usize = 14;
/// What a node tells the others may follow its answer by so long.
const AFTERMATH_NS: i64 = 1_000_000_000;
/// So many requests of a connection tell whose it is.
const REQUESTS_COMPARED: usize = 32;
/// How many later operations may begin before an operation's request leaves.
const OVERTAKERS: usize = 2000;

/// An operation that the anomaly tells of, with the first messages around it.
pub(super) struct Scene<'a> {
    pub step: &'a str,
    node: &'a str,
    /// Those of all the anomaly's operations.
    concerned: Vec<&'a str>,
    pub start: i64,
    end: i64,
    pub ids: Vec<u64>,
}

impl Scene<'_> {
    /// What its node says to clients meanwhile, and what the concerned nodes say to servers then and after.
    fn shows(&self, time: i64, ends: [&str; 2], is_with_a_client: bool) -> bool {
        if is_with_a_client {
            (self.start..=self.end).contains(&time) && ends.contains(&self.node)
        } else {
            (self.start..=self.end.saturating_add(AFTERMATH_NS)).contains(&time)
                && ends.iter().any(|end| self.concerned.contains(end))
        }
    }
}

pub(super) struct Message {
    pub time: i64,
    pub from: String,
    pub to: String,
    pub body: String,
    pub arrival: Option<i64>,
    pub loss: Option<MessageLoss>,
}

/// The messages of all scenes.
#[derive(Default)]
pub(super) struct Messages {
    pub by_id: BTreeMap<u64, Message>,
    /// The log was full before the run ended, so a message may have arrived unnoted.
    pub is_cut_short: bool,
    /// By sender: when and to whom it first sent something in a client's name.
    requests: HashMap<String, Vec<(i64, String)>>,
}

impl Messages {
    /// An operation of the client that has this connection, which is known by having had an operation
    /// under way at each of its requests. `None` for a server, and if several clients fit.
    pub fn operation_of<'a>(&self, party: &str, history: &'a History) -> Option<&'a Operation> {
        let all = history.operations();
        let under_way = |(time, node): &(i64, String)| {
            let begun = &all[..all.partition_point(|it| it.invoke_time() <= Some(*time))];
            let fits = |it: &&Operation| {
                it.node() == Some(node) && it.complete_time().is_none_or(|end| end >= *time)
            };
            Vec::from_iter(begun.iter().rev().take(OVERTAKERS).filter(fits))
        };
        let is_a_node = all.iter().take(OVERTAKERS).any(|it| it.node() == Some(party));
        let requests = self.requests.get(party).filter(|_| !is_a_node)?;
        let fitting = requests.iter().map(under_way).reduce(|mut fitting, others| {
            fitting.retain(|it| others.iter().any(|other| other.process() == it.process()));
            fitting
        });
        if let [only] = fitting?[..] { Some(only) } else { None }
    }
}

pub(super) fn scenes_of<'a>(anomaly: &'a Anomaly, history: &'a History) -> Vec<Scene<'a>> {
    let told = anomaly.steps.iter().filter_map(|step| {
        let operation = history.invoked_at(*step.events.first()?)?;
        let start = operation.invoke_time()?;
        Some((&step.text, operation.node()?, start, operation.complete_time().unwrap_or(i64::MAX)))
    });
    let told: Vec<_> = told.take(MOST_OPERATIONS).collect();
    let concerned: Vec<_> = told.iter().map(|&(_, node, ..)| node).collect();
    let scene = |(step, node, start, end): (&'a String, _, _, _)| Scene {
        step,
        node,
        concerned: concerned.clone(),
        start,
        end,
        ids: Vec::new(),
    };
    told.into_iter().map(scene).collect()
}

pub(super) fn gather(scenes: &mut [&mut Scene], log: &Path) -> Messages {
    let mut messages = Messages::default();
    for event in messages::read(log).filter(|_| !scenes.is_empty()).into_iter().flatten() {
        match event {
            MessageEvent::Sent { id, time, from, to, client, body } => {
                if client {
                    let requests = messages.requests.entry(from.clone()).or_default();
                    if requests.len() < REQUESTS_COMPARED {
                        requests.push((time, to.clone()));
                    }
                }
                let mut is_wanted = false;
                for scene in scenes.iter_mut() {
                    if scene.ids.len() < MESSAGES_PER_OPERATION
                        && scene.shows(time, [&from, &to], client)
                    {
                        scene.ids.push(id);
                        is_wanted = true;
                    }
                }
                if is_wanted {
                    messages
                        .by_id
                        .insert(id, Message { time, from, to, body, arrival: None, loss: None });
                }
            }
            MessageEvent::Arrived { id, time } => {
                if let Some(message) = messages.by_id.get_mut(&id) {
                    message.arrival.get_or_insert(time);
                }
            }
            MessageEvent::Dropped { id, cause, .. } => {
                if let Some(message) = messages.by_id.get_mut(&id) {
                    message.loss.get_or_insert(cause);
                }
            }
            MessageEvent::Unlisted { .. } => messages.is_cut_short = true,
        }
    }
    messages
}
