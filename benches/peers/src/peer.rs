//! The peers. porcupine-rs gets every advantage: integer values, and no failed operation or timed-out
//! read. adya runs with its own reader and its default options.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, Instant};

use porcupine_rs::{CheckResult, Model, Operation, check_operations_timeout};
use qcjepsen_checker::{History, ModelName, Outcome, Validity, Value};

#[derive(Clone)]
struct Register;

#[derive(Clone, Debug)]
struct Access {
    key: i64,
    expects: Option<i64>,
    leaves: Option<i64>,
    timed_out: bool,
}

const EMPTY: i64 = i64::MIN;

impl Model for Register {
    type State = i64;
    type Op = Access;
    type Metadata = ();

    fn partition_operations(history: &[Operation<Self>]) -> Vec<Vec<Operation<Self>>> {
        let mut by_key = BTreeMap::<_, Vec<_>>::new();
        for operation in history {
            by_key.entry(operation.op.key).or_default().push(operation.clone());
        }
        by_key.into_values().collect()
    }

    fn init() -> i64 {
        EMPTY
    }

    fn step(&held: &i64, access: &Access) -> (bool, i64) {
        match access.expects {
            Some(expected) if expected != held => (access.timed_out, held),
            _ => (true, access.leaves.unwrap_or(held)),
        }
    }
}

fn number(value: &Value) -> i64 {
    if value.is_null() { EMPTY } else { value.as_int().expect("keys and values are integers") }
}

/// The verdict, and the time taken once the history was in the peer's form.
pub fn check(history: History, time_limit: Duration) -> (Validity, Duration) {
    let operations = history.operations().iter().filter_map(|operation| {
        let (expects, leaves) =
            match (operation.f(), operation.outcome(), operation.input().as_list()) {
                (_, Outcome::Fail, _) | ("read", Outcome::Info, _) => return None,
                ("read", ..) => (Some(number(operation.output())), None),
                ("cas", _, Some([from, to])) => (Some(number(from)), Some(number(to))),
                ("write", ..) => (None, Some(number(operation.input()))),
                (other, ..) => panic!("the peer is set up for registers, which have no {other}"),
            };
        let timed_out = operation.outcome() == Outcome::Info;
        let completion = operation.complete_event().filter(|_| !timed_out);
        Some(Operation::<Register> {
            client_id: None,
            call_time: operation.invoke_event() as i64,
            return_time: completion.unwrap_or(history.event_count() + operation.invoke_event())
                as i64,
            op: Access { key: number(operation.key()), expects, leaves, timed_out },
            metadata: None,
        })
    });
    let operations: Vec<_> = operations.collect();
    drop(history);
    let start = Instant::now();
    let validity = match check_operations_timeout(&operations, time_limit) {
        CheckResult::Ok => Validity::Valid,
        CheckResult::Illegal => Validity::Invalid,
        CheckResult::Unknown => Validity::Unknown,
    };
    (validity, start.elapsed())
}

pub fn check_transactions(
    file: &Path,
    model: ModelName,
    level: &str,
) -> crate::Result<(Validity, Duration)> {
    let history = adya::History::parse(&std::fs::read_to_string(file)?)?;
    let workload = match model {
        ModelName::ListAppend => adya::Workload::ListAppend,
        _ => adya::Workload::RwRegister,
    };
    let level = adya::model::canonical(level).ok_or("adya has no such level")?;
    let options = adya::Opts { models: vec![level.to_string()], ..adya::Opts::default() };
    let start = Instant::now();
    let report = adya::check(&history, workload, &options);
    let validity = match report.valid {
        adya::Valid::True => Validity::Valid,
        adya::Valid::False => Validity::Invalid,
        adya::Valid::Unknown => Validity::Unknown,
    };
    // Our side does not free its history either.
    std::mem::forget((history, report));
    Ok((validity, start.elapsed()))
}
