//! `qcjepsen node maelstrom`.

use std::net::SocketAddr;
use std::process::ExitCode;

use super::{bridge, services};
use crate::host::console;

/// The arguments of `qcjepsen node maelstrom`.
#[derive(Debug, clap::Args)]
pub(crate) struct NodeArgs {
    #[command(subcommand)]
    kind: Kind,
}

#[derive(Debug, clap::Subcommand)]
enum Kind {
    /// Run a Maelstrom program and carry its messages
    Bridge(bridge::Args),
    /// Serve lin-kv, seq-kv, lww-kv and lin-tso
    Services {
        #[arg(long)]
        listen: SocketAddr,
        #[arg(long)]
        seed: u64,
    },
}

pub(crate) fn run_node(args: NodeArgs) -> ExitCode {
    let run = || {
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            match args.kind {
                Kind::Bridge(args) => bridge::run(args).await,
                Kind::Services { listen, seed } => Ok(services::serve(listen, seed).await?),
            }
        })
    };
    let Err(exit) = run();
    console::say(format_args!("qcjepsen: {exit}"));
    exit.exit_code().into()
}
