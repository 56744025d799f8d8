//! Checks a run's folder and writes its reports. Needs nothing but the folder.

mod account;
mod checkers;
mod coverage;
mod excuses;
mod promises;
mod quorum;
mod refusals;
mod thresholds;

use std::fs::File;
use std::sync::Arc;
use std::time::{Duration, Instant};

use qcjepsen_checker::{
    CheckOptions, Checker, History, Limits, ReadOptions, Validity, Verdict, check_all,
    read_history_in_parallel,
};
use qcjepsen_reports::{MESSAGE_LOG, MessageCounts, Report, write_files};

use crate::Error;
use crate::adapters::maelstrom;
use crate::error::{Context, EXIT_INTERRUPTED, Result, exit_code};
use crate::host::memory;
use crate::plan::Plan;
use crate::settings::thresholds::Thresholds;
use crate::store::{Journal, Manifest, Note, REPORT, RunFolder};
use account::{Account, add_up};
use promises::Terms;

pub(crate) struct Judgement {
    pub report: Report,
    /// What ended the run early, or kept its reports from being written.
    pub error: Option<Error>,
}

impl Judgement {
    /// A violation that was found is `invalid` whatever else went wrong.
    pub fn exit_code(&self) -> u8 {
        match &self.error {
            _ if self.report.valid == Validity::Invalid => exit_code(Validity::Invalid),
            Some(error) => error.exit_code(),
            None if self.report.run.as_ref().is_some_and(|run| run.interrupted) => EXIT_INTERRUPTED,
            None => exit_code(self.report.valid),
        }
    }
}

/// `at_hand` are the run's checkers, if the caller has them.
///
/// `death` is how the orchestrator ended, if the caller saw it end badly. Fails if the load never began.
pub(crate) fn judge(
    folder: &RunFolder,
    at_hand: &[Arc<dyn Checker>],
    death: Option<Error>,
) -> Result<Judgement> {
    let manifest = folder.manifest()?;
    let notes = Journal::read(&folder.journal())?;
    let (history, unread) = if notes.iter().any(|note| matches!(note, Note::LoadStart(_))) {
        load_history(folder)?
    } else {
        (History::default(), None)
    };
    let is_read = unread.is_none();
    let at_hand = if is_read { at_hand } else { &[] };
    let Account {
        mut facts,
        verdict: observed,
        mut warnings,
        error,
        has_started,
        has_finished,
        missed_final_reads,
        was_catching_up,
        has_broken_client,
        members,
        lost_time,
    } = add_up(&manifest, notes, &history);
    let error = error.or(death);
    if !has_started && !facts.interrupted {
        return Err(error.unwrap_or_else(|| {
            Error::Usage(format!("the run in {} never started", folder.path().display()))
        }));
    }

    let mut options = check_options(&manifest);
    let check_start = Instant::now();
    let checkers = checkers::restore(folder, &manifest, at_hand, &history, &options)?;
    let checkers: Vec<&dyn Checker> = checkers.iter().map(Box::as_ref).collect();
    // Those that have spoken already take no options any more.
    let declared: Vec<_> = checkers.iter().flat_map(|checker| checker.options()).collect();
    options.named.retain(|name, _| declared.iter().any(|option| option.name == name));
    let mut verdict = match is_read {
        true => check_all(&history, &checkers, &options).or_usage(folder.history().display())?,
        false => Verdict::default(),
    };
    verdict.doubts.extend(unread);
    let check_time = check_start.elapsed();

    if !has_finished || missed_final_reads {
        excuses::lag(&checkers, &mut verdict);
    }
    if was_catching_up {
        excuses::final_reads(&history, &mut verdict);
    }
    facts.messages = MessageCounts::of(&folder.logs().join(MESSAGE_LOG), &history);
    verdict.anomalies.extend(observed.anomalies);
    verdict.doubts.extend(observed.doubts);
    if has_broken_client {
        excuses::broken_client(&mut verdict);
    }
    let is_clean = is_read && verdict.anomalies.is_empty();
    let so_far = if is_clean { "; the history so far shows no violation" } else { "" };
    match &error {
        Some(error) => verdict.doubts.push(format!(
            "the run broke off: {}",
            error.to_string().lines().next().unwrap_or_default()
        )),
        None if facts.interrupted => {
            verdict.doubts.push(format!("the run was interrupted{so_far}"))
        }
        None if !has_finished => verdict.doubts.push(format!("the run was killed{so_far}")),
        None if !is_read => {}
        None => {
            let faults = coverage::of_faults(&facts, &manifest.optional_nemeses);
            if manifest.settings.schedule.is_none() && manifest.settings.time_limit.is_some() {
                facts.left_out = faults.left_out;
            } else if !faults.left_out.is_empty() {
                let names = faults.left_out.join(", ");
                warnings.insert(format!("the run ended before these had a turn: {names}"), 1);
            }
            warnings.extend(faults.warnings.into_iter().map(|warning| (warning, 1)));
            verdict.doubts.extend(faults.doubts);
            verdict.doubts.extend(coverage::never_succeeded(&history, facts.load_end));
            let asked = Thresholds::of(&manifest.settings).map_err(Error::Usage)?;
            thresholds::enforce(&asked, &history, &checkers, &facts, &mut verdict);
            let mut promises = manifest.promises.clone().overridden_by(&manifest.settings);
            if manifest.settings.system == maelstrom::ADAPTER.name
                && let Some(least) = promises.availability.take()
            {
                thresholds::demand_successes(least, &history, &facts, &mut verdict);
            }
            let recovery_limit = manifest.recovery_limit.unwrap_or(Duration::MAX);
            let terms = Terms {
                promises: &promises,
                recovery_limit,
                members: &members,
                lost_time: &lost_time,
            };
            facts.promises = promises::enforce(&terms, &history, &checkers, &facts, &mut verdict);
        }
    }

    let mut report = Report::judged_by(&history, &checkers, verdict, check_time, Some(facts));
    report.consult_logs(&history, &folder.logs());
    report.command = manifest.command;
    report.warnings.extend(manifest.warnings);
    report.warnings.extend(
        warnings
            .into_iter()
            .map(|(text, count)| if count > 1 { format!("{text} ({count} times)") } else { text }),
    );
    if !is_read && folder.path().join(REPORT).exists() {
        report.warnings.push("the stored reports know more, and were left as they are".into());
        return Ok(Judgement { report, error });
    }
    let written = write_files(folder.path(), &report, &history)
        .or_failed(format_args!("cannot write the reports in {}", folder.path().display()));
    Ok(Judgement { report, error: error.or(written.err()) })
}

/// The report of a run that nobody may have waited for: the stored one, or else a new one.
pub(crate) fn report_of(folder: &RunFolder) -> Result<Report> {
    folder.read_json(REPORT).or_else(|_| {
        let plan = Plan::new(folder.manifest()?.settings);
        let checkers = plan.map(|plan| plan.checkers).unwrap_or_default();
        Ok(judge(folder, &checkers, None)?.report)
    })
}

fn check_options(manifest: &Manifest) -> CheckOptions {
    let mut options = CheckOptions::default();
    options.initial.clone_from(&manifest.initial);
    options.limits = Limits::default()
        .with_time(manifest.settings.check_time_limit)
        .with_memory(memory::default_limit());
    options.omit_option_hints = true;
    options.named = manifest.promises.as_options();
    options.named.extend(manifest.settings.own.as_options());
    options
}

/// One that does not fit into memory comes as an empty one, with a doubt that says so.
pub(crate) fn load_history(folder: &RunFolder) -> Result<(History, Option<String>)> {
    let path = folder.history();
    let file = File::open(&path).or_usage(format_args!("cannot read {}", path.display()))?;
    let mut options = ReadOptions::default();
    options.limits = Limits::default().with_memory(memory::default_limit());
    match read_history_in_parallel(file, &options) {
        Err(error) if error.limit_reached => {
            memory::give_back();
            let advice = "`qcjepsen report` with more memory can check the run";
            Ok((History::default(), Some(format!("{}; {advice}", error.message))))
        }
        read => Ok((read.or_usage(path.display())?, None)),
    }
}
