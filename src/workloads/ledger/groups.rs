//! Founds groups of accounts, and makes the transfers that a plan gives them.
//!
//! Accounts come in groups. One client creates a group and funds it from the broker. The others transfer
//! within it only after they have seen the last funding, so the history proves that the accounts exist and
//! are funded. A group whose amounts are used up, or whose founder is interrupted, gives way to a fresh one.

use std::collections::{HashMap, HashSet};

use fastrand::Rng;
use qcjepsen_checker::{Checker, ModelName, Value};

use crate::error::Result;
use crate::settings::{OwnFlag, Takes};
use crate::workloads::workload::{Round, Step, Turn, Workload, WorkloadOptions};
use crate::{Error, Reply, Request};

pub(super) const DEFAULT_KEYS: u32 = 8;

pub(crate) const COINS: OwnFlag = OwnFlag {
    name: "coins",
    takes: Takes::PositiveInteger,
    help: "The coins that the broker starts with [default: 10^15]",
};

/// Between two accounts of a group, by their places in it.
pub(super) struct Transfer {
    pub from: usize,
    pub to: usize,
    pub amount: i64,
}

/// What each group of accounts looks like.
pub(super) struct GroupPlan {
    pub size: usize,
    /// How many of the accounts, from the first, get `funding` coins.
    pub funded: usize,
    pub funding: i64,
    /// All the transfers of a group of this size; the last is made first.
    pub transfers: fn(usize, &mut Rng) -> Vec<Transfer>,
}

impl GroupPlan {
    fn cost(&self) -> i64 {
        self.funded as i64 * self.funding
    }
}

struct Group {
    first_account: usize,
    transfers: Vec<Transfer>,
    /// The workers whose present process has seen the group funded.
    informed: HashSet<usize>,
    open_operations: usize,
}

/// What a worker does with the group in a slot.
#[derive(Clone, Copy)]
enum Task {
    /// This step of creating and funding it.
    Found(usize),
    /// Finds out whether it is funded.
    Probe,
    Use,
}

#[derive(Clone, Copy)]
struct Job {
    slot: usize,
    first_account: usize,
    task: Task,
}

pub(super) struct Ledger {
    plan: GroupPlan,
    is_exclusive: bool,
    slot_count: usize,
    groups: HashMap<usize, Group>,
    /// For each worker, its open operation or its next step as a founder.
    jobs: HashMap<usize, Job>,
    /// The broker's coins that no group has claimed; `None` until the system has told its supply.
    coins_left: Option<i64>,
    next_account: usize,
    /// The accounts that may exist.
    created: Vec<Value>,
}

impl Ledger {
    pub(super) fn build(options: &WorkloadOptions, plan: GroupPlan) -> Result<Box<dyn Workload>> {
        if let Some(coins) = options.own.get::<i64>(&COINS).filter(|&coins| coins < plan.cost()) {
            return Err(Error::Usage(format!(
                "--coins {coins} is too few: this workload needs {} for each group of accounts; \
                 raise it or drop it",
                plan.cost()
            )));
        }
        Ok(Box::new(Self {
            slot_count: (options.keys.unwrap_or(DEFAULT_KEYS) as usize).div_ceil(plan.size),
            plan,
            is_exclusive: options.exclusive_keys,
            groups: HashMap::new(),
            jobs: HashMap::new(),
            coins_left: None,
            next_account: 0,
            created: Vec::new(),
        }))
    }

    fn founding_step(&self, first_account: usize, step: usize) -> Request {
        match step.checked_sub(self.plan.size) {
            None => Request::update("create_account", account(first_account + step), Value::Null),
            Some(place) => transfer("broker".into(), first_account + place, self.plan.funding),
        }
    }

    fn found(&mut self, worker: usize, slot: usize, rng: &mut Rng) -> Request {
        let first_account = self.next_account;
        self.next_account += self.plan.size;
        self.coins_left = self.coins_left.map(|coins| coins - self.plan.cost());
        let transfers = (self.plan.transfers)(self.plan.size, rng);
        let group =
            Group { first_account, transfers, informed: HashSet::new(), open_operations: 1 };
        self.groups.insert(slot, group);
        self.jobs.insert(worker, Job { slot, first_account, task: Task::Found(0) });
        self.founding_step(first_account, 0)
    }
}

impl Workload for Ledger {
    fn checkers(&self) -> Vec<Box<dyn Checker>> {
        vec![Box::new(ModelName::Ledger)]
    }

    fn is_causal(&self) -> bool {
        true
    }

    fn next(&mut self, turn: &mut Turn) -> Option<Request> {
        let (worker, rng) = (turn.worker, &mut *turn.rng);
        // Asked so that the history itself tells the checker how many coins there are.
        let Some(coins_left) = self.coins_left else {
            return Some(Request::query("supply", "broker"));
        };
        if let Some(&Job { first_account, task: Task::Found(step), .. }) = self.jobs.get(&worker) {
            return Some(self.founding_step(first_account, step));
        }
        let slot = rng.usize(..self.slot_count);
        let is_spent = self.groups.get(&slot).is_none_or(|group| group.transfers.is_empty());
        if is_spent && !turn.reads && coins_left >= self.plan.cost() {
            return Some(self.found(worker, slot, rng));
        }
        let group = self.groups.get_mut(&slot)?;
        if self.is_exclusive && group.open_operations > 0 {
            return None;
        }
        let first_account = group.first_account;
        let balance = |place| Request::query("balance", account(first_account + place));
        let (task, request) = if !group.informed.contains(&worker) {
            (Task::Probe, balance(self.plan.funded - 1))
        } else if !turn.reads
            && let Some(Transfer { from, to, amount }) = group.transfers.pop()
        {
            (Task::Use, transfer(account(first_account + from), first_account + to, amount))
        } else {
            (Task::Use, balance(rng.usize(..self.plan.size)))
        };
        group.open_operations += 1;
        self.jobs.insert(worker, Job { slot, first_account, task });
        Some(request)
    }

    fn observe(&mut self, worker: usize, request: &Request, reply: &Reply) {
        match (request.f, reply) {
            ("supply", Reply::Ok(coins)) => self.coins_left = self.coins_left.or(coins.as_int()),
            ("create_account", Reply::Ok(_) | Reply::Info(_)) => {
                self.created.push(request.key.clone());
            }
            _ => {}
        }
        // A query that timed out is a `fail`, and its worker may go on as a new process all the same.
        if !matches!(reply, Reply::Ok(_)) {
            for group in self.groups.values_mut() {
                group.informed.remove(&worker);
            }
        }
        let Some(job) = self.jobs.remove(&worker) else { return };
        let group = self.groups.get_mut(&job.slot);
        let Some(group) = group.filter(|group| group.first_account == job.first_account) else {
            return;
        };
        let is_funded = match (job.task, reply) {
            (Task::Found(step), Reply::Ok(_)) if step + 1 < self.plan.size + self.plan.funded => {
                self.jobs.insert(worker, Job { task: Task::Found(step + 1), ..job });
                return;
            }
            (Task::Found(_), Reply::Ok(_)) => true,
            (Task::Found(step), _) => {
                self.groups.remove(&job.slot);
                let steps_taken = step + usize::from(matches!(reply, Reply::Info(_)));
                let spent = steps_taken.saturating_sub(self.plan.size) as i64 * self.plan.funding;
                self.coins_left = self.coins_left.map(|coins| coins + self.plan.cost() - spent);
                return;
            }
            (Task::Probe, Reply::Ok(balance)) => balance.as_int() > Some(0),
            _ => false,
        };
        group.open_operations -= 1;
        if is_funded {
            group.informed.insert(worker);
        }
    }

    fn finish(&mut self, round: &Round) -> Step {
        if round.number > 0 {
            return Step::Done;
        }
        let accounts = std::iter::once("broker".into()).chain(self.created.iter().cloned());
        round.ask_each_node(accounts.map(|account: Value| Request::query("balance", account)))
    }
}

fn account(number: usize) -> Value {
    format!("a{number}").into()
}

fn transfer(from: Value, to: usize, amount: i64) -> Request {
    Request::update("transfer", from, Value::list([account(to), amount.into()]))
}
