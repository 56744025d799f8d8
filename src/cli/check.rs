//! `qcjepsen check`.

mod input;
mod pairs;

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use qcjepsen_checker::{
    CheckOptions, Format, History, InputError, Limits, ModelName, NilReads, ReadOptions, Validity,
    Value, Verdict, check, read_history,
};
use qcjepsen_reports::{Report, write_files};
use qcjepsen_support::{flag_words, shell_line};
use signal_hook::consts::SIGINT;
use signal_hook::flag::register_conditional_shutdown;

use self::input::{Input, STANDARD_INPUT};
use crate::Error;
use crate::error::{Context, EXIT_INTERRUPTED, Result, exit_code, worst_exit_code};
use crate::host::{console, memory};
use crate::settings::units::parse_positive_duration;

const DEFAULT_TIME_LIMIT: Duration = Duration::from_secs(60);

const AFTER_HELP: &str = "\
Examples:
  qcjepsen check history.jsonl --model register
  qcjepsen check store/latest/history.edn --model cas-register --independent --out report
  qcjepsen check logs/*.log.gz --model cas-register --json
  ./record | qcjepsen check - --model register --initial 0

Exit codes: 0 valid, 1 invalid, 2 unknown, 254 bad arguments or input, 255 the tool failed,
130 interrupted. Over several files, an invalid one outranks everything else.";

#[derive(Debug, clap::Args)]
#[command(after_help = AFTER_HELP)]
pub(super) struct CheckArgs {
    /// Histories, plain or gzipped, each checked on its own; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// What the histories are checked against
    #[arg(long, short = 'm', value_name = "NAME", value_parser = model_parser())]
    model: ModelName,
    /// Values are Jepsen's [key value] pairs
    #[arg(long)]
    independent: bool,
    /// What each object holds at first, as JSON or EDN [default: the model's start]
    #[arg(long, value_name = "JSON", value_parser = parse_initial, allow_negative_numbers = true)]
    initial: Option<Value>,
    /// What a read of null means
    #[arg(long, default_value = "strict", value_name = "RULE", value_parser = nil_reads_parser())]
    nil_reads: NilReads,
    /// The layout of the files [default: told by their content]
    #[arg(long, value_name = "NAME", value_parser = format_parser())]
    format: Option<Format>,
    /// How long reading and checking one file may take, such as 10, 90s or 5m
    #[arg(long, default_value = "60", value_name = "SECONDS", value_parser = parse_positive_duration)]
    time_limit: Duration,
    /// The most memory to use, such as 500MB or 4GiB [default: half of what is available]
    #[arg(long, value_name = "SIZE", value_parser = memory::parse_size)]
    memory_limit: Option<u64>,
    /// Write report.json, report.html and counterexample.jsonl here; one folder for each of
    /// several files
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print each report as one line of JSON
    #[arg(long)]
    json: bool,
}

fn model_parser() -> impl TypedValueParser<Value = ModelName> {
    let models = ModelName::ALL.iter();
    PossibleValuesParser::new(
        models.map(|model| PossibleValue::new(model.name()).help(model.summary())),
    )
    .try_map(|name| ModelName::from_name(&name).ok_or("no such model"))
}

fn format_parser() -> impl TypedValueParser<Value = Format> {
    PossibleValuesParser::new(Format::ALL.iter().map(|format| format.name()))
        .try_map(|name| Format::from_name(&name).ok_or("no such format"))
}

fn nil_reads_parser() -> impl TypedValueParser<Value = NilReads> {
    PossibleValuesParser::new([
        PossibleValue::new("strict").help("the register was empty"),
        PossibleValue::new("any").help("nothing: it is always legal, as in Knossos"),
    ])
    .map(|rule| if rule == "any" { NilReads::Any } else { NilReads::Strict })
}

/// A bare word would be an EDN symbol, but is far more likely a string that lost its quotes.
fn parse_initial(text: &str) -> Result<Value, String> {
    match text.parse() {
        Ok(Value::Symbol(word)) => Err(format!("a string needs its quotes: '\"{word}\"'")),
        parsed => parsed.map_err(|error| error.message),
    }
}

/// Gives the exit code.
pub(super) fn run(args: CheckArgs) -> Result<u8> {
    if args.files.iter().filter(|file| file.as_os_str() == STANDARD_INPUT).count() > 1 {
        return Err(Error::Usage("standard input can be read only once; give - once".into()));
    }
    let folders = args.prepare_folders()?;
    let found_violation = exit_on_interrupt()?;
    let memory_limit = args.memory_limit.unwrap_or_else(memory::default_limit);
    let mut codes = Vec::new();
    for (number, file) in args.files.iter().enumerate() {
        let result = args.judge(file, memory_limit).and_then(|(report, history)| {
            codes.push(exit_code(report.valid));
            found_violation.fetch_or(report.valid == Validity::Invalid, Ordering::SeqCst);
            let printed = console::print_report(&report, args.json);
            if let Some(folder) = folders.get(number) {
                write_files(folder, &report, &history)
                    .or_failed(format_args!("cannot write the reports to {}", folder.display()))?;
            }
            if number + 1 == args.files.len() {
                // Exiting frees millions of values faster than dropping them does.
                std::mem::forget(history);
            }
            printed
        });
        codes.extend(result.err().map(|error| super::complain(&error)));
        memory::give_back();
    }
    Ok(worst_exit_code(codes))
}

/// Gives a flag that turns the exit code of an interrupt into that of a violation.
fn exit_on_interrupt() -> Result<Arc<AtomicBool>> {
    let found_violation = Arc::new(AtomicBool::new(false));
    let always = Arc::new(AtomicBool::new(true));
    [(exit_code(Validity::Invalid), found_violation.clone()), (EXIT_INTERRUPTED, always)]
        .into_iter()
        .try_for_each(|(code, when)| {
            register_conditional_shutdown(SIGINT, code.into(), when).map(drop)
        })
        .or_failed("cannot watch for interrupts")?;
    Ok(found_violation)
}

impl CheckArgs {
    /// Makes each file's folder before any time is spent on checking.
    fn prepare_folders(&self) -> Result<Vec<PathBuf>> {
        let Some(out) = &self.out else { return Ok(Vec::new()) };
        let width = self.files.len().to_string().len();
        let folder_of = |(number, file): (usize, &PathBuf)| {
            let name = file.file_name().filter(|&name| name != STANDARD_INPUT);
            let name = name.map_or("stdin".into(), |name| name.to_string_lossy());
            let name: String = name.chars().take(60).collect();
            out.join(format!("{number:0width$}-{name}"))
        };
        let folders = match self.files.len() {
            1 => vec![out.clone()],
            _ => (1..).zip(&self.files).map(folder_of).collect(),
        };
        let identity = |path: &Path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
        let inputs: Vec<_> = self.files.iter().filter_map(|file| identity(file)).collect();
        for folder in &folders {
            for name in ["report.json", "report.html", "counterexample.jsonl"] {
                let output = folder.join(name);
                if identity(&output).is_some_and(|output| inputs.contains(&output)) {
                    let output = output.display();
                    let problem = format!("--out would replace {output}; choose another folder");
                    return Err(Error::Usage(problem));
                }
            }
            fs::create_dir_all(folder)
                .or_usage(format_args!("cannot make the folder {}", folder.display()))?;
        }
        Ok(folders)
    }

    fn judge(&self, file: &Path, memory_limit: u64) -> Result<(Report, History)> {
        let limits = Limits::default().with_time(self.time_limit).with_memory(memory_limit);
        let mut read_options = ReadOptions::default();
        read_options.format = self.format;
        read_options.independent = self.independent;
        read_options.limits = limits.clone();
        let mut check_options = CheckOptions::default();
        check_options.initial = self.initial.clone();
        check_options.nil_reads = self.nil_reads;
        check_options.limits = limits;

        let input = Input::open(file, self.time_limit)?;
        let name = input.name().to_owned();
        let refuse = |error: InputError| Error::Usage(format!("{name}: {error}"));
        let read = read_history(input, &read_options);
        let started = Instant::now();
        let (verdict, history) = match read {
            Ok(history) => (self.verdict(&history, &check_options).map_err(refuse)?, history),
            Err(error) if error.limit_reached => {
                let mut verdict = Verdict::default();
                verdict.doubts.push(error.message);
                (verdict, History::default())
            }
            Err(error) => return Err(refuse(error)),
        };
        let mut report = Report::new(&history, self.model, verdict, started.elapsed(), None);
        report.file = Some(file.to_string_lossy().into_owned());
        report.command = self.command(file);
        Ok((report, history))
    }

    fn verdict(&self, history: &History, options: &CheckOptions) -> Result<Verdict, InputError> {
        if self.independent {
            return check(history, self.model, options);
        }
        pairs::refuse_keyed_reads(history)?;
        check(history, self.model, options).map_err(|mut error| {
            if let Some(advice) = pairs::advice(history)
                && !error.message.contains("--independent")
            {
                error.message = format!("{}; {advice}", error.message);
            }
            error
        })
    }

    /// A shell command that checks this one file again.
    fn command(&self, file: &Path) -> String {
        let file = file.to_string_lossy();
        let looks_like_flag = file.starts_with('-') && file != STANDARD_INPUT;
        let file = format!("{}{file}", if looks_like_flag { "./" } else { "" });
        let time_limit = Some(self.time_limit).filter(|&limit| limit != DEFAULT_TIME_LIMIT);
        let flags = [
            ("model", Some(self.model.name().to_owned())),
            ("initial", self.initial.as_ref().map(Value::to_string)),
            ("nil-reads", (self.nil_reads == NilReads::Any).then(|| "any".into())),
            ("format", self.format.map(|format| format.name().into())),
            ("time-limit", time_limit.map(|limit| limit.as_secs_f64().to_string())),
            ("memory-limit", self.memory_limit.map(|bytes| bytes.to_string())),
        ];
        let mut words = vec!["qcjepsen".to_owned(), "check".to_owned(), file];
        for (name, value) in flags {
            words.extend(value.iter().flat_map(|value| flag_words(name, value)));
        }
        words.extend(self.independent.then(|| "--independent".into()));
        shell_line(words)
    }
}
