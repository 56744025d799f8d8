//! Runs of a correct store under faults, which must all pass. A request takes effect at any moment
//! while it is open or, if it timed out, at any later one.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use fastrand::Rng;
use qcjepsen_checker::{Event, EventType, History, ModelName, Validity, Value};

use crate::script::Judge;

const RUNS: u64 = 500;
const STEPS: usize = 200;
const KEYS: i64 = 3;
const NODES: [&str; 3] = ["n1", "n2", "n3"];
/// Few, so that elements repeat.
const VALUES: i64 = 6;
const TOTAL: i64 = 10;
const FAULT_SHARE: f64 = 0.3;

#[derive(Default)]
struct Object {
    set: BTreeSet<Value>,
    queue: VecDeque<Value>,
    count: i64,
    /// Account 0 is not listed: it holds the rest of the total.
    balances: BTreeMap<i64, i64>,
}

impl Object {
    fn apply(&mut self, model: ModelName, request: &Event) -> Value {
        let argument = request.value.clone();
        match (model, &*request.f, &request.value) {
            (ModelName::Counter, "add", Value::Int(amount)) => self.count += amount,
            (ModelName::Counter, "read", _) => return self.count.into(),
            (ModelName::Bank, "read", _) => {
                let rest = (0, TOTAL - self.balances.values().sum::<i64>());
                let all = self.balances.clone().into_iter().chain([rest]);
                return Value::map(all.map(|(account, balance)| (account.into(), balance.into())));
            }
            // A map is sorted by key, so `to` comes last.
            (_, "transfer", Value::Map(fields)) => {
                *self.balances.entry(fields[2].1.as_int().unwrap()).or_default() += 1;
            }
            (_, "add", _) => drop(self.set.insert(argument.clone())),
            (_, "read", _) => return Value::list(self.set.clone()),
            (_, "enqueue", _) => self.queue.push_back(argument.clone()),
            (_, "dequeue", _) => return self.queue.pop_front().unwrap_or_default(),
            _ => return Value::list(self.queue.drain(..)),
        }
        argument
    }
}

/// The names of the update, of the usual request beside it, and of the final one.
fn names(model: ModelName) -> [&'static str; 3] {
    match model {
        ModelName::Queue | ModelName::TotalQueue => ["enqueue", "dequeue", "drain"],
        ModelName::Bank => ["transfer", "read", "read"],
        _ => ["add", "read", "read"],
    }
}

struct Run {
    model: ModelName,
    rng: Rng,
    objects: BTreeMap<Value, Object>,
    events: Vec<Event>,
    /// Each with its answer, once it has taken effect.
    open: Vec<(Event, Option<Value>)>,
    /// Requests that timed out, and may yet take effect.
    stragglers: Vec<Event>,
}

impl Run {
    fn invoke(&mut self, f: &str, key: i64, node: &str, is_final: bool) -> Event {
        let number = self.rng.i64(1..=VALUES);
        let argument = match f {
            "transfer" => format!("{{:from 0 :to {number} :amount 1}}").parse().unwrap(),
            "add" | "enqueue" => number.into(),
            _ => Value::Null,
        };
        let client = self.events.len() as i64;
        let mut event = Event::new(client, EventType::Invoke, f, argument).with_key(key);
        event.node = Some(node.into());
        event.is_final = is_final;
        self.events.push(event.clone());
        event
    }

    fn apply(&mut self, request: &Event) -> Value {
        self.objects.entry(request.key.clone()).or_default().apply(self.model, request)
    }

    fn complete(&mut self, mut event: Event, event_type: EventType, answer: Option<Value>) {
        event.event_type = event_type;
        event.value = answer.unwrap_or_default();
        self.events.push(event);
    }

    fn ask(&mut self, f: &str, key: i64, node: &str, is_final: bool) {
        let request = self.invoke(f, key, node, is_final);
        let answer = self.apply(&request);
        self.complete(request, EventType::Ok, Some(answer));
    }

    fn advance_a_request(&mut self) {
        let (request, answer) = self.open.swap_remove(self.rng.usize(..self.open.len()));
        match (answer, self.rng.f64() < FAULT_SHARE) {
            (None, false) => {
                let answer = self.apply(&request);
                self.open.push((request, Some(answer)));
            }
            (None, true) if self.rng.bool() => self.complete(request, EventType::Fail, None),
            (None, true) => {
                self.stragglers.push(request.clone());
                self.complete(request, EventType::Info, None);
            }
            (Some(_), true) => self.complete(request, EventType::Info, None),
            (answer, false) => self.complete(request, EventType::Ok, answer),
        }
    }

    fn land_a_straggler(&mut self) {
        if !self.stragglers.is_empty() {
            let request = self.stragglers.swap_remove(self.rng.usize(..self.stragglers.len()));
            self.apply(&request);
        }
    }
}

/// What is open at the end of the faults never completes.
fn history(model: ModelName, seed: u64) -> History {
    let [update, other, closing] = names(model);
    let mut run = Run {
        model,
        rng: Rng::with_seed(seed),
        objects: BTreeMap::new(),
        events: Vec::new(),
        open: Vec::new(),
        stragglers: Vec::new(),
    };
    run.ask(update, 0, NODES[0], false);
    run.ask(other, 0, NODES[0], false);
    for _ in 0..STEPS {
        match run.rng.u8(..20) {
            0 => run.land_a_straggler(),
            1..12 if !run.open.is_empty() => run.advance_a_request(),
            _ => {
                let f = if run.rng.bool() { update } else { other };
                let (key, node) = (run.rng.i64(0..KEYS), NODES[run.rng.usize(..NODES.len())]);
                let request = run.invoke(f, key, node, false);
                run.open.push((request, None));
            }
        }
    }
    for node in NODES {
        for key in 0..KEYS {
            run.land_a_straggler();
            run.ask(closing, key, node, true);
        }
    }
    History::from_events(run.events).unwrap()
}

#[test]
fn a_correct_store_passes_whatever_times_out() {
    let judges = [
        Judge::of(ModelName::Set),
        Judge::of(ModelName::SetFull),
        Judge::with_flag(ModelName::SetFull, "linearizable"),
        Judge::of(ModelName::Counter),
        Judge::of(ModelName::Queue),
        Judge::of(ModelName::TotalQueue),
        Judge::with_flag(ModelName::TotalQueue, "allow-duplicates"),
        Judge::with_flag(ModelName::Bank, "negative-balances"),
    ];
    for judge in judges {
        for seed in 0..RUNS {
            let verdict = judge.verdict(&history(judge.0, seed));
            assert_eq!(
                verdict.validity(),
                Validity::Valid,
                "{:?}, seed {seed}: {verdict:#?}",
                judge.0
            );
        }
    }
}
