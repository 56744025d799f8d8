//! A system written in Rust, tested from `cargo test`. Its data lives in the orchestrator's own memory, so
//! each test can make it misbehave in exactly one way.

use std::collections::HashMap;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use qcjepsen::{
    Anomaly, AnomalyKind, CheckOptions, Checker, Client, Cluster, Error, History, InputError, Node,
    NodeSpec, Profile, Reply, Report, Request, Role, System, Test, Turn, Validity, Value, Verdict,
    Workload,
};

use crate::lifecycle::processes_in;
use crate::support::{scratch, wait_until};

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    None,
    ForgetsWrites,
    RefusesWrites,
    StaysDownAfterRestart,
    WritesHangAfterRestart,
    AppliesWritesButHangs,
    Panics,
    AnswersWithSets,
}

#[derive(Clone)]
struct Store {
    flaw: Flaw,
    values: Arc<Mutex<HashMap<Value, Value>>>,
    starts: Arc<AtomicUsize>,
}

#[qcjepsen::async_trait]
impl System for Store {
    fn profile(&self) -> Profile {
        Profile::new("store")
    }

    fn nodes(&self) -> Vec<NodeSpec> {
        vec![NodeSpec::new("only", Role::Replica)]
    }

    /// A shell with a child, which no death signal reaches.
    fn command(&self, _node: &Node, _cluster: &Cluster) -> Result<Command, Error> {
        self.starts.fetch_add(1, Ordering::SeqCst);
        let mut command = Command::new("sh");
        command.args(["-c", "sleep 600; exit 1"]);
        Ok(command)
    }

    async fn probe(&self, _node: &Node, _cluster: &Cluster) -> Result<(), String> {
        Ok(())
    }

    fn client(&self, _worker: usize, _cluster: &Cluster) -> Box<dyn Client> {
        Box::new(self.clone())
    }
}

#[qcjepsen::async_trait]
impl Client for Store {
    async fn invoke(&mut self, request: &Request) -> Reply {
        match (self.flaw, request.f) {
            (Flaw::Panics, "write") => panic!("this client is meant to panic"),
            (Flaw::StaysDownAfterRestart, _) if self.starts.load(Ordering::SeqCst) > 1 => {
                return Reply::Fail("down".into());
            }
            (Flaw::AnswersWithSets, _) => return Reply::Ok(Value::set([request.value.clone()])),
            (_, "read") => {
                return Reply::Ok(
                    self.values.lock().unwrap().get(&request.key).cloned().unwrap_or_default(),
                );
            }
            (Flaw::WritesHangAfterRestart, _) if self.starts.load(Ordering::SeqCst) > 1 => {
                std::future::pending().await
            }
            (Flaw::RefusesWrites, _) => return Reply::Fail("read-only".into()),
            (Flaw::ForgetsWrites, _) => {}
            _ => {
                drop(self.values.lock().unwrap().insert(request.key.clone(), request.value.clone()))
            }
        }
        if self.flaw == Flaw::AppliesWritesButHangs
            && request.value.as_int().is_some_and(|value| value % 5 == 0)
        {
            std::future::pending::<()>().await;
        }
        Reply::Ok(request.value.clone())
    }
}

fn run(flaw: Flaw, flags: &[&str]) -> Result<Report, Error> {
    run_with(flaw, |test| test.flags(flags))
}

fn run_with(flaw: Flaw, shape: impl FnOnce(Test) -> Test) -> Result<Report, Error> {
    // The second copy of the test exits without dropping its scratch folder, so only the first makes one.
    let folder = std::env::var_os("QCJEPSEN_RUN_FOLDER").is_none().then(scratch);
    let out = folder.as_ref().map(|folder| folder.path().to_owned()).unwrap_or_default();
    let store = Store { flaw, values: Arc::default(), starts: Arc::default() };
    let result = shape(Test::new(store).flags(["--time-limit", "1"])).out(&out).run();
    if folder.is_some() {
        wait_until("no node is left", || processes_in(&out).is_empty());
    }
    result
}

#[test]
fn one_test_can_make_several_runs() {
    let sound = run(Flaw::None, &["--nemesis", "kill-one"]).unwrap();
    assert_eq!(sound.valid, Validity::Valid, "{:?}", sound.reason);
    assert!(sound.run.unwrap().faults[0].confirmed);
    assert_eq!(run(Flaw::ForgetsWrites, &[]).unwrap().anomalies[0].kind, AnomalyKind::StaleRead);
}

#[test]
fn a_write_that_times_out_is_info_and_raises_no_alarm() {
    let report = run(Flaw::AppliesWritesButHangs, &["--op-timeout", "100ms"]).unwrap();
    assert_eq!(report.valid, Validity::Valid, "{:?}", report.reason);
    assert!(report.operations.info > 0);
}

#[test]
fn a_store_that_refuses_every_write_is_unknown() {
    let report = run(Flaw::RefusesWrites, &["--recovery-limit", "0.5"]).unwrap();
    assert_eq!(report.valid, Validity::Unknown);
    assert!(report.reason.unwrap().contains("no write ever succeeded"));
}

#[test]
fn a_store_that_stays_down_is_unavailable_after_heal() {
    let report =
        run(Flaw::StaysDownAfterRestart, &["--nemesis", "kill-one", "--recovery-limit", "1"])
            .unwrap();
    assert_eq!(report.anomalies[0].kind, AnomalyKind::UnavailableAfterHeal);
}

#[test]
fn a_panic_in_the_orchestrator_is_a_failure_and_leaves_no_node_or_child_of_one() {
    for network in ["loopback", "namespaces"] {
        let error = run(Flaw::Panics, &["--network", network]).unwrap_err();
        assert_eq!(error.exit_code(), 255, "{error}");
    }
}

#[test]
fn writes_that_hang_for_longer_than_the_recovery_limit_are_no_pass() {
    let flags = ["--nemesis", "kill-one", "--recovery-limit", "0.3", "--op-timeout", "1"];
    assert_ne!(run(Flaw::WritesHangAfterRestart, &flags).unwrap().valid, Validity::Valid);
}

struct Wrapping;

impl Workload for Wrapping {
    fn checkers(&self) -> Vec<Box<dyn Checker>> {
        vec![Box::new(Demands("a set", |answer| *answer == Value::set([7.into()])))]
    }

    fn read_share(&self) -> f64 {
        0.0
    }

    fn next(&mut self, _turn: &mut Turn) -> Option<Request> {
        Some(Request::update("wrap", 0, 7))
    }
}

/// Its name, and what it demands of the first answer.
struct Demands(&'static str, fn(&Value) -> bool);

impl Checker for Demands {
    fn name(&self) -> &str {
        self.0
    }

    fn check(&self, history: &History, _: &CheckOptions) -> Result<Verdict, InputError> {
        let mut verdict = Verdict::default();
        if !self.1(history.operations()[0].output()) {
            verdict.anomalies.push(Anomaly::named("odd-answer", Value::Null, self.0, ""));
        }
        Ok(verdict)
    }
}

#[test]
fn a_workload_s_checkers_see_an_update_s_answer_as_the_client_gave_it() {
    let wrap = |test: Test| test.workload("wrapping", |_| Wrapping);
    assert_eq!(run_with(Flaw::AnswersWithSets, wrap).unwrap().valid, Validity::Valid);

    // A checker of one's own may have the name of a built-in one.
    let with_two = |test| wrap(test).checker(Demands("queue", |answer| answer.as_list().is_some()));
    let report = run_with(Flaw::AnswersWithSets, with_two).unwrap();
    let found: Vec<_> = report.anomalies.iter().map(|it| (it.kind_name(), &*it.title)).collect();
    assert_eq!(found, [("odd-answer", "queue")]);
}
