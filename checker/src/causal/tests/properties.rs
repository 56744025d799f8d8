//! Compares the checkers with their references on seeded random histories.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use fastrand::Rng;

use super::stores::{Shape, Store};
use super::{MODELS, Op, definitions, history_of, patterns, verdict_on};
use crate::causal::{MOST_ANOMALIES, models_met};
use crate::{Anomaly, AnomalyKind, CheckOptions, History, ModelName, Outcome, Validity};

/// `CAUSAL_SAMPLES=100` makes every sample a hundred times as large.
pub fn seeds(count: u64) -> std::ops::Range<u64> {
    0..count * std::env::var("CAUSAL_SAMPLES").map_or(1, |factor| factor.parse().unwrap())
}

pub fn simulate(shape: Shape, rng: &mut Rng) -> Vec<Op> {
    let calls = shape.run(rng).into_iter();
    calls
        .map(|call| Op {
            process: call.process,
            key: call.key,
            is_write: call.is_write,
            value: call.value,
            outcome: if call.timed_out { Outcome::Info } else { Outcome::Ok },
        })
        .collect()
}

/// Makes a read return another value that its key has at some time.
pub fn redirect(ops: &mut [Op], read: usize, rng: &mut Rng) {
    if !ops[read].is_write {
        let writes = ops.iter().filter(|op| op.is_write && op.key == ops[read].key);
        ops[read].value =
            rng.choice(writes.map(|op| op.value).chain([0]).collect::<Vec<_>>()).unwrap();
    }
}

/// Adds operations that keep the history within `model`, at the end or anywhere.
fn grow(ops: &mut Vec<Op>, length: usize, processes: usize, model: ModelName, rng: &mut Rng) {
    let keys = if ops.is_empty() { rng.choice([1, 1, 2, 2, 3]).unwrap() } else { 3 };
    let appends = ops.is_empty();
    while ops.len() < length {
        let (process, key) = (rng.usize(..processes), rng.usize(..keys));
        let is_write = rng.usize(..length) > ops.len() || rng.u8(..8) == 0;
        let outcome = if rng.u8(..12) == 0 { Outcome::Info } else { Outcome::Ok };
        let place = if appends { ops.len() } else { rng.usize(..=ops.len()) };
        ops.insert(place, Op { process, key, is_write, value: ops.len() + 1, outcome });
        redirect(ops, place, rng);
        if !patterns::holds(ops, model) {
            ops.remove(place);
        }
    }
}

/// A history that meets some model, for only there do the models differ, and is then often spoilt.
fn borderline(length: usize, processes: usize, rng: &mut Rng) -> Vec<Op> {
    let mut ops = Vec::new();
    let mut model = rng.choice([ModelName::Causal, ModelName::CausalMemory]).unwrap();
    if length >= 7 && rng.u8(..4) == 0 {
        // What CCv allows and CM does not is too rare to come up by chance.
        ops = super::examples::parse("0:w2=1 0:w0=2 0:w1=3 1:w0=4 1:r2=0 1:r1=3 1:r0=4");
        model = ModelName::CausalConvergence;
    }
    grow(&mut ops, length, processes, model, rng);
    let victim = rng.usize(1..length);
    match rng.u8(..12) {
        0..4 => redirect(&mut ops, victim, rng),
        4..6 => ops.swap(victim, rng.usize(..victim)),
        6 => ops[victim].outcome = Outcome::Fail,
        7 => ops[victim].value = 999,
        _ => {}
    }
    ops
}

/// Keeps only each client's own order: operations overlap, and reads may precede their writes.
fn shuffled(ops: &[Op], rng: &mut Rng) -> History {
    let mut clients = BTreeMap::<usize, VecDeque<_>>::new();
    ops.iter().for_each(|op| clients.entry(op.process).or_default().extend(op.events()));
    let mut clients: Vec<_> = clients.into_values().collect();
    let events = std::iter::from_fn(|| {
        clients.retain(|events| !events.is_empty());
        rng.choice(&mut clients)?.pop_front()
    });
    History::from_events(events).unwrap()
}

fn assert_stands_alone(history: &History, anomaly: &Anomaly, model: ModelName) {
    let context = &anomaly.explanation;
    let part = History::from_events(history.excerpt(&anomaly.events)).unwrap();
    assert_eq!(part.event_count(), anomaly.events.len(), "{context}");
    let again = verdict_on(&part, model).anomalies;
    assert_eq!(again.iter().map(|one| one.kind).collect::<Vec<_>>(), [anomaly.kind], "{context}");
    assert_eq!(again[0].events.len(), anomaly.events.len(), "needs less: {context}");

    for read in part.operations().iter().filter(|read| read.f() == "read") {
        let is_source = |write: &crate::Operation| {
            write.f() == "write" && write.key() == read.key() && write.input() == read.output()
        };
        let sources = |history: &History| history.operations().iter().any(is_source);
        assert!(read.output().is_null() || sources(&part) == sources(history), "{context}");
    }
    let told: BTreeSet<_> = anomaly.steps.iter().flat_map(|step| &step.events).collect();
    assert!(told.iter().copied().eq(&anomaly.events), "{context}");
    assert!(
        anomaly.arrows.iter().all(|arrow| told.contains(&arrow.from) && told.contains(&arrow.to))
    );
    assert!(context.contains(model.summary()), "{context}");
}

/// What a sample held.
#[derive(Default)]
struct Sample {
    /// How often each combination of CC, CM and CCv came up.
    verdicts: BTreeMap<[bool; 3], usize>,
    kinds: BTreeSet<AnomalyKind>,
    longest_counterexample: usize,
}

impl Sample {
    fn compare(&mut self, ops: &[Op], reference: fn(&[Op], ModelName) -> bool, rng: &mut Rng) {
        let expected = MODELS.map(|model| reference(ops, model));
        *self.verdicts.entry(expected).or_default() += 1;
        for history in [history_of(ops), shuffled(ops, rng)] {
            for (model, holds) in MODELS.into_iter().zip(expected) {
                let verdict = verdict_on(&history, model);
                assert_eq!(verdict.doubts, [""; 0], "{model:?} {ops:?}");
                assert_eq!(verdict.anomalies.is_empty(), holds, "{model:?} {ops:?}");
                assert!(verdict.anomalies.len() <= MOST_ANOMALIES);
                assert!(verdict.anomalies.is_sorted_by_key(|anomaly| anomaly.events.last()));
                for anomaly in &verdict.anomalies {
                    assert_stands_alone(&history, anomaly, model);
                    self.kinds.insert(anomaly.kind);
                    let operations = anomaly.events.len() / 2;
                    self.longest_counterexample = self.longest_counterexample.max(operations);
                }
            }
            let met = MODELS.into_iter().zip(expected).filter(|&(_, holds)| holds);
            let met = met.map(|(model, _)| model).collect();
            assert_eq!(models_met(&history, &CheckOptions::default()), Some(met), "{ops:?}");
        }
    }

    fn assert_separates_the_models(&self) {
        let (yes, no) = (true, false);
        for verdicts in [[yes; 3], [yes, yes, no], [yes, no, yes], [yes, no, no], [no; 3]] {
            let count = self.verdicts.get(&verdicts).copied().unwrap_or(0);
            assert!(count >= 10, "too few of {verdicts:?} in {:?}", self.verdicts);
        }
        println!("{:?}, at most {} operations", self.verdicts, self.longest_counterexample);
    }
}

#[test]
fn all_three_models_agree_with_their_definitions() {
    let mut sample = Sample::default();
    for seed in seeds(6000) {
        let rng = &mut Rng::with_seed(seed);
        let ops = borderline(rng.usize(5..=9), rng.usize(2..=3), rng);
        sample.compare(&ops, definitions::holds, rng);
    }
    sample.assert_separates_the_models();
    assert_eq!(sample.kinds.len(), 8, "all seven patterns and a failed write: {:?}", sample.kinds);
}

#[test]
fn long_histories_of_many_clients_agree_with_the_plain_patterns() {
    let mut sample = Sample::default();
    for seed in seeds(1500) {
        let rng = &mut Rng::with_seed(seed);
        let ops = match rng.choice([Store::Log, Store::Timestamps, Store::Arrival]) {
            Some(store) if seed % 2 > 0 => {
                let (clients, keys) = (rng.choice([3, 6, 12, 40]).unwrap(), rng.usize(1..=12));
                let timeouts = rng.choice([0.0, 0.3]).unwrap();
                let mut ops =
                    simulate(Shape { store, operations: 128, clients, keys, timeouts }, rng);
                for _ in 0..rng.usize(..4) {
                    redirect(&mut ops, rng.usize(..128), rng);
                }
                ops
            }
            _ => borderline(rng.usize(15..70), rng.usize(2..25), rng),
        };
        sample.compare(&ops, patterns::holds, rng);
    }
    sample.assert_separates_the_models();
    assert!(sample.longest_counterexample <= 24, "{}", sample.longest_counterexample);
}

#[test]
fn repeated_values_never_lead_to_a_wrong_verdict() {
    let mut seen = BTreeMap::<_, usize>::new();
    for seed in seeds(2000) {
        let rng = &mut Rng::with_seed(seed);
        let mut ops = borderline(rng.usize(3..=7), rng.usize(1..=3), rng);
        let values = rng.usize(2..6);
        ops.iter_mut().for_each(|op| op.value %= values);
        let history = shuffled(&ops, rng);
        let expected = MODELS.map(|model| definitions::holds(&ops, model));
        let met = models_met(&history, &CheckOptions::default());
        for (model, holds) in MODELS.into_iter().zip(expected) {
            let verdict = verdict_on(&history, model);
            let wrong = if holds { Validity::Invalid } else { Validity::Valid };
            assert_ne!(verdict.validity(), wrong, "{model:?} {ops:?}");
            assert!(met.as_ref().is_none_or(|met| met.contains(&model) == holds), "{ops:?}");
            verdict.anomalies.iter().for_each(|one| assert_stands_alone(&history, one, model));
            *seen.entry((verdict.validity(), verdict.doubts.len())).or_default() += 1;
        }
    }
    for case in [(Validity::Valid, 0), (Validity::Unknown, 1), (Validity::Invalid, 1)] {
        assert!(seen[&case] >= 50, "{seen:?}");
    }
}

#[test]
fn simulated_stores_meet_their_own_model_and_break_the_other() {
    use ModelName::{Causal, CausalConvergence, CausalMemory};
    for (store, met) in [
        (Store::Log, MODELS.as_slice()),
        (Store::Timestamps, &[Causal, CausalConvergence]),
        (Store::Arrival, &[Causal, CausalMemory]),
        (Store::Careless, &[]),
    ] {
        for timeouts in [0.0, 0.02] {
            let shape = Shape { store, operations: 20_000, clients: 10, keys: 50, timeouts };
            let history = history_of(&simulate(shape, &mut Rng::with_seed(1)));
            for model in MODELS {
                let verdict = verdict_on(&history, model);
                let expected =
                    if met.contains(&model) { Validity::Valid } else { Validity::Invalid };
                assert_eq!(verdict.validity(), expected, "{shape:?} {model:?}");
                verdict.anomalies.iter().for_each(|one| assert_stands_alone(&history, one, model));
            }
        }
    }
}

#[test]
fn the_earliest_stale_read_is_found_among_thousands_of_processes() {
    let store = Store::Careless;
    let shape = Shape { store, operations: 20_000, clients: 20, keys: 3, timeouts: 0.5 };
    let ops = simulate(shape, &mut Rng::with_seed(1));
    let history = history_of(&ops);
    assert!(history.processes().len() > 4000);
    let anomalies = verdict_on(&history, ModelName::Causal).anomalies;
    assert_eq!(anomalies.len(), MOST_ANOMALIES);
    let before_it = history_of(&ops[..anomalies[0].events.last().unwrap() / 2]);
    assert_eq!(verdict_on(&before_it, ModelName::Causal).validity(), Validity::Valid);
}
