//! How the nodes of one `[[role]]` are prepared, started and questioned.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

use super::check::Check;
use super::command::{CommandLine, FixedCommand};
use super::file::{CheckTable, File, FirstNodeTable, Mistake, RoleTable, Text, Words};
use super::layout::Group;
use super::operations::OperatorCommands;
use super::template::{Scope, Template};
use crate::error::{Context, Result};
use crate::system::ProgramFile;
use crate::{Cluster, Node, NodeSpec, Role};

pub(super) struct Recipe {
    pub nodes: Vec<NodeSpec>,
    pub spares: Vec<NodeSpec>,
    of_first_node: Commands,
    of_other_nodes: Commands,
    of_joiners: Commands,
    pub operator: OperatorCommands,
    files: Vec<(String, Template)>,
    pub ready: Check,
    pub leader: Option<Check>,
    pub dump: Option<CommandLine>,
    version: Option<FixedCommand>,
}

struct Commands {
    init: Vec<CommandLine>,
    first_start: CommandLine,
    restart: CommandLine,
}

impl Commands {
    fn new(
        role: &RoleTable,
        changes: &FirstNodeTable,
        scope: &Scope,
        group: &Group,
    ) -> Result<Self, Mistake> {
        let line = |words: &Words| CommandLine::new(words, &role.env, scope, group);
        let init = changes.init.as_ref().unwrap_or(&role.init);
        let restart = changes.command.as_ref().unwrap_or(&role.command);
        let first_start = changes.first_command.as_ref().or(role.first_command.as_ref());
        Ok(Self {
            init: init.iter().map(line).collect::<Result<_, _>>()?,
            first_start: line(first_start.unwrap_or(restart))?,
            restart: line(restart)?,
        })
    }
}

impl Recipe {
    pub fn new(
        file: &File,
        table: &RoleTable,
        scope: &Scope,
        group: &Group,
    ) -> Result<Self, Mistake> {
        if let Some(leader) = &table.leader {
            let CheckTable { http, command, expect, .. } = leader.get_ref();
            if group.kind != Role::Replica {
                return Err(Mistake::at(leader, "only a replica can lead"));
            } else if http.is_none() && command.is_none() && expect.is_none() {
                return Err(Mistake::at(leader, "a leader check needs expect, http or command"));
            }
        }
        let operator = OperatorCommands::new(file, table, scope, group)?;
        let file = |(name, content): (&Text, _)| {
            let text = name.get_ref();
            if Path::new(text).file_name().is_none_or(|last| last != text.as_str()) {
                return Err(Mistake::at(name, format!("{text:?} is no plain file name")));
            }
            Ok((text.clone(), scope.parse(content, group)?))
        };
        let check = |table: &Option<_>| table.as_ref().map(|table| Check::new(table, scope, group));
        let dump = |words| CommandLine::new(words, &BTreeMap::new(), &scope.with_pid(), group);
        let version = |words| CommandLine::fixed(words, scope);
        let unchanged = FirstNodeTable::default();
        let of_first_node = table.first_node.as_ref().unwrap_or(&unchanged);
        // A founder's first command may found a cluster.
        let command = table.membership.as_ref().and_then(|it| it.command.clone());
        let of_joiners = FirstNodeTable {
            init: table.membership.as_ref().and_then(|it| it.init.clone()),
            first_command: command.clone().or_else(|| Some(table.command.clone())),
            command,
        };
        Ok(Self {
            nodes: group.nodes.clone(),
            spares: group.spares.clone(),
            operator,
            of_other_nodes: Commands::new(table, &unchanged, scope, group)?,
            of_joiners: Commands::new(table, &of_joiners, &scope.with_via(), group)?,
            of_first_node: Commands::new(table, of_first_node, scope, group)?,
            files: table.files.iter().map(file).collect::<Result<_, _>>()?,
            ready: check(&table.ready).transpose()?.unwrap_or(Check::CONNECT),
            leader: check(&table.leader).transpose()?,
            dump: table.dump.as_ref().map(dump).transpose()?,
            version: table.version_command.as_ref().map(version).transpose()?,
        })
    }

    /// Those that its nodes run. The version goes with that of its `command`.
    pub fn programs(&self) -> Vec<ProgramFile> {
        let all = [&self.of_other_nodes, &self.of_first_node, &self.of_joiners];
        let lines = all.into_iter().flat_map(|it| [&it.restart, &it.first_start]);
        let mut programs = Vec::from_iter(lines.flat_map(CommandLine::files).map(ProgramFile::new));
        programs[0].version_command = self.version.as_ref().map(FixedCommand::command);
        programs
    }

    pub fn init(&self, node: &Node, cluster: &Cluster) -> Result<Vec<Command>> {
        self.write_files(node, cluster)?;
        Ok(self.commands(node, cluster).init.iter().map(|line| line.fill(node, cluster)).collect())
    }

    pub fn first_start(&self, node: &Node, cluster: &Cluster) -> Result<Command> {
        self.write_files(node, cluster)?;
        Ok(self.commands(node, cluster).first_start.fill(node, cluster))
    }

    pub fn restart(&self, node: &Node, cluster: &Cluster) -> Result<Command> {
        self.write_files(node, cluster)?;
        Ok(self.commands(node, cluster).restart.fill(node, cluster))
    }

    pub fn has(&self, node: &Node) -> bool {
        self.nodes.iter().chain(&self.spares).any(|spec| spec.name == node.name)
    }

    fn commands(&self, node: &Node, cluster: &Cluster) -> &Commands {
        match cluster.members.replica(&node.name) {
            Some(replica) if replica.is_joiner() => &self.of_joiners,
            _ if node.name == self.nodes[0].name => &self.of_first_node,
            _ => &self.of_other_nodes,
        }
    }

    fn write_files(&self, node: &Node, cluster: &Cluster) -> Result<()> {
        for (name, content) in &self.files {
            // A restart must find what the server made of the file.
            let path = node.data_dir.join(name);
            if !path.exists() {
                std::fs::write(&path, content.fill(node, cluster).as_encoded_bytes())
                    .or_failed(format!("cannot write {}", path.display()))?;
            }
        }
        Ok(())
    }
}
