//! Activate, balance, add and spend on a few accounts at a time.
//!
//! Each update that times out doubles the balances that an account may have. So an account gives way
//! to a fresh one after a few of them, which keeps the check short however bad the faults are.

use qcjepsen_checker::{Checker, ModelName};

use super::keys::KeyPool;
use super::kind::WorkloadKind;
use super::workload::{Round, Step, Turn, Workload, WorkloadOptions};
use crate::system::{Reply, Request};

pub(super) const KINDS: &[WorkloadKind] = &[
    WorkloadKind {
        name: "points",
        summary: "activate, balance, add and spend on accounts",
        operations: OPERATIONS,
        flags: &[],
        build: |options| Ok(Box::new(Points::new(options))),
    },
    WorkloadKind {
        name: "points-active",
        summary: "the same, with each account activated once before its use",
        operations: OPERATIONS,
        flags: &[],
        build: |options| Ok(Box::new(Points::activating_once(options))),
    },
];

const OPERATIONS: &[&str] = &["points/activate", "points/balance", "points/add", "points/spend"];
const DEFAULT_KEYS: u32 = 5;
/// From so wide a range, different sets of updates hardly ever add up to the same balance.
const MAX_AMOUNT: i64 = 1_000_000;
/// Answers after which an account retires. Its updates all stand in a counterexample.
const MAX_ANSWERS: u32 = 100;
/// Timed-out updates after which an account retires.
const MAX_DOUBTS: u32 = 4;
/// Updates under way on one account; all of them may yet time out.
const MAX_OPEN_UPDATES: u32 = 8;
/// The share of updates that are activations, until one is known to have succeeded.
const FIRST_ACTIVATIONS: f64 = 0.7;
/// Their share from then on.
const LATER_ACTIVATIONS: f64 = 0.03;

struct Points {
    slots: KeyPool,
    /// Each account is activated exactly once, before anything else touches it.
    activates_once: bool,
    /// For each slot, the key of the account that fills it.
    in_use: Vec<Option<usize>>,
    /// By key.
    accounts: Vec<Account>,
}

#[derive(Default)]
struct Account {
    slot: u32,
    is_active: bool,
    is_retired: bool,
    answers: u32,
    doubts: u32,
    open_updates: u32,
}

impl Points {
    fn new(options: &WorkloadOptions) -> Self {
        let slots = KeyPool::new(options, DEFAULT_KEYS);
        Self {
            in_use: vec![None; slots.count() as usize],
            slots,
            activates_once: false,
            accounts: Vec::new(),
        }
    }

    fn activating_once(options: &WorkloadOptions) -> Self {
        Self { activates_once: true, ..Self::new(options) }
    }

    fn key_in(&mut self, slot: u32) -> usize {
        let in_use = &mut self.in_use[slot as usize];
        in_use.take_if(|key| self.accounts[*key].is_retired);
        *in_use.get_or_insert_with(|| {
            self.accounts.push(Account { slot, ..Account::default() });
            self.accounts.len() - 1
        })
    }

    fn choose(&self, key: usize, turn: &mut Turn) -> Option<Request> {
        let rng = &mut *turn.rng;
        let (account, key) = (&self.accounts[key], key as i64);
        let activate = || Request::update("activate", key, None::<i64>);
        if self.activates_once && !account.is_active {
            return (account.open_updates == 0 && !turn.reads).then(activate);
        }
        if account.open_updates >= MAX_OPEN_UPDATES && !turn.reads {
            return None;
        }
        let activations = if account.is_active { LATER_ACTIVATIONS } else { FIRST_ACTIVATIONS };
        Some(if turn.reads {
            Request::query("balance", key)
        } else if !self.activates_once && rng.f64() < activations {
            activate()
        } else {
            Request::update(if rng.bool() { "add" } else { "spend" }, key, rng.i64(1..=MAX_AMOUNT))
        })
    }
}

impl Workload for Points {
    fn checkers(&self) -> Vec<Box<dyn Checker>> {
        vec![Box::new(ModelName::Points)]
    }

    fn next(&mut self, turn: &mut Turn) -> Option<Request> {
        let slot = self.slots.take(turn.rng)?;
        let key = self.key_in(slot);
        let request = self.choose(key, turn);
        match &request {
            Some(request) => self.accounts[key].open_updates += u32::from(!request.read_only),
            None => self.slots.give_back(slot),
        }
        request
    }

    fn observe(&mut self, _worker: usize, request: &Request, reply: &Reply) {
        let Some(key) = request.key.as_int() else { return };
        let account = &mut self.accounts[key as usize];
        self.slots.give_back(account.slot);
        account.open_updates -= u32::from(!request.read_only);
        match reply {
            Reply::Ok(_) => {
                account.answers += 1;
                account.is_active |= request.f == "activate";
            }
            Reply::Info(_) if !request.read_only => {
                account.doubts += 1;
                // Another try might be a second activation.
                account.is_retired |= self.activates_once && !account.is_active;
            }
            _ => {}
        }
        account.is_retired |= account.answers >= MAX_ANSWERS || account.doubts >= MAX_DOUBTS;
    }

    fn finish(&mut self, round: &Round) -> Step {
        if round.number > 0 {
            return Step::Done;
        }
        let accounts = (0..).zip(&self.accounts);
        let usable = accounts.filter(|(_, account)| account.is_active || !self.activates_once);
        round.ask_around(usable.map(|(key, _)| Request::query("balance", key)))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use super::*;

    /// Runs rounds in which 30 clients all invoke, and then all complete. Gives each round's requests.
    fn rounds(mut points: Points, time_outs: f64) -> Vec<Vec<(Request, bool)>> {
        let mut rng = fastrand::Rng::with_seed(1);
        let round = |_| {
            let requests: Vec<_> = (0..30)
                .filter_map(|worker| points.next(&mut Turn::new(worker, rng.bool(), &mut rng)))
                .collect();
            let complete = |request| {
                let timed_out = rng.f64() < time_outs;
                let reply =
                    if timed_out { Reply::Info(String::new()) } else { Reply::Ok(0.into()) };
                points.observe(0, &request, &reply);
                (request, timed_out)
            };
            requests.into_iter().map(complete).collect()
        };
        (0..500).map(round).collect()
    }

    #[test]
    fn no_account_collects_many_timed_out_updates() {
        let mut doubts = BTreeMap::new();
        let points = Points::new(&WorkloadOptions { keys: Some(1), ..WorkloadOptions::default() });
        for (request, timed_out) in rounds(points, 0.6).concat() {
            *doubts.entry(request.key).or_insert(0) += u32::from(timed_out && !request.read_only);
        }
        let most = doubts.into_values().max().unwrap();
        assert!((MAX_DOUBTS..MAX_DOUBTS + MAX_OPEN_UPDATES).contains(&most), "{most}");
    }

    #[test]
    fn keys_and_exclusive_keys_are_honoured() {
        let options =
            WorkloadOptions { keys: Some(3), exclusive_keys: true, ..WorkloadOptions::default() };
        let rounds = rounds(Points::new(&options), 0.1);
        for round in &rounds {
            let keys: BTreeSet<_> = round.iter().map(|(request, _)| &request.key).collect();
            assert_eq!((round.len(), keys.len()), (3, 3));
        }
    }

    #[test]
    fn activating_once_touches_an_account_only_after_its_one_activation() {
        let mut active = BTreeSet::new();
        let mut tried = BTreeSet::new();
        for round in rounds(Points::activating_once(&WorkloadOptions::default()), 0.2) {
            let known = active.clone();
            for (request, timed_out) in round {
                if request.f == "activate" {
                    assert!(tried.insert(request.key.clone()));
                    active.extend((!timed_out).then_some(request.key));
                } else {
                    assert!(known.contains(&request.key));
                }
            }
        }
        assert!(active.len() > 10 && tried.len() > active.len());
    }
}
