//! The command line: one module per command.

mod check;
mod doctor;
mod hunt;
mod init;
mod list;
mod maelstrom;
#[cfg(test)]
mod manual;
mod replay;
mod suite;
mod test;
mod timeline;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser, Subcommand};

use crate::adapters::maelstrom as maelstrom_node;
use crate::error::{EXIT_FAILED, EXIT_USAGE, Result};
use crate::host::console::{self, complain};

const EXAMPLES: &str = "\
Examples:
  qcjepsen hunt --system my-store.toml
  qcjepsen test --nemesis kill-minority
  qcjepsen check history.edn --model cas-register
  qcjepsen suite suites/smoke.toml

Exit codes: 0 valid, 1 invalid, 2 unknown, 254 bad arguments or input, 255 the tool failed, 130 interrupted.";

#[derive(Debug, Parser)]
#[command(name = "qcjepsen", version, about, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Run a system under clients and faults, and check the history
    Test(Box<test::TestArgs>),
    /// Search for a violation with many short runs, and shrink it to the faults that matter
    Hunt(Box<hunt::HuntArgs>),
    /// Shrink a stored run's violation to the faults that matter
    Shrink(hunt::ShrinkArgs),
    /// Write a system file, a client and a toy server to start from
    Init(init::InitArgs),
    /// Check recorded histories against a model
    Check(check::CheckArgs),
    /// Test a Maelstrom program, with Maelstrom's own flags
    #[command(subcommand)]
    Maelstrom(maelstrom::MaelstromCommand),
    /// Run a matrix of tests, each with its expected verdict
    Suite(suite::SuiteArgs),
    /// Join the folders of the shards of a suite or a hunt
    Merge(suite::MergeArgs),
    /// Print a suite's results as a Markdown table
    Table(suite::TableArgs),
    /// Run a stored run's settings and fault schedule again
    Replay(replay::ReplayArgs),
    /// Check and draw a stored run again, even one that was killed
    Report(test::ReportArgs),
    /// Show a stored run's operations, faults and log lines around its anomaly
    Timeline(timeline::TimelineArgs),
    /// Show the systems, designs, workloads, nemeses and models
    List(list::ListArgs),
    /// Show what this machine can run, and how to mend the rest
    Doctor,
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(qcjepsen completions bash)")]
    Completions { shell: clap_complete::Shell },
    #[command(hide = true)]
    Orchestrate { folder: PathBuf },
    #[command(hide = true)]
    TryNetwork,
    /// Run one built-in server
    #[command(subcommand)]
    Node(NodeCommand),
}

#[derive(Debug, Subcommand)]
enum NodeCommand {
    /// The name service
    Names(qcjepsen_systems::names::NodeArgs),
    /// A replica or front-end of system qc
    Qc(qcjepsen_systems::qc::NodeArgs),
    /// A replica of system gossip
    Gossip(qcjepsen_systems::gossip::NodeArgs),
    /// Connects a Maelstrom program to the network
    #[command(hide = true)]
    Maelstrom(maelstrom_node::NodeArgs),
}

/// The `qcjepsen` binary.
pub fn main() -> ExitCode {
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(error) => {
            let _ = error.print();
            if error.kind() == ErrorKind::InvalidUtf8 {
                for word in std::env::args_os().filter(|word| word.to_str().is_none()) {
                    console::say(format_args!("not UTF-8: {word:?}"));
                }
            }
            return ExitCode::from(if error.use_stderr() { EXIT_USAGE } else { 0 });
        }
    };
    // A panic is the tool's failure, and has the exit code of one.
    std::panic::catch_unwind(move || dispatch(cli.command)).unwrap_or(ExitCode::from(EXIT_FAILED))
}

fn dispatch(command: Command) -> ExitCode {
    let result = match command {
        Command::Test(args) => test::test(*args),
        Command::Hunt(args) => hunt::hunt(*args),
        Command::Shrink(args) => hunt::shrink(args),
        Command::Init(args) => init::run(&args),
        Command::Check(args) => check::run(args),
        Command::Maelstrom(command) => maelstrom::run(command),
        Command::Suite(args) => suite::run(args),
        Command::Merge(args) => suite::merge(args),
        Command::Table(args) => suite::table(args),
        Command::Replay(args) => replay::replay(args),
        Command::Report(args) => test::report(args),
        Command::Timeline(args) => timeline::run(args),
        Command::List(args) => list::run(args),
        Command::Doctor => doctor::run(),
        Command::Completions { shell } => print_completions(shell),
        Command::Orchestrate { folder } => test::orchestrate_stored(folder),
        Command::TryNetwork => crate::launch::network_trial::send_through_switch().map(|()| 0),
        Command::Node(NodeCommand::Names(args)) => return qcjepsen_systems::names::run(args),
        Command::Node(NodeCommand::Qc(args)) => return qcjepsen_systems::qc::run(args),
        Command::Node(NodeCommand::Gossip(args)) => return qcjepsen_systems::gossip::run(args),
        Command::Node(NodeCommand::Maelstrom(args)) => return maelstrom_node::run_node(args),
    };
    ExitCode::from(result.unwrap_or_else(|error| complain(&error)))
}

fn print_completions(shell: clap_complete::Shell) -> Result<u8> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "qcjepsen", &mut script);
    console::print(&String::from_utf8_lossy(&script)).map(|()| 0)
}
