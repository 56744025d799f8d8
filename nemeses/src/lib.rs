//! Faults, and what they act on.
//!
//! A list of nemeses and a seed give a schedule of faults. Each fault is injected into a [`Target`],
//! healed, and leaves an [`Observation`] that says whether it was seen to happen. A new kind of fault
//! is a [`FaultFamily`].
//!
//! This crate is a part of `qcjepsen`, which is its interface.

mod action;
#[doc(hidden)]
pub mod breakpoint;
#[doc(hidden)]
pub mod event_kind;
mod families;
mod family;
#[doc(hidden)]
pub mod file_call;
#[doc(hidden)]
pub mod members;
mod nemesis;
mod network;
#[doc(hidden)]
pub mod operator;
mod parameters;
mod process;
mod released;
mod rule;
#[doc(hidden)]
pub mod schedule;
mod scope;
mod spec;
mod supervisor;
mod topology;

pub use action::{Action, Strike, Victims};
pub use families::{CATALOG, Family};
#[doc(hidden)]
pub use families::{action_entries, action_named_in};
pub use family::{Draw, Entry, FaultFamily};
pub use nemesis::{FaultError, Nemesis, Observation, Restart, Target};
#[doc(hidden)]
pub use network::passage;
pub use network::{Effect, NetNamespace, Network, RuleId};
pub use parameters::Parameters;
#[doc(hidden)]
pub use process::is_crash;
pub use process::{
    Confined, Isolation, Machine, Process, Watchdog, cover, die_with_parent, probe_namespaces,
    run_kept,
};
#[expect(deprecated)]
pub use released::{Host, Oversight, ScriptedFault, draw_schedule, plan_faults, script_faults};
#[doc(inline)]
pub use schedule::{PlannedFault, Timing};
pub use scope::Scope;
pub use spec::{Spec, SpecError, parse_nemeses, parse_nemeses_among};
pub use supervisor::{AsyncIo, Caveat, Supervision, Supervisor};
pub use topology::Topology;
