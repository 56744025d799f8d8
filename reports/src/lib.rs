//! Turns a verdict and its history into terminal text, JSON, HTML and JUnit.

mod affected;
mod checkers;
mod circumstances;
mod counts;
mod dumps;
mod errors;
mod evidence;
mod files;
mod html;
mod hunt;
mod last_service;
mod layout;
mod logs;
mod measure;
mod messages;
mod operations;
mod processors;
mod programs;
mod promises;
mod report;
mod run_facts;
#[cfg(test)]
mod samples;
mod suite;
mod terminal;
mod timeline;
mod words;

pub use checkers::CheckerFacts;
pub use counts::OperationCounts;
pub use dumps::Dump;
pub use errors::{ErrorCount, Errors};
pub use files::write_files;
pub use hunt::{HuntCoverage, HuntFinding, HuntSummary, hunt_summary, write_hunt_files};
pub use logs::Traceback;
#[doc(hidden)]
pub use measure::outages;
pub use measure::{Figures, Latency, Measurements, Outage, Service, StableLatency, Window};
pub use messages::{MESSAGE_LOG, MessageCounts, MessageEvent, MessageLoss};
pub use processors::{ProcessorUse, Processors};
pub use programs::Program;
pub use promises::{Promised, PromisedService};
pub use report::Report;
pub use run_facts::{CrashPoint, Fault, LeaderChange, NodeState, NodeStateChange, RunFacts};
pub use suite::{EntrySummary, Expectation, RunSummary, SuiteSummary, write_suite_files};
pub use terminal::terminal_summary;
#[doc(hidden)]
pub use timeline::{TimelineQuery, terminal_timeline};
pub use words::printable;
