//! `qcjepsen replay`.

use std::path::PathBuf;

use clap::parser::ValueSource;
use clap::{ArgMatches, Args, Command, FromArgMatches, value_parser};
use qcjepsen_checker::Validity;
use serde_json::{Map, Value as Json};

use super::test::{Output, run_each, run_once, settings_to_repeat};
use crate::Error;
use crate::error::{Context, Result, exit_code};
use crate::launch::Occasion;
use crate::launch::build::Expected;
use crate::plan::Plan;
use crate::plan::flags::TestFlags;
use crate::settings::Settings;
use crate::store::{RunFolder, require_empty};

const HELP: &str = "\
Any flag of `test` replaces the stored one, except those that choose the faults or the nodes.

Examples:
  qcjepsen replay store/latest
  qcjepsen replay store/latest --until-fail --hold --pcap
  qcjepsen replay store/latest --count 20 --path ../fixed/bin";

/// The fields of the settings that `schedule.json` was drawn from.
const OF_THE_FAULTS: [&str; 3] = ["nemesis", "schedule", "nemesis_interval"];

#[derive(Debug, Args)]
#[command(after_help = HELP)]
pub(super) struct ReplayArgs {
    /// The folder of an earlier run
    run_dir: PathBuf,
    /// Replay until there is a violation, but at most --count times
    #[arg(long)]
    until_fail: bool,
    /// Replays to make; with --out, each in a folder replay-N [default: 1, or no limit with --until-fail]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    count: Option<u64>,
    #[command(flatten)]
    overrides: Overrides,
    #[command(flatten)]
    output: Output,
}

/// The flags of `test` that were given, as the fields of `settings.json`.
#[derive(Debug)]
struct Overrides(Map<String, Json>);

impl Args for Overrides {
    fn augment_args(command: Command) -> Command {
        command.args(TestFlags::command().get_arguments().map(|flag| flag.clone().hide(true)))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for Overrides {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut fields = fields_of(&TestFlags::from_arg_matches(matches)?.0);
        let is_given = |id: &&str| matches.value_source(id) == Some(ValueSource::CommandLine);
        let given = matches.ids().map(|id| id.as_str()).filter(is_given);
        Ok(Self(given.filter_map(|id| fields.remove_entry(&id.replace('-', "_"))).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}

fn fields_of(settings: &Settings) -> Map<String, Json> {
    match serde_json::to_value(settings) {
        Ok(Json::Object(fields)) => fields,
        _ => unreachable!("settings are a struct"),
    }
}

impl Overrides {
    fn apply_to(&self, mut settings: Settings) -> Result<Settings> {
        if let Some(field) = OF_THE_FAULTS.iter().find(|field| self.0.contains_key(**field)) {
            return Err(Error::Usage(format!(
                "a replay has the faults of its run, so it takes no --{}; use `qcjepsen test`",
                field.replace('_', "-")
            )));
        }
        // They were those of the stored workload.
        settings.model.take_if(|_| self.0.contains_key("workload"));
        let mut fields = fields_of(&settings);
        fields.extend(self.0.clone());
        serde_json::from_value(fields.into()).or_failed("cannot apply the flags")
    }
}

pub(super) fn replay(args: ReplayArgs) -> Result<u8> {
    let earlier = RunFolder::named(args.run_dir);
    let (manifest, shown) = (earlier.manifest()?, earlier.path().display());
    let mut settings = settings_to_repeat(&earlier)?;
    // The first replay moves the link store/latest.
    RunFolder::at(earlier.path().canonicalize().or_usage(&shown)?).use_own_schedule(&mut settings);
    let settings = args.overrides.apply_to(settings)?;
    let (faults, is_changed) = (earlier.schedule_as_struck()?, !args.overrides.0.is_empty());
    let expected_build = Expected::Programs(manifest.programs);
    let count = args.count.unwrap_or(if args.until_fail { u64::MAX } else { 1 });
    let replay = |number: u64| {
        let mut plan = Plan::new(settings.clone())?;
        let nodes = Vec::from_iter(plan.nodes.iter().map(|node| node.name.as_str()));
        if is_changed && nodes != manifest.nodes {
            return Err(Error::Usage(format!(
                "the faults of {shown} are for the nodes {}, but these flags give {}",
                manifest.nodes.join(", "),
                nodes.join(", ")
            )));
        }
        plan.follow(faults.clone()).or_usage(format_args!("{shown}/schedule.json"))?;
        let mut out = args.output.out.clone();
        if let Some(out) = out.as_mut().filter(|_| count > 1) {
            if number == 0 {
                require_empty(out)?;
            }
            out.push(format!("replay-{}", number + 1));
        }
        let occasion = Occasion {
            out: out.as_deref(),
            expected_build: Some(&expected_build),
            has_foreign_faults: is_changed,
            ..Occasion::default()
        };
        run_once(&plan, occasion, &args.output)
    };
    // A run that broke would break again, for ever.
    let goes_on = |code| {
        !args.until_fail || [Validity::Valid, Validity::Unknown].map(exit_code).contains(&code)
    };
    Ok(run_each(count, replay, goes_on))
}
