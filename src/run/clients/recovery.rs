//! After the last heal: reads, updates, every node and every client that was failing must be served.
//!
//! The requests keep to `--rate`, so time alone proves nothing. Only a demand that has been failing
//! for the whole recovery limit is an outage.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard};
use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::{Instant, sleep};

use super::pacer::Pacer;
use super::workers::{Fortune, IDLE_PAUSE, LONGEST_FAILURE_PAUSE, Record, Worker, Workers};
use crate::run::context::Run;
use crate::system::{Reply, Request};

/// At a low rate, one unlucky request could otherwise fill the whole limit.
const LEAST_FAILURES: u64 = 3;
/// After so many requests of the other class, the workload is taken to have run out of this one.
const MOST_PASSED_OVER: u32 = 50;

/// What was not served in time.
pub(crate) struct Outage {
    pub what: String,
    /// It worked earlier in the run, so the faults are to blame.
    pub worked_before: bool,
    pub log_tail: Vec<String>,
}

impl Outage {
    pub fn new(what: String) -> Self {
        Self { what, worked_before: true, log_tail: Vec::new() }
    }
}

/// Who has yet to be served.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Demand {
    Reads,
    Updates,
    Node(String),
    Client(usize),
}

impl Demand {
    fn of_class(reads: bool) -> Self {
        if reads { Self::Reads } else { Self::Updates }
    }

    fn name(&self) -> String {
        match self {
            Self::Reads => "reads".into(),
            Self::Updates => "updates".into(),
            Self::Node(node) => format!("the clients of {node}"),
            Self::Client(worker) => format!("client {worker}"),
        }
    }
}

#[derive(Default)]
struct Attempts {
    worked_before: bool,
    first_began: Option<Instant>,
    failures: u64,
    passed_over: u32,
}

struct Demands {
    open: BTreeMap<Demand, Attempts>,
    limit: Duration,
    /// Keeps all workers going, also those that wait for a key that a failing one holds.
    last_failure: Option<Instant>,
    outage: Option<Outage>,
}

impl Demands {
    fn new(run: &Run, workers: &[Worker]) -> Self {
        let mut open = BTreeMap::<_, Attempts>::new();
        // Each node and client is asked for a read, where there are any.
        let asks_for_updates = run.clients.read_share == 0.0;
        let is_selective = run.service().is_selective(asks_for_updates);
        for worker in workers {
            let Record { reads, updates, failures_in_a_row } = worker.record;
            let was_served = (reads.was_served || updates.was_served) && !is_selective;
            let own = Fortune { was_asked: failures_in_a_row > 0, was_served };
            let node = run.clients.entry_point_of(worker.number).clone();
            for (demand, fortune) in [
                (Demand::Reads, reads),
                (Demand::Updates, updates),
                (Demand::Node(node), Fortune { was_asked: true, was_served }),
                (Demand::Client(worker.number), own),
            ] {
                if fortune.was_asked {
                    open.entry(demand).or_default().worked_before |= fortune.was_served;
                }
            }
        }
        if is_selective && asks_for_updates {
            open.retain(|demand, _| *demand == Demand::Updates);
        }
        // An operation that a fault caught may land, or hold a lock, until it times out.
        Self {
            open,
            limit: run.recovery_limit + run.cluster.operation_timeout,
            last_failure: None,
            outage: None,
        }
    }

    fn of_worker(worker: &Worker) -> [Demand; 2] {
        let node = worker.run.clients.entry_point_of(worker.number).clone();
        [Demand::Node(node), Demand::Client(worker.number)]
    }

    /// Whether the worker's next request should read; `None` if it has nothing left to show.
    fn wish_of(&self, worker: &Worker) -> Option<bool> {
        let (clients, is_open) = (&worker.run.clients, |demand| self.open.contains_key(demand));
        if self.outage.is_some() {
            None
        } else if is_open(&Demand::Updates) && !clients.only_reads(worker.number) {
            Some(false)
        } else if is_open(&Demand::Reads) || Self::of_worker(worker).iter().any(is_open) {
            Some(clients.read_share > 0.0)
        } else {
            None
        }
    }

    fn pass_over(&mut self, demand: Demand) {
        let Some(attempts) = self.open.get_mut(&demand) else { return };
        attempts.passed_over += 1;
        if attempts.passed_over >= MOST_PASSED_OVER && attempts.failures == 0 {
            self.open.remove(&demand);
        }
    }

    fn note(&mut self, worker: &Worker, request: &Request, began: Instant, reply: &Reply) {
        let mut overdue = Vec::new();
        for demand in
            [Demand::of_class(request.read_only)].into_iter().chain(Self::of_worker(worker))
        {
            if matches!(reply, Reply::Ok(_)) {
                self.open.remove(&demand);
            } else if let Some(attempts) = self.open.get_mut(&demand) {
                attempts.failures += 1;
                let failing_for = attempts.first_began.get_or_insert(began).elapsed();
                let conclusive = match demand {
                    Demand::Reads | Demand::Updates => worker.run.clients.conclusive_failures(),
                    Demand::Node(_) | Demand::Client(_) => LEAST_FAILURES,
                };
                if failing_for >= self.limit && attempts.failures >= conclusive {
                    overdue.push((demand.name(), attempts.worked_before));
                }
            }
        }
        if let (Reply::Fail(error) | Reply::Info(error), false) = (reply, overdue.is_empty()) {
            let names: Vec<_> = overdue.iter().map(|(name, _)| name.as_str()).collect();
            let what = format!("no success for {}; the last error was: {error}", names.join(", "));
            let worked_before = overdue.iter().any(|&(_, worked_before)| worked_before);
            self.outage.get_or_insert(Outage { worked_before, ..Outage::new(what) });
        }
    }
}

fn lock(demands: &Mutex<Demands>) -> MutexGuard<'_, Demands> {
    demands.lock().expect("a panic ends the process")
}

/// Ends the load, and has the workers go on until all demands are met or one is overdue.
pub(crate) async fn demand_service(
    run: &Run,
    workers: Workers,
    pacer: &Pacer,
) -> Result<(), Outage> {
    let workers = workers.stop().await;
    let demands = Mutex::new(Demands::new(run, &workers));
    join_all(workers.into_iter().map(|worker| meet_demands(worker, &demands, pacer))).await;
    lock(&demands).outage.take().map_or(Ok(()), Err)
}

async fn meet_demands(mut worker: Worker, demands: &Mutex<Demands>, pacer: &Pacer) {
    let limit = lock(demands).limit;
    let mut last_useful = Instant::now();
    while let Some(reads) = pacer.turn_for(|| lock(demands).wish_of(&worker)).await {
        if let Some(request) = worker.next_request(reads, false) {
            let began = Instant::now();
            let Some(reply) = worker.perform(&request).await else { return };
            lock(demands).note(&worker, &request, began, &reply);
            let (is_as_wished, has_failed) =
                (request.read_only == reads, !matches!(reply, Reply::Ok(_)));
            if !is_as_wished {
                lock(demands).pass_over(Demand::of_class(reads));
            }
            if has_failed {
                lock(demands).last_failure = Some(Instant::now());
                sleep(LONGEST_FAILURE_PAUSE).await;
            } else if is_as_wished {
                last_useful = Instant::now();
            }
        } else {
            sleep(IDLE_PAUSE).await;
        }
        let last_failure = lock(demands).last_failure;
        if last_failure.map_or(last_useful, |it| it.max(last_useful)).elapsed() > limit {
            // The workload has nothing for this worker that would meet a demand.
            return;
        }
    }
}
