//! What a system file leaves to a hunt: the values of its `[choices]`, and the `sizes` of its cluster.

use std::collections::BTreeMap;

use toml::Spanned;

use super::designs::{Definition, Design, definition};
use super::file::{AnyValue, File, Mistake};
use super::layout::lay_out;
use crate::settings::Settings;

/// Makes each choice a placeholder of the design, and gives them all with their values.
pub(super) fn make(
    file: &File,
    settings: &Settings,
    design: &mut Design,
) -> Result<BTreeMap<String, Vec<String>>, Mistake> {
    let mut offered = BTreeMap::new();
    for (name, list) in &file.choices {
        let values: Vec<_> = list.get_ref().iter().map(value).collect::<Result<_, _>>()?;
        let usual = values.first().ok_or_else(|| Mistake::at(list, "a choice needs a value"))?;
        let text =
            Definition::literal(list.span(), settings.chosen(name.get_ref()).unwrap_or(usual));
        let is_of_a_version = file.version_tables.values().any(|it| it.contains_key(name));
        if design.placeholders.insert(name.clone(), text).is_some() || is_of_a_version {
            return Err(Mistake::at(name, format!("{name} is both a choice and a placeholder")));
        }
        offered.insert(name.get_ref().clone(), values);
    }
    Ok(offered)
}

fn value(place: &AnyValue) -> Result<String, Mistake> {
    match definition(place) {
        Ok(Definition::Text(text)) if !text.get_ref().contains(',') => Ok(text.into_inner()),
        _ => Err(Mistake::at(place, "a choice's value is a number, or a text without a comma")),
    }
}

pub(super) fn sizes(file: &File) -> Result<Vec<usize>, Mistake> {
    let checked = |size: &Spanned<usize>| {
        let settings = Settings { nodes: Some(*size.get_ref()), ..Settings::default() };
        lay_out(&file.roles, &settings).map_err(|it| Mistake::at(size, it.message))?;
        Ok(*size.get_ref())
    };
    file.sizes.iter().map(checked).collect()
}
