//! The seccomp filter: which system calls stop for the tracer.

use std::io;

use nix::libc;
use seccompiler::{
    BackendError, BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition,
    SeccompFilter, SeccompRule, TargetArch, sock_filter,
};

/// A demand on the argument with this index.
#[derive(Clone, Copy)]
pub(super) enum Test {
    HasFlag(u8, i32),
    /// The bits of the mask, and then their value.
    Masked(u8, i32, i32),
    IsGiven(u8),
}

/// A call stops if it passes all the tests of one of its entries.
pub(super) type Stops = Vec<(i64, Vec<Test>)>;

pub(super) fn build(stops: impl Iterator<Item = (i64, Vec<Test>)>) -> io::Result<BpfProgram> {
    compile(stops).map_err(io::Error::other)
}

/// One that sends the same calls to a listener, with an instruction to a word.
pub(super) fn notifying(stops: impl Iterator<Item = (i64, Vec<Test>)>) -> io::Result<Vec<i64>> {
    let word = |&sock_filter { code, jt, jf, k }: &sock_filter| {
        let traces = u32::from(code) == libc::BPF_RET && k == libc::SECCOMP_RET_TRACE;
        let operand = if traces { libc::SECCOMP_RET_USER_NOTIF } else { k };
        i64::from(code) | i64::from(jt) << 16 | i64::from(jf) << 24 | i64::from(operand) << 32
    };
    Ok(build(stops)?.iter().map(word).collect())
}

fn compile(stops: impl Iterator<Item = (i64, Vec<Test>)>) -> Result<BpfProgram, BackendError> {
    let mut rules = std::collections::BTreeMap::<_, Vec<_>>::new();
    for (call, tests) in stops {
        let alternatives = rules.entry(call).or_default();
        if !tests.is_empty() {
            alternatives.push(SeccompRule::new(
                tests.into_iter().map(condition).collect::<Result<_, _>>()?,
            )?);
        }
    }
    SeccompFilter::new(rules, SeccompAction::Allow, SeccompAction::Trace(0), TargetArch::x86_64)?
        .try_into()
}

fn condition(test: Test) -> Result<SeccompCondition, BackendError> {
    match test {
        Test::HasFlag(index, flag) => condition(Test::Masked(index, flag, flag)),
        Test::Masked(index, mask, value) => {
            let operator = SeccompCmpOp::MaskedEq(mask.cast_unsigned().into());
            SeccompCondition::new(
                index,
                SeccompCmpArgLen::Dword,
                operator,
                value.cast_unsigned().into(),
            )
        }
        Test::IsGiven(index) => {
            SeccompCondition::new(index, SeccompCmpArgLen::Qword, SeccompCmpOp::Ne, 0)
        }
    }
}
