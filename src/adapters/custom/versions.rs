//! The versions of a system file, and the placeholders and the `path` that each of them sets.

use std::collections::BTreeMap;

use toml::Spanned;

use super::designs::{Definition, Design, definition};
use super::file::{File, Mistake, Text};
use crate::error::unknown_name;

const VERSION: &str = "version";
const PATH: &str = "path";

pub(super) struct Version {
    /// `None` in a file without versions.
    pub name: Option<String>,
    /// The run's design, with what the version sets.
    pub design: Design,
    pub path: Vec<Text>,
}

/// The oldest first, and at least one.
pub(super) fn of(file: &File, design: Design) -> Result<Vec<Version>, Mistake> {
    let names = names(file)?;
    if let Some(rollback) = file.rollback.as_ref().filter(|_| names.len() < 2) {
        return Err(Mistake::at(rollback, "rollback needs two versions or more"));
    } else if names.is_empty() {
        return Ok(vec![Version { name: None, design, path: file.path.clone() }]);
    }
    let set_anywhere = || file.version_tables.values().flat_map(BTreeMap::keys);
    if let Some(own) =
        design.placeholders.keys().chain(set_anywhere()).find(|it| *it.get_ref() == VERSION)
    {
        return Err(Mistake::at(own, "{version} is the name of each version; choose another name"));
    }
    let versions = names.into_iter().map(|name| version(file, name, design.clone()));
    let versions: Vec<_> = versions.collect::<Result<_, _>>()?;
    for Version { name, design, .. } in &versions {
        let is_unset =
            |key: &&Text| key.get_ref() != PATH && !design.placeholders.contains_key(*key);
        if let Some((unset, name)) = set_anywhere().find(is_unset).zip(name.as_ref()) {
            let why =
                format!("version {name} does not set {unset}: set it there or in [placeholders]");
            return Err(Mistake::at(unset, why));
        }
    }
    Ok(versions)
}

fn names(file: &File) -> Result<Vec<&Text>, Mistake> {
    let names = Vec::from_iter(&file.versions);
    if let Some(table) = file.version_tables.keys().find(|name| !names.contains(name)) {
        let known = names.iter().map(|name| name.get_ref().as_str());
        return Err(Mistake::at(
            table,
            match names.is_empty() {
                true => {
                    format!("list the versions, the oldest first: versions = [\"{table}\", ...]")
                }
                false => unknown_name("version", table.get_ref(), known).to_string(),
            },
        ));
    }
    for (place, name) in names.iter().enumerate() {
        if name.get_ref().is_empty() || names[..place].contains(name) {
            return Err(Mistake::at(name, "each version needs a name, and one of its own"));
        }
    }
    Ok(names)
}

fn version(file: &File, name: &Text, mut design: Design) -> Result<Version, Mistake> {
    let literal = Definition::literal(name.span(), name.get_ref());
    design.placeholders.insert(Spanned::new(name.span(), VERSION.into()), literal);
    let mut path = file.path.clone();
    for (key, value) in file.version_tables.get(name).into_iter().flatten() {
        match (key.get_ref().as_str(), definition(value)?) {
            (PATH, Definition::Arguments(folders)) => path = folders,
            (PATH, _) => return Err(Mistake::at(value, "path takes a list of folders")),
            (_, definition) => drop(design.placeholders.insert(key.clone(), definition)),
        }
    }
    Ok(Version { name: Some(name.get_ref().clone()), design, path })
}
