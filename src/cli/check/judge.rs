//! Reads one file, and has the chosen models judge it.

use std::path::Path;
use std::time::Instant;

use qcjepsen_checker::{
    CheckOptions, Checker, History, InputError, Limits, ReadOptions, Verdict, check_all,
    read_history,
};
use qcjepsen_reports::Report;

use super::args::CheckArgs;
use super::input::Input;
use super::pairs;
use crate::error::{Error, Result};

pub(super) fn judge(args: &CheckArgs, file: &Path, memory_limit: u64) -> Result<(Report, History)> {
    let limits = Limits::default().with_time(args.time_limit).with_memory(memory_limit);
    let mut read_options = ReadOptions::default();
    read_options.format = args.format;
    read_options.independent = args.independent;
    read_options.limits = limits.clone();
    let mut check_options = CheckOptions::default();
    check_options.initial = args.initial.clone();
    check_options.nil_reads = args.nil_reads;
    check_options.limits = limits;
    check_options.named = args.model_flags.0.as_options();
    let checkers: Vec<_> = args.models.iter().map(|model| model.checker()).collect();

    let input = Input::open(file, args.time_limit)?;
    let name = input.name().to_owned();
    let refuse = |error: InputError| Error::Usage(format!("{name}: {error}"));
    let read = read_history(input, &read_options);
    let started = Instant::now();
    let (verdict, history) = match read {
        Ok(history) => {
            (verdict(args, &history, &checkers, &check_options).map_err(refuse)?, history)
        }
        Err(error) if error.limit_reached => {
            let mut verdict = Verdict::default();
            verdict.doubts.push(error.message);
            (verdict, History::default())
        }
        Err(error) => return Err(refuse(error)),
    };
    let mut report = Report::judged_by(&history, &checkers, verdict, started.elapsed(), None);
    report.file = Some(file.to_string_lossy().into_owned());
    report.command = args.command(file);
    Ok((report, history))
}

fn verdict(
    args: &CheckArgs,
    history: &History,
    checkers: &[&dyn Checker],
    options: &CheckOptions,
) -> Result<Verdict, InputError> {
    if args.independent {
        return check_all(history, checkers, options);
    }
    pairs::refuse_keyed_reads(history, checkers)?;
    check_all(history, checkers, options).map_err(|error| pairs::with_advice(error, history))
}
