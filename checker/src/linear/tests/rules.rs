//! Each rule that spares work, against the brute force. `QCJEPSEN_SAMPLES` sets the sample size.

use std::collections::HashSet;

use fastrand::Rng;

use super::brute_force::{Cells, is_linearizable, perform};
use super::random::Shape;
use super::{sample_size, verdict};
use crate::linear::examine::sources_of;
use crate::linear::excerpts::{Counting, Excerpts, Site};
use crate::linear::shrink::Cutter;
use crate::linear::sweep::{self, Beam, Pooling};
use crate::linear::unsourced::without_source;
use crate::linear::{
    Action, Call, Machine, Problem, Shortcut, Spec, State, completion_order, search,
};
use crate::meter::Meter;
use crate::models::{Kv, MultiRegister, Mutex, Register};
use crate::{
    AnomalyKind, CheckOptions, Effect, History, Limits, Model, ModelName, Operation, Outcome,
    Value, check_linearizable,
};

const REGISTER: &[ModelName] = &[ModelName::CasRegister];
const WITH_FACTS: &[ModelName] = &[ModelName::CasRegister, ModelName::MultiRegister, ModelName::Kv];
const ALL: &[ModelName] = &[
    ModelName::Register,
    ModelName::CasRegister,
    ModelName::MultiRegister,
    ModelName::Kv,
    ModelName::Mutex,
];

struct Sample<'a> {
    model: ModelName,
    history: &'a History,
    problem: &'a Problem<'a>,
    is_valid: bool,
    rng: Rng,
    meter: Meter<'a>,
}

/// `judge` returns a verdict, which must be the brute force's, or `None`. Returns how many of the
/// verdicts were `false` and `true`.
fn compare(models: &[ModelName], mut judge: impl FnMut(&mut Sample) -> Option<bool>) -> [u64; 2] {
    let (options, limits, mut counts) = (CheckOptions::default(), Limits::default(), [0; 2]);
    for seed in 0..sample_size() {
        let (model, mut rng) = (models[seed as usize % models.len()], Rng::with_seed(seed));
        let history = Shape::small(model, &mut rng).history(&mut rng);
        let spec: Box<dyn Spec> = match model {
            ModelName::MultiRegister => Box::new(MultiRegister(&options)),
            ModelName::Kv => Box::new(Kv::new(&options).unwrap()),
            ModelName::Mutex => Box::new(Mutex::new(&options).unwrap()),
            _ => Box::new(Register { has_cas: true, options: &options }),
        };
        let (operations, mut meter) = (Vec::from_iter(history.operations()), Meter::new(&limits));
        let problem = &spec.compile(&operations, &mut meter).unwrap();
        let is_valid = is_linearizable(history.operations());
        let mut sample = Sample { model, history: &history, problem, is_valid, rng, meter };
        if let Some(judged) = judge(&mut sample) {
            assert_eq!(judged, is_valid, "{model:?}, seed {seed}: {:#?}", problem.calls);
            counts[usize::from(judged)] += 1;
        }
    }
    counts
}

fn assert_common(count: u64) {
    assert!(count > sample_size() / 30, "only {count} samples test the rule");
}

fn assert_both_common(counts: [u64; 2]) {
    counts.into_iter().for_each(assert_common);
}

fn passes(calls: &[Call], machine: &dyn Machine, pooling: Pooling, meter: &mut Meter) -> bool {
    let mut sweep = sweep::start(calls, machine, pooling, meter).unwrap();
    sweep.advance(usize::MAX, Beam::FULL, meter).unwrap()
}

/// Hides from the sweep what a rule needs to know, and so turns the rule off.
struct Veiled<'a> {
    machine: &'a dyn Machine,
    /// If actions are told apart, each is the position of its call among these.
    originals: Option<&'a [Call]>,
    shows_effects: bool,
}

impl Veiled<'_> {
    fn original(&self, action: Action) -> Action {
        self.originals.map_or(action, |calls| calls[action.0 as usize].action)
    }
}

impl Machine for Veiled<'_> {
    fn step(&self, state: State, action: Action) -> Option<State> {
        self.machine.step(state, self.original(action))
    }

    fn effect(&self, action: Action) -> Effect {
        if self.shows_effects {
            self.machine.effect(self.original(action))
        } else {
            Effect::Conditional
        }
    }
}

fn compare_veiled(shows_twins: bool, shows_effects: bool) {
    assert_both_common(compare(REGISTER, |Sample { problem, meter, .. }| {
        let mut calls = problem.calls.clone();
        if !shows_twins {
            calls.iter_mut().zip(0..).for_each(|(call, index)| call.action = Action(index, 0));
        }
        let originals = (!shows_twins).then_some(problem.calls.as_slice());
        let machine = Veiled { machine: &*problem.machine, originals, shows_effects };
        Some(passes(&calls, &machine, &Some, meter))
    }));
}

#[test]
fn taking_fitting_calls_at_once_and_dropping_dominated_configurations_is_exact() {
    compare_veiled(false, false);
}

#[test]
fn taking_equal_calls_earliest_deadline_first_is_exact() {
    compare_veiled(true, false);
}

#[test]
fn hiding_blocks_behind_an_overwrite_is_exact() {
    compare_veiled(false, true);
}

#[test]
fn hiding_blocks_is_exact_among_equal_calls_too() {
    compare_veiled(true, true);
}

#[test]
fn using_only_changes_that_something_needs_is_exact() {
    assert_both_common(compare(REGISTER, |Sample { problem, meter, .. }| {
        Some(passes(&problem.calls, &*problem.machine, &Some, meter))
    }));
}

#[test]
fn merging_states_and_skipping_time_outs_that_nobody_sees_is_exact() {
    assert_both_common(compare(
        &[ModelName::Kv, ModelName::MultiRegister],
        |Sample { problem, meter, .. }| {
            Some(passes(&problem.calls, &*problem.machine, &Some, meter))
        },
    ));
}

#[test]
fn a_narrow_beam_that_rewinds_concludes_only_what_is_true() {
    assert_both_common(compare(ALL, |Sample { problem, meter, rng, .. }| {
        let mut sweep = sweep::start(&problem.calls, &*problem.machine, &Some, meter).unwrap();
        for _ in 0..3 {
            let beam = Beam { width: rng.usize(1..6), slack: rng.u32(0..4) };
            let has_passed = sweep.advance(usize::MAX, beam, meter).unwrap();
            if has_passed || sweep.is_exhaustive() {
                return Some(has_passed);
            }
            sweep.rewind(rng.usize(..=sweep.position()));
        }
        None
    }));
}

#[test]
fn the_widening_search_is_exact() {
    assert_both_common(compare(ALL, |Sample { problem, meter, .. }| {
        let sources = sources_of(problem, meter).unwrap();
        let refutation = search::refute(&problem.calls, &*problem.machine, sources.as_ref(), meter);
        Some(refutation.unwrap().is_none())
    }));
}

#[test]
fn lenient_counting_of_time_outs_refutes_only_what_is_false() {
    let [refuted, _] = compare(WITH_FACTS, |Sample { problem, meter, rng, .. }| {
        let (machine, obstacle) = (&*problem.machine, rng.choice(&problem.calls)?.action);
        let refutes = |counting: &Counting| {
            !passes(
                &problem.calls,
                machine,
                &counting.pooling(machine.facts().unwrap(), obstacle),
                meter,
            )
        };
        [Counting::None, Counting::Suppliers, Counting::ByResult]
            .iter()
            .any(refutes)
            .then_some(false)
    });
    assert_common(refuted);
}

#[test]
fn excerpts_refute_exactly_what_is_false() {
    assert_both_common(compare(WITH_FACTS, |Sample { problem, meter, rng, .. }| {
        let (calls, machine) = (&problem.calls[..], &*problem.machine);
        let (sources, order) = (&sources_of(problem, meter).unwrap()?, &completion_order(calls));
        let site = Site { calls, machine, sources, order, obstacle: rng.choice(0..order.len())? };
        Some(Excerpts::default().refute(&site, u64::MAX, meter).unwrap().is_none())
    }));
}

#[test]
fn zones_conclude_only_what_is_true() {
    assert_both_common(compare(REGISTER, |Sample { problem, meter, .. }| {
        match problem.machine.shortcut(problem, meter).unwrap() {
            Shortcut::Valid => Some(true),
            Shortcut::Invalid(_) => Some(false),
            Shortcut::Undecided => {
                let mut written = HashSet::from([0]);
                let mut writes = problem.calls.iter().filter(|call| !problem.is_read(call));
                assert!(writes.any(|write| !written.insert(write.action.1)), "values are distinct");
                None
            }
        }
    }));
}

#[test]
fn a_value_without_a_source_refutes_only_what_is_false() {
    let [refuted, _] = compare(WITH_FACTS, |Sample { problem, meter, .. }| {
        let sources = sources_of(problem, meter).unwrap()?;
        without_source(problem, &sources, meter).unwrap().map(|_| false)
    });
    assert_common(refuted);
}

#[test]
fn no_cut_makes_a_linearizable_history_look_wrong() {
    let [_, kept_valid] =
        compare(ALL, |Sample { problem, meter, rng, is_valid, history, .. }| {
            let definite =
                (0..).zip(&problem.calls).filter(|(_, call)| call.is_definite() && *is_valid);
            let roots: Vec<u32> =
                definite.filter(|_| rng.u8(..4) == 0).map(|(root, _)| root).collect();
            let horizon =
                roots.iter().map(|&root| problem.call(root)).max_by_key(|call| call.complete)?;
            let sources = sources_of(problem, meter).unwrap();
            let mut cutter = Cutter::new(problem, sources.as_ref(), horizon);
            cutter.detours = problem.machine.detours(&problem.calls, horizon.invoke);
            let kept = cutter.keep(&roots, meter).unwrap();
            Some(match sources {
                Some(_) => is_linearizable(
                    kept.iter().map(|call| &history.operations()[call.operation as usize]),
                ),
                None => passes(&kept, &*problem.machine, &Some, meter),
            })
        });
    assert_common(kept_valid);
}

/// The brute force's own model, behind the public trait.
struct Plain;

impl Model for Plain {
    type State = Cells;
    type Action = (String, Value, Option<Value>);

    fn initial(&self) -> Cells {
        Cells::new()
    }

    fn action(&self, operation: &Operation) -> Result<Self::Action, String> {
        let answer = (operation.outcome() == Outcome::Ok).then(|| operation.output().clone());
        Ok((operation.f().to_owned(), operation.input().clone(), answer))
    }

    fn step(&self, cells: &Cells, (f, input, answer): &Self::Action) -> Option<Cells> {
        let mut cells = cells.clone();
        let actual = perform(&mut cells, f, input)?;
        answer.as_ref().is_none_or(|answer| *answer == actual).then_some(cells)
    }

    fn effect(&self, (f, ..): &Self::Action) -> Effect {
        match f.as_str() {
            "read" | "get" => Effect::ReadOnly,
            "write" | "put" => Effect::Overwrite,
            "append" => Effect::Update,
            _ => Effect::Conditional,
        }
    }
}

#[test]
fn a_model_of_ones_own_gets_the_right_verdict_and_a_counterexample() {
    assert_both_common(compare(ALL, |Sample { history, .. }| {
        let verdict = check_linearizable(history, &Plain, &Limits::default()).unwrap();
        for anomaly in &verdict.anomalies {
            let alone = History::from_events(history.excerpt(&anomaly.events)).unwrap();
            assert!(!is_linearizable(alone.operations()));
        }
        Some(verdict.anomalies.is_empty())
    }));
}

#[test]
fn a_counterexample_is_rejected_alone_for_the_same_reason() {
    let mut kinds = HashSet::new();
    assert_both_common(compare(ALL, |Sample { history, model, .. }| {
        let anomalies = verdict(history, *model).anomalies;
        for anomaly in &anomalies {
            let alone = History::from_events(history.excerpt(&anomaly.events)).unwrap();
            assert!(!is_linearizable(alone.operations()), "{}", anomaly.explanation);
            let again = &verdict(&alone, *model).anomalies[0];
            assert_eq!(again.kind, anomaly.kind, "{}\n{}", anomaly.explanation, again.explanation);
            let steps = anomaly.steps.iter().map(|step| step.events[0]).collect::<Vec<_>>();
            let mut ends = anomaly.arrows.iter().flat_map(|arrow| [arrow.from, arrow.to]);
            assert!(ends.all(|end| steps.contains(&end)), "an arrow points at no step");
            for arrow in anomaly.arrows.iter().filter(|arrow| arrow.label == "finished before") {
                let from = history.invoked_at(arrow.from).unwrap();
                assert!(from.outcome() == Outcome::Ok && from.complete_event() < Some(arrow.to));
            }
            kinds.insert(anomaly.kind);
        }
        Some(anomalies.is_empty())
    }));
    assert!(AnomalyKind::ALL[..6].iter().all(|kind| kinds.contains(kind)), "only {kinds:?}");
}

/// Whatever was cut from a counterexample may come back, in its most obliging form, without
/// curing it: as a write that nobody checks.
#[test]
fn no_write_that_was_cut_would_explain_a_counterexample() {
    let [refuted, _] = compare(REGISTER, |Sample { history, model, .. }| {
        let anomalies = verdict(history, *model).anomalies;
        let everything = Vec::from_iter(0..history.event_count());
        for anomaly in &anomalies {
            let mut events = history.excerpt(&everything);
            events.retain_mut(|event| {
                if anomaly.events.contains(&(event.index.unwrap() as usize)) {
                    return true;
                }
                let operation = history.operations().iter().find(|operation| {
                    operation.events().any(|position| Some(position as u64) == event.index)
                });
                match operation.unwrap().input().as_list() {
                    Some([from, to]) if from == to => return false,
                    Some([_, to]) => (event.f, event.value) = ("write".into(), to.clone()),
                    _ => {}
                }
                &*event.f != "read"
            });
            let restored = History::from_events(events).unwrap();
            assert!(!is_linearizable(restored.operations()), "{}", anomaly.explanation);
        }
        (!anomalies.is_empty()).then_some(false)
    });
    assert_common(refuted);
}
