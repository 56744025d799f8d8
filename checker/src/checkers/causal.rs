//! The three causal models.

use crate::{
    AnomalyKind, CheckOptions, Checker, History, InputError, ModelName, Operation, Verdict, causal,
};

/// What breaks causal consistency breaks the two stronger models too.
const CAUSAL_KINDS: &[&str] = &[
    AnomalyKind::ThinAirRead.name(),
    AnomalyKind::ReadOfFailedWrite.name(),
    AnomalyKind::CyclicCo.name(),
    AnomalyKind::WriteCoInitRead.name(),
    AnomalyKind::WriteCoRead.name(),
];

pub(super) struct Causal;

impl Checker for Causal {
    fn name(&self) -> &str {
        "causal"
    }

    fn summary(&self) -> &str {
        "causal consistency (CC)"
    }

    fn only_reads(&self, operation: &Operation) -> bool {
        operation.f() == "read"
    }

    fn anomaly_kinds(&self) -> Vec<&str> {
        CAUSAL_KINDS.to_vec()
    }

    fn pass_sentence(&self) -> &str {
        "the history meets causal consistency (CC)"
    }

    fn check(&self, history: &History, options: &CheckOptions) -> Result<Verdict, InputError> {
        Ok(causal::check(history, ModelName::Causal, options)?.doubting_if_idle(history))
    }
}

pub(super) struct CausalMemory;

impl Checker for CausalMemory {
    fn name(&self) -> &str {
        "causal-memory"
    }

    fn summary(&self) -> &str {
        "causal memory (CM)"
    }

    fn only_reads(&self, operation: &Operation) -> bool {
        operation.f() == "read"
    }

    fn anomaly_kinds(&self) -> Vec<&str> {
        [CAUSAL_KINDS, &[AnomalyKind::CyclicHb.name(), AnomalyKind::WriteHbInitRead.name()]]
            .concat()
    }

    fn pass_sentence(&self) -> &str {
        "the history meets causal memory (CM)"
    }

    fn check(&self, history: &History, options: &CheckOptions) -> Result<Verdict, InputError> {
        Ok(causal::check(history, ModelName::CausalMemory, options)?.doubting_if_idle(history))
    }
}

pub(super) struct CausalConvergence;

impl Checker for CausalConvergence {
    fn name(&self) -> &str {
        "causal-convergence"
    }

    fn summary(&self) -> &str {
        "causal convergence (CCv)"
    }

    fn only_reads(&self, operation: &Operation) -> bool {
        operation.f() == "read"
    }

    fn anomaly_kinds(&self) -> Vec<&str> {
        [CAUSAL_KINDS, &[AnomalyKind::CyclicCf.name()]].concat()
    }

    fn pass_sentence(&self) -> &str {
        "the history meets causal convergence (CCv)"
    }

    fn check(&self, history: &History, options: &CheckOptions) -> Result<Verdict, InputError> {
        Ok(causal::check(history, ModelName::CausalConvergence, options)?.doubting_if_idle(history))
    }
}
