//! `qcjepsen maelstrom test`: Maelstrom's flags and defaults, translated into those of `test`.

mod args;
mod translation;

use clap::{Args, FromArgMatches};

use super::test::{self, TestArgs};
use crate::Error;
use crate::error::Result;
use crate::host::console;
use args::MaelstromArgs;
use translation::Translation;

#[derive(Debug, clap::Subcommand)]
pub(super) enum MaelstromCommand {
    /// Test a program as `maelstrom test` does
    Test(Box<MaelstromArgs>),
}

pub(super) fn run(MaelstromCommand::Test(args): MaelstromCommand) -> Result<u8> {
    let Translation { words, warnings } = args.translate();
    let command = TestArgs::augment_args(clap::Command::new("qcjepsen test").no_binary_name(true));
    let translated =
        command.try_get_matches_from(words).and_then(|it| TestArgs::from_arg_matches(&it));
    let translated = translated.map_err(|error| {
        let text = error.to_string();
        Error::Usage(text.lines().next().unwrap_or_default().trim_start_matches("error: ").into())
    })?;
    warnings.iter().for_each(|warning| console::say(format_args!("warning: {warning}")));
    test::test(translated)
}
