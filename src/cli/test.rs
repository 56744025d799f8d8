//! `qcjepsen test` and `report`, and what `replay` shares with them.

use std::path::PathBuf;

use clap::value_parser;
use qcjepsen_checker::Validity;
use qcjepsen_support::shell_line;

use crate::Error;
use crate::error::{EXIT_INTERRUPTED, Result, exit_code, worst_exit_code};
use crate::host::{console, interrupt};
use crate::judge::{Judgement, judge};
use crate::launch::build::{Expected, parse_id};
use crate::launch::hold::launch_and_hold;
use crate::launch::{Occasion, launch, prepare};
use crate::plan::flags::{TestFlags, relocate};
use crate::plan::{Plan, random_seed};
use crate::run::{Verbosity, orchestrate};
use crate::settings::{NetworkKind, Settings};
use crate::store::{RunFolder, require_empty};

const TEST_EXAMPLES: &str = "\
Examples:
  qcjepsen test --nemesis kill-minority
  qcjepsen test --read-quorum 1 --write-quorum 1 --nemesis partition-halves
  qcjepsen test --system gossip --workload ledger --nemesis partition-halves,kill-one
  qcjepsen test --system etcd --nemesis kill-leader,packet-loss:rate=0.1 --time-limit 1m
  qcjepsen test --system my-store.toml --nemesis all --test-count 10";

#[derive(Debug, clap::Args)]
#[command(after_help = TEST_EXAMPLES)]
pub(super) struct TestArgs {
    #[command(flatten)]
    flags: TestFlags,
    /// Warn unless the system's programs are those of the report whose repeat line has this
    #[arg(long, value_name = "ID", value_parser = parse_id, help_heading = "Output")]
    expect_build: Option<String>,
    /// Runs to make, with consecutive seeds; with --out, each in a folder seed-N
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u64).range(1..), help_heading = "Output")]
    test_count: u64,
    #[command(flatten)]
    output: Output,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Output")]
pub(super) struct Output {
    /// The run's folder, new or empty [default: store/<system>/<UTC time>]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Print one JSON report per line, and all else to standard error
    #[arg(long)]
    json: bool,
    /// At a violation, keep the nodes running for a debugger until Ctrl-C
    #[arg(long)]
    hold: bool,
}

#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  qcjepsen report store/latest")]
pub(super) struct ReportArgs {
    /// The folder of an earlier run; its reports are replaced
    run_dir: PathBuf,
    /// Print the JSON report, and all else to standard error
    #[arg(long)]
    json: bool,
}

pub(super) fn test(args: TestArgs) -> Result<u8> {
    let first_seed = args.flags.0.seed.unwrap_or_else(random_seed);
    let run = |number| run_seed(&args, first_seed.wrapping_add(number), number == 0);
    Ok(run_each(args.test_count, run, |_| true))
}

/// Makes up to `most` runs, for as long as it `goes_on` after the exit code of each.
pub(super) fn run_each(
    most: u64,
    run: impl Fn(u64) -> Result<u8>,
    goes_on: impl Fn(u8) -> bool,
) -> u8 {
    let mut codes = Vec::new();
    for number in 0..most {
        let ended = run(number);
        let code = ended.as_ref().map_or_else(console::complain, |&code| code);
        codes.push(code);
        // What kept this run from starting, or from being shown, would do the same to the rest.
        if ended.is_err() || interrupt::happened() || !goes_on(code) {
            break;
        }
    }
    if most > 1 && !interrupt::happened() {
        let count = |verdict| codes.iter().filter(|&&code| code == exit_code(verdict)).count();
        console::say(format_args!(
            "of {} runs: {} valid, {} invalid, {} unknown",
            codes.len(),
            count(Validity::Valid),
            count(Validity::Invalid),
            count(Validity::Unknown)
        ));
    }
    worst_exit_code(codes)
}

fn run_seed(args: &TestArgs, seed: u64, is_first: bool) -> Result<u8> {
    let plan = Plan::new(Settings { seed: Some(seed), ..args.flags.0.clone() })?;
    let mut out = args.output.out.clone();
    if let Some(out) = out.as_mut().filter(|_| args.test_count > 1) {
        if is_first {
            require_empty(out)?;
        }
        out.push(format!("seed-{seed}"));
    }
    let expected = args.expect_build.clone().map(Expected::Id);
    let occasion =
        Occasion { out: out.as_deref(), expected_build: expected.as_ref(), ..Occasion::default() };
    run_once(&plan, occasion, &args.output)
}

/// Pins what the earlier run took by default, and finds its files from wherever we are.
pub(super) fn settings_to_repeat(earlier: &RunFolder) -> Result<Settings> {
    let manifest = earlier.manifest()?;
    if manifest.from_library {
        return Err(Error::Usage(format!(
            "{} tested a system written in Rust; repeat it with: {}",
            earlier.path().display(),
            manifest.command
        )));
    }
    let models: Vec<_> =
        manifest.checker_names().iter().map(|name| name.as_str().to_owned()).collect();
    let mut settings = manifest.settings;
    settings.design = settings.design.or(manifest.design);
    settings.workload = Some(manifest.workload);
    settings.model = Some(models.join(","));
    relocate(&mut settings, |path| {
        let moved = manifest.directory.as_ref().map(|directory| directory.join(path));
        moved.filter(|moved| moved.exists()).unwrap_or_else(|| path.into())
    });
    earlier.use_own_schedule(&mut settings);
    Ok(settings)
}

pub(super) fn report(args: ReportArgs) -> Result<u8> {
    let folder = RunFolder::named(args.run_dir);
    show(&folder, &judge(&folder, &[], None)?, args.json)
}

/// The orchestrator's side of `run_once`. It is another process, and plans again from the folder.
pub(super) fn orchestrate_stored(folder: PathBuf) -> ! {
    let folder = RunFolder::at(folder);
    orchestrate(&folder, || Plan::new(folder.manifest()?.settings), Verbosity::Progress)
}

pub(super) fn run_once(plan: &Plan, occasion: Occasion, output: &Output) -> Result<u8> {
    interrupt::watch()?;
    let (folder, manifest) = prepare(plan, Occasion { holds: output.hold, ..occasion })?;
    let design = manifest.design.as_ref().map(|design| format!(" ({design})")).unwrap_or_default();
    let network =
        if manifest.network == NetworkKind::Namespaces { "in namespaces" } else { "on loopback" };
    let (system, nodes, workload, seed) =
        (&manifest.system, nodes_in_words(plan), &manifest.workload, plan.seed);
    console::say(format_args!(
        "{system}{design}: {nodes} {network}, workload {workload}, seed {seed}"
    ));
    for warning in &manifest.warnings {
        console::say(format_args!("warning: {warning}"));
    }
    let arguments = ["orchestrate".into(), "--".into(), folder.path().into()];
    let show = |judgement: &Judgement| show(&folder, judgement, output.json);
    let code = match output.hold {
        true => launch_and_hold(plan, &folder, &manifest, &arguments, show)?,
        false => show(&launch(plan, &folder, &manifest, &arguments, &[])?),
    }?;
    Ok(if interrupt::happened() { worst_exit_code([code, EXIT_INTERRUPTED]) } else { code })
}

/// Services and replicas that have yet to join are not what `--nodes` counts.
fn nodes_in_words(plan: &Plan) -> String {
    let counted = |count, what| format!("{count} {what}{}", if count == 1 { "" } else { "s" });
    match (plan.topology.replicas.len(), plan.topology.front_ends.len()) {
        (replicas, 0) => counted(replicas, "node"),
        (replicas, front_ends) => {
            format!("{} and {}", counted(replicas, "replica"), counted(front_ends, "front-end"))
        }
    }
}

fn show(folder: &RunFolder, judgement: &Judgement, json: bool) -> Result<u8> {
    let printed = console::print_report(&judgement.report, json);
    let page = folder.path().join("report.html");
    if page.exists() {
        if judgement.report.valid == Validity::Invalid {
            let folder = shell_line([folder.path().to_string_lossy().into_owned()]);
            console::say(format_args!("what led to it: qcjepsen timeline {folder}"));
        }
        console::say(format_args!("report: {}", page.display()));
    }
    if let Some(error) = &judgement.error {
        console::complain(error);
    }
    match printed {
        Err(error) if judgement.exit_code() != 0 => {
            Ok(worst_exit_code([judgement.exit_code(), console::complain(&error)]))
        }
        printed => printed.map(|()| judgement.exit_code()),
    }
}
