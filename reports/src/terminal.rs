//! The summary that ends a run or a check.

use qcjepsen_checker::{Affected, Validity};

use crate::layout::{LINE_CHARACTERS, Summary};
use crate::words::{self, count, counted, duration, listed, moment, percent, shortened};
use crate::{
    CheckerFacts, Dump, Errors, MessageCounts, Program, Report, RunFacts, Service, StableLatency,
    Traceback,
};

const ERRORS_SHOWN: usize = 3;
const FAILED_HEALS_SHOWN: usize = 3;
const TRACEBACKS_SHOWN: usize = 3;

/// The few lines that end a run or a check.
pub fn terminal_summary(report: &Report) -> String {
    let mut summary = Summary::default();
    let verdict = format!("{} {}", words::mark(report.valid), words::verdict(report.valid));
    let operations =
        format!("{}; checked in {}", report.operations.in_words(), duration(report.check_seconds));
    let stable_latency = report.measurements.stable_latency.as_ref().map(StableLatency::in_words);
    match &report.run {
        Some(run) => {
            summary.line(&format!("{verdict}  {}, seed {}", run.subject(), run.seed));
            summary.rows("model", report.judges().iter().map(CheckerFacts::in_words));
            if report.valid == Validity::Valid {
                summary.row("result", &report.pass_sentence());
            }
            let with_versions = run.programs.iter().filter(|program| program.version.is_some());
            summary.rows("tested", with_versions.map(Program::to_string));
            summary.row("operations", &operations);
            summary.errors(&report.errors);
            summary.latency(&report.measurements.overall);
            summary.rows("messages", run.messages.as_ref().map(MessageCounts::in_words));
            summary.rows("stable after", stable_latency);
            summary.faults(report, run);
            summary.rows("promises", run.promises.iter().flat_map(|it| it.in_words()));
            summary.tracebacks(run);
            let dumps = run.dumps.iter().map(|dump| format!("logs/{}", Dump::file_of(&dump.node)));
            summary.rows("dumps", (!run.dumps.is_empty()).then(|| listed(dumps)));
        }
        None => {
            let model = report.checker_names();
            let file = report.file.as_deref().unwrap_or("the history");
            summary.line(&format!("{verdict}  {file}  (model {model}; {operations})"));
            summary.rows("stable after", stable_latency);
            if report.valid != Validity::Valid {
                summary.errors(&report.errors);
            }
        }
    }
    if let Some(reason) = &report.reason {
        summary.row("reason", reason);
    }
    summary.rows("excused", report.excused.iter().map(Affected::sentence));
    summary.rows("warning", report.cautions());
    summary.anomalies(report);
    if report.run.is_some() && report.valid != Validity::Valid && !report.command.is_empty() {
        summary.row("repeat", &report.command);
    }
    summary.finish()
}

/// The rows of a run or a check.
impl Summary {
    fn errors(&mut self, errors: &Errors) {
        let shown = errors.commonest.iter().take(ERRORS_SHOWN);
        let rows = shown.map(|entry| format!("{} × {}", count(entry.count), entry.error));
        self.rows("errors", rows);
        if let others @ 1.. = errors.beyond(ERRORS_SHOWN) {
            self.row("", &format!("and {}", counted(others, "other", "others")));
        }
    }

    fn latency(&mut self, service: &Service) {
        let width = service.by_operation.keys().map(|f| f.chars().count()).max().unwrap_or(0);
        let rows = service.by_operation.iter().filter_map(|(f, figures)| {
            let latency = figures.latency?;
            let [p50, p99, max] =
                [latency.p50_ms, latency.p99_ms, latency.max_ms].map(words::milliseconds);
            Some(format!("{f:width$}  p50 {p50}, p99 {p99}, max {max}"))
        });
        self.rows("latency", rows);
    }

    fn faults(&mut self, report: &Report, run: &RunFacts) {
        let rows = run.confirmations().into_iter().map(|(nemesis, confirmed, tried)| {
            let meanwhile = report.measurements.by_nemesis.get(nemesis).map(meanwhile);
            format!("{nemesis}: {confirmed} of {tried} confirmed{}", meanwhile.unwrap_or_default())
        });
        let none = run.faults.is_empty().then(|| "none".to_owned());
        self.rows(
            "faults",
            rows.chain(none).chain(run.left_out_in_words()).chain(run.points_in_words()),
        );
        self.failed_heals(run);
        if let Some(sentence) = report.unavailability() {
            self.row("availability", &sentence);
        }
    }

    fn failed_heals(&mut self, run: &RunFacts) {
        let rows = run.failed_heals().take(FAILED_HEALS_SHOWN).map(|(fault, why)| {
            let why = shortened(why, LINE_CHARACTERS);
            format!("{} from {}: {why}", fault.nemesis, moment(fault.stood().start))
        });
        self.rows("not healed", rows);
        if let hidden @ 1.. = run.failed_heals().skip(FAILED_HEALS_SHOWN).count() as u64 {
            self.row("", &format!("and {} more in report.json", count(hidden)));
        }
    }

    fn tracebacks(&mut self, run: &RunFacts) {
        let rows = run.tracebacks.iter().take(TRACEBACKS_SHOWN).map(Traceback::in_words);
        let more =
            (run.tracebacks.len() > TRACEBACKS_SHOWN).then(|| "and more in the report".into());
        self.rows("traceback", rows.chain(more));
    }

    fn anomalies(&mut self, report: &Report) {
        let Some((first, others)) = report.anomalies.split_first() else { return };
        self.explanation(&first.explanation);
        self.line("");
        if !others.is_empty() {
            self.row("also found", &words::counted_by_kind(others));
        }
        if report.has_more_anomalies {
            self.row("not all", words::MORE_ANOMALIES);
        }
        if let Some(models) = report.models_still_met() {
            self.row("still meets", &models);
        }
    }
}

/// Such as "; meanwhile 12 ok (read 100%, write 40.0%), 3 outlasted the fault".
fn meanwhile(service: &Service) -> String {
    let Service { all, by_operation } = service;
    if by_operation.is_empty() {
        return String::new();
    }
    let mut text = format!("; meanwhile {} ok", count(all.operations.ok));
    if all.availability.is_some() {
        let shares = by_operation
            .iter()
            .filter_map(|(f, figures)| Some(format!("{f} {}", percent(figures.availability?))));
        text += &format!(" ({})", listed(shares));
    }
    if all.outlasted > 0 {
        text += &format!(", {} outlasted the fault", count(all.outlasted));
    }
    text
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use qcjepsen_checker::EventType::{Fail, Ok};
    use qcjepsen_checker::{Anomaly, Checker, ModelName, Value, Verdict};

    use super::*;
    use crate::samples::{
        Own, fault, history, history_of_errors, judged, logs, report, run, stale_read, unhealed,
    };

    #[test]
    fn a_valid_check_takes_one_line_whatever_the_file_is_called() {
        let mut report = report(&history([("read", Ok, 0, 1)]), vec![], None);
        report.file = Some("a\n\x1b[1Ab.jsonl".into());
        assert_eq!(
            terminal_summary(&report),
            "✓ valid  a\\n\\u{1b}[1Ab.jsonl  \
             (model register; 1 ok, 0 fail, 0 info; checked in 4.00 ms)\n"
        );
    }

    #[test]
    fn an_invalid_run_explains_the_first_anomaly_and_counts_the_others() {
        let history = history([("write", Ok, 110, 112), ("read", Ok, 120, 121)]);
        let run = RunFacts { unintended_drops: Some(3), ..run(vec![fault(100, 200)]) };
        let mut report = report(&history, vec![stale_read(); 3], Some(run));
        report.still_meets = Some(vec![ModelName::Causal]);
        report.command = "qcjepsen test --seed 7".into();
        assert_eq!(
            terminal_summary(&report),
            "\
✗ invalid  qc, design atomic, workload register, seed 7
  model        register: linearizable read and write
  operations   2 ok, 0 fail, 0 info; checked in 4.00 ms
  latency      read   p50 1.00 ms, p99 1.00 ms, max 1.00 ms
               write  p50 2.00 ms, p99 2.00 ms, max 2.00 ms
  faults       kill-one: 1 of 1 confirmed; meanwhile 2 ok (read 100%, write 100%)
  warning      the switch lost 3 frames that no fault asked for

stale read on key 7
  client 0 wrote 1  (events 0-1)
  client 0 read 0   (events 2-3)
  That cannot be.
  At the time: r2 was down (kill-one, since 0.100 s).

  also found   2 stale-read
  still meets  causal
  repeat       qcjepsen test --seed 7
"
        );
    }

    #[test]
    fn hung_requests_failed_heals_and_nemeses_without_a_turn_are_told() {
        let history = history([("read", Ok, 110, 111), ("read", Ok, 120, 210)]);
        let left_out = vec!["pause-one".into(), "packet-loss".into()];
        let run = RunFacts { left_out, ..run(vec![unhealed(fault(100, 200))]) };
        let summary = terminal_summary(&report(&history, vec![], Some(run)));
        let expected = "  \
  faults       kill-one: 1 of 1 confirmed; meanwhile 1 ok (read 50.0%), 1 outlasted the fault
               left out by --time-limit: pause-one, packet-loss
  not healed   kill-one from 0.100 s: r2 was not ready within 5s
";
        assert!(summary.ends_with(expected), "{summary}");
    }

    #[test]
    fn the_commonest_errors_are_counted_and_stay_on_their_lines() {
        let history = history_of_errors(&["port 1", "port 2", "a\n\x1b[2J", "b", "c", "d"]);
        let summary = terminal_summary(&report(&history, vec![], Some(run(vec![]))));
        let expected = "
  errors       2 × port #
               1 × a\\n\\u{1b}[2J
               1 × b
               and 2 others
";
        assert!(summary.contains(expected), "{summary}");
    }

    #[test]
    fn a_list_of_anomalies_that_was_cut_short_says_so() {
        let history = history([("write", Ok, 110, 112), ("read", Ok, 120, 121)]);
        let mut verdict = Verdict::default();
        verdict.anomalies = vec![stale_read()];
        verdict.has_more_anomalies = true;
        let report = Report::new(&history, ModelName::Register, verdict, Duration::ZERO, None);
        assert!(terminal_summary(&report).contains("only the first anomalies are listed"));
        assert_eq!(serde_json::to_value(&report).unwrap()["has_more_anomalies"], true);
    }

    #[test]
    fn only_a_valid_run_with_an_outage_is_called_unavailable_but_never_wrong() {
        let history =
            history([("read", Ok, 0, 1), ("read", Fail, 100, 600), ("read", Ok, 700, 701)]);
        let summary = |anomalies| {
            terminal_summary(&report(&history, anomalies, Some(run(vec![fault(90, 590)]))))
        };
        assert!(summary(vec![]).contains("unavailable for 500 ms, but never wrong"));
        assert!(summary(vec![stale_read()]).contains("unavailable for 500 ms\n"));
    }

    #[test]
    fn every_checker_is_named_and_words_the_pass() {
        let history = history([("peek", Ok, 0, 1)]);
        let checkers: [&dyn Checker; 2] = [&Own("a\n\x1b[2J"), &ModelName::Register];
        let summary = |run| terminal_summary(&judged(&history, &checkers, vec![], run));
        let expected = "
  model        a\\n\\u{1b}[2J
               register: linearizable read and write
  result       all is well; the history is linearizable
";
        let live = summary(Some(run(vec![])));
        assert!(live.contains(expected), "{live}");
        assert!(summary(None).contains("(model a\\n\\u{1b}[2J, register; "));
    }

    #[test]
    fn a_pass_tells_of_the_tracebacks_in_its_logs() {
        let traceback = |ms, key| {
            let lines = ["Traceback (most recent call last):", "  File \"a.py\"", key, "going on"];
            Vec::from(lines.map(|line| (ms, line.to_owned())))
        };
        let folder = logs([
            ("r1.log", traceback(700, "KeyError: 9")),
            ("r2.log", traceback(500, "KeyError: 7")),
        ]);
        let history = history([("read", Ok, 0, 1)]);
        let mut report = report(&history, vec![], Some(run(vec![])));
        report.consult_logs(&history, folder.path());
        let summary = terminal_summary(&report);
        assert!(summary.starts_with("✓ valid"), "{summary}");
        assert!(
            summary.ends_with("traceback    r2, r1, 2 times from 0.500 s: KeyError: 7\n"),
            "{summary}"
        );
    }

    #[test]
    fn own_kinds_are_counted_apart() {
        let own = |kind| Anomaly::named(kind, Value::Null, "", "");
        let anomalies = vec![own("G0"), own("G1a"), own("G0"), stale_read(), own("G1a")];
        let summary = terminal_summary(&report(&history([]), anomalies, None));
        assert!(summary.contains("also found   1 stale-read, 1 G0, 2 G1a\n"), "{summary}");
    }
}
