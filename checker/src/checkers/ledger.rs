//! The replicated ledger.

use crate::{AnomalyKind, CheckOptions, Checker, History, InputError, Operation, Verdict, ledger};

pub(super) struct Ledger;

impl Checker for Ledger {
    fn name(&self) -> &str {
        "ledger"
    }

    fn summary(&self) -> &str {
        "causal balances, convergence and conservation of coins"
    }

    fn only_reads(&self, operation: &Operation) -> bool {
        matches!(operation.f(), "balance" | "supply")
    }

    fn anomaly_kinds(&self) -> Vec<&str> {
        vec![
            AnomalyKind::UnexplainedBalance.name(),
            AnomalyKind::MissingTransfer.name(),
            AnomalyKind::NegativeBalance.name(),
            AnomalyKind::Divergence.name(),
            AnomalyKind::CoinsNotConserved.name(),
            AnomalyKind::LostTransfer.name(),
        ]
    }

    fn pass_sentence(&self) -> &str {
        "the ledger adds up"
    }

    fn check(&self, history: &History, options: &CheckOptions) -> Result<Verdict, InputError> {
        Ok(ledger::check(history, options)?.doubting_if_idle(history))
    }
}
