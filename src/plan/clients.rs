//! How many clients a run has, which of them only read, and how fast each goes.

use std::time::Duration;

use crate::error::{Error, Result};
use crate::settings::Settings;

pub(crate) const USUAL_CLIENTS: usize = 10;
/// How many failures of one client may be chance.
const CHANCES: u64 = 3;
/// The most of all reads that fall to the clients that only read. The others must read too.
const READERS_SHARE_OF_READS: f64 = 0.6;
/// Without a rate the readers still rest, or they would crowd out the updates.
const UNPACED_READER_GAP: Duration = Duration::from_millis(10);

/// The clients of a run. Number `worker` talks to entry point `worker` modulo their count.
#[derive(Clone, Debug)]
pub(crate) struct Clients {
    pub count: usize,
    pub entry_points: Vec<String>,
    pub read_share: f64,
    /// The last so many only read. A client that hangs in a write asks a cut-off node nothing more.
    readers: usize,
    /// Operations per second over all clients; 0 for no limit.
    rate: f64,
}

impl Clients {
    /// `usual_read_share` is the workload's.
    pub fn new(
        settings: &Settings,
        entry_points: Vec<String>,
        usual_read_share: f64,
    ) -> Result<Self> {
        let nodes = entry_points.len();
        if nodes == 0 {
            return Err(Error::Usage("the system names no node for clients to talk to".into()));
        }
        let read_share = settings.read_share.unwrap_or(usual_read_share);
        if usual_read_share == 0.0 && read_share > 0.0 {
            let problem = "--read-share: this workload has no operation that only reads; drop it";
            return Err(Error::Usage(problem.into()));
        }
        let count =
            settings.concurrency.map_or(USUAL_CLIENTS.max(2 * nodes), |count| count as usize);
        let has_readers = count >= 2 * nodes && read_share > 0.0 && read_share < 1.0;
        let readers = if has_readers { nodes } else { 0 };
        Ok(Self { count, entry_points, read_share, readers, rate: settings.rate })
    }

    pub fn only_reads(&self, worker: usize) -> bool {
        worker >= self.count - self.readers
    }

    pub fn entry_point_of(&self, worker: usize) -> &String {
        &self.entry_points[worker % self.entry_points.len()]
    }

    /// The entry points that have a client.
    pub fn served_entry_points(&self) -> &[String] {
        &self.entry_points[..self.count.min(self.entry_points.len())]
    }

    /// After so many failures each client has had its chances. Fewer may be bad luck at a low rate,
    /// or come from nodes that leave the updates to others.
    pub fn conclusive_failures(&self) -> u64 {
        CHANCES * self.count as u64
    }

    /// The time between two operations of all clients together.
    pub fn overall_gap(&self) -> Duration {
        if self.rate > 0.0 { Duration::from_secs_f64(1.0 / self.rate) } else { Duration::ZERO }
    }

    /// The mean time between two operations of one client.
    pub fn mean_gap(&self, worker: usize) -> Duration {
        let (clients, share) = match self.only_reads(worker) {
            true if self.rate == 0.0 => return UNPACED_READER_GAP,
            true => (self.readers, self.readers_share()),
            false => (self.count - self.readers, 1.0 - self.readers_share()),
        };
        let seconds = self.overall_gap().as_secs_f64() * clients as f64 / share;
        Duration::from_secs_f64(seconds.min(f64::from(u32::MAX)))
    }

    /// The readers' share of all operations.
    fn readers_share(&self) -> f64 {
        (self.readers as f64 / self.count as f64).min(self.read_share * READERS_SHARE_OF_READS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn clients(nodes: usize, concurrency: Option<u32>, read_share: Option<f64>) -> Clients {
        let settings = Settings { concurrency, read_share, ..Settings::default() };
        Clients::new(&settings, (0..nodes).map(|node| node.to_string()).collect(), 0.5).unwrap()
    }

    #[test]
    fn by_default_every_node_has_one_client_that_only_reads_and_one_that_writes() {
        for nodes in 1..=50 {
            let clients = clients(nodes, None, None);
            for node in &clients.entry_points {
                let own = (0..clients.count).filter(|&it| clients.entry_point_of(it) == node);
                let (readers, writers): (Vec<_>, Vec<_>) =
                    own.partition(|&worker| clients.only_reads(worker));
                assert!(readers.len() == 1 && !writers.is_empty(), "{node} of {nodes}");
            }
        }
    }

    #[test]
    fn the_flags_keep_their_meaning() {
        assert_eq!((clients(3, Some(1), None).count, clients(3, Some(1), None).readers), (1, 0));
        assert_eq!(clients(3, None, Some(0.0)).readers, 0);
        for read_share in [0.05, 0.5, 0.95] {
            let clients = clients(3, None, Some(read_share));
            let rate = |worker| 1.0 / clients.mean_gap(worker).as_secs_f64();
            let total: f64 = (0..10).map(rate).sum();
            assert!((total - 500.0).abs() < 0.01, "{total}");
            assert!((7..10).map(rate).sum::<f64>() < total * read_share);
        }
    }
}
