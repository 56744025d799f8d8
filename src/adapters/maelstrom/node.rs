//! `qcjepsen node maelstrom`.

use std::net::SocketAddr;
use std::os::unix::process::ExitStatusExt;
use std::process::{ExitCode, ExitStatus};

use super::{bridge, services};
use crate::host::console;

/// `EX_PROTOCOL` of sysexits.h.
pub(super) const EXIT_BAD_PROGRAM: u8 = 76;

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

/// Why a node stopped.
#[derive(Debug, thiserror::Error)]
pub(super) enum Stop {
    #[error("{0}")]
    BadProgram(String),
    #[error("the program ended by itself ({0})")]
    Ended(ExitStatus),
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

impl Stop {
    fn exit_code(&self) -> u8 {
        match self {
            Self::BadProgram(_) => EXIT_BAD_PROGRAM,
            Self::Ended(status) => {
                let code = status.code().or(status.signal().map(|signal| 128 + signal));
                let code = code.and_then(|code| u8::try_from(code).ok());
                code.filter(|&code| code != EXIT_BAD_PROGRAM).unwrap_or(1)
            }
            Self::Io(_) => 1,
        }
    }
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
    let Err(stop) = run();
    console::say(format_args!("qcjepsen: {stop}"));
    stop.exit_code().into()
}
