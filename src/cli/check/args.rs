//! The flags of `qcjepsen check`, and the command that repeats them.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use qcjepsen_checker::{Format, ModelName, NilReads, Value};
use qcjepsen_support::{flag_words, shell_line};
use serde_json::Value as Json;

use super::input::STANDARD_INPUT;
use crate::error::{Error, Result};
use crate::host::memory;
use crate::plan::flags::ModelFlags;
use crate::settings::typed;
use crate::settings::units::parse_positive_duration;

const DEFAULT_TIME_LIMIT: Duration = Duration::from_secs(60);

const AFTER_HELP: &str = "\
Examples:
  qcjepsen check history.jsonl --model register
  qcjepsen check store/latest/history.edn --model cas-register --independent --out report
  qcjepsen check history.jsonl --model set,set-full --linearizable
  qcjepsen check logs/*.log.gz --model cas-register --json
  ./record | qcjepsen check - --model register --initial 0

Exit codes: 0 valid, 1 invalid, 2 unknown, 254 bad arguments or input, 255 the tool failed,
130 interrupted. Over several files, an invalid one outranks everything else.";

#[derive(Debug, clap::Args)]
#[command(after_help = AFTER_HELP)]
pub(in crate::cli) struct CheckArgs {
    /// Histories, plain or gzipped, each checked on its own; - is standard input
    #[arg(required = true, value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// What the histories are checked against; several, with commas, must all hold
    #[arg(long = "model", short = 'm', value_name = "NAME", value_parser = model_parser())]
    #[arg(required = true, value_delimiter = ',')]
    pub models: Vec<ModelName>,
    /// Values are Jepsen's [key value] pairs
    #[arg(long)]
    pub independent: bool,
    /// What each object holds at first, as JSON or EDN [default: the model's start]
    #[arg(long, value_name = "JSON", value_parser = parse_initial, allow_negative_numbers = true)]
    pub initial: Option<Value>,
    /// What a read of null means
    #[arg(long, default_value = "strict", value_name = "RULE", value_parser = nil_reads_parser())]
    pub nil_reads: NilReads,
    /// The layout of the files [default: told by their content]
    #[arg(long, value_name = "NAME", value_parser = format_parser())]
    pub format: Option<Format>,
    /// How long reading and checking one file may take, such as 10, 90s or 5m
    #[arg(long, default_value = "60", value_name = "SECONDS", value_parser = parse_positive_duration)]
    pub time_limit: Duration,
    /// The most memory to use, such as 500MB or 4GiB [default: half of what is available]
    #[arg(long, value_name = "SIZE", value_parser = memory::parse_size)]
    pub memory_limit: Option<u64>,
    /// Write report.json, report.html and counterexample.jsonl here; one folder for each of
    /// several files
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Print each report as one line of JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub model_flags: ModelFlags,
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

impl CheckArgs {
    /// Refuses what clap cannot, before any file is read.
    pub(super) fn validate(&self) -> Result<()> {
        if self.files.iter().filter(|file| file.as_os_str() == STANDARD_INPUT).count() > 1 {
            return Err(Error::Usage("standard input can be read only once; give - once".into()));
        }
        for (place, &model) in self.models.iter().enumerate() {
            if self.models[..place].contains(&model) {
                return Err(Error::Usage(format!("--model names {} twice", model.name())));
            }
        }
        self.model_flags.refuse_others(&self.models)
    }

    /// A shell command that checks this one file again.
    pub(super) fn command(&self, file: &Path) -> String {
        let file = file.to_string_lossy();
        let looks_like_flag = file.starts_with('-') && file != STANDARD_INPUT;
        let file = format!("{}{file}", if looks_like_flag { "./" } else { "" });
        let time_limit = Some(self.time_limit).filter(|&limit| limit != DEFAULT_TIME_LIMIT);
        let models: Vec<_> = self.models.iter().map(|model| model.name()).collect();
        let flags = [
            ("model", Some(models.join(","))),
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
        for (name, value) in self.model_flags.0.given() {
            match value {
                Json::Bool(true) => words.push(format!("--{name}")),
                value => words.extend(flag_words(&name, &typed(value))),
            }
        }
        shell_line(words)
    }
}
