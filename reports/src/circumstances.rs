//! When an anomaly happened, and which faults were active then.

use qcjepsen_checker::{Anomaly, AnomalyKind, History, Operation};

use crate::logs::Log;
use crate::words::{counted, duration, moment, seconds, shortened};
use crate::{Fault, NodeState, RunFacts, evidence};

/// A counterexample can span a whole run; its latest faults are the likeliest causes.
const FAULTS_NAMED: usize = 3;
const LINES_ON_FILES: usize = 5;
const LAST_MOMENT_NS: i64 = 2_000_000_000;
const ERROR_CHARACTERS: usize = 300;
pub(crate) const NOTE_OPENING: &str = "At the time: ";

/// A first and a last moment.
type Span = (i64, i64);

/// From the first event of the counterexample to its last, if they carry times.
pub(crate) fn time_span(history: &History, anomaly: &Anomaly) -> Option<Span> {
    hull(operations(history, anomaly).filter_map(span_of))
}

/// The spans of the operations that did the harm. The final reads only reveal a divergence, long after it began.
pub(crate) fn causes(history: &History, anomaly: &Anomaly) -> Vec<Span> {
    let only_reveals =
        |operation: &&Operation| anomaly.kind == AnomalyKind::Divergence && operation.is_final();
    let harmful = operations(history, anomaly).filter(|operation| !only_reveals(operation));
    let spans: Vec<_> = harmful.filter_map(span_of).collect();
    if spans.is_empty() {
        operations(history, anomaly).filter_map(span_of).collect()
    } else {
        spans
    }
}

pub(crate) fn operations<'a>(
    history: &'a History,
    anomaly: &Anomaly,
) -> impl Iterator<Item = &'a Operation> {
    anomaly.events.iter().filter_map(|&event| history.invoked_at(event))
}

fn span_of(operation: &Operation) -> Option<Span> {
    let times = [operation.invoke_time(), operation.complete_time()];
    hull(times.into_iter().flatten().map(|time| (time, time)))
}

fn hull(spans: impl IntoIterator<Item = Span>) -> Option<Span> {
    spans.into_iter().reduce(|(first, last), (start, end)| (first.min(start), last.max(end)))
}

/// The sentence "At the time: ..." about operations with these spans. `None` without any, and in a run
/// without confirmed faults.
pub(crate) fn faults_note(run: &RunFacts, operations: &[Span]) -> Option<String> {
    let (first, last) = hull(operations.iter().copied())?;
    run.confirmed_faults().next()?;
    let is_left_over = |fault: &Fault| {
        fault.heal_failure.is_some() && fault.stood().end < last && run.over_at(fault) >= first
    };
    let mut relevant: Vec<_> = run
        .confirmed_faults()
        .filter(|fault| fault.stood_during((first, last)) || is_left_over(fault))
        .collect();
    relevant.sort_by_key(|fault| fault.stood().start);

    let (earlier, latest) = relevant.split_at(relevant.len().saturating_sub(FAULTS_NAMED));
    let mut clauses = Vec::new();
    for fault in latest {
        let place = if lay_between(fault, operations) {
            " between these operations"
        } else if fault.stood().end < first {
            " earlier"
        } else {
            ""
        };
        clauses.push(format!("{}{place} ({})", fault.in_words(), dated(fault, last)));
    }
    if !earlier.is_empty() {
        let number = counted(earlier.len() as u64, "earlier fault", "earlier faults");
        clauses.push(format!("and {number}"));
    }
    if relevant.is_empty() {
        clauses.push("no fault was active".into());
        let over = run.confirmed_faults().filter(|fault| fault.stood().end < first);
        clauses.extend(over.max_by_key(|fault| fault.stood().end).map(|fault| {
            let gap = duration(seconds(first.saturating_sub(fault.stood().end)));
            format!("until {gap} before, {} ({})", fault.in_words(), dated(fault, last))
        }));
    }
    Some(format!("{NOTE_OPENING}{}.", clauses.join("; ")))
}

impl RunFacts {
    /// Adds steps for the last faults that had hit a node by some time and for its exit, and notes of
    /// what they did to its files.
    #[doc(hidden)]
    pub fn explain_exit(&self, anomaly: Anomaly, node: &String, time: i64) -> Anomaly {
        let hits = |fault: &&Fault| fault.start <= time && fault.targets.contains(node);
        let faults = Vec::from_iter(self.confirmed_faults().filter(hits));
        let latest = &faults[faults.len().saturating_sub(FAULTS_NAMED)..];
        let anomaly = latest.iter().fold(anomaly, |anomaly, fault| {
            anomaly
                .with_step_at(format!("{} ({})", fault.in_words(), dated(fault, time)), fault.start)
        });
        let on_files = latest.iter().flat_map(|fault| {
            let lines = evidence::on_files_of(&fault.evidence, &|it| it == node).into_iter();
            lines.map(|line| format!("At {}, {line}", moment(fault.start)))
        });
        let on_files = Vec::from_iter(on_files);
        let anomaly = on_files[on_files.len().saturating_sub(LINES_ON_FILES)..]
            .iter()
            .fold(anomaly, Anomaly::with_note);
        let mut changes =
            self.node_states.iter().rev().filter(|it| it.node == *node && it.time <= time);
        let death = changes.find(|change| change.state == NodeState::Dead);
        anomaly.with_step_at(exit_of(node), death.map_or(time, |change| change.time))
    }
}

fn exit_of(node: &str) -> String {
    format!("{node} exited")
}

/// Adds the error of the traceback that a node ended on. The end of its log may show only the stack.
pub(crate) fn with_last_traceback(exit: Anomaly, logs: &[Log]) -> Anomaly {
    let last_words = || {
        let step = exit.steps.last()?;
        let (log, time) = (logs.iter().find(|it| step.text == exit_of(&it.name))?, step.time?);
        let just_before =
            log.records.iter().filter(|it| (time - LAST_MOMENT_NS..=time).contains(&it.time));
        let record = just_before.rev().find(|record| !record.traceback.is_empty())?;
        Some(format!("{} had logged: {}", log.name, shortened(&record.text, ERROR_CHARACTERS)))
    };
    match last_words() {
        Some(words) => exit.with_step(words, []),
        None => exit,
    }
}

/// Whether some operations began before the fault stood, and all others after its heal began. A reply can
/// be on its way when a fault strikes, so an early operation may end a little into it.
fn lay_between(fault: &Fault, operations: &[Span]) -> bool {
    let stood = fault.stood();
    let before = operations.iter().filter(|&&(start, end)| start < stood.start && end < stood.end);
    let before = before.count();
    let after = operations.iter().filter(|&&(start, _)| start > stood.end).count();
    before > 0 && after > 0 && before + after == operations.len()
}

/// Such as "kill-one, since 0.300 s".
pub(crate) fn dated(fault: &Fault, now: i64) -> String {
    let stood = fault.stood();
    let when = if stood.end >= now {
        format!("since {}", moment(stood.start))
    } else if fault.heal_failure.is_some() {
        format!("from {}, and its heal failed", moment(stood.start))
    } else {
        format!("{} to {}", moment(stood.start), moment(stood.end))
    };
    format!("{}, {when}", fault.nemesis)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::samples::{MS, fault, run, stood, unhealed};

    fn note(faults: &[Fault], first_ms: i64, last_ms: i64) -> String {
        note_on(faults, &[(first_ms, last_ms)])
    }

    fn note_on(faults: &[Fault], operations_ms: &[Span]) -> String {
        let spans: Vec<_> =
            operations_ms.iter().map(|(start, end)| (start * MS, end * MS)).collect();
        faults_note(&run(faults.to_vec()), &spans).unwrap()
    }

    #[test]
    fn an_exit_names_the_panic_that_came_just_before_it() {
        let panic = |ms, text: &str| (ms, format!("panic: {text}"));
        let folder =
            crate::samples::logs([("r2.log", vec![panic(100, "old"), panic(4900, "no log")])]);
        let logs = crate::logs::read(folder.path(), &["r2".into()]);
        let last_step = |ms: i64| {
            let exit =
                Anomaly::new(AnomalyKind::UnexpectedExit, qcjepsen_checker::Value::Null, "", "");
            let exit = run(vec![]).explain_exit(exit, &"r2".into(), ms * MS);
            with_last_traceback(exit, &logs).steps.pop().unwrap().text
        };
        assert_eq!([5000, 4000].map(last_step), ["r2 had logged: panic: no log", "r2 exited"]);
    }

    #[test]
    fn a_read_during_the_heal_did_not_meet_the_fault() {
        assert_eq!(
            note(&[stood(110, 200, fault(100, 300))], 250, 251),
            "At the time: no fault was active; \
             until 50.0 ms before, r2 was down (kill-one, 0.110 s to 0.200 s)."
        );
    }

    #[test]
    fn a_kill_after_the_write_and_before_the_read_lay_between_them() {
        let faults = [stood(110, 200, fault(100, 300))];
        for write in [(90, 91), (109, 111)] {
            assert_eq!(
                note_on(&faults, &[write, (250, 251)]),
                "At the time: r2 was down between these operations (kill-one, 0.110 s to 0.200 s)."
            );
        }
        assert_eq!(
            note_on(&faults, &[(90, 91), (150, 151), (250, 251)]),
            "At the time: r2 was down (kill-one, 0.110 s to 0.200 s)."
        );
    }

    #[test]
    fn a_fault_whose_heal_failed_is_not_said_to_be_over() {
        assert_eq!(
            note(&[unhealed(fault(100, 200))], 450, 460),
            "At the time: r2 was down earlier (kill-one, from 0.100 s, and its heal failed)."
        );
    }

    #[test]
    fn the_note_tells_active_faults_from_those_that_ended_within_the_counterexample() {
        assert_eq!(
            note(&[fault(0, 50), fault(100, 200), fault(300, 900), fault(950, 999)], 150, 400),
            "At the time: r2 was down (kill-one, 0.100 s to 0.200 s); \
             r2 was down (kill-one, since 0.300 s)."
        );
    }

    #[test]
    fn in_a_calm_the_note_names_the_fault_before() {
        assert_eq!(
            note(&[fault(0, 50), fault(100, 200)], 450, 460),
            "At the time: no fault was active; \
             until 250 ms before, r2 was down (kill-one, 0.100 s to 0.200 s)."
        );
    }

    #[test]
    fn a_long_counterexample_names_only_its_latest_faults() {
        let faults: Vec<_> = (0..10).map(|n| fault(n * 100, n * 100 + 50)).collect();
        let note = note(&faults, 0, 1000);
        assert!(note.ends_with("0.900 s to 0.950 s); and 7 earlier faults."), "{note}");
    }

    #[test]
    fn a_divergence_is_dated_by_its_updates_and_not_by_the_final_reads() {
        use qcjepsen_checker::{Event, EventType};

        let events = (0..4).map(|n| {
            let mut event =
                Event::new(0, [EventType::Invoke, EventType::Ok][n as usize % 2], "f", 1);
            event.time = Some(n);
            event.is_final = n >= 2;
            event
        });
        let history = History::from_events(events).unwrap();
        let mut anomaly = crate::samples::stale_read();
        assert_eq!(hull(causes(&history, &anomaly)), Some((0, 3)));
        anomaly.kind = AnomalyKind::Divergence;
        assert_eq!(hull(causes(&history, &anomaly)), Some((0, 1)));
    }

    #[test]
    fn an_exit_follows_the_faults_that_hit_its_node() {
        let elsewhere = Fault { targets: vec!["r1".into()], ..fault(250, 260) };
        let mut run = run(vec![fault(100, 200), elsewhere, fault(500, 600)]);
        run.node_states = vec![crate::NodeStateChange::new("r2", 300 * MS, NodeState::Dead)];
        let exit = Anomaly::new(AnomalyKind::UnexpectedExit, 0.into(), "", "");
        let steps = run.explain_exit(exit, &"r2".into(), 400 * MS).steps;
        assert_eq!(
            Vec::from_iter(steps.iter().map(|step| (&*step.text, step.time))),
            [
                ("r2 was down (kill-one, 0.100 s to 0.200 s)", Some(100 * MS)),
                ("r2 exited", Some(300 * MS))
            ]
        );
    }

    #[test]
    fn an_unconfirmed_fault_is_not_blamed() {
        let run = run(vec![Fault { confirmed: false, ..fault(0, 50) }]);
        assert_eq!(faults_note(&run, &[(0, MS)]), None);
    }
}
