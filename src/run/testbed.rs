//! The live cluster and the run's records, as the executor sees them.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::join_all;
use qcjepsen_checker::{Event, EventType, Value};
use qcjepsen_nemeses::breakpoint::Breakpoint;
use qcjepsen_nemeses::schedule::Source;
use qcjepsen_nemeses::{FaultError, PlannedFault, Target};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::clients::Load;
use super::executor::Testbed;
use super::limit::Limit;
use super::nodes::Nodes;
use crate::store::Note;
use crate::workloads::Milestone;

const GREETING_LIMIT: Duration = Duration::from_millis(250);

pub(super) struct LiveTestbed<'a> {
    pub nodes: &'a Nodes,
    pub load: &'a Load,
    /// How many faults `schedule.json` has.
    pub stored_faults: AtomicUsize,
}

#[async_trait]
impl Testbed for LiveTestbed<'_> {
    fn target(&self) -> &dyn Target {
        self.nodes
    }

    async fn leaders(&self) -> Vec<String> {
        self.load.deployment.ask_who_leads().await.unwrap_or_default()
    }

    fn set_breakpoint(
        &self,
        node: &str,
        source: Source,
        breakpoint: &Arc<Breakpoint>,
    ) -> Result<(), FaultError> {
        let slot = self.nodes.slot(node)?;
        let set = match (source, slot.supervisor()) {
            (Source::Supervisor, Some(supervisor)) => supervisor.set_breakpoint(node, breakpoint),
            (Source::Supervisor, None) => Err("it runs under no supervisor".into()),
            (Source::Switch, _) => {
                self.nodes.network()?.set_breakpoint(node, breakpoint).map_err(|it| it.to_string())
            }
            (Source::Log, _) => {
                slot.log.set_breakpoint(node, breakpoint);
                Ok(())
            }
        };
        set.map_err(|why| FaultError::Broken(format!("cannot watch {node}: {why}")))
    }

    fn limit(&self, length: Duration) -> Limit {
        Limit::new(length, self.load.processors.clone())
    }

    async fn is_attended(&self, node: &str) -> bool {
        let addresses = self.nodes.addresses(node).unwrap_or_default();
        join_all(addresses.into_iter().map(greets_or_hangs_up)).await.contains(&true)
    }

    fn now(&self) -> i64 {
        self.load.records.now()
    }

    fn note(&self, note: Note) {
        if let Note::Fault(note) = &note {
            self.load.records.progress.show_fault(&note.fault);
        }
        self.load.records.note(note);
    }

    fn mark_history(&self, f: &str, targets: &[String]) {
        let targets = Value::list(targets.iter().map(|node| node.as_str().into()));
        self.load.records.record(Event::new("nemesis", EventType::Info, f, targets));
    }

    fn tell_the_workload(&self, milestone: Milestone) {
        self.load.workload().notice(milestone);
    }

    fn store(&self, faults: &[PlannedFault]) -> usize {
        let records = &self.load.records;
        records.folder.extend_schedule(faults).unwrap_or_else(|error| records.stop.fail(error));
        self.stored_faults.fetch_add(faults.len(), Ordering::Relaxed)
    }
}

/// The kernel accepts a connection for a paused server too, but only one that runs does either.
async fn greets_or_hangs_up(address: SocketAddr) -> bool {
    let greeting = async {
        let mut stream = TcpStream::connect(address).await?;
        stream.shutdown().await?;
        stream.read(&mut [0]).await
    };
    matches!(timeout(GREETING_LIMIT, greeting).await, Ok(Ok(_)))
}
