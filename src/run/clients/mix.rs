//! Decides whether an operation reads, so that reads come to their share of all operations.

/// After so many reads too few or too many, chance plays no more part. It also bounds what is made up
/// for after a time in which only the readers got through.
const MOST_IMBALANCE: f64 = 20.0;

pub(super) struct Mix {
    read_share: f64,
    /// How many reads are missing; negative if there were too many.
    reads_owed: f64,
}

impl Mix {
    pub fn new(read_share: f64) -> Self {
        Self { read_share, reads_owed: 0.0 }
    }

    /// For a client that may do either.
    pub fn should_read(&self, rng: &mut fastrand::Rng) -> bool {
        let room = if self.reads_owed > 0.0 { 1.0 - self.read_share } else { self.read_share };
        rng.f64() < self.read_share + room * self.reads_owed / MOST_IMBALANCE
    }

    /// Counts the turn of any client.
    pub fn count(&mut self, reads: bool) {
        let owed = self.reads_owed + self.read_share - f64::from(reads);
        self.reads_owed = owed.clamp(-MOST_IMBALANCE, MOST_IMBALANCE);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_other_clients_make_up_for_those_that_only_read() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (read_share, readers_share) in [(0.0, 0.0), (0.2, 0.12), (0.5, 0.3), (1.0, 0.0)] {
            let mut mix = Mix::new(read_share);
            let turn = |_: &i32| {
                let reads = rng.f64() < readers_share || mix.should_read(&mut rng);
                mix.count(reads);
                reads
            };
            let share = (0..10_000).filter(turn).count() as f64 / 10_000.0;
            assert!((share - read_share).abs() <= 0.02 * read_share, "{read_share}: {share}");
        }
    }
}
