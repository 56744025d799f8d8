//! The programs that a system file names.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use tokio::process::Child;

use super::file::{Mistake, Text, Words};
use super::layout::Group;
use super::template::{Scope, Template};
use crate::adapters::external::find_program;
use crate::{Cluster, Node};

/// A command line with placeholders. It runs in the system file's folder, without a shell.
pub(super) struct CommandLine {
    program: PathBuf,
    arguments: Vec<Template>,
    env: Vec<(String, Template)>,
    folder: PathBuf,
}

impl CommandLine {
    pub fn new(
        words: &Words,
        env: &BTreeMap<Text, Text>,
        scope: &Scope,
        group: &Group,
    ) -> Result<Self, Mistake> {
        let Some((first, arguments)) = words.get_ref().split_first() else {
            return Err(Mistake::at(words, "a command needs at least a program"));
        };
        let program = scope.parse(first, group)?.fixed().ok_or_else(|| {
            Mistake::at(first, "a program's name can hold only {dir}, {design} and {count}")
        })?;
        let program = find_program(Path::new(&program), scope.folder).map_err(|why| {
            let hint = ". A command is a list with one string per argument";
            Mistake::at(first, why + if first.get_ref().contains(' ') { hint } else { "" })
        })?;
        let variable = |(name, value): (&Text, _)| match name.get_ref() {
            text if text.is_empty() || text.contains(['=', '\0']) => {
                Err(Mistake::at(name, format!("{text:?} is no name for a variable")))
            }
            text => Ok((text.clone(), scope.parse(value, group)?)),
        };
        let arguments = arguments.iter().map(|argument| scope.parse(argument, group));
        Ok(Self {
            program,
            arguments: arguments.collect::<Result<_, _>>()?,
            env: env.iter().map(variable).collect::<Result<_, _>>()?,
            folder: scope.folder.into(),
        })
    }

    /// A command that runs for no node in particular.
    pub fn fixed(words: &Words, scope: &Scope) -> Result<FixedCommand, Mistake> {
        let line = Self::new(words, &BTreeMap::new(), scope, &scope.groups[0])?;
        let arguments = line.arguments.iter().map(Template::fixed).collect::<Option<_>>();
        let arguments = arguments.ok_or_else(|| {
            Mistake::at(words, "this command can hold only {dir}, {design} and {count}")
        })?;
        Ok(FixedCommand { program: line.program, arguments, folder: line.folder })
    }

    pub fn fill(&self, node: &Node, cluster: &Cluster) -> Command {
        let mut command = Command::new(&self.program);
        command
            .args(self.arguments.iter().map(|argument| argument.fill(node, cluster)))
            .envs(self.env.iter().map(|(name, value)| (name, value.fill(node, cluster))))
            .current_dir(&self.folder);
        command
    }
}

#[derive(Clone)]
pub(super) struct FixedCommand {
    program: PathBuf,
    arguments: Vec<OsString>,
    folder: PathBuf,
}

impl FixedCommand {
    pub fn build(&self) -> Command {
        let mut command = Command::new(&self.program);
        command.args(&self.arguments).current_dir(&self.folder);
        command
    }
}

/// Kills a program, and whatever it started, when dropped.
pub(super) struct KillGroup(Pid);

impl Drop for KillGroup {
    fn drop(&mut self) {
        let _ = killpg(self.0, Signal::SIGKILL);
    }
}

/// Starts a client or a check with all three streams piped.
pub(super) fn spawn_piped(command: &mut tokio::process::Command) -> io::Result<(KillGroup, Child)> {
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).process_group(0);
    qcjepsen_nemeses::die_with_parent(command.as_std_mut());
    let child = command.spawn()?;
    let id = child.id().expect("a child has an id until it is awaited");
    Ok((KillGroup(Pid::from_raw(id.cast_signed())), child))
}
