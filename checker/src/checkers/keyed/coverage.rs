//! Whether the reads of a key saw enough of its updates for a pass to mean something.

use crate::phrases::counted;
use crate::{NilReads, Operation, Outcome};

/// Whether a read succeeded, with an answer that says something.
pub(crate) fn is_answered(read: &Operation, nil_reads: NilReads) -> bool {
    read.outcome() == Outcome::Ok && !(read.output().is_null() && nil_reads == NilReads::Any)
}

/// How much must have been read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Coverage {
    /// No acknowledged update may begin after the last read.
    Whole,
    /// No more may begin after the last read than were acknowledged before it.
    Most,
}

impl Coverage {
    /// Why a key cannot pass. Each operation is a `read` or an update, whose name is `update`.
    pub fn doubt(
        self,
        operations: &[&Operation],
        update: &str,
        nil_reads: NilReads,
    ) -> Option<String> {
        let (reads, mut updates): (Vec<&Operation>, Vec<&Operation>) =
            operations.iter().partition(|operation| operation.f() == "read");
        updates.retain(|update| update.outcome() == Outcome::Ok);
        if updates.is_empty() {
            return None;
        }
        let acknowledged = |count| counted(count, &format!("acknowledged {update}"));
        let answered = || reads.iter().filter(|read| is_answered(read, nil_reads));
        let Some(last_start) = answered().map(|read| read.invoke_event()).max() else {
            return Some(format!(
                "no read succeeded, so {} went unchecked",
                acknowledged(updates.len())
            ));
        };
        if reads.iter().any(|read| read.is_final()) && !answered().any(|read| read.is_final()) {
            return Some("no final read succeeded".into());
        }
        let last_end = answered().filter_map(|read| read.complete_event()).max();
        let unread = updates.iter().filter(|each| Some(each.invoke_event()) > last_end).count();
        let tolerated = match self {
            Self::Whole => 0,
            Self::Most => {
                updates.iter().filter(|each| each.complete_event() < Some(last_start)).count()
            }
        };
        (unread > tolerated).then(|| {
            format!("there is no final read: {} began after the last read", acknowledged(unread))
        })
    }
}
