//! The nodes that still run when a run is over: their dumps, their hold and their end.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use qcjepsen_nemeses::run_kept;
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe::pipe;
use tokio::time::{sleep, timeout};

use super::all::Nodes;
use super::slot::{Incarnation, Slot};
use crate::Cluster;
use crate::host::log::program_line;
use crate::store::{HeldNode, Note, ProcessId};

const DUMP_LIMIT: Duration = Duration::from_secs(30);
const MOST_DUMP_BYTES: u64 = 4 << 20;
/// A node that was signalled to print its stacks has done so once its log is still for so long.
const LOG_SILENCE: Duration = Duration::from_millis(200);
const MOST_LOG_WAITS: usize = 10;

/// No exit of theirs is judged or noted any more.
pub(in crate::run) struct Survivors {
    nodes: Arc<Nodes>,
    running: Vec<(Arc<Slot>, Arc<Incarnation>)>,
}

impl Survivors {
    /// Judges the exits so far.
    pub async fn of(nodes: Arc<Nodes>) -> Self {
        // All are told before any dies, so that none is blamed for following another.
        let taken = nodes.slots.iter().filter_map(|it| Some((it.clone(), it.current().take()?)));
        let (running, ended): (Vec<_>, Vec<_>) =
            taken.partition(|(_, incarnation)| incarnation.process.exit_status().is_none());
        join_all(ended.iter().map(|(slot, incarnation)| slot.judge_exit(incarnation))).await;
        for (_, incarnation) in &running {
            incarnation.expect_its_end();
        }
        Self { nodes, running }
    }

    pub async fn kill(&self) {
        join_all(self.running.iter().map(|(_, incarnation)| incarnation.process.kill())).await;
    }

    /// Runs the system's command for a dump of each, and stores what comes of it.
    pub async fn dump(&self) {
        let deployment = &self.nodes.deployment;
        let dump = async |(slot, incarnation): &(Arc<Slot>, Arc<Incarnation>)| {
            let process = Some(incarnation.process.id()?);
            let cluster = Cluster { process, ..deployment.cluster.clone() };
            let command = deployment.system.dump_command(&slot.node, &cluster)?;
            let text = dump_of(slot, command).await;
            let (name, records) = (&slot.node.name, &deployment.records);
            let warn =
                |why| records.note(Note::Warning(format!("the dump of {name} is lost: {why}")));
            records.folder.write_dump(name, text).map_err(warn).ok()
        };
        join_all(self.running.iter().map(dump)).await;
    }

    /// Frees them for a debugger. Nodes that were started and have ended are listed too.
    pub async fn release(&self) -> Vec<HeldNode> {
        let deployment = &self.nodes.deployment;
        let release = async |slot: &Arc<Slot>| {
            let running = self.running.iter().find(|(it, _)| Arc::ptr_eq(it, slot));
            if running.is_none() && !deployment.cluster.members.is_serving(&slot.node.name) {
                return None;
            }
            let still_traced = release(slot).await.err().filter(|_| running.is_some());
            let mut folders = running.map(|(_, it)| it.process.proc_folders()).unwrap_or_default();
            let keeper = folders.pop().filter(|_| deployment.addresses.network.is_some());
            Some(HeldNode {
                name: slot.node.name.clone(),
                address: slot.node.address(),
                files: slot.node.data_dir.clone(),
                processes: folders.iter().filter_map(|folder| ProcessId::of(folder)).collect(),
                keeper: keeper.and_then(|folder| ProcessId::of(&folder)),
                still_traced,
            })
        };
        join_all(self.nodes.slots.iter().map(release)).await.into_iter().flatten().collect()
    }
}

async fn release(slot: &Slot) -> Result<(), String> {
    let Some(supervisor) = slot.supervisor() else { return Ok(()) };
    supervisor.release().await
}

/// What the command prints, and then what the node has meanwhile. Whatever goes wrong is told there too.
async fn dump_of(slot: &Slot, command: Command) -> String {
    let mut text = String::new();
    if let Err(why) = release(slot).await {
        text +=
            &format!("qcjepsen: no debugger can attach, as it stays under the supervisor: {why}\n");
    }
    let (log, mut output) = (&slot.log.path, Vec::new());
    let length = || fs::metadata(log).map_or(0, |it| it.len());
    let before = length();
    let problem = match timeout(DUMP_LIMIT, run(command, &mut output)).await {
        Ok(ended) => ended.err().map(|error| error.to_string()),
        Err(_) => Some(format!("it took over {DUMP_LIMIT:?}")),
    };
    text += &String::from_utf8_lossy(&output);
    if !text.is_empty() && !text.ends_with('\n') {
        text.push('\n');
    }
    text.extend(problem.map(|why| format!("qcjepsen: the dump command failed: {why}\n")));
    for _ in 0..MOST_LOG_WAITS {
        let so_far = length();
        sleep(LOG_SILENCE).await;
        if length() == so_far {
            break;
        }
    }
    // A shorter log is a new one.
    let logged = lines_after(log, if length() < before { 0 } else { before }).unwrap_or_default();
    if !logged.is_empty() {
        text += &format!("qcjepsen: meanwhile {} printed:\n{logged}", slot.node.name);
    }
    text
}

async fn run(mut command: Command, output: &mut Vec<u8>) -> io::Result<()> {
    let (writer, reader) = pipe()?;
    let writer = writer.into_blocking_fd()?;
    command.stdin(Stdio::null()).stdout(writer.try_clone()?).stderr(writer);
    let read = async move { reader.take(MOST_DUMP_BYTES).read_to_end(output).await };
    let (status, _) = tokio::try_join!(run_kept(command), read)?;
    if status.success() { Ok(()) } else { Err(io::Error::other(status.to_string())) }
}

fn lines_after(log: &Path, offset: u64) -> io::Result<String> {
    let (mut file, mut bytes) = (File::open(log)?, Vec::new());
    file.seek(SeekFrom::Start(offset))?;
    file.read_to_end(&mut bytes)?;
    let text = String::from_utf8_lossy(&bytes);
    Ok(text.lines().filter_map(program_line).map(|(_, line)| format!("{line}\n")).collect())
}
