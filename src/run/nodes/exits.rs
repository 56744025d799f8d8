//! Judges each exit of a node.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::atomic::Ordering;
use std::time::Duration;

use nix::libc::SIGKILL;
use qcjepsen_checker::{Anomaly, AnomalyKind, Value};
use qcjepsen_nemeses::is_crash;
use qcjepsen_nemeses::members::Standing;
use qcjepsen_reports::NodeState;

use super::slot::{Ending, Incarnation, LOG_DRAIN_LIMIT, Slot};
use crate::error::Error;
use crate::store::Note;
use crate::system::ExitMeaning;

/// Also keeps a node that stops by design from restarting in a tight loop.
const STOP_GRACE: Duration = Duration::from_millis(100);
/// With less room than this, a node's exit says more about the disk than about the node.
const NEARLY_FULL_BYTES: u64 = 4 << 20;
/// So long after its disk has stopped failing, a node may still be on its way out.
const DISK_ERROR_GRACE: Duration = Duration::from_secs(5);
/// A node that lives so long after it was refused a call can do without it.
const REFUSAL_GRACE: Duration = Duration::from_secs(5);

impl Slot {
    /// Waits for the exit and reports it, once however many ask. Says whether to restart the node.
    pub async fn judge_exit(&self, incarnation: &Incarnation) -> bool {
        let status = incarnation.process.ended().await;
        let judge = async || {
            let _ =
                tokio::time::timeout(LOG_DRAIN_LIMIT, incarnation.log_drained.cancelled()).await;
            self.mark(NodeState::Dead, &format!("ended with {status}"));
            let time = self.deployment.records.now();
            let asked = *incarnation.asked_to_end.lock().expect("a panic ends the process");
            let was_asked = match asked {
                Some(Ending::Kill) => status.signal() == Some(SIGKILL),
                Some(Ending::Stop) => !is_crash(status),
                None => false,
            };
            if !was_asked {
                self.set_missing(true);
                // A service manager signals the whole tree, and the nodes may hear of it before we do.
                self.deployment.stop.unless_asked(tokio::time::sleep(STOP_GRACE)).await;
            }
            !was_asked && self.report_unasked_exit(incarnation, status, time)
        };
        *incarnation.wants_restart.get_or_init(judge).await
    }

    /// If its supervisor has first refused it a call `within` this time, notes that, and gives the
    /// words for the error.
    pub(super) fn blame_refusal(&self, within: Duration) -> Option<String> {
        let (interface, _) = self.supervisor()?.open_refusal().filter(|(_, age)| *age < within)?;
        self.deployment.records.note(Note::Refused(interface));
        Some(format!(
            "qcjepsen refused {} {interface} (ENOSYS), as it would get past power cuts, crash points, \
             slow or failing disks and clock-rate. If the server needs it, leave those out, or \
             configure the server to do without.",
            self.node.name
        ))
    }

    fn report_unasked_exit(
        &self,
        incarnation: &Incarnation,
        status: ExitStatus,
        time: i64,
    ) -> bool {
        let (deployment, name) = (&self.deployment, &self.node.name);
        let tail = self.log_tail();
        let last_words = self.last_words();
        let room = nix::sys::statvfs::statvfs(deployment.records.folder.path())
            .map(|disk| disk.blocks_available() * disk.fragment_size());
        let since_disk_errors = (self.supervisor())
            .filter(|supervisor| supervisor.failed_calls() > incarnation.earlier_disk_errors)
            .and_then(|supervisor| supervisor.time_since_disk_errors());
        // Many servers end when they learn that they were removed, or fail to join.
        let may_end_by_itself = match self.standing() {
            Standing::Member => false,
            Standing::Joining | Standing::Leaving => !is_crash(status),
            Standing::Spare | Standing::Removed => true,
        };
        match deployment.system.exit_meaning(&self.node, status) {
            _ if room.is_ok_and(|bytes| bytes < NEARLY_FULL_BYTES) => {
                let folder = deployment.records.folder.path().display();
                deployment.stop.fail(Error::Failed(format!(
                    "the disk under {folder} is full, and {name} exited. The history so far is kept"
                )));
            }
            ExitMeaning::BadProgram => deployment
                .stop
                .fail(Error::Usage(format!("{name} broke the protocol\n{}", tail.join("\n")))),
            _ if !self.all_started.load(Ordering::SeqCst) || deployment.stop.is_asked() => {}
            _ if may_end_by_itself && deployment.offers.join_order.is_some() => {
                if !status.success() {
                    deployment.records.note(Note::Warning(format!(
                        "{name} ended with {status} while it was not a full member"
                    )));
                }
            }
            _ if since_disk_errors.is_some_and(|time| time < DISK_ERROR_GRACE) => {
                deployment.records.note(Note::Warning(format!(
                    "{name} stopped itself on a disk error and was restarted"
                )));
                // While the fault stands, that is left to its heal.
                return since_disk_errors > Some(Duration::ZERO);
            }
            _ if self.damaged.load(Ordering::SeqCst) => {
                deployment.records.note(Note::Warning(format!(
                    "{name} refused to serve after a disk fault: {last_words}"
                )));
            }
            ExitMeaning::ByDesign => {
                deployment
                    .records
                    .note(Note::Warning(format!("{name} stopped by design and was restarted")));
                return true;
            }
            ExitMeaning::Crash => {
                if let Some(cause) = self.blame_refusal(REFUSAL_GRACE) {
                    let tail = tail.join("\n");
                    deployment.stop.fail(
                        deployment.blame(format!("{name} ended with {status}\n{tail}\n{cause}")),
                    );
                    return false;
                }
                let seconds = time as f64 / 1e9;
                let conclusion = format!(
                    "{name} ended at {seconds:.3} s with {status}, and no fault had told it to."
                );
                let anomaly = Anomaly::new(
                    AnomalyKind::UnexpectedExit,
                    Value::Null,
                    format!("unexpected exit of {name}"),
                    conclusion,
                );
                deployment.records.progress.say(&format!("{name} exited unasked, with {status}"));
                let anomaly = tail.into_iter().fold(anomaly, Anomaly::with_note);
                deployment.records.note(Note::Crash { node: name.clone(), time, anomaly });
            }
        }
        false
    }
}
