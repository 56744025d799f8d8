//! The linearizable registers.

use super::linearizable::{PASS_SENTENCE, READ_AND_WRITE_KINDS};
use crate::{
    CheckOptions, Checker, History, InputError, Operation, Value, Verdict, causal, linear, models,
};

/// Beyond this, to ask which causal models a history still meets would outlast the check itself
/// many times over.
const MOST_OPERATIONS_FOR_AN_ASIDE: usize = 500_000;

pub(super) struct Register;

impl Checker for Register {
    fn name(&self) -> &str {
        "register"
    }

    fn summary(&self) -> &str {
        "linearizable read and write"
    }

    fn only_reads(&self, operation: &Operation) -> bool {
        operation.f() == "read"
    }

    fn anomaly_kinds(&self) -> Vec<&str> {
        READ_AND_WRITE_KINDS.to_vec()
    }

    fn pass_sentence(&self) -> &str {
        PASS_SENTENCE
    }

    fn check(&self, history: &History, options: &CheckOptions) -> Result<Verdict, InputError> {
        check_register(history, &models::Register { has_cas: false, options })
    }
}

pub(super) struct CasRegister;

impl Checker for CasRegister {
    fn name(&self) -> &str {
        "cas-register"
    }

    fn summary(&self) -> &str {
        "linearizable read, write and cas"
    }

    fn only_reads(&self, operation: &Operation) -> bool {
        operation.f() == "read"
    }

    fn anomaly_kinds(&self) -> Vec<&str> {
        READ_AND_WRITE_KINDS.to_vec()
    }

    fn pass_sentence(&self) -> &str {
        PASS_SENTENCE
    }

    fn check(&self, history: &History, options: &CheckOptions) -> Result<Verdict, InputError> {
        check_register(history, &models::Register { has_cas: true, options })
    }
}

fn check_register(history: &History, register: &models::Register) -> Result<Verdict, InputError> {
    let mut verdict = linear::check(history, register, &register.options.limits)?;
    if !verdict.anomalies.is_empty() && history.operations().len() <= MOST_OPERATIONS_FOR_AN_ASIDE {
        verdict.still_meets = causal::models_met(history, register.options);
    }
    Ok(verdict.doubting_if_idle(history))
}

pub(super) struct MultiRegister;

impl Checker for MultiRegister {
    fn name(&self) -> &str {
        "multi-register"
    }

    fn summary(&self) -> &str {
        "linearizable transactions over several registers"
    }

    fn only_reads(&self, operation: &Operation) -> bool {
        operation.input().as_list().is_some_and(|accesses| accesses.iter().all(is_read_access))
    }

    fn anomaly_kinds(&self) -> Vec<&str> {
        READ_AND_WRITE_KINDS.to_vec()
    }

    fn pass_sentence(&self) -> &str {
        PASS_SENTENCE
    }

    fn check(&self, history: &History, options: &CheckOptions) -> Result<Verdict, InputError> {
        Ok(linear::check(history, &models::MultiRegister(options), &options.limits)?
            .doubting_if_idle(history))
    }
}

fn is_read_access(access: &Value) -> bool {
    let f = access.as_list().and_then(|access| access.first()?.as_text());
    f.is_some_and(|f| f.eq_ignore_ascii_case("read") || f.eq_ignore_ascii_case("r"))
}
