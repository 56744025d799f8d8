//! Parses `--nemesis`.

use qcjepsen_support::unknown_name;

use super::{Spec, SpecError};
use crate::families::CATALOG;
use crate::family::Entry;
use crate::topology::Topology;

/// Parses a list such as `kill-minority,packet-loss:rate=0.3` for a cluster.
pub fn parse_nemeses(list: &str, topology: &Topology) -> Result<Vec<Spec>, SpecError> {
    parse_nemeses_among(&CATALOG.iter().collect::<Vec<_>>(), list, topology)
}

/// Like [`parse_nemeses`], with these nemeses in place of the built-in ones.
pub fn parse_nemeses_among(
    catalog: &[&'static Entry],
    list: &str,
    topology: &Topology,
) -> Result<Vec<Spec>, SpecError> {
    let mut specs: Vec<Spec> = Vec::new();
    let mut wants_all = false;
    let mut previous_takes_more = false;
    for item in list.split(',').map(str::trim) {
        let mut parts = item.split(':');
        let name = parts.next().unwrap_or_default();
        let is_listed = specs.iter().any(|spec| spec.entry.name == name);
        match specs.last_mut() {
            // In `packet-delay:delay=5ms,jitter=1ms` the comma separates parameters.
            Some(previous) if previous_takes_more && name.contains('=') => previous.set(name)?,
            _ if item == "none" || item == "all" => {
                wants_all |= item == "all";
                previous_takes_more = false;
                continue;
            }
            _ if is_listed => {
                return Err(SpecError(format!("{name} is listed twice; list it once")));
            }
            _ => specs.push(Spec::new(find(catalog, name, topology)?)),
        }
        previous_takes_more = true;
        if let Some(spec) = specs.last_mut() {
            parts.try_for_each(|parameter| spec.set(parameter))?;
        }
    }
    if wants_all {
        add_all(catalog, &mut specs, topology)?;
    }
    specs.iter().try_for_each(|spec| spec.try_out(topology))?;
    Ok(specs)
}

fn add_all(
    catalog: &[&'static Entry],
    specs: &mut Vec<Spec>,
    topology: &Topology,
) -> Result<(), SpecError> {
    if topology.minority() == 0 {
        let replicas = topology.replicas.len();
        return Err(SpecError(format!(
            "all stays within a minority, and a cluster of {replicas} has none; use --nodes 3 or more"
        )));
    }
    let belongs =
        |entry: &&&Entry| entry.family().is_in_all(topology) && entry.obstacle(topology).is_none();
    for &entry in catalog.iter().filter(belongs) {
        match specs.iter_mut().find(|spec| spec.entry == entry) {
            Some(listed) => listed.is_in_all = true,
            None => specs.push(Spec { is_listed: false, is_in_all: true, ..Spec::new(entry) }),
        }
    }
    Ok(())
}

fn find(
    catalog: &[&'static Entry],
    name: &str,
    topology: &Topology,
) -> Result<&'static Entry, SpecError> {
    let Some(entry) = catalog.iter().find(|entry| entry.name == name) else {
        let names = ["none", "all"].into_iter().chain(catalog.iter().map(|entry| entry.name));
        return Err(SpecError(unknown_name("nemesis", name, names)));
    };
    match entry.obstacle(topology) {
        Some(obstacle) => Err(SpecError(format!("{name}: {obstacle}"))),
        None => Ok(entry),
    }
}
