//! Which calls a failing disk has refused, and whether the node simply made them again.

use std::collections::BTreeMap;

use qcjepsen_support::grouped;

use crate::file_call::FileCall;

const MOST_CALLS: usize = 8;

#[derive(Debug, Default)]
struct Count {
    failed: u64,
    /// The node's next call was the same, and went through.
    repeated: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Refusals {
    counts: BTreeMap<FileCall, Count>,
    /// The latest call, if it was refused.
    last: Option<FileCall>,
}

impl Refusals {
    /// Naming a call takes a system call, so that is left undone while nothing fails.
    pub(super) fn note(&mut self, is_refused: bool, call: impl FnOnce() -> Option<FileCall>) {
        let Some(call) = (is_refused || self.last.is_some()).then(call).flatten() else { return };
        let is_repeat = self.last.take().is_some_and(|last| last == call);
        if is_refused && (self.counts.len() < MOST_CALLS || self.counts.contains_key(&call)) {
            self.counts.entry(call.clone()).or_default().failed += 1;
            self.last = Some(call);
        } else if is_repeat {
            self.counts.entry(call).or_default().repeated += 1;
        }
    }

    /// Such as "fsync wal-2: 3 failed", for each call since the last time.
    pub fn take_in_words(&mut self) -> Vec<String> {
        let in_words = |(call, Count { failed, repeated }): (FileCall, _)| match repeated {
            0 if call.file == FileCall::FOLDER => {
                format!("{call} (its folder): {} failed", grouped(failed))
            }
            0 => format!("{call}: {} failed", grouped(failed)),
            _ => format!(
                "{call}: {} failed; {} of them the node made again as its next call, with success",
                grouped(failed),
                grouped(repeated)
            ),
        };
        std::mem::take(self).counts.into_iter().map(in_words).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::file_call::CallKind::{Fsync, Write};

    #[test]
    fn only_the_very_next_call_counts_as_a_repeat() {
        let mut refusals = Refusals::default();
        let calls = [
            (Fsync, true),
            (Fsync, false),
            (Fsync, false),
            (Fsync, true),
            (Write, false),
            (Fsync, false),
            (Write, true),
        ];
        for (kind, is_refused) in calls {
            refusals
                .note(is_refused, || Some(FileCall { kind, file: "wal".into(), new_name: None }));
        }
        assert_eq!(
            refusals.take_in_words(),
            [
                "write wal: 1 failed",
                "fsync wal: 2 failed; 1 of them the node made again as its next call, with success"
            ]
        );
        assert!(refusals.take_in_words().is_empty());
    }
}
