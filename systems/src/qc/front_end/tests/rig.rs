//! Three replicas behind scripted links, on a clock that skips ahead when nothing is left to do.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use qcjepsen_proto::qc::{Record, Refusal};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use crate::qc::Design;
use crate::qc::front_end::engine::{Engine, Reaction, Setup};
use crate::qc::front_end::operation::{Answer, Failure, Operation};
use crate::qc::front_end::quorum::ReplicaSet;
use crate::qc::front_end::remote::Remote;
use crate::qc::record::sequence;
use crate::qc::replica::Replica;

const PATIENCE: Duration = Duration::from_secs(1);
/// After so long, a design that has a time-out would have given up.
const AGES: Duration = Duration::from_secs(60);

/// What the replicas were asked, all together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Calls {
    pub reads: usize,
    pub writes: usize,
}

/// A link is `+` up, `-` down, `r` losing writes, `a` losing acks, or `s` holding writes back until
/// it changes.
pub struct Scripted {
    pub replica: Replica,
    link: watch::Sender<char>,
    calls: Arc<Mutex<Calls>>,
}

impl Scripted {
    fn answers<T>(&self, answer: T) -> Option<T> {
        (*self.link.borrow() != '-').then_some(answer)
    }
}

#[tonic::async_trait]
impl Remote for Scripted {
    async fn read(&self, key: String) -> Option<Record> {
        self.calls.lock().unwrap().reads += 1;
        self.answers(self.replica.record(&key).await)
    }

    async fn write(&self, key: String, record: Record) -> Option<bool> {
        self.calls.lock().unwrap().writes += 1;
        let mut link = self.link.subscribe();
        if *link.borrow() == 's' {
            drop(link.wait_for(|link| *link != 's').await);
            // Of the writes that were held back together, the later ones arrive first.
            sleep(Duration::from_millis(20_u64.saturating_sub(2 * sequence(&record)))).await;
        }
        let link = *link.borrow();
        if matches!(link, '-' | 'r') {
            return None;
        }
        Some(self.replica.offer(key, record).await).filter(|_| link != 'a')
    }

    async fn version(&self) -> Option<u64> {
        self.answers(self.replica.version().await)
    }
}

/// What a client makes of an operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Seen {
    Is(i64),
    Empty,
    Refused(Refusal),
    Failed,
    InDoubt,
    /// No answer has come, in ages.
    Waits,
}

impl From<Answer> for Seen {
    fn from(answer: Answer) -> Self {
        match answer {
            Answer::Holds(value) => value.map_or(Self::Empty, Self::Is),
            Answer::Refused(refusal) => Self::Refused(refusal),
        }
    }
}

#[derive(Clone)]
pub struct FrontEnd {
    engine: Arc<Engine>,
    pub would_stop: Arc<Mutex<bool>>,
}

impl FrontEnd {
    pub fn begin(&self, key: &'static str, operation: Operation) -> JoinHandle<Seen> {
        let Self { engine, would_stop } = self.clone();
        tokio::spawn(async move {
            let result = async { engine.carry_out(engine.await_turn(key, operation).await?).await };
            let failure = match result.await {
                Ok(answer) => return answer.into(),
                Err(failure) => failure,
            };
            match engine.reaction(operation, failure) {
                Reaction::NeverAnswer => return Seen::Waits,
                Reaction::AnswerAndStop => *would_stop.lock().unwrap() = true,
                Reaction::Answer => {}
            }
            if matches!(failure, Failure::InDoubt(_)) { Seen::InDoubt } else { Seen::Failed }
        })
    }

    /// An operation that waits goes on in the background.
    pub async fn ask(&self, key: &'static str, operation: Operation) -> Seen {
        timeout(AGES, self.begin(key, operation)).await.map_or(Seen::Waits, Result::unwrap)
    }
}

pub struct Rig {
    design: Design,
    pub replicas: [Arc<Scripted>; 3],
    calls: Arc<Mutex<Calls>>,
}

impl Rig {
    pub fn new(design: Design) -> (Self, FrontEnd) {
        let calls = Arc::<Mutex<Calls>>::default();
        let replicas = [(); 3].map(|()| {
            let replica = Replica::open(design.policy().admission, None).unwrap();
            Arc::new(Scripted { replica, link: watch::Sender::new('+'), calls: calls.clone() })
        });
        let rig = Self { design, replicas, calls };
        let front_end = rig.front_end(1);
        (rig, front_end)
    }

    /// Using an id again is a restart.
    pub fn front_end(&self, id: u32) -> FrontEnd {
        self.front_end_with_starting_balance(id, 0)
    }

    pub fn front_end_with_starting_balance(&self, id: u32, starting_balance: i64) -> FrontEnd {
        let remotes = self.replicas.iter().map(|replica| Arc::clone(replica) as _).collect();
        let policy = self.design.policy();
        let replicas = ReplicaSet::new(remotes, self.design.quorums(3, None, None), &policy);
        let setup = Setup { policy, id, starting_balance, patience: PATIENCE };
        let engine = Arc::new(Engine::new(setup, Arc::new(replicas)));
        FrontEnd { engine, would_stop: Arc::default() }
    }

    /// Lets the calls that are under way get as far as they can.
    pub async fn settle(&self) {
        sleep(AGES).await;
    }

    pub async fn links(&self, states: &str) {
        self.settle().await;
        for (replica, state) in self.replicas.iter().zip(states.chars()) {
            replica.link.send_replace(state);
        }
    }

    /// Runs operations on key `x`, each over its own links.
    pub async fn play(&self, front_end: &FrontEnd, script: &[(&str, Operation, Seen)]) {
        for (step, &(links, operation, expected)) in script.iter().enumerate() {
            self.links(links).await;
            let seen = front_end.ask("x", operation).await;
            assert_eq!(seen, expected, "{:?}, step {step}: {operation:?}", self.design);
        }
    }

    /// Since this was last asked.
    pub async fn calls(&self) -> Calls {
        self.settle().await;
        std::mem::take(&mut *self.calls.lock().unwrap())
    }

    /// What each replica has for the account.
    pub async fn records(&self, account: &str) -> [Record; 3] {
        self.settle().await;
        let key = format!("account/{account}");
        let mut records = [Record::default(); 3];
        for (record, scripted) in records.iter_mut().zip(&self.replicas) {
            *record = scripted.replica.record(&key).await;
        }
        records
    }

    pub async fn balances(&self, account: &str) -> [Option<i64>; 3] {
        self.records(account).await.map(|record| record.value)
    }

    pub async fn sequences(&self, account: &str) -> [u64; 3] {
        self.records(account).await.map(|record| sequence(&record))
    }

    pub async fn versions(&self) -> [u64; 3] {
        self.settle().await;
        let [first, second, third] = &self.replicas;
        tokio::join!(first.replica.version(), second.replica.version(), third.replica.version())
            .into()
    }
}
