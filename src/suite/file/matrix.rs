//! Spreads an entry whose flags have several values into one list of flags for each combination.

use toml::de::DeValue;

use super::{Keys, MOST_RUNS, OWN_KEYS};
use crate::error::Result;
use crate::plan::flags::TestFlags;
use crate::settings::Settings;
use crate::suite::source::{Item, Source};

/// One value of one flag.
#[derive(Clone)]
pub(super) struct Choice {
    /// `None` for `false`, which leaves the flag out.
    pub flag: Option<String>,
    /// Such as `nodes=5`, when the flag is an axis of the matrix.
    pub label: Option<String>,
}

/// Every combination of the flags' values; the flag that stands last in the file varies fastest.
pub(super) fn matrix<'a>(source: &Source<'a>, keys: &Keys<'a, '_>) -> Result<Vec<Vec<Choice>>> {
    let mut flags: Vec<_> =
        keys.iter().filter(|(key, _)| !OWN_KEYS.contains(&key.as_str())).collect();
    flags.sort_by_key(|(_, item)| item.span().start);
    let mut cells = vec![Vec::new()];
    for (key, item) in flags {
        let values = source.one_or_more(item)?;
        if cells.len() * values.len() > MOST_RUNS {
            return Err(source.refuse(item, format_args!("a suite holds at most {MOST_RUNS} runs")));
        }
        let choices = values.iter().map(|value| choice(source, key, value, values.len() > 1));
        let choices = choices.collect::<Result<Vec<_>>>()?;
        let extend = |cell: Vec<Choice>| {
            choices.iter().map(move |choice| [&cell, std::slice::from_ref(choice)].concat())
        };
        cells = cells.into_iter().flat_map(extend).collect();
    }
    Ok(cells)
}

fn choice(source: &Source, key: &str, value: &Item, is_axis: bool) -> Result<Choice> {
    let (word, flag) = match value.get_ref() {
        DeValue::Boolean(on) => (on.to_string(), on.then(|| format!("--{key}"))),
        _ => source.word(value).map(|word| (word.clone(), Some(format!("--{key}={word}"))))?,
    };
    settings(flag.as_slice()).map_err(|problem| source.refuse(value, problem))?;
    Ok(Choice { flag, label: is_axis.then(|| format!("{key}={word}")) })
}

pub(super) fn settings(flags: &[String]) -> Result<Settings, String> {
    TestFlags::parse(flags).map_err(|error| {
        // What follows the first paragraph is advice for a command line.
        let message = error.to_string();
        let lines = message.lines().map(str::trim).take_while(|line| !line.is_empty());
        lines.collect::<Vec<_>>().join(" ").trim_start_matches("error: ").to_owned()
    })
}
