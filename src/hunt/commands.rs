//! One start of `hunt` or `shrink`, from its flags to its summary.

use std::path::Path;
use std::time::Duration;

use qcjepsen_reports::HuntSummary;
use qcjepsen_support::{flag_words, shell_line};

use super::choices::{Choices, Given};
use super::record::{Identity, Record, Results, Violation};
use super::runner::Resources;
use super::state::{Hunt, absolute};
use super::{obstacles, search, shrink, stored_run};
use crate::error::{Error, Result};
use crate::host::{console, interrupt, own_binary};
use crate::judge::report_of;
use crate::launch::fingerprint::{self, Fingerprints};
use crate::plan::Plan;
use crate::settings::Settings;
use crate::settings::shard::Shard;
use crate::store::{DEFAULT_STORE, RunFolder, batch, link_latest};

/// The copy of the run that `shrink` was given.
const ORIGINAL: &str = "original";
/// Of the time that is left at a finding, under `--keep-going`.
const SHARE_FOR_FURTHER_FINDINGS: f64 = 0.75;

pub(crate) fn hunt(
    given: Given,
    shard: Option<Shard>,
    keeps_going: bool,
    resources: Resources,
) -> Result<Results> {
    let mut choices = Choices::new(given.clone(), Plan::new(given.settings.clone())?)?;
    let profile = choices.plan.profile.clone();
    let mut summary = HuntSummary::new(profile.name, profile.design, String::new());
    summary.warnings = profile.warnings;
    if !given.has_faults() {
        summary.warnings.extend(obstacles::leave_out_for_this_machine(&mut choices));
    }
    summary.nemeses = choices.nemeses.iter().map(|spec| spec.entry.name.into()).collect();
    let mut words = given.arguments();
    words.extend(flag_words("budget", &humantime::format_duration(resources.budget).to_string()));
    words.extend(shard.into_iter().flat_map(|shard| flag_words("shard", &shard.to_string())));

    let fingerprint = Fingerprints::new(&own_binary()?).of(&given.settings);
    let identity =
        Identity { files: fingerprint::of_files(&given.settings), given, shard, fingerprint };
    let fresh = Record::new(identity, choices.plan.seed, summary);
    let hunts = Path::new(DEFAULT_STORE).join("hunts");
    let path = resources.out.clone().unwrap_or_else(|| fresh.folder_among(&hunts));
    let mut hunt = Hunt::open(path, fresh, &resources)?;
    if resources.out.is_none() {
        link_latest(&hunts, &hunt.path);
    }
    hunt.record.summary.command = format!("qcjepsen hunt {}", shell_line(words));
    let Record { summary, seed, runs_started, .. } = &hunt.record;
    console::say(format_args!(
        "hunting {} in {}: seed {seed}, {:.0} s left, runs made before: {runs_started}",
        summary.system,
        hunt.path.display(),
        hunt.runner.time_left().as_secs_f64(),
    ));
    while keeps_going || hunt.record.violations().next().is_none() {
        if hunt.record.violation.is_none()
            && let Err(error) = search::search(&mut hunt, &mut choices)
        {
            hunt.runner.fail(error);
        }
        if !keeps_going || hunt.record.violation.is_none() {
            break;
        }
        hunt.runner.held_back = hunt.runner.time_left().mul_f64(SHARE_FOR_FURTHER_FINDINGS);
        shrink_if_there_is_time(&mut hunt)?;
        hunt.runner.held_back = Duration::ZERO;
        if interrupt::happened() {
            break;
        }
        hunt.record.set_the_violation_aside();
    }
    finish(hunt)
}

/// `settings` repeat the stored run.
pub(crate) fn shrink_stored(
    stored: &RunFolder,
    settings: Settings,
    resources: Resources,
) -> Result<Results> {
    let shown = stored.path().display();
    let (manifest, report) = (stored.manifest()?, report_of(stored)?);
    let fingerprint = Fingerprints::new(&own_binary()?).with(&stored.history()).of(&settings);
    let smallest = stored_run::case_of(stored, ORIGINAL.into(), settings, &report)?;
    let command = format!("qcjepsen shrink {}", shell_line([shown.to_string()]));
    let summary = HuntSummary::new(manifest.system, manifest.design, command);
    let identity = Identity { fingerprint, ..Identity::default() };
    let mut record = Record::new(identity, manifest.settings.seed.unwrap_or_default(), summary);
    record.violation = Some(Violation::new(smallest, &report, None));
    record.kept.push(ORIGINAL.into());

    let in_store = || Path::new(DEFAULT_STORE).join("shrunk").join(batch::time_stamp());
    let path = resources.out.clone().unwrap_or_else(in_store);
    if absolute(&path)?.starts_with(absolute(stored.path())?) {
        return Err(Error::Usage(format!("--out lies within {shown}; choose a folder outside it")));
    }
    let hunt = Hunt::open(path, record, &resources)?;
    if !hunt.path.join(ORIGINAL).exists() {
        // The record comes first, since it is what lets the next start take the folder.
        hunt.record.write(&hunt.path)?;
        batch::copy_run(stored.path(), &hunt.path.join(ORIGINAL))?;
    }
    console::say(format_args!("shrinking {shown} in {}", hunt.path.display()));
    finish(hunt)
}

fn shrink_if_there_is_time(hunt: &mut Hunt) -> Result<()> {
    let has_time = !hunt.runner.time_left().is_zero();
    if hunt.record.summary.finding.as_ref().is_none_or(|finding| !finding.is_shrunk && has_time) {
        shrink::shrink_violation(hunt)?;
    }
    Ok(())
}

fn finish(mut hunt: Hunt) -> Result<Results> {
    shrink_if_there_is_time(&mut hunt)?;
    hunt.record.has_ended = !interrupt::happened() && hunt.runner.failure.is_none();
    hunt.save();
    let mut summary = hunt.record.whole_summary();
    match hunt.runner.failure {
        Some(error) if summary.finding.is_none() => return Err(error),
        // A violation outranks it.
        Some(error) => summary.warnings.push(format!("the hunt ended early: {error}")),
        None => {}
    }
    let report = hunt.record.violations().next().and_then(|first| first.smallest.report.clone());
    Ok(Results { folder: hunt.path, summary, report })
}
