//! A server that answers with what it was told.

use super::keyed::{
    Cases, Deed, KeyFindings, KeyNarrator, Kind, Rules, check_each_key, refuse_initial, succeeded,
    unknown_operation,
};
use crate::meter::{Meter, Stop};
use crate::{CheckOptions, Checker, History, InputError, Operation, Value, Verdict};

const WRONG: Kind = Kind { name: "wrong-echo", label: "answers differed from their request" };

pub(super) struct Echo;

impl Checker for Echo {
    fn name(&self) -> &str {
        "echo"
    }

    fn summary(&self) -> &str {
        "each answer repeats its request"
    }

    fn anomaly_kinds(&self) -> Vec<&str> {
        vec![WRONG.name]
    }

    fn pass_sentence(&self) -> &str {
        "every answer repeated its request"
    }

    fn check(&self, history: &History, options: &CheckOptions) -> Result<Verdict, InputError> {
        refuse_initial(self.name(), options)?;
        check_each_key(history, self, &options.limits)
    }
}

/// Maelstrom records the whole reply, whose field `echo` is the answer.
fn echoed(operation: &Operation) -> &Value {
    match operation.output() {
        whole @ Value::Map(fields) if whole != operation.input() => {
            let field = fields.iter().find(|(name, _)| name.as_text() == Some("echo"));
            field.map_or(whole, |(_, value)| value)
        }
        plain => plain,
    }
}

impl Rules for Echo {
    fn validate(&self, operation: &Operation) -> Result<(), String> {
        match operation.f() {
            "echo" => Ok(()),
            _ => Err(unknown_operation(self.name(), "echo", operation)),
        }
    }

    fn judge(
        &self,
        operations: &[&Operation],
        narrator: &KeyNarrator,
        findings: &mut KeyFindings,
        meter: &mut Meter,
    ) -> Result<(), Stop> {
        let answered = || operations.iter().copied().filter(|operation| succeeded(operation));
        let mut wrong = Cases::new(WRONG);
        for operation in answered() {
            meter.charge(1)?;
            let (said, heard) = (operation.input(), echoed(operation));
            if said != heard {
                wrong.add(operation, |kind| {
                    let deed = format!("sent {} and got {}", said.brief(), heard.brief());
                    let conclusion = "An echo must equal its request.";
                    narrator.anomaly(kind, [Deed::done(operation, &deed)], conclusion)
                });
            }
        }
        findings.report(wrong, answered().count());
        Ok(())
    }
}
