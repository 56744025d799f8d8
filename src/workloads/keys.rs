//! Hands out keys, to one client at a time if asked.

use super::workload::WorkloadOptions;
use crate::error::{Error, Result};

/// For a workload with a single object.
pub(super) fn refuse_keys(workload: &str, options: &WorkloadOptions) -> Result<()> {
    if options.keys.is_none() && !options.exclusive_keys {
        return Ok(());
    }
    Err(Error::Usage(format!("workload {workload} has no keys; drop --keys and --exclusive-keys")))
}

/// The keys from 0 up to `count`.
pub(crate) struct KeyPool {
    count: u32,
    /// Under `--exclusive-keys`, those that no operation is using.
    free: Option<Vec<u32>>,
}

impl KeyPool {
    pub fn new(options: &WorkloadOptions, default_count: u32) -> Self {
        let count = options.keys.unwrap_or(default_count);
        Self { count, free: options.exclusive_keys.then(|| (0..count).collect()) }
    }

    pub fn count(&self) -> u32 {
        self.count
    }

    /// `None` while all are taken.
    pub fn take(&mut self, rng: &mut fastrand::Rng) -> Option<u32> {
        match &mut self.free {
            None => Some(rng.u32(..self.count)),
            Some(free) if free.is_empty() => None,
            Some(free) => Some(free.swap_remove(rng.usize(..free.len()))),
        }
    }

    pub fn give_back(&mut self, key: u32) {
        if let Some(free) = &mut self.free {
            free.push(key);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exclusive_key_is_out_to_one_client_at_a_time() {
        let mut pool = KeyPool::new(
            &WorkloadOptions { exclusive_keys: true, ..WorkloadOptions::default() },
            2,
        );
        let mut rng = fastrand::Rng::with_seed(1);
        let (first, second) = (pool.take(&mut rng).unwrap(), pool.take(&mut rng).unwrap());
        assert_ne!(first, second);
        assert_eq!(pool.take(&mut rng), None);
        pool.give_back(second);
        assert_eq!(pool.take(&mut rng), Some(second));
    }
}
