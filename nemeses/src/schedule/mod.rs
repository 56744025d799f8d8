//! The faults of a run, drawn from its seed or scripted.
//!
//! Nemeses are sorted into [`lanes`] that run side by side. A lane is a row of [`rounds`], one per
//! interval, and the faults of a round overlap. All faults that count against the minority share a lane.

mod fault;
mod lanes;
mod riders;
mod rounds;
mod script;
#[cfg(test)]
mod tests;

pub use fault::PlannedFault;
pub use lanes::{Timing, draw_schedule, plan_faults};
pub use script::{ScriptedFault, script_faults};
