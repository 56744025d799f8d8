//! Histories and reports for the tests.

use std::time::Duration;

use qcjepsen_checker::{
    Affected, Anomaly, AnomalyKind, CheckOptions, Checker, Event, EventType, History, InputError,
    ModelName, Operation, Value, Verdict,
};

use crate::{Fault, Report, RunFacts};

pub(crate) const MS: i64 = 1_000_000;
pub(crate) const MARKUP: &str = "</script><img src=x onerror=\"alert(1)\">";

fn operation(f: &str, outcome: EventType, times: [Option<i64>; 2]) -> [Event; 2] {
    [(EventType::Invoke, times[0]), (outcome, times[1])].map(|(event_type, time)| {
        let mut event = Event::new(0, event_type, f, 1).with_key(7);
        event.time = time;
        event
    })
}

/// One client's operations, each as function, outcome, and start and end in milliseconds.
pub(crate) fn history<'a>(
    operations: impl IntoIterator<Item = (&'a str, EventType, i64, i64)>,
) -> History {
    let events = operations.into_iter().flat_map(|(f, outcome, start, end)| {
        operation(f, outcome, [Some(start * MS), Some(end * MS)])
    });
    History::from_events(events).unwrap()
}

/// Five reads, of which only the last has a latency: 2 ms.
pub(crate) fn history_with_broken_clock() -> History {
    let times = [
        [None, Some(5)],
        [Some(9), Some(3)],
        [Some(i64::MIN + 1), Some(i64::MAX)],
        [Some(0), Some(i64::MAX)],
        [Some(-MS), Some(MS)],
    ];
    History::from_events(
        times.into_iter().flat_map(|times| operation("read", EventType::Ok, times)),
    )
    .unwrap()
}

pub(crate) fn fault(start_ms: i64, end_ms: i64) -> Fault {
    Fault {
        nemesis: "kill-one".into(),
        targets: vec!["r2".into()],
        start: start_ms * MS,
        end: end_ms * MS,
        confirmed: true,
        description: "r2 was down".into(),
        ..Fault::default()
    }
}

pub(crate) fn stood(from_ms: i64, until_ms: i64, fault: Fault) -> Fault {
    Fault { stood_from: Some(from_ms * MS), stood_until: Some(until_ms * MS), ..fault }
}

pub(crate) fn unhealed(fault: Fault) -> Fault {
    Fault { heal_failure: Some("r2 was not ready within 5s".into()), ..fault }
}

/// Reads that fail, one with each error.
pub(crate) fn history_of_errors(errors: &[&str]) -> History {
    let events = errors.iter().flat_map(|&error| {
        let [invocation, mut failure] = operation("read", EventType::Fail, [Some(0), Some(MS)]);
        failure.error = Some(error.into());
        [invocation, failure]
    });
    History::from_events(events).unwrap()
}

/// A run of one second.
pub(crate) fn run(faults: Vec<Fault>) -> RunFacts {
    RunFacts {
        seed: 7,
        system: "qc".into(),
        design: Some("atomic".into()),
        workload: "register".into(),
        nemeses: vec![if faults.is_empty() { "none" } else { "kill-one" }.into()],
        network: "loopback".into(),
        load_end: 1000 * MS,
        nodes: vec!["r1".into(), "r2".into()],
        faults,
        ..RunFacts::default()
    }
}

/// An anomaly about the first two operations of a [`history`].
pub(crate) fn stale_read() -> Anomaly {
    Anomaly::new(AnomalyKind::StaleRead, Value::Int(7), "stale read on key 7", "That cannot be.")
        .with_step("client 0 wrote 1", [0, 1])
        .with_step("client 0 read 0", [2, 3])
        .with_arrow(0, 2, "finished before")
}

/// An anomaly of an own kind that affects all the operations of the history.
pub(crate) fn loss(history: &History, label: &str) -> Anomaly {
    let operations = history.operations();
    Anomaly::named("lost-element", Value::Null, "lost element", "It is gone.")
        .with_affected(Affected::new(label, operations, 2 * operations.len()))
}

/// A user's checker of this name, for which only `peek` reads.
pub(crate) struct Own(pub &'static str);

impl Checker for Own {
    fn name(&self) -> &str {
        self.0
    }

    fn only_reads(&self, operation: &Operation) -> bool {
        operation.f() == "peek"
    }

    fn pass_sentence(&self) -> &str {
        "all is well"
    }

    fn check(&self, _: &History, _: &CheckOptions) -> Result<Verdict, InputError> {
        Ok(Verdict::default())
    }
}

pub(crate) fn report(history: &History, anomalies: Vec<Anomaly>, run: Option<RunFacts>) -> Report {
    judged(history, &[&ModelName::Register], anomalies, run)
}

pub(crate) fn judged(
    history: &History,
    checkers: &[&dyn Checker],
    anomalies: Vec<Anomaly>,
    run: Option<RunFacts>,
) -> Report {
    let mut verdict = Verdict::default();
    verdict.anomalies = anomalies;
    Report::judged_by(history, checkers, verdict, Duration::from_millis(4), run)
}

/// A folder with these files, each line with its time in milliseconds.
pub(crate) fn logs<const N: usize>(files: [(&str, Vec<(i64, String)>); N]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, lines) in files {
        let stamped = |(ms, text): &(i64, String)| format!("[{:12.6}] {text}\n", *ms as f64 / 1e3);
        std::fs::write(folder.path().join(name), String::from_iter(lines.iter().map(stamped)))
            .unwrap();
    }
    folder
}
