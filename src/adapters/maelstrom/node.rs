//! `qcjepsen node maelstrom`.

use std::process::ExitCode;

use super::bridge;
use crate::host::console;

/// The arguments of `qcjepsen node maelstrom`.
#[derive(Debug, clap::Args)]
pub(crate) struct NodeArgs {
    #[command(flatten)]
    bridge: bridge::Args,
}

pub(crate) fn run_node(args: NodeArgs) -> ExitCode {
    let run = || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        runtime.block_on(bridge::run(args.bridge))
    };
    let Err(exit) = run();
    console::say(format_args!("qcjepsen: {exit}"));
    exit.exit_code().into()
}
