//! Who leads: one replica, or one for each shard.

use std::time::Duration;

use qcjepsen_reports::LeaderChange;
use tokio::time::{Instant, sleep};

use super::deployment::Deployment;
use super::events::RunEvent;
use crate::error::Result;
use crate::store::Note;
use crate::system::ToLeader;

/// How soon clients that follow the leader ask again while they are not served, and otherwise.
const SHORT_PAUSE: Duration = Duration::from_millis(250);
const LONG_PAUSE: Duration = Duration::from_secs(1);
/// A check that starts a program on each node must not keep the processors busy.
const PAUSES_PER_QUESTION: u32 = 4;

impl Deployment {
    /// Those that say they lead, and at least one.
    pub async fn ask_who_leads(&self) -> Result<Vec<String>, String> {
        let leaders = self.system.leaders(&self.cluster).await?;
        if leaders.is_empty() {
            return Err("the system names none".into());
        }
        if self.events.seen().leaders() != leaders {
            self.records
                .note(Note::Leaders(LeaderChange::new(self.records.now(), leaders.clone())));
        }
        self.events.publish(RunEvent::Leaders(leaders.clone()));
        Ok(leaders)
    }

    /// The same, unless a leader that was deposed may be among them, or the check tells nothing.
    pub async fn settled_leaders(&self) -> Result<Vec<String>, String> {
        let leaders = self.ask_who_leads().await?;
        let replicas = self.cluster.members.serving().len();
        let most = self.events.seen().shards().min(replicas.saturating_sub(1)).max(1);
        match leaders.len() <= most {
            true => Ok(leaders),
            false => Err(format!("{} all say that they lead", leaders.join(", "))),
        }
    }

    /// The one that a fault hits. Faults that aim together mean the same.
    pub fn pick_leader(&self, leaders: &[String]) -> String {
        let turn = (self.cluster.seed as usize).wrapping_add(self.events.seen().leader_turn());
        let leader = &leaders[turn % leaders.len()];
        self.events.publish(RunEvent::LeaderPicked(leader.clone()));
        leader.clone()
    }

    /// Before the load, which tells how many leaders are usual.
    pub async fn find_leaders(&self) -> Result<()> {
        if self.profile.to_leader != ToLeader::Nothing {
            let found =
                self.stop.insist_patiently(self.profile.ready_limit, || self.ask_who_leads());
            found.await.map_err(|why| self.blame(format!("updates have nowhere to go: {why}")))?;
        } else if self.profile.has_leader && !self.nemeses.is_empty() {
            // An election may still be under way, and a fault that needs its end waits for it.
            let _ = self.ask_who_leads().await;
        }
        Ok(())
    }

    /// Keeps asking for the clients, for as long as it is polled.
    pub async fn follow_the_leaders<Never>(&self) -> Never {
        if self.profile.to_leader == ToLeader::Nothing {
            return std::future::pending().await;
        }
        let mut due = Instant::now() + LONG_PAUSE;
        loop {
            let before = Instant::now();
            sleep(SHORT_PAUSE).await;
            let now = Instant::now();
            if now >= due || !self.events.seen().has_worked_since(before, |_| true) {
                // While none leads, the clients stay with the last.
                let _ = self.ask_who_leads().await;
                due = Instant::now() + LONG_PAUSE.max(PAUSES_PER_QUESTION * now.elapsed());
            }
        }
    }
}
