//! The linearizable lock.

use super::linearizable::PASS_SENTENCE;
use crate::{AnomalyKind, CheckOptions, Checker, History, InputError, Verdict, linear, models};

pub(super) struct Mutex;

impl Checker for Mutex {
    fn name(&self) -> &str {
        "mutex"
    }

    fn summary(&self) -> &str {
        "linearizable acquire and release"
    }

    fn anomaly_kinds(&self) -> Vec<&str> {
        vec![AnomalyKind::NotLinearizable.name()]
    }

    fn pass_sentence(&self) -> &str {
        PASS_SENTENCE
    }

    fn check(&self, history: &History, options: &CheckOptions) -> Result<Verdict, InputError> {
        let mutex = models::Mutex::new(options)?;
        Ok(linear::check(history, &mutex, &options.limits)?.doubting_if_idle(history))
    }
}
