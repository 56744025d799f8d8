//! From a system file to a system, refusing whatever would go wrong later.

use std::path::Path;
use std::time::Duration;

use toml::Spanned;

use super::check::Check;
use super::command::CommandLine;
use super::file::{CheckTable, ClientTable, File, Mistake, Protocol, RoleTable, Text};
use super::layout::{Group, checked_name, find_group, is_name_character, lay_out};
use super::system::{ClientKind, ClientRecipe, Custom, Recipe};
use super::template::Scope;
use super::workload;
use crate::adapters::external::STORE_OPERATIONS;
use crate::error::unknown_name;
use crate::settings::Settings;
use crate::settings::units::parse_positive_duration;
use crate::workloads::{self, OwnWorkload};
use crate::{Profile, Role};

const USUAL_WORKLOAD: &str = "register";

/// `path` is absolute.
pub(super) fn load(
    source: &str,
    path: &Path,
    settings: &Settings,
) -> Result<(Custom, Vec<OwnWorkload>), Mistake> {
    let file = File::parse(source)?;
    let mut profile = profile(&file, path, settings)?;
    let groups = lay_out(&file.roles, settings)?;
    let folder = path.parent().unwrap_or(path);
    let scope = Scope::new(&groups, folder, profile.design.as_deref(), &file.lists)?;
    let roles = file.roles.iter().zip(&groups).map(|(table, group)| recipe(table, &scope, group));
    let roles: Vec<_> = roles.collect::<Result<_, _>>()?;
    let client = client(&file.client, &scope)?;
    profile.has_leader = roles.iter().any(|role| role.leader.is_some())
        || matches!(client.kind, ClientKind::Etcd | ClientKind::RedisSentinel { .. });
    profile.workloads = workload_names(&file, &client.kind)?;
    let tables =
        file.workload_tables.iter().map(|(name, table)| workload::load(name, table, &scope));
    let tables = tables.collect::<Result<_, _>>()?;
    Ok((Custom { profile, roles, client }, tables))
}

fn profile(file: &File, path: &Path, settings: &Settings) -> Result<Profile, Mistake> {
    let name = file.name.as_ref().map(checked_name).transpose()?.unwrap_or_else(|| {
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        stem.replace(|character| !is_name_character(character), "-")
    });
    let usual = Profile::new(name);
    Ok(Profile {
        design: design(&file.designs, settings)?,
        causal: file.causal,
        nemesis_interval: duration(&file.nemesis_interval, usual.nemesis_interval)?,
        ready_limit: duration(&file.ready_limit, Duration::from_secs(10))?,
        recovery_limit: duration(&file.recovery_limit, usual.recovery_limit)?,
        ..usual
    })
}

fn design(designs: &[String], settings: &Settings) -> Result<Option<String>, Mistake> {
    match &settings.design {
        None => Ok(designs.first().cloned()),
        Some(design) if designs.contains(design) => Ok(Some(design.clone())),
        Some(_) if designs.is_empty() => Err(Mistake::anywhere("it has no designs; drop --design")),
        Some(design) => {
            let known = designs.iter().map(String::as_str);
            Err(Mistake::anywhere(unknown_name("design", design, known)))
        }
    }
}

/// The first is the default.
fn workload_names(file: &File, client: &ClientKind) -> Result<Vec<String>, Mistake> {
    let speaks_lines = matches!(client, ClientKind::Program(_) | ClientKind::JsonLines);
    let own: Vec<_> = file.workload_tables.keys().map(|name| name.get_ref().clone()).collect();
    let built_in = match speaks_lines {
        true => workloads::all().map(|kind| kind.name.into()).collect(),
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

fn duration(given: &Option<Spanned<toml::Value>>, usual: Duration) -> Result<Duration, Mistake> {
    let Some(given) = given else { return Ok(usual) };
    let text = given.get_ref().as_str().map_or_else(|| given.get_ref().to_string(), Into::into);
    parse_positive_duration(&text).map_err(|why| Mistake::at(given, why))
}

fn recipe(table: &RoleTable, scope: &Scope, group: &Group) -> Result<Recipe, Mistake> {
    if let Some(leader) = &table.leader {
        let CheckTable { http, command, expect, .. } = leader.get_ref();
        if group.kind != Role::Replica {
            return Err(Mistake::at(leader, "only a replica can lead"));
        } else if http.is_none() && command.is_none() && expect.is_none() {
            return Err(Mistake::at(leader, "a leader check needs expect, http or command"));
        }
    }
    let file = |(name, content): (&Text, _)| {
        let text = name.get_ref();
        if Path::new(text).file_name().is_none_or(|last| last != text.as_str()) {
            return Err(Mistake::at(name, format!("{text:?} is no plain file name")));
        }
        Ok((text.clone(), scope.parse(content, group)?))
    };
    let check = |table: &Option<_>| table.as_ref().map(|table| Check::new(table, scope, group));
    Ok(Recipe {
        nodes: group.nodes.clone(),
        command: CommandLine::new(&table.command, &table.env, scope, group)?,
        files: table.files.iter().map(file).collect::<Result<_, _>>()?,
        ready: check(&table.ready).transpose()?.unwrap_or(Check::CONNECT),
        leader: check(&table.leader).transpose()?,
    })
}

fn client(place: &Spanned<ClientTable>, scope: &Scope) -> Result<ClientRecipe, Mistake> {
    let table = place.get_ref();
    let refuse = |why| Err(Mistake::at(place, why));
    let first_of = |kind| scope.groups.iter().find(|group| group.kind == kind);
    let group = match &table.role {
        Some(name) => find_group(scope.groups, name)?,
        None => first_of(Role::FrontEnd).or(first_of(Role::Replica)).expect("there are replicas"),
    };
    let is_sentinel = table.protocol == Some(Protocol::RedisSentinel);
    if is_sentinel != table.master_name.is_some() || (is_sentinel && table.role.is_none()) {
        return refuse(
            "protocol redis-sentinel, and no other, needs master-name and the sentinels' role",
        );
    }
    let kind = match (&table.command, table.protocol) {
        (Some(words), None) => {
            ClientKind::Program(CommandLine::new(words, &table.env, scope, group)?)
        }
        (Some(_), Some(_)) | (None, None) => {
            return refuse("[client] needs either protocol or command");
        }
        _ if !table.env.is_empty() => return refuse("env applies only to a client's command"),
        (None, Some(Protocol::JsonLines)) => ClientKind::JsonLines,
        (None, Some(Protocol::Etcd)) => ClientKind::Etcd,
        (None, Some(Protocol::Redis)) => ClientKind::Redis,
        (None, Some(Protocol::RedisSentinel)) => {
            ClientKind::RedisSentinel { group: table.master_name.clone().unwrap_or_default() }
        }
    };
    let nodes = group.nodes.iter().map(|spec| spec.name.clone()).collect();
    Ok(ClientRecipe { kind, nodes, port: group.port_at(table.port.as_ref())? })
}
