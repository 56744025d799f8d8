//! Finds flags under which a refused file would be read, by trying them.

use std::path::Path;
use std::slice;
use std::time::Duration;

use qcjepsen_checker::{History, Limits, ModelName};

use super::args::CheckArgs;
use super::input::{Input, STANDARD_INPUT};
use super::reading::Reading;

/// A model refuses a history before it begins to search, so a trial need not reach a verdict.
const TRIAL_TIME: Duration = Duration::from_secs(2);
const MOST_MODELS: usize = 3;
/// Their models are suggested under the usual names.
const ALIASES: [ModelName; 3] =
    [ModelName::LinKv, ModelName::TxnListAppend, ModelName::TxnRwRegister];

struct Trials<'a> {
    args: &'a CheckArgs,
    limits: &'a dyn Fn() -> Limits,
    /// The file as it was asked for, and with `--independent` the other way, where it can be read so.
    as_asked: Option<&'a History>,
    other_way: Option<History>,
}

/// Such as "try --model set or counter". `as_asked` is `None` if the file could not even be read.
pub(super) fn find(
    args: &CheckArgs,
    file: &Path,
    as_asked: Option<&History>,
    limits: &dyn Fn() -> Limits,
) -> Option<String> {
    let asked = Reading::asked_for(args, limits());
    let other = Reading { independent: !asked.has_keys_in_values(), models: &[], ..asked };
    let can_be_read_again = file.as_os_str() != STANDARD_INPUT && (file.is_file() || file.is_dir());
    let again = can_be_read_again.then(|| Input::open(file, args.time_limit).ok()).flatten();
    let other_way = again.and_then(|input| other.read(input).ok());
    let trials = Trials { args, limits, as_asked, other_way };

    let switch = if args.independent { "drop --independent" } else { "add --independent" };
    if trials.is_read(&args.models, !args.independent) {
        return Some(switch.into());
    }
    let with_switch = || Some(format!("{}, and {switch}", trials.other_models(!args.independent)?));
    trials.other_models(args.independent).or_else(with_switch)
}

impl Trials<'_> {
    fn is_read(&self, models: &[ModelName], independent: bool) -> bool {
        let asked = Reading::asked_for(self.args, (self.limits)().with_time(TRIAL_TIME));
        let has_keys_as_asked = asked.has_keys_in_values();
        let trial = Reading { models, independent, ..asked };
        let history = match trial.has_keys_in_values() == has_keys_as_asked {
            true => self.as_asked,
            false => self.other_way.as_ref(),
        };
        self.args.model_flags.refuse_others(models).is_ok()
            && history.is_some_and(|history| trial.check(history).is_ok())
    }

    fn other_models(&self, independent: bool) -> Option<String> {
        let models = ModelName::ALL.iter().filter(|model| !ALIASES.contains(model));
        let fitting = models.filter(|it| self.is_read(slice::from_ref(it), independent));
        let names: Vec<_> =
            fitting.take(MOST_MODELS).map(|model| ModelName::name(*model)).collect();
        match names.split_last()? {
            (only, []) => Some(format!("try --model {only}")),
            (last, others) => Some(format!("try --model {} or {last}", others.join(", "))),
        }
    }
}
