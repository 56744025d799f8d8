//! Turns a verdict and its history into terminal text, JSON, HTML and JUnit.

mod circumstances;
mod errors;
mod files;
mod html;
mod measure;
mod report;
#[cfg(test)]
mod samples;
mod suite;
mod terminal;
mod words;

pub use errors::{ErrorCount, Errors};
pub use files::write_files;
pub use measure::{Figures, Latency, Measurements, Outage, Service, Window};
pub use report::{Fault, NodeState, NodeStateChange, OperationCounts, Report, RunFacts};
pub use suite::{EntrySummary, Expectation, RunSummary, SuiteSummary, write_suite_files};
pub use terminal::terminal_summary;
pub use words::printable;
