//! A workload with two checkers, from outside the crate: each client counts up on a key of its own.
//!
//! Run it with `cargo run --example own_workload`. It needs `redis-server`.

use std::collections::HashMap;

use qcjepsen::{
    Anomaly, CheckOptions, Checker, History, InputError, Linearizable, Model, Operation, Outcome,
    Request, Round, Step, Test, Turn, Validity, Verdict, Workload,
};

const REDIS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/redis/system.toml");

/// For each client that has written, its last number.
#[derive(Default)]
struct CountingUp(HashMap<usize, i64>);

impl Workload for CountingUp {
    fn checkers(&self) -> Vec<Box<dyn Checker>> {
        vec![Box::new(NeverEmptied), Box::new(Linearizable::new("number", Number))]
    }

    fn next(&mut self, turn: &mut Turn) -> Option<Request> {
        if turn.reads {
            let writer = turn.rng.choice(self.0.keys())?;
            return Some(Request::query("read", *writer as i64));
        }
        let number = self.0.entry(turn.worker).or_default();
        *number += 1;
        Some(Request::update("write", turn.worker as i64, *number))
    }

    fn finish(&mut self, round: &Round) -> Step {
        let reads = self.0.keys().map(|&writer| Request::query("read", writer as i64));
        if round.number == 0 { round.ask_each_node(reads) } else { Step::Done }
    }
}

/// A checker that goes through the history itself, and has a kind of anomaly of its own.
struct NeverEmptied;

impl Checker for NeverEmptied {
    fn name(&self) -> &str {
        "never-emptied"
    }

    fn check(&self, history: &History, _: &CheckOptions) -> Result<Verdict, InputError> {
        let mut verdict = Verdict::default();
        let mut first_writes = HashMap::new();
        for operation in history.operations().iter().filter(|it| it.outcome() == Outcome::Ok) {
            let key = operation.key();
            if operation.f() == "write" {
                first_writes.entry(key).or_insert(operation);
            } else if let Some(write) = first_writes.get(key)
                && write.complete_event() < Some(operation.invoke_event())
                && operation.output().is_null()
            {
                let step = |operation, deed| format!("{} {deed}", history.client_name(operation));
                let title = format!("key {key} was emptied");
                verdict.anomalies.push(
                    Anomaly::named("emptied-key", key.clone(), title, "Nothing deletes a key.")
                        .with_step(step(write, "wrote to it"), write.events())
                        .with_step(step(operation, "then found nothing"), operation.events()),
                );
                verdict.has_more_anomalies = true;
                break;
            }
        }
        Ok(verdict)
    }
}

/// A sequential specification, for which qcjepsen searches for a linearization.
struct Number;

#[derive(PartialEq, Eq, Hash)]
enum Action {
    Write(Option<i64>),
    Saw(Option<i64>),
}

impl Model for Number {
    type State = Option<i64>;
    type Action = Action;

    fn initial(&self) -> Option<i64> {
        None
    }

    fn action(&self, operation: &Operation) -> Result<Action, String> {
        match operation.f() {
            "write" => Ok(Action::Write(operation.input().as_int())),
            "read" => Ok(Action::Saw(operation.output().as_int())),
            other => Err(format!("a number cannot {other}")),
        }
    }

    fn step(&self, state: &Option<i64>, action: &Action) -> Option<Option<i64>> {
        match action {
            Action::Write(number) => Some(*number),
            Action::Saw(number) => (number == state).then_some(*state),
        }
    }
}

fn main() -> Result<(), qcjepsen::Error> {
    let test = |nemesis| {
        let test = Test::of_file(REDIS).workload("counting-up", |_| CountingUp::default());
        test.flags(["--nemesis", nemesis, "--time-limit", "4"])
    };
    test("kill-one").assert_valid();

    // A low share of writes leaves time to see an empty key.
    let report = test("wipe-one").flags(["--read-share", "0.9"]).run()?;
    assert_eq!(report.valid, Validity::Invalid);
    let kinds: Vec<_> = report.anomalies.iter().map(Anomaly::kind_name).collect();
    assert!(kinds.contains(&"emptied-key") && kinds.contains(&"not-linearizable"), "{kinds:?}");
    println!("{}", report.anomalies[0].explanation);
    Ok(())
}
