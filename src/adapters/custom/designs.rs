//! The designs of a system file, and the placeholders that each of them sets.

use std::collections::BTreeMap;

use toml::{Spanned, Value};

use super::file::{AnyValue, File, Mistake, Text};
use super::layout::checked_name;
use crate::error::unknown_name;

/// What a placeholder of the file's own stands for.
#[derive(Clone)]
pub(super) enum Definition {
    Text(Text),
    /// Any number of a command's arguments.
    Arguments(Vec<Text>),
}

impl Definition {
    /// One whose braces are no placeholders.
    pub fn literal(place: std::ops::Range<usize>, text: &str) -> Self {
        Self::Text(Text::new(place, text.replace('{', "{{").replace('}', "}}")))
    }
}

/// The design that the run uses.
#[derive(Clone, Default)]
pub(super) struct Design {
    pub name: Option<String>,
    pub placeholders: BTreeMap<Text, Definition>,
}

pub(super) fn choose(file: &File, wanted: Option<&String>) -> Result<Design, Mistake> {
    let names = names(file)?;
    let name = match wanted {
        None => names.first(),
        Some(name) if names.contains(name) => Some(name),
        Some(_) if names.is_empty() => {
            return Err(Mistake::anywhere("it has no designs; drop --design"));
        }
        Some(name) => {
            let known = names.iter().map(String::as_str);
            return Err(Mistake::anywhere(unknown_name("design", name, known)));
        }
    };
    // A mistake in any design shows now, not on the night when that one runs.
    let mut chosen = Design { name: name.cloned(), placeholders: placeholders(file, None)? };
    for other in &names {
        let placeholders = placeholders(file, Some(other))?;
        let mut set_anywhere = file.design_tables.values().flat_map(BTreeMap::keys);
        if let Some(unset) = set_anywhere.find(|key| !placeholders.contains_key(*key)) {
            let why =
                format!("design {other} does not set {unset}: set it there or in [placeholders]");
            return Err(Mistake::at(unset, why));
        }
        if Some(other) == name {
            chosen.placeholders = placeholders;
        }
    }
    Ok(chosen)
}

/// The first is the default.
fn names(file: &File) -> Result<Vec<String>, Mistake> {
    let mut tables = Vec::from_iter(file.design_tables.keys());
    if file.designs.is_empty() {
        tables.sort_by_key(|name| name.span().start);
        return tables.into_iter().map(checked_name).collect();
    }
    match tables.into_iter().find(|name| !file.designs.contains(name.get_ref())) {
        Some(name) => {
            let known = file.designs.iter().map(String::as_str);
            Err(Mistake::at(name, unknown_name("design", name.get_ref(), known)))
        }
        None => Ok(file.designs.clone()),
    }
}

fn placeholders(file: &File, design: Option<&str>) -> Result<BTreeMap<Text, Definition>, Mistake> {
    let own = design.and_then(|name| file.design_tables.get(name));
    let entries = file.placeholders.iter().chain(own.into_iter().flatten());
    entries.map(|(name, value)| Ok((name.clone(), definition(value)?))).collect()
}

pub(super) fn definition(place: &AnyValue) -> Result<Definition, Mistake> {
    let text = |value: &Value| match value {
        Value::String(text) => Ok(Spanned::new(place.span(), text.clone())),
        Value::Array(_) | Value::Table(_) => {
            Err(Mistake::at(place, "a placeholder is a text, a number, or a list of arguments"))
        }
        other => Ok(Spanned::new(place.span(), other.to_string())),
    };
    Ok(match place.get_ref() {
        Value::Array(items) => {
            Definition::Arguments(items.iter().map(text).collect::<Result<_, _>>()?)
        }
        single => Definition::Text(text(single)?),
    })
}
