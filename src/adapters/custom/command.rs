//! The programs that a system file names.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::time::Duration;

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::unix::pipe::{Receiver, pipe};
use tokio::process::Child;

use super::file::{Mistake, Text, Words};
use super::layout::Group;
use super::template::{Scope, Template};
use crate::adapters::external::{excerpt, script_among};
use crate::{Cluster, Node};

/// How long a program's output may stay open after its exit. What it started may hold that for good.
pub(super) const DRAIN_LIMIT: Duration = Duration::from_millis(500);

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
        let spliced = Vec::from_iter(words.get_ref().iter().flat_map(|word| scope.arguments(word)));
        let Some((first, arguments)) = spliced.split_first() else {
            return Err(Mistake::at(words, "a command needs at least a program"));
        };
        let program = scope
            .parse(first, group)?
            .fixed()
            .ok_or_else(|| Mistake::at(first, "a program's name is the same for every node"))?;
        let program = scope.search_path.find(Path::new(&program), scope.folder).map_err(|why| {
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
        let path = scope.search_path.extended.clone().map(|path| Ok(("PATH".into(), path.into())));
        Ok(Self {
            program,
            arguments: arguments.collect::<Result<_, _>>()?,
            env: path.into_iter().chain(env.iter().map(variable)).collect::<Result<_, _>>()?,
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

    /// The program, and then its script if it has one.
    pub fn files(&self) -> impl Iterator<Item = PathBuf> + use<> {
        let script = script_among(self.arguments.iter().filter_map(Template::fixed), &self.folder);
        [self.program.clone()].into_iter().chain(script)
    }

    pub fn has_via(&self) -> bool {
        self.arguments.iter().any(Template::has_via)
    }

    /// Runs it beside the clients, and gives its standard output. `what` names it in the error.
    pub async fn run(&self, what: &str, node: &Node, cluster: &Cluster) -> Result<Vec<u8>, String> {
        self.run_and_show(what, node, cluster, |_| {}).await
    }

    /// The same, with all its output in the operator's log.
    pub async fn run_logged(
        &self,
        what: &str,
        node: &Node,
        cluster: &Cluster,
    ) -> Result<Vec<u8>, String> {
        let log = |output: &Output| {
            let streams = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
            for line in streams.iter().flat_map(|stream| stream.lines()) {
                // The next line of the orchestrator's own reports a log that cannot be written.
                let _ = cluster.operator_log.append(&format!("{what} on {}: {line}", node.name));
            }
        };
        self.run_and_show(what, node, cluster, log).await
    }

    async fn run_and_show(
        &self,
        what: &str,
        node: &Node,
        cluster: &Cluster,
        show: impl Fn(&Output),
    ) -> Result<Vec<u8>, String> {
        let finish = async {
            let (kill, child) = spawn_piped(&mut self.fill(node, cluster).into())?;
            output_of(kill, child).await
        };
        match finish.await.inspect(show) {
            Ok(output) if output.status.success() => Ok(output.stdout),
            Ok(Output { status, stdout, stderr }) => {
                let complaint = if stderr.trim_ascii().is_empty() { stdout } else { stderr };
                Err(format!("{what} failed ({status}) {}", last_words(&complaint)))
            }
            Err(error) => Err(format!("cannot run {what}: {error}")),
        }
    }
}

/// A stack trace ends with its cause.
fn last_words(stderr: &[u8]) -> String {
    const LINES: usize = 3;
    let mut lines =
        Vec::from_iter(stderr.trim_ascii().rsplit(|&byte| byte == b'\n').take(LINES).map(excerpt));
    lines.reverse();
    lines.join(" | ")
}

#[derive(Clone)]
pub(super) struct FixedCommand {
    program: PathBuf,
    arguments: Vec<OsString>,
    folder: PathBuf,
}

impl FixedCommand {
    pub fn command(&self) -> Command {
        let mut command = Command::new(&self.program);
        command.args(&self.arguments).current_dir(&self.folder);
        command
    }

    /// Runs it outside the orchestrator, and leaves nothing of it behind.
    pub async fn output(&self, input: &[u8]) -> io::Result<Output> {
        let ((mut feed, stdin), (stdout, printed), (stderr, complained)) =
            (pipe()?, pipe()?, pipe()?);
        let mut command = self.command();
        command.stdin(stdin.into_blocking_fd()?);
        command.stdout(stdout.into_blocking_fd()?).stderr(stderr.into_blocking_fd()?);
        let read = async |mut stream: Receiver| {
            let mut bytes = Vec::new();
            stream.read_to_end(&mut bytes).await.map(|_| bytes)
        };
        // A program that has seen enough may close its input.
        let feed = async move { drop(feed.write_all(input).await) };
        let (status, stdout, stderr, ()) = tokio::join!(
            qcjepsen_nemeses::run_kept(command),
            read(printed),
            read(complained),
            feed
        );
        Ok(Output { status: status?, stdout: stdout?, stderr: stderr? })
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

/// Waits for the program's exit, and not for what it has left running.
pub(super) async fn output_of(_kill: KillGroup, mut child: Child) -> io::Result<Output> {
    drop(child.stdin.take());
    let mut output = child.stdout.take().expect("standard output is piped");
    let mut errors = child.stderr.take().expect("standard error is piped");
    let (mut stdout, mut stderr) = (Vec::new(), Vec::new());
    let reading = async {
        tokio::try_join!(output.read_to_end(&mut stdout), errors.read_to_end(&mut stderr))
    };
    tokio::select! {
        biased;
        read = reading => drop(read?),
        () = async { drop(child.wait().await); tokio::time::sleep(DRAIN_LIMIT).await } => {}
    }
    Ok(Output { status: child.wait().await?, stdout, stderr })
}
