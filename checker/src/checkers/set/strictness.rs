//! What the two set models differ in.

/// Which reads owe which elements.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Strictness {
    /// The closing reads owe the acknowledged elements.
    Acknowledged,
    /// They also owe those that a read has shown.
    Seen,
    /// Every read owes both.
    EveryRead,
}
