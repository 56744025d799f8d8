//! What a read of `null` counts for.

use crate::{CheckOptions, NilReads, Value};

/// Whether a read of this value says anything about the state.
pub(crate) fn is_informative(seen: &Value, options: &CheckOptions) -> bool {
    !(seen.is_null() && options.nil_reads == NilReads::Any)
}
