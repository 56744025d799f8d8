//! `qcjepsen timeline`: a stored run's operations, faults and log lines on one clock.

use std::path::PathBuf;

use clap::value_parser;
use qcjepsen_reports::{TimelineQuery, terminal_timeline};
use qcjepsen_support::unknown_name;

use crate::error::{Error, Result};
use crate::host::console;
use crate::judge::{load_history, report_of};
use crate::store::RunFolder;

const EXAMPLES: &str = "\
Examples:
  qcjepsen timeline store/latest
  qcjepsen timeline store/latest --node n2 --text snapshot
  qcjepsen timeline store/latest --from 3.1 --to 3.4 --all";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct TimelineArgs {
    /// The folder of a run or a hunt
    run_dir: PathBuf,
    /// Only what concerns these nodes
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    node: Vec<String>,
    /// Only entries with this text, in upper or lower case
    #[arg(long, allow_hyphen_values = true)]
    text: Option<String>,
    /// Only entries from this time on
    #[arg(long, value_name = "SECONDS", value_parser = nanoseconds)]
    from: Option<i64>,
    /// Only entries up to this time
    #[arg(long, value_name = "SECONDS", value_parser = nanoseconds)]
    to: Option<i64>,
    /// Rank by nearness to the report's Nth anomaly [default: the first]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    anomaly: Option<u32>,
    /// How many entries to show: those nearest to the anomaly and rarest in the run
    #[arg(long, value_name = "N", default_value_t = 60, value_parser = value_parser!(u32).range(1..))]
    limit: u32,
    /// Show every entry, and long lines whole
    #[arg(long, conflicts_with = "limit")]
    all: bool,
}

fn nanoseconds(text: &str) -> Result<i64, &'static str> {
    let seconds = text.strip_suffix('s').unwrap_or(text).trim().parse::<f64>().ok();
    let seconds = seconds.filter(|seconds| seconds.is_finite() && *seconds >= 0.0);
    seconds.map(|it| (it * 1e9).round() as i64).ok_or("expected seconds of the run, such as 3.25")
}

pub(super) fn run(args: TimelineArgs) -> Result<u8> {
    let folder = RunFolder::named(args.run_dir);
    let nodes = folder.manifest()?.nodes;
    if let Some(unknown) = args.node.iter().find(|node| !nodes.contains(node)) {
        return Err(Error::Usage(unknown_name("node", unknown, nodes.iter().map(String::as_str))));
    }
    if args.from.zip(args.to).is_some_and(|(from, to)| from > to) {
        return Err(Error::Usage("--from is later than --to".into()));
    }
    let report = report_of(&folder)?;
    let listed = report.anomalies.len();
    if let Some(number) = args.anomaly.filter(|&number| number as usize > listed) {
        return Err(Error::Usage(format!(
            "there is no anomaly {number}: the report lists {listed}"
        )));
    }
    let (history, unread) = load_history(&folder)?;
    if let Some(why) = unread {
        console::say(format_args!("warning: the operations are left out: {why}"));
    }

    let mut query = TimelineQuery::default();
    query.nodes = args.node;
    query.text = args.text;
    query.from = args.from;
    query.to = args.to;
    query.anomaly = args.anomaly.map_or(0, |number| number as usize - 1);
    query.limit = (!args.all).then_some(args.limit as usize);
    console::print(&terminal_timeline(&report, &history, &folder.logs(), &query)).map(|()| 0)
}
