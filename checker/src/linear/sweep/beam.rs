//! Bounds the work of a sweep.

/// Each configuration of the beam may give rise to this many unfinished ones.
const PARTIAL_PER_CONFIG: usize = 8;
/// Even the narrowest beam needs room to finish a sequence of several calls.
const EXTRA_PARTIAL: usize = 24;

/// How much of the frontier a sweep keeps. Whatever it keeps, to reach the end proves the history
/// linearizable; to get stuck refutes it only if nothing was left out.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Beam {
    pub width: usize,
    /// How much more than the cheapest a configuration may spend on timed-out calls.
    pub slack: u32,
}

impl Beam {
    pub const FULL: Self = Self { width: usize::MAX, slack: u32::MAX };

    pub(super) fn most_partial(self) -> usize {
        self.width.saturating_mul(PARTIAL_PER_CONFIG).saturating_add(EXTRA_PARTIAL)
    }
}
