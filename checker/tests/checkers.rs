//! The `Checker` trait, as a user of the crate meets it.

use qcjepsen_checker::{
    Affected, Anomaly, AnomalyKind, CheckOptions, Checker, Effect, Event, EventType, History,
    InputError, Linearizable, Model, ModelName, Operation, Validity, Value, Verdict, check,
    check_all,
};
use serde_json::json;

/// Successful calls, one after another, each with its argument and its answer.
fn history(calls: &[(&str, &str, &str)]) -> History {
    let events = calls.iter().flat_map(|&(f, argument, answer)| {
        [(EventType::Invoke, argument), (EventType::Ok, answer)].map(|(event_type, value)| {
            Event::new(0, event_type, f, value.parse::<Value>().unwrap())
        })
    });
    History::from_events(events).unwrap()
}

fn lossy_set() -> History {
    history(&[("add", "1", "1"), ("read", "nil", "[]")])
}

/// Gives the same verdict on any history.
struct Fixed(Verdict);

impl Checker for Fixed {
    fn name(&self) -> &str {
        "fixed"
    }

    fn check(&self, _: &History, _: &CheckOptions) -> Result<Verdict, InputError> {
        Ok(self.0.clone())
    }
}

#[test]
fn each_model_is_known_by_its_checkers_name() {
    for &model in ModelName::ALL {
        assert_eq!(json!(model), model.checker().name());
        assert_eq!(ModelName::from_name(model.name()), Some(model));
        assert!(!model.checker().anomaly_kinds().is_empty(), "{model:?}");
    }
}

#[test]
fn a_model_that_is_not_built_in_can_be_read_but_not_checked() {
    let model: ModelName = serde_json::from_value(json!("mine")).unwrap();
    assert_eq!(model, ModelName::Other);
    assert_eq!(ModelName::from_name(model.name()), None);
    let error = check(&lossy_set(), model, &CheckOptions::default()).unwrap_err();
    assert!(error.message.contains("not built in"), "{error}");
}

#[test]
fn an_own_kind_keeps_its_name_through_json() {
    let history = lossy_set();
    let anomaly = Anomaly::named("went-back", Value::Null, "title", "conclusion")
        .with_affected(Affected::new("reads went back", history.operations(), 5));
    let stored = json!(anomaly);
    assert_eq!(stored["kind"], "went-back");
    let read: Anomaly = serde_json::from_value(stored).unwrap();
    assert_eq!((read.kind, read.kind_name()), (AnomalyKind::Other, "went-back"));
    assert_eq!(read.affected, anomaly.affected);
}

#[test]
fn the_name_of_a_variant_gives_that_variant() {
    for &kind in AnomalyKind::ALL {
        let anomaly = Anomaly::named(kind.name(), Value::Null, "title", "conclusion");
        assert_eq!(anomaly.kind, kind);
        assert_eq!(json!(anomaly)["kind"], json!(kind));
    }
}

#[test]
fn several_checkers_give_one_verdict_with_the_worst_first() {
    let mut doubtful = Verdict::default();
    doubtful.doubts.push("too few reads".into());
    let (doubtful, passing) = (Fixed(doubtful), Fixed(Verdict::default()));
    let judge =
        |checkers: &[&dyn Checker]| check_all(&lossy_set(), checkers, &CheckOptions::default());
    assert_eq!(judge(&[&passing]).unwrap().validity(), Validity::Valid);
    assert_eq!(judge(&[&passing, &doubtful]).unwrap().doubts, ["fixed: too few reads"]);
    let verdict = judge(&[&doubtful, ModelName::Set.checker(), &passing]).unwrap();
    assert_eq!(verdict.anomalies[0].kind_name(), "lost-element");
    assert!(judge(&[]).is_err());

    let mut broken = verdict;
    broken.doubts = vec!["from the worst".into()];
    assert_eq!(Verdict::merge([doubtful.0, broken]).doubts, ["from the worst", "too few reads"]);
}

#[test]
fn no_checker_passes_a_history_in_which_nothing_succeeded() {
    let verdict =
        check_all(&History::default(), &[&Fixed(Verdict::default())], &CheckOptions::default());
    assert_eq!(verdict.unwrap().doubts, ["no operation succeeded"]);
}

#[test]
fn an_option_must_belong_to_one_of_the_checkers() {
    let error = |name: &str, value: Value| {
        let options = CheckOptions::default().with(name, value);
        check(&lossy_set(), ModelName::SetFull, &options).unwrap_err().message
    };
    assert_eq!(
        error("strict", true.into()),
        "\"strict\" is not an option of set-full; try linearizable"
    );
    assert_eq!(error("linearizable", 1.into()), "the option linearizable is true or false, not 1");
    let both = [ModelName::Set.checker(), ModelName::SetFull.checker()];
    assert!(
        check_all(&lossy_set(), &both, &CheckOptions::default().with("linearizable", true)).is_ok()
    );
}

#[test]
fn a_checker_knows_which_of_its_operations_only_read() {
    let only_reads = |model: ModelName, f, argument| {
        model.checker().only_reads(&history(&[(f, argument, "nil")]).operations()[0])
    };
    assert!(only_reads(ModelName::Kv, "get", "nil"));
    assert!(only_reads(ModelName::Ledger, "supply", "nil"));
    assert!(only_reads(ModelName::MultiRegister, "txn", "[[:r :x nil] [:read :y nil]]"));
    assert!(!only_reads(ModelName::MultiRegister, "txn", "[[:r :x nil] [:w :y 1]]"));
    assert!(!only_reads(ModelName::Queue, "dequeue", "nil"));
}

/// A flag that can be raised, and never lowered.
struct Flag;

#[derive(PartialEq, Eq, Hash)]
enum FlagAction {
    Raise,
    See(bool),
}

impl Model for Flag {
    type State = bool;
    type Action = FlagAction;

    fn initial(&self) -> bool {
        false
    }

    fn action(&self, operation: &Operation) -> Result<FlagAction, String> {
        let is_raised = *operation.output() == Value::Bool(true);
        Ok(if operation.f() == "raise" { FlagAction::Raise } else { FlagAction::See(is_raised) })
    }

    fn step(&self, &is_raised: &bool, action: &FlagAction) -> Option<bool> {
        match *action {
            FlagAction::Raise => Some(true),
            FlagAction::See(seen) => (seen == is_raised).then_some(is_raised),
        }
    }

    fn effect(&self, action: &FlagAction) -> Effect {
        if *action == FlagAction::Raise { Effect::Overwrite } else { Effect::ReadOnly }
    }
}

#[test]
fn a_model_becomes_a_checker() {
    let checker: Box<dyn Checker> = Box::new(Linearizable::new("flag", Flag));
    let history = history(&[("raise", "nil", "nil"), ("see", "nil", "false")]);
    let verdict = checker.check(&history, &CheckOptions::default()).unwrap();
    assert_eq!([verdict.anomalies[0].kind_name()], *checker.anomaly_kinds());
    let reads: Vec<bool> =
        history.operations().iter().map(|each| checker.only_reads(each)).collect();
    assert_eq!(reads, [false, true]);
}
