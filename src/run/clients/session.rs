//! A client with its process number: records each operation around the call.

use std::sync::Arc;

use qcjepsen_checker::{Event, EventType};
use tokio::time::{Instant, timeout};

use crate::error::Error;
use crate::host::open_files;
use crate::run::context::Run;
use crate::run::service::Completion;
use crate::system::{Answer, Client, Reply, Request};

/// Errors are for people, and some libraries' are pages long.
const MOST_ERROR_CHARACTERS: usize = 200;

/// The part of a run that an operation belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// It stays out of the history.
    SetUp,
    Load,
    Final,
}

pub(super) struct Session {
    run: Arc<Run>,
    worker: usize,
    /// Taken at the first operation that is recorded.
    process: Option<i64>,
    client: Box<dyn Client>,
}

impl Session {
    pub fn new(run: &Arc<Run>, worker: usize) -> Self {
        let client = run.system.client(worker, &run.cluster);
        Self { run: run.clone(), worker, process: None, client }
    }

    /// Takes its process number at once, so that the first ones are the workers' own.
    pub fn numbered(self) -> Self {
        Self { process: Some(self.run.new_process_number()), ..self }
    }

    /// Gives `Ok`, `Fail` or `Info`; `None` when the run is stopping, and the invocation stays open.
    pub async fn perform(&mut self, request: &Request, phase: Phase) -> Option<Reply> {
        let run = self.run.clone();
        let node = self.route(request);
        if phase == Phase::SetUp {
            return self.call(request).await;
        }
        let process = *self.process.get_or_insert_with(|| run.new_process_number());
        let mut event = Event::new(process, EventType::Invoke, request.f, request.value.clone())
            .with_key(request.key.clone());
        event.node = node;
        event.is_final = phase == Phase::Final;
        let began = Instant::now();
        if run.is_stopping() || !run.record(event.clone()) {
            return None;
        }
        run.service().began(!request.read_only);
        let reply = self.call(request).await?;

        let brief = |why: &str| Some(why.chars().take(MOST_ERROR_CHARACTERS).collect());
        let mut answered_by = None;
        match &reply {
            Reply::Ok(value) => {
                event.event_type = EventType::Ok;
                event.value = value.clone();
                answered_by = self.client.answered_by();
            }
            Reply::Fail(why) => {
                event.event_type = EventType::Fail;
                event.error = brief(why);
            }
            Reply::Info(why) | Reply::Abort(why) => {
                event.event_type = EventType::Info;
                event.error = brief(why);
                self.process = None;
            }
        }
        let is_node_certain = answered_by.is_some();
        event.node = answered_by.or(event.node);
        let completion = Completion {
            f: request.f,
            began,
            is_update: !request.read_only,
            succeeded: event.event_type == EventType::Ok,
            node: event.node.clone().unwrap_or_default(),
            is_node_certain,
        };
        run.progress.count(event.event_type);
        let recorded = run.record(event);
        run.service().ended(completion);
        recorded.then_some(reply)
    }

    fn route(&mut self, request: &Request) -> Option<String> {
        let only_entry_point = || match self.run.clients.entry_points.as_slice() {
            [only] => Some(only.clone()),
            _ => None,
        };
        self.client.route(request).or_else(only_entry_point).or_else(|| request.node.clone())
    }

    async fn call(&mut self, request: &Request) -> Option<Reply> {
        let run = self.run.clone();
        let call = async {
            let began = Instant::now();
            let warmed_up = self.client.warm_up(request).await;
            run.service().client_started(began.elapsed());
            match warmed_up {
                Ok(()) => timeout(run.cluster.operation_timeout, self.client.invoke(request)).await,
                Err(reply) => Ok(reply),
            }
        };
        let answer = run.unless_stopped(call).await?;
        if !matches!(answer, Ok(Reply::Ok(_)))
            && let Err(exhausted) = open_files::check_headroom()
        {
            run.fail(exhausted);
            return None;
        }
        let reply = answer.unwrap_or_else(|_| {
            // A late reply on the old connection could be taken for the next one's.
            *self = Self::new(&run, self.worker);
            Reply::Info("timeout".into())
        });
        Some(match reply {
            Reply::Ok(_) if request.answer == Answer::Ignored => Reply::Ok(request.value.clone()),
            Reply::Info(why) if request.read_only => Reply::Fail(why),
            Reply::Abort(why) => {
                run.fail(Error::Usage(why));
                return None;
            }
            reply => reply,
        })
    }
}
