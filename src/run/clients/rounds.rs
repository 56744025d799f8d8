//! Carries out a workload's set-up and its end, round by round.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::join_all;
use qcjepsen_checker::{Anomaly, Value};
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep};

use super::pacer::Pacer;
use super::recovery::Outage;
use super::session::{Phase, Session};
use super::workers::LONGEST_FAILURE_PAUSE;
use crate::error::{Error, Result};
use crate::run::context::Run;
use crate::system::{Reply, Request};
use crate::workloads::{Round, Step};

/// Replicas get longer and longer to catch up before they are asked again.
const PAUSE_PER_ROUND: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
const ANSWERS_SHOWN: usize = 3;

/// Prepares the system for the workload.
pub(crate) async fn set_up(run: &Arc<Run>, pacer: &Pacer) -> Result<Vec<Anomaly>> {
    let nodes = run.clients.served_entry_points().to_vec();
    Rounds::new(run, pacer, Phase::SetUp, nodes).conduct().await.map_err(|outage| {
        let blame = if run.runs_user_programs { Error::Usage } else { Error::Failed };
        blame(format!("the workload could not be set up: {}", outage.what))
    })
}

/// Makes the workload's final requests. `joined` are the replicas that came in mid-run.
pub(crate) async fn finish(
    run: &Arc<Run>,
    pacer: &Pacer,
    joined: Vec<String>,
) -> Result<Vec<Anomaly>, Outage> {
    let nodes = if run.workload().is_causal() {
        [run.clients.entry_points.clone(), joined].concat()
    } else {
        run.clients.served_entry_points().to_vec()
    };
    Rounds::new(run, pacer, Phase::Final, nodes).conduct().await
}

struct Rounds<'a> {
    run: &'a Arc<Run>,
    pacer: &'a Pacer,
    phase: Phase,
    nodes: Vec<String>,
    /// Keeps to `--concurrency` where that is less than the number of nodes.
    permits: Semaphore,
}

/// The requests of one round that are still to be made at one node.
type Queue = Mutex<VecDeque<Request>>;

impl<'a> Rounds<'a> {
    fn new(run: &'a Arc<Run>, pacer: &'a Pacer, phase: Phase, nodes: Vec<String>) -> Self {
        Self { run, pacer, phase, nodes, permits: Semaphore::new(run.clients.count) }
    }

    async fn conduct(&self) -> Result<Vec<Anomaly>, Outage> {
        let (run, nodes) = (self.run, self.nodes.len());
        let session_count =
            if run.workload().is_causal() { nodes } else { run.clients.count.max(nodes) };
        let mut sessions = Vec::new();
        let mut first_round_ended: Option<Instant> = None;
        let fitting = (run.length / 2).as_nanos().checked_div(run.clients.overall_gap().as_nanos());
        let mut round = Round::first(&self.nodes);
        round.affordable = fitting.map(|requests| requests as usize);
        while !run.is_stopping() {
            let step = match self.phase {
                Phase::SetUp => run.workload().set_up(&round),
                Phase::Load | Phase::Final => run.workload().finish(&round),
            };
            let requests = match step {
                Step::Done => break,
                Step::Violations(anomalies) => return Ok(anomalies),
                Step::Ask(_) if round.is_overdue => return Err(never_satisfied(&round)),
                Step::Ask(requests) => requests,
            };
            sleep((PAUSE_PER_ROUND * round.number as u32).min(LONGEST_PAUSE)).await;
            round.is_overdue =
                first_round_ended.is_some_and(|it| it.elapsed() >= run.recovery_limit);
            sessions.extend((sessions.len()..session_count).map(|it| Session::new(run, it)));
            round.answers = self.ask(&mut sessions, requests).await?;
            round.number += 1;
            first_round_ended.get_or_insert_with(Instant::now);
        }
        Ok(Vec::new())
    }

    /// A request that names no node goes to the next in turn.
    async fn ask(
        &self,
        sessions: &mut [Session],
        requests: Vec<Request>,
    ) -> Result<Vec<(Request, Value)>, Outage> {
        let mut queues = vec![VecDeque::new(); self.nodes.len()];
        for (number, request) in requests.into_iter().enumerate() {
            let named = self.nodes.iter().position(|node| request.node.as_ref() == Some(node));
            queues[named.unwrap_or(number % self.nodes.len())].push_back(request);
        }
        let queues: Vec<Queue> = queues.into_iter().map(Mutex::new).collect();
        let work = sessions.iter_mut().zip(queues.iter().cycle()).map(async |(session, queue)| {
            let answers = self.work_off(session, queue).await;
            if answers.is_err() {
                // The others stop after the operation that they are in, which so gets its completion.
                self.permits.close();
            }
            answers
        });
        let answers = join_all(work).await.into_iter().collect::<Result<Vec<_>, _>>()?;
        let mut answers = answers.concat();
        answers.sort_by(|(one, _), (other, _)| one.node.cmp(&other.node));
        Ok(answers)
    }

    async fn work_off(
        &self,
        session: &mut Session,
        queue: &Queue,
    ) -> Result<Vec<(Request, Value)>, Outage> {
        let next = || queue.lock().expect("a panic ends the process").pop_front();
        let mut answers = Vec::new();
        while let Some(request) = next() {
            let Some(value) = self.insist(session, &request).await? else { break };
            answers.push((request, value));
        }
        Ok(answers)
    }

    /// Repeats a request until it succeeds. `None` if the round has been given up.
    async fn insist(
        &self,
        session: &mut Session,
        request: &Request,
    ) -> Result<Option<Value>, Outage> {
        let mut first_failure = None;
        loop {
            let Ok(permit) = self.permits.acquire().await else { return Ok(None) };
            self.pacer.turn().await;
            let began = Instant::now();
            let error = match session.perform(request, self.phase).await {
                Some(Reply::Ok(value)) => return Ok(Some(value)),
                Some(Reply::Fail(error) | Reply::Info(error) | Reply::Abort(error)) => error,
                None => return Ok(None),
            };
            drop(permit);
            if first_failure
                .is_some_and(|first: Instant| first.elapsed() >= self.run.recovery_limit)
            {
                return Err(self.outage(request, &error));
            }
            first_failure.get_or_insert(began);
            sleep(LONGEST_FAILURE_PAUSE).await;
        }
    }

    fn outage(&self, request: &Request, error: &str) -> Outage {
        let place = request.node.as_ref().map(|node| format!(" at {node}")).unwrap_or_default();
        let which = if self.phase == Phase::Final { "the final" } else { "the" };
        let (f, key) = (request.f, &request.key);
        Outage {
            worked_before: self.run.service().has_ever_served(f),
            ..Outage::new(format!("{which} {f} of key {key}{place} kept failing: {error}"))
        }
    }
}

fn never_satisfied(round: &Round) -> Outage {
    let answer = |(request, value): &(Request, Value)| {
        let place = request.node.as_ref().map(|node| format!(" at {node}")).unwrap_or_default();
        format!("; {} of key {}{place} got {}", request.f, request.key, value.brief())
    };
    let answers: String = round.answers.iter().take(ANSWERS_SHOWN).map(answer).collect();
    let what = format!("the answers were still not those that the workload waits for{answers}");
    Outage { worked_before: false, ..Outage::new(what) }
}
