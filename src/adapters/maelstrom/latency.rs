//! How long a message between two servers takes.

use std::time::Duration;

use fastrand::Rng;

/// The first is the default.
pub(crate) const DISTRIBUTIONS: &[&str] = &["constant", "uniform", "exponential"];

pub(super) struct Latency {
    mean: Duration,
    /// Draws a factor whose mean is 1.
    factor: fn(&mut Rng) -> f64,
    rng: Rng,
}

impl Latency {
    pub fn new(mean: Duration, distribution: &str, seed: u64) -> Self {
        let factor: fn(&mut Rng) -> f64 = match distribution {
            "uniform" => |rng| 2.0 * rng.f64(),
            "exponential" => |rng| (1.0 - rng.f64()).ln().abs(),
            _ => |_| 1.0,
        };
        Self { mean, factor, rng: Rng::with_seed(seed) }
    }

    pub fn draw(&mut self) -> Duration {
        self.mean.mul_f64((self.factor)(&mut self.rng))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_distribution_has_the_mean_and_a_spread_of_its_own() {
        for (&distribution, wanted_deviation) in DISTRIBUTIONS.iter().zip([0.0, 0.577, 1.0]) {
            let mut latency = Latency::new(Duration::from_secs(1), distribution, 1);
            let draws: Vec<_> = (0..50_000).map(|_| latency.draw().as_secs_f64()).collect();
            let mean_of = |term: fn(&f64) -> f64| draws.iter().map(term).sum::<f64>() / 50_000.0;
            let deviation = mean_of(|draw| (draw - 1.0).powi(2)).sqrt();
            assert!((mean_of(|draw| *draw) - 1.0).abs() < 0.02, "{distribution}");
            assert!((deviation - wanted_deviation).abs() < 0.03, "{distribution}: {deviation}");
        }
    }
}
