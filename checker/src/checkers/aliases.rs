//! Maelstrom's names for models that have another here.

use crate::{
    CheckOptions, Checker, CheckerOption, History, InputError, ModelName, Operation, Verdict,
};

pub(super) struct Alias {
    name: &'static str,
    summary: &'static str,
    model: ModelName,
}

pub(super) const LIN_KV: Alias = Alias {
    name: "lin-kv",
    summary: "Maelstrom's name for cas-register",
    model: ModelName::CasRegister,
};

pub(super) const TXN_LIST_APPEND: Alias = Alias {
    name: "txn-list-append",
    summary: "Maelstrom's name for list-append",
    model: ModelName::ListAppend,
};

pub(super) const TXN_RW_REGISTER: Alias = Alias {
    name: "txn-rw-register",
    summary: "Maelstrom's name for rw-register",
    model: ModelName::RwRegister,
};

impl Checker for Alias {
    fn name(&self) -> &str {
        self.name
    }

    fn summary(&self) -> &str {
        self.summary
    }

    fn options(&self) -> &[CheckerOption] {
        self.model.options()
    }

    fn only_reads(&self, operation: &Operation) -> bool {
        self.model.only_reads(operation)
    }

    fn anomaly_kinds(&self) -> Vec<&str> {
        self.model.anomaly_kinds()
    }

    fn pass_sentence(&self) -> &str {
        self.model.pass_sentence()
    }

    fn check(&self, history: &History, options: &CheckOptions) -> Result<Verdict, InputError> {
        self.model.check(history, options)
    }
}
