//! Puts the own flags of systems, workloads and checkers on the command lines of `test` and `check`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches, ValueHint};
use qcjepsen_checker::{Checker, CheckerOption, ModelName};
use serde_json::Value as Json;

use crate::adapters::{self, ADAPTERS};
use crate::error::{Context, Error, Result};
use crate::settings::{OwnFlag, OwnFlags, Settings, Takes, typed};
use crate::workloads;

/// Own flags, each with the name that Elle and Maelstrom have for it.
const ALIASES: [(&str, &str); 1] = [("consistency", "consistency-models")];

/// [`Settings`] with all own flags, for clap.
#[derive(Clone, Debug)]
pub(crate) struct TestFlags(pub Settings);

impl TestFlags {
    pub fn command() -> Command {
        Self::augment_args(Command::new("qcjepsen"))
    }

    pub fn parse(
        flags: impl IntoIterator<Item = impl Into<OsString>>,
    ) -> Result<Settings, clap::Error> {
        let words = flags.into_iter().map(Into::into);
        let matches = Self::command().no_binary_name(true).try_get_matches_from(words)?;
        Self::from_arg_matches(&matches).map(|flags| flags.0)
    }
}

impl Args for TestFlags {
    fn augment_args(command: Command) -> Command {
        let heading = "For some systems, workloads and models";
        Settings::augment_args(command).args(arguments(own_flags(), heading))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for TestFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut settings = Settings::from_arg_matches(matches)?;
        settings.own = given(own_flags(), matches);
        Ok(Self(settings))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}

/// The options of the built-in models that were given, for clap.
#[derive(Clone, Debug)]
pub(crate) struct ModelFlags(pub OwnFlags);

impl ModelFlags {
    /// Refuses a flag that none of the chosen models takes, and says which model would.
    pub fn refuse_others(&self, chosen: &[ModelName]) -> Result<()> {
        let chosen: Vec<_> = chosen.iter().map(|model| model.name()).collect();
        for (flag, owners) in model_flags() {
            let is_given = self.0.get::<Json>(&flag).is_some();
            if is_given && !owners.iter().any(|owner| chosen.contains(owner)) {
                return Err(Error::Usage(format!(
                    "--{} does not apply to model {}, only to {}; drop it",
                    flag.name,
                    chosen.join(" or "),
                    owners.join(" and ")
                )));
            }
        }
        Ok(())
    }
}

impl Args for ModelFlags {
    fn augment_args(command: Command) -> Command {
        command.args(arguments(model_flags(), "For some models"))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for ModelFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self(given(model_flags(), matches)))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}

/// A flag, with the names of those that take it.
type Offer = (OwnFlag, Vec<&'static str>);

fn own_flags() -> Vec<Offer> {
    let of_systems = ADAPTERS.iter().map(|system| (system.name, system.flags.to_vec()));
    let of_workloads = workloads::all().map(|workload| (workload.name, workload.flags.to_vec()));
    each_once(of_systems.chain(of_workloads).chain(of_models()))
}

fn model_flags() -> Vec<Offer> {
    each_once(of_models())
}

fn of_models() -> impl Iterator<Item = (&'static str, Vec<OwnFlag>)> {
    ModelName::ALL.iter().map(|model| (ModelName::name(*model), of_checker(model.checker())))
}

fn each_once(by_owner: impl Iterator<Item = (&'static str, Vec<OwnFlag>)>) -> Vec<Offer> {
    let mut flags: Vec<Offer> = Vec::new();
    for (owner, own) in by_owner {
        for flag in own {
            match flags.iter_mut().find(|(known, _)| known.name == flag.name) {
                Some((_, owners)) => owners.push(owner),
                None => flags.push((flag, vec![owner])),
            }
        }
    }
    flags
}

pub(super) fn of_checker(checker: &dyn Checker) -> Vec<OwnFlag> {
    let flag = |option: &CheckerOption| OwnFlag {
        name: option.name,
        takes: option.value_name.map_or(Takes::Nothing, Takes::Text),
        help: option.help,
    };
    checker.options().iter().map(flag).collect()
}

fn given(offered: Vec<Offer>, matches: &ArgMatches) -> OwnFlags {
    let mut given = OwnFlags::default();
    for (flag, _) in offered {
        if let Some(value) = matches.get_one::<Json>(flag.name) {
            given.set(&flag, value.clone());
        }
    }
    given
}

fn arguments(offered: Vec<Offer>, heading: &'static str) -> impl Iterator<Item = Arg> {
    offered.into_iter().map(move |offer| argument(offer).help_heading(heading))
}

fn argument((flag, owners): Offer) -> Arg {
    let aliases = ALIASES.into_iter().filter(|(name, _)| *name == flag.name);
    let argument = Arg::new(flag.name)
        .long(flag.name)
        .aliases(aliases.map(|(_, alias)| alias))
        .help(format!("{}: {}", owners.join(", "), flag.help))
        .value_parser(move |text: &str| flag.parse(text));
    match flag.takes {
        Takes::Nothing => argument.action(ArgAction::Set).num_args(0).default_missing_value("true"),
        Takes::Count | Takes::PositiveInteger => argument.value_name("N"),
        Takes::Share => argument.value_name("SHARE"),
        Takes::Seconds => argument.value_name("SECONDS"),
        Takes::Path => argument.value_name("PATH").value_hint(ValueHint::AnyPath),
        Takes::OneOf(words) => argument
            .value_name("NAME")
            .value_parser(PossibleValuesParser::new(words).map(Json::from)),
        Takes::Text(name) => argument.value_name(name),
    }
}

/// A flag that is ignored in silence would let users believe that they tested something else.
pub(super) fn refuse_others(settings: &Settings, taken: &[OwnFlag], workload: &str) -> Result<()> {
    for (name, value) in settings.own.given() {
        let Some(flag) = taken.iter().find(|flag| flag.name == name) else {
            return Err(Error::Usage(format!(
                "--{name} does not apply to system {} with workload {workload}; drop it",
                settings.system
            )));
        };
        // Stored settings have not been through the command line's checks.
        flag.parse(&typed(value)).or_usage(format_args!("--{name} {value}"))?;
    }
    Ok(())
}

/// Changes each path in the settings.
pub(crate) fn relocate(settings: &mut Settings, mut new_place: impl FnMut(&Path) -> PathBuf) {
    let mut moved = |path: &str| new_place(Path::new(path)).to_string_lossy().into_owned();
    if adapters::is_system_file(&settings.system) {
        settings.system = moved(&settings.system);
    }
    settings.schedule = settings.schedule.as_deref().map(&mut moved);
    for (flag, _) in own_flags().iter().filter(|(flag, _)| matches!(flag.takes, Takes::Path)) {
        if let Some(path) = settings.own.get::<String>(flag) {
            settings.own.set(flag, moved(&path));
        }
    }
}

/// The files that the settings name.
pub(crate) fn paths(settings: &Settings) -> Vec<PathBuf> {
    let mut paths = Vec::new();
    relocate(&mut settings.clone(), |path| {
        paths.push(path.to_owned());
        path.into()
    });
    paths
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_command_and_the_stored_form_give_the_same_settings_back() {
        let flags = "--nemesis kill-one,packet-loss:rate=0.3 --time-limit 1500ms --exclusive-keys \
                     --rate 0 --seed 18446744073709551615 --gossip-interval 0 --storage memory \
                     --linearizable --front-ends 10";
        let flags = flags.split_whitespace().chain(["--system=-my $(store)'s.toml"]);
        let settings = TestFlags::parse(flags).unwrap();
        assert_eq!(settings.own.given().count(), 4);
        let command = settings.command();
        let wanted =
            " --nemesis kill-one,packet-loss:rate=0.3 --rate 0 --exclusive-keys --time-limit 1.5 ";
        assert!(command.contains(wanted), "{command}");
        assert_eq!(TestFlags::parse(&shlex::split(&command).unwrap()[2..]).unwrap(), settings);
        let stored = serde_json::to_string(&settings).unwrap();
        assert_eq!(serde_json::from_str::<Settings>(&stored).unwrap(), settings);
    }
}
