//! Stores a plan, has an orchestrator process carry it out, and judges what that left behind.
//!
//! Whatever ends the orchestrator, a panic or SIGKILL included, the history so far is checked.

pub(crate) mod build;
pub(crate) mod child;
pub(crate) mod fingerprint;
pub(crate) mod hold;
pub(crate) mod network_trial;

use std::ffi::{OsStr, OsString};
use std::io::{self, PipeWriter};
use std::path::Path;
use std::process::ExitStatus;

use qcjepsen_checker::ModelName;
use qcjepsen_nemeses::{Confined, Isolation};
use qcjepsen_support::shell_line;

use crate::Error;
use crate::error::{Context, Result};
use crate::host::{interrupt, own_binary};
use crate::judge::{Judgement, judge};
use crate::plan::Plan;
use crate::settings::{NetworkKind, Settings};
use crate::store::{CheckerName, Manifest, RunFolder, require_utf8};
use build::{Expected, Hashes};

/// What is asked of a run beside its settings.
#[derive(Default)]
pub(crate) struct Occasion<'a> {
    pub out: Option<&'a Path>,
    /// Repeats a run that the library made.
    pub library_command: Option<String>,
    pub expected_build: Option<&'a Expected>,
    /// Its settings would not draw its faults, so only a replay repeats it.
    pub has_foreign_faults: bool,
    /// For [`hold`].
    pub holds: bool,
}

/// Chooses the network, claims the folder and writes the plan into it.
pub(crate) fn prepare(plan: &Plan, occasion: Occasion) -> Result<(RunFolder, Manifest)> {
    let Occasion { out, library_command, expected_build, has_foreign_faults, holds } = occasion;
    if let Some(nemesis) = plan.supervised_nemesis() {
        plan.supervision()
            .try_in(Isolation::None)
            .or_usage(format_args!("{nemesis} needs a supervisor, which cannot run here"))?;
    }
    let (programs, unknown_versions) = Hashes::default().programs_of(&*plan.system);
    let mut manifest = Manifest { programs, holds, ..manifest_of(plan) };
    manifest.warnings.extend(unknown_versions);
    manifest.warnings.extend(expected_build.and_then(|it| it.warning(&manifest.programs)));
    let out_with_schedule = out.filter(|_| plan.settings.schedule.is_some());
    manifest
        .directory
        .as_deref()
        .into_iter()
        .chain(out_with_schedule)
        .try_for_each(require_utf8)?;
    if plan.settings.network != NetworkKind::Loopback {
        let need = plan
            .packet_nemesis()
            .or(plan.settings.pcap.then_some("--pcap"))
            .or((plan.settings.network == NetworkKind::Namespaces)
                .then_some("--network namespaces"))
            .or(plan.needs_another_user().then_some("a role with a uid, under root,"));
        let trial = if library_command.is_some() {
            network_trial::namespaces()
        } else {
            network_trial::whole_network()
        };
        let trial = trial.and_then(|()| network_trial::paths_of_run(out, &plan.settings.system));
        let supervision = || plan.supervision().try_in(Isolation::Namespaces);
        let trial = match (trial.map(|()| supervision()), need.zip(plan.supervised_nemesis())) {
            (Ok(Err(why)), Some((need, nemesis))) => {
                return Err(Error::Usage(format!(
                    "{need} needs user namespaces and {nemesis} a supervisor, but {why}"
                )));
            }
            (trial, _) => trial.flatten(),
        };
        match (trial, need) {
            (Ok(()), _) => manifest.network = NetworkKind::Namespaces,
            (Err(why), None) => {
                let cause = why.lines().next().unwrap_or_default();
                manifest
                    .warnings
                    .push(format!("running on loopback: {cause} (see `qcjepsen doctor`)"));
            }
            (Err(why), Some(need)) => {
                let problem =
                    format!("{need} needs user namespaces, which cannot be used here: {why}");
                return Err(Error::Usage(format!(
                    "{problem}\nKill, pause and disk nemeses work without them."
                )));
            }
        }
    }
    let schedule = plan.stored_schedule()?;
    let folder = RunFolder::create(out, &plan.profile.name)?;
    if let Some(original) = &plan.settings.schedule {
        // The run's command must go on meaning these faults, whatever becomes of the original.
        std::fs::copy(original, folder.written_schedule())
            .or_failed(format_args!("cannot copy {original}"))?;
        folder.use_own_schedule(&mut manifest.settings);
        let schedule = manifest.settings.schedule.clone();
        manifest.command = Settings { schedule, ..plan.settings.clone() }.command();
    }
    if has_foreign_faults {
        let path = folder.path().to_string_lossy();
        let dashes = path.starts_with('-').then_some("--");
        manifest.command =
            format!("qcjepsen replay {}", shell_line(dashes.into_iter().chain([&*path])));
    } else if let Some(id) = build::id(&manifest.programs) {
        manifest.command += &format!(" --expect-build {id}");
    }
    manifest.from_library = library_command.is_some();
    manifest.command = library_command.unwrap_or(manifest.command);
    folder.write_plan(&manifest, &schedule)?;
    Ok((folder, manifest))
}

fn manifest_of(plan: &Plan) -> Manifest {
    Manifest {
        format: Manifest::FORMAT,
        version: env!("CARGO_PKG_VERSION").into(),
        command: plan.settings.command(),
        from_library: false,
        draws_later_rounds: plan.schedule.lanes.iter().any(|lane| lane.later.is_some()),
        started_at: jiff::Timestamp::now().strftime("%Y-%m-%dT%H:%M:%SZ").to_string(),
        directory: std::env::current_dir().ok().filter(|_| plan.runs_user_programs),
        system: plan.profile.name.clone(),
        design: plan.profile.design.clone(),
        workload: plan.workload_name.clone(),
        model: ModelName::of(&*plan.checkers[0]),
        checkers: plan.checkers.iter().map(|checker| CheckerName::of(&**checker)).collect(),
        initial: None,
        nemeses: plan.nemeses.iter().map(|spec| spec.entry.name.into()).collect(),
        optional_nemeses: (plan.nemeses.iter().filter(|spec| !spec.is_listed()))
            .map(|spec| spec.entry.name.into())
            .collect(),
        nodes: plan.nodes.iter().map(|node| node.name.clone()).collect(),
        network: NetworkKind::Loopback,
        warnings: plan.profile.warnings.clone(),
        promises: plan.profile.promises.clone(),
        recovery_limit: Some(plan.recovery_limit()),
        programs: Vec::new(),
        holds: false,
        settings: Settings { op_timeout: Some(plan.operation_timeout()), ..plan.settings.clone() },
    }
}

/// Runs this program again with arguments that lead it to `run::orchestrate`.
pub(crate) fn launch(
    plan: &Plan,
    folder: &RunFolder,
    manifest: &Manifest,
    arguments: &[OsString],
    variables: &[(&str, &OsStr)],
) -> Result<Judgement> {
    let (orchestrator, control) = start(manifest, arguments, variables)?;
    judge_ended(plan, folder, interrupt::holding_open(control, || orchestrator.wait()))
}

fn start(
    manifest: &Manifest,
    arguments: &[OsString],
    variables: &[(&str, &OsStr)],
) -> Result<(Confined, PipeWriter)> {
    let isolation = if manifest.network == NetworkKind::Namespaces {
        Isolation::Namespaces
    } else {
        Isolation::None
    };
    Confined::spawn(&own_binary()?, arguments, variables, isolation)
        .or_failed("cannot start the orchestrator")
}

fn judge_ended(
    plan: &Plan,
    folder: &RunFolder,
    status: io::Result<ExitStatus>,
) -> Result<Judgement> {
    let status = status.or_failed("cannot wait for the orchestrator")?;
    let death = (!status.success())
        .then(|| Error::Failed(format!("the orchestrator ended early, with {status}")));
    Ok(remove_data_of_a_pass(folder, judge(folder, &plan.checkers, death)?))
}

fn remove_data_of_a_pass(folder: &RunFolder, mut judgement: Judgement) -> Judgement {
    if judgement.exit_code() == 0
        && let Err(error) = std::fs::remove_dir_all(folder.data())
    {
        judgement
            .report
            .warnings
            .push(format!("cannot remove {}: {error}", folder.data().display()));
    }
    judgement
}
