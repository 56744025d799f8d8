//! What keeps a run from ending in good order.

/// What was not served in time.
pub(crate) struct Outage {
    pub what: String,
    /// It worked earlier in the run, so the faults are to blame.
    pub worked_before: bool,
    pub log_tail: Vec<String>,
}

impl Outage {
    pub fn new(what: String) -> Self {
        Self { what, worked_before: true, log_tail: Vec::new() }
    }
}
