//! From a system file to a system, refusing whatever would go wrong later.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use qcjepsen_nemeses::{CATALOG, Entry, action_entries};

use super::client::{ClientKind, ClientRecipe};
use super::command::CommandLine;
use super::file::{File, FileSystem, Mistake, Text, Words, duration};
use super::layout::{checked_name, is_name_character, lay_out};
use super::role::Recipe;
use super::search_path::SearchPath;
use super::system::Custom;
use super::template::Scope;
use super::versions::{self, Version};
use super::workload;
use super::{choices, designs, promises};
use crate::Profile;
use crate::adapters::adapter::PATH;
use crate::adapters::external::{STORE_OPERATIONS, WITH_WATCHES, WITHOUT_TRANSACTIONS};
use crate::error::unknown_name;
use crate::settings::Settings;
use crate::system::operations::{ActionSpec, Needs, Offers};
use crate::system::tolerance;
use crate::workloads::{self, OwnWorkload};

const USUAL_WORKLOAD: &str = "register";
const USUAL_READY_LIMIT: Duration = Duration::from_secs(10);

/// `path` is absolute.
pub(super) fn load(
    source: &str,
    path: &Path,
    settings: &Settings,
) -> Result<(Custom, Vec<OwnWorkload>), Mistake> {
    let file = File::parse(source)?;
    let mut design = designs::choose(&file, settings.design.as_ref())?;
    let mut profile = Profile { design: design.name.clone(), ..profile(&file, path)? };
    let groups = lay_out(&file.roles, settings)?;
    profile.choices = choices::make(&file, settings, &mut design)?;
    profile.sizes = choices::sizes(&file)?;
    let folder = path.parent().unwrap_or(path);
    let mut older = versions::of(&file, design)?;
    let version_names = older.iter().filter_map(|version| version.name.clone()).collect();
    let newest = older.pop().expect("there is a version");
    let search_path = SearchPath::of(settings.own.get(&PATH), &newest.path, &file, folder)?;
    let scope = Scope::new(&groups, folder, &search_path, &newest.design, &file.lists)?;
    let roles = recipes(&file, &scope)?;
    let of_older = |takes_any_program| {
        let of_version = |version: &Version| {
            let search_path = SearchPath {
                takes_any_program,
                ..SearchPath::of(None, &version.path, &file, folder)?
            };
            recipes(
                &file,
                &Scope::new(&groups, folder, &search_path, &version.design, &file.lists)?,
            )
        };
        older.iter().map(of_version).collect::<Result<Vec<_>, _>>()
    };
    // Only an upgrade needs their programs, but any other mistake shows now.
    of_older(true)?;
    let offers = Offers {
        actions: actions(&file, &roles)?,
        versions: version_names,
        can_roll_back: file.rollback.as_ref().is_some_and(|it| *it.get_ref()),
        join_order: file.roles.iter().find_map(|role| Some(role.membership.as_ref()?.order)),
    };
    let own_nemeses = offers.actions.iter().flat_map(|action| action_entries(&action.name));
    let catalog = Vec::from_iter(CATALOG.iter().chain(own_nemeses));
    profile.tolerates =
        file.tolerates.as_ref().map(|it| tolerated(it, &catalog)).transpose()?.unwrap_or_default();
    let client = ClientRecipe::new(&file, &scope)?;
    let served = groups.iter().find(|group| group.has(&client.nodes[0])).expect("it is a role's");
    let command = |words| CommandLine::new(words, &BTreeMap::new(), &scope, served);
    let setup = file.setup.as_ref().map(command).transpose()?;
    let settle = file.settle.as_ref().map(command).transpose()?;
    profile.has_leader = roles.iter().any(|role| role.leader.is_some())
        || matches!(client.kind, ClientKind::Etcd | ClientKind::RedisSentinel { .. });
    profile.promises = promises::read(&file, &scope, client.primary.as_deref())?;
    profile.to_leader = client.to_leader;
    profile.workloads = workload_names(&file, &client.kind)?;
    let tables =
        file.workload_tables.iter().map(|(name, table)| workload::load(name, table, &scope));
    let tables = tables.collect::<Result<_, _>>()?;
    // The installed build would otherwise pass in its name.
    if let Some(build) = search_path.unused_build.take() {
        let why = format!("--path {} holds none of its programs", build.display());
        return Err(Mistake::anywhere(why));
    }
    Ok((
        Custom {
            profile,
            roles,
            older_versions: of_older(false),
            offers,
            needs: Needs::default(),
            client,
            setup,
            output_of_setup: Default::default(),
            settle,
            remedy: search_path.remedy,
        },
        tables,
    ))
}

fn recipes(file: &File, scope: &Scope) -> Result<Vec<Recipe>, Mistake> {
    let roles = file.roles.iter().zip(scope.groups);
    let roles = roles.map(|(table, group)| Recipe::new(file, table, scope, group));
    let roles: Vec<_> = roles.collect::<Result<_, _>>()?;
    actions(file, &roles)?;
    Ok(roles)
}

/// Refuses one that fits no role.
fn actions(file: &File, roles: &[Recipe]) -> Result<Vec<ActionSpec>, Mistake> {
    let action = |name: &Text| {
        let of_roles = roles.iter().filter_map(|role| role.operator.actions.get(name.get_ref()));
        let best = of_roles.min_by_key(|action| action.is_err()).expect("there are replicas");
        best.as_ref().map(|action| action.spec.clone()).map_err(Mistake::clone)
    };
    file.actions.keys().map(action).collect()
}

fn profile(file: &File, path: &Path) -> Result<Profile, Mistake> {
    let name = file.name.as_ref().map(checked_name).transpose()?.unwrap_or_else(|| {
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        stem.replace(|character| !is_name_character(character), "-")
    });
    let usual = Profile::new(name);
    Ok(Profile {
        operation_timeout: duration(&file.op_timeout, usual.operation_timeout)?,
        causal: file.causal,
        survives_posix: file.file_system == Some(FileSystem::Posix),
        nemesis_interval: duration(&file.nemesis_interval, usual.nemesis_interval)?,
        ready_limit: duration(&file.ready_limit, USUAL_READY_LIMIT)?,
        recovery_limit: duration(&file.recovery_limit, usual.recovery_limit)?,
        ..usual
    })
}

fn tolerated(patterns: &Words, catalog: &[&Entry]) -> Result<Vec<String>, Mistake> {
    if patterns.get_ref().is_empty() {
        return Err(Mistake::at(
            patterns,
            "tolerates needs an entry; for no fault, write [\"!*\"]",
        ));
    }
    let checked = |pattern: &Text| {
        tolerance::check(pattern.get_ref(), catalog).map_err(|why| Mistake::at(pattern, why))?;
        Ok(pattern.get_ref().clone())
    };
    patterns.get_ref().iter().map(checked).collect()
}

/// The first is the default.
fn workload_names(file: &File, client: &ClientKind) -> Result<Vec<String>, Mistake> {
    let speaks_lines = matches!(client, ClientKind::Program(..) | ClientKind::JsonLines);
    let own: Vec<_> = file.workload_tables.keys().map(|name| name.get_ref().clone()).collect();
    let built_in = match speaks_lines {
        true => workloads::all().map(|kind| kind.name.into()).collect(),
        false if matches!(client, ClientKind::Redis | ClientKind::RedisSentinel { .. }) => {
            workloads::served_by(WITHOUT_TRANSACTIONS)
        }
        false if matches!(client, ClientKind::Etcd) => workloads::served_by(WITH_WATCHES),
        false => workloads::served_by(STORE_OPERATIONS),
    };
    let Some(names) = &file.workloads else {
        // Nobody knows what the user's own client understands.
        return Ok(match (own.is_empty(), speaks_lines) {
            (true, true) => vec![USUAL_WORKLOAD.into()],
            (true, false) => built_in,
            (false, _) => own,
        });
    };
    if names.get_ref().is_empty() {
        return Err(Mistake::at(names, "workloads needs at least one name"));
    }
    let mut offered = Vec::new();
    for name in names.get_ref() {
        let known = own.iter().chain(&built_in).map(String::as_str);
        if !known.clone().any(|known| known == name.get_ref()) {
            return Err(Mistake::at(
                name,
                unknown_name("workload for this client", name.get_ref(), known),
            ));
        }
        offered.push(name.get_ref().clone());
    }
    let unlisted: Vec<_> = own.into_iter().filter(|name| !offered.contains(name)).collect();
    Ok([offered, unlisted].concat())
}
