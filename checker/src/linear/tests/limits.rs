//! Long, wide and hard histories, and the limits.

use std::time::Duration;

use fastrand::Rng;

use super::random::Shape;
use super::{sample_size, script, verdict};
use crate::linear::{Spec, examine::examine, shrink::shrink, sweep};
use crate::meter::Meter;
use crate::models::Register;
use crate::{
    AnomalyKind, CheckOptions, Event, EventType, History, Limits, Model, ModelName, Operation,
    Outcome, Validity, Verdict, check, check_linearizable,
};

fn atomic(
    model: ModelName,
    operations: usize,
    clients: usize,
    values: i64,
    time_outs: f64,
) -> Shape {
    Shape { model, operations, clients, values, time_out_share: time_outs, lapse_share: 0.0 }
}

/// A sum, which gives the search nothing to prune.
struct Sum;

impl Model for Sum {
    type State = i64;
    /// Whether it is an addition, and its amount or its answer.
    type Action = (bool, Option<i64>);

    fn initial(&self) -> i64 {
        0
    }

    fn action(&self, operation: &Operation) -> Result<Self::Action, String> {
        let is_addition = operation.f() == "add";
        Ok((is_addition, if is_addition { operation.input() } else { operation.output() }.as_int()))
    }

    fn step(&self, &sum: &i64, &action: &Self::Action) -> Option<i64> {
        match action {
            (true, amount) => Some(sum + amount?),
            (false, answer) => answer.is_none_or(|answer| answer == sum).then_some(sum),
        }
    }

    fn is_refusal(&self, failed: &Operation) -> bool {
        failed.f() == "add" && failed.outcome() == Outcome::Fail
    }
}

/// Sixty even amounts that timed out, and an odd sum: every subset has to be tried.
fn hard_key(key: i64) -> impl Iterator<Item = Event> {
    let additions =
        (1..=60).map(move |bit| Event::new(key * 100 + bit, EventType::Invoke, "add", 1 << bit));
    additions.chain(script("0 read 1")).map(move |event| event.with_key(key))
}

fn check_sums(events: impl Iterator<Item = Event>, limits: Limits) -> Verdict {
    check_linearizable(&History::from_events(events).unwrap(), &Sum, &limits).unwrap()
}

#[test]
fn a_limit_ends_in_unknown_with_the_key_and_the_reason() {
    let timed = check_sums(hard_key(7), Limits::default().with_time(Duration::from_millis(50)));
    assert_eq!(timed.doubts, ["key 7: the time limit was reached"]);
    let cramped = check_sums(hard_key(7), Limits::default().with_memory(1));
    assert_eq!(cramped.doubts, ["key 7: the memory limit was reached"]);
    assert_eq!([timed.validity(), cramped.validity()], [Validity::Unknown; 2]);
    assert!(!timed.has_more_anomalies);
}

#[test]
fn hard_keys_hide_no_violation_on_another() {
    let wrong = script("0 add 1; 0 read 2").into_iter().map(|event| event.with_key(99));
    let verdict = check_sums((1..9).flat_map(hard_key).chain(wrong), Limits::default());
    assert_eq!(verdict.anomalies[0].key, 99.into());
    assert_eq!(verdict.doubts.last().unwrap(), "3 more keys not decided");
    assert!(verdict.has_more_anomalies);
}

#[test]
fn a_failure_that_the_model_calls_an_answer_must_be_placed() {
    let verdict = check_sums(script("0 >add 1; 0 <fail; 0 read 0").into_iter(), Limits::default());
    assert_eq!(verdict.validity(), Validity::Invalid);
}

#[test]
fn a_violation_stays_when_no_time_is_left_to_shrink_it() {
    let mut events = atomic(ModelName::Register, 3_000, 5, 0, 0.0).events(&mut Rng::with_seed(1));
    events.extend(script("0 write -1; 0 write -2; 0 read -1"));
    let (history, options) = (History::from_events(events).unwrap(), CheckOptions::default());
    let spec = Register { has_cas: false, options: &options };
    let operations = Vec::from_iter(history.operations());
    let finding =
        examine(&spec, &operations, &mut Meter::new(&options.limits)).unwrap().list.remove(0);
    let expired = Limits::default().with_time(Duration::ZERO);
    let counterexample = shrink(&spec, &operations, finding, &mut Meter::new(&expired));
    assert_eq!(counterexample.finding.kind, AnomalyKind::StaleRead);
    assert_eq!(counterexample.operations.len(), operations.len());
    let hurried = CheckOptions { limits: expired, ..options };
    assert_eq!(
        check(&history, ModelName::Register, &hurried).unwrap().validity(),
        Validity::Unknown
    );
}

#[test]
fn long_and_wide_atomic_histories_pass() {
    let shapes = [
        atomic(ModelName::CasRegister, 20_000, 200, 0, 0.05),
        atomic(ModelName::CasRegister, 5_000, 10, 5, 0.05),
        atomic(ModelName::CasRegister, 5_000, 10, 5, 0.002),
        atomic(ModelName::CasRegister, 2_000, 30, 5, 0.0),
        atomic(ModelName::Register, 3_000, 150, 3, 0.0),
        atomic(ModelName::Register, 3_000, 500, 2, 0.01),
        atomic(ModelName::Register, 5_000, 30, 500, 0.02),
        atomic(ModelName::Kv, 2_000, 20, 0, 0.02),
        atomic(ModelName::Mutex, 5_000, 20, 0, 0.02),
        atomic(ModelName::MultiRegister, 2_000, 8, 4, 0.01),
    ];
    for (seed, shape) in (0..).zip(shapes) {
        let verdict = verdict(&shape.history(&mut Rng::with_seed(seed)), shape.model);
        assert_eq!(verdict.validity(), Validity::Valid, "shape {seed}: {verdict:?}");
    }
}

/// Too long for the brute force, so the full sweep, which is compared with it, is the judge.
#[test]
fn widening_and_excerpts_agree_with_the_full_sweep_on_longer_histories() {
    let (options, mut counts) = (CheckOptions::default(), [0; 2]);
    for seed in 0..sample_size() / 20 {
        let mut rng = Rng::with_seed(seed);
        let (clients, values) = (rng.usize(3..12), rng.i64(3..7));
        let shape = atomic(ModelName::CasRegister, 300, clients, values, 0.03);
        let history = Shape { lapse_share: rng.f64() / 20.0, ..shape }.history(&mut rng);
        let (operations, meter) =
            (Vec::from_iter(history.operations()), &mut Meter::new(&options.limits));
        let spec = Register { has_cas: true, options: &options };
        let problem = spec.compile(&operations, meter).unwrap();
        let mut full = sweep::start(&problem.calls, &*problem.machine, &Some, meter).unwrap();
        let is_valid = full.advance(usize::MAX, sweep::Beam::FULL, meter).unwrap();
        assert_eq!(verdict(&history, shape.model).anomalies.is_empty(), is_valid, "seed {seed}");
        counts[usize::from(is_valid)] += 1;
    }
    assert!(counts.iter().all(|&count| count > sample_size() / 200), "{counts:?}");
}

#[test]
fn a_violation_among_repeated_values_and_time_outs_is_found_and_cut_down() {
    let plants = [
        (3, "0 write 7; 0 write 8; 0 write 7; 0 write 8; 0 read 7"),
        (4, "0 write 7; 0 write 7; 0 write 8; 0 write 7; -1 >write 8; 0 read 8; 0 read 7"),
        (4, "0 write 7; 0 write 7; -1 >cas [7,8]; 0 cas [7,9]; -1 <ok"),
        (8, "-1 >write 7; -2 >write 7; 0 read 7; 0 write 8; 0 read 7; 0 write 8; 0 read 7"),
    ];
    for (seed, (most, plant)) in (0..).zip(plants) {
        let shape = atomic(ModelName::CasRegister, 3_000, 20, 5, 0.05);
        let mut events = shape.events(&mut Rng::with_seed(seed));
        events.extend(script(plant));
        let history = History::from_events(events).unwrap();
        let anomaly = &verdict(&history, shape.model).anomalies[0];
        assert!(anomaly.events.len() <= 2 * most, "{}", anomaly.explanation);
    }
}
