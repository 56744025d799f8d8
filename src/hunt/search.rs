//! Makes run after run until one fails or the budget ends.

use std::time::Duration;

use fastrand::Rng;
use qcjepsen_checker::Validity;
use qcjepsen_nemeses::schedule::Fault;

use super::choices::Choices;
use super::draw::Draw;
use super::findings::SetAside;
use super::obstacles::Refusals;
use super::overload::{self, Suspect};
use super::record::{Record, Violation};
use super::runner::Outcome;
use super::state::Hunt;
use super::trial::{Case, Trial, kinds_to_keep};
use super::{gaps, stored_run, words};
use crate::error::{Error, Result};
use crate::judge::report_of;
use crate::settings::shard::Shard;
use crate::store::INITIALISED;

/// After so many runs that broke, with none that did not, the system or the flags are to blame.
const BROKEN_STARTS: u32 = 3;
/// A run that has less than this cannot show anything.
const LEAST_RUN_TIME: Duration = Duration::from_millis(500);
/// Beyond so many kept runs, those that broke lose their folders.
const MOST_KEPT: usize = 5;
/// Beyond so many, the reasons for inconclusive runs are only counted.
const MOST_REASONS: usize = 30;
/// So many light runs must pass before a suspect's stop is put down to the load.
const LIGHT_PASSES: usize = 3;
/// The share of runs that avoid the causes of earlier findings. The others can show a bug of another
/// kind that needs the same faults.
const AVOIDING_SHARE: f64 = 0.5;
const MOST_DRAWS: usize = 20;

/// Leaves a violation in the record if it finds one. Only these runs share initialised data, so a
/// finding that comes back does not owe that to a copy.
pub(super) fn search(hunt: &mut Hunt, choices: &mut Choices) -> Result<()> {
    hunt.remove(INITIALISED);
    let _ = std::fs::create_dir(hunt.path.join(INITIALISED));
    let searched = run_until_a_violation(hunt, choices);
    hunt.remove(INITIALISED);
    searched
}

/// While there is a suspect, all runs try that.
fn run_until_a_violation(hunt: &mut Hunt, choices: &mut Choices) -> Result<()> {
    let left = hunt.leftovers().filter_map(|name| violation_left_in(hunt, name)).collect();
    weigh(hunt, left);
    let (mut refusals, mut light_passes) = (Refusals::default(), 0);
    let (mut broken_starts, mut has_any_started) = (0, false);
    hunt.save();
    while hunt.record.violation.is_none() {
        while hunt.runner.may_start(LEAST_RUN_TIME) {
            let trial = match &hunt.record.suspect {
                Some(_) if light_passes + hunt.runner.running.len() >= LIGHT_PASSES => break,
                Some(suspect) => suspect.lighter.clone(),
                None => draw(hunt, choices)?,
            };
            hunt.runner.start(trial, None);
        }
        if hunt.runner.running.is_empty() {
            break;
        }
        let Some(outcome) = hunt.runner.poll(Duration::ZERO) else { continue };
        has_any_started |= outcome.result.is_ok();
        if !hunt.record.new_kinds(&outcome).is_empty() {
            weigh(hunt, vec![outcome]);
        } else if hunt.record.suspect.is_some()
            && (outcome.has_passed() || outcome.violation().is_some())
        {
            light_passes += 1;
            if light_passes == LIGHT_PASSES {
                light_passes = 0;
                clear_the_suspect(hunt);
            }
        } else if !outcome.was_cut && !refusals.explain(&outcome, hunt, choices) {
            broken_starts += u32::from(!has_any_started);
            match outcome.result {
                Err(error) if broken_starts == BROKEN_STARTS => return Err(error),
                _ => note(hunt, &outcome),
            }
        }
        // A violation is stored together with its finding.
        if hunt.record.violation.is_none() {
            hunt.save();
        }
    }
    Ok(())
}

fn draw(hunt: &mut Hunt, choices: &Choices) -> Result<Trial> {
    let Record { identity, seed, guide, set_aside, .. } = &mut hunt.record;
    let shard = identity.shard.unwrap_or(Shard::WHOLE).number as u64;
    let mixed = |seed: u64, part: u64| Rng::with_seed(seed).u64(..) ^ part;
    let rng = Rng::with_seed(mixed(mixed(*seed, shard), hunt.runner.started)).fork();
    let may_add_clients = hunt.runner.jobs.are_cheap() && guide.starts_fast();
    let mut draw = Draw { choices, guide, rng, may_add_clients };
    let avoids = !set_aside.is_empty() && draw.rng.f64() < AVOIDING_SHARE;
    for _ in (0..MOST_DRAWS).filter(|_| avoids) {
        let trial = draw.trial(hunt.runner.budget)?;
        let avoid = |trial, earlier: &SetAside| earlier.violation.avoided_in(trial, &mut draw.rng);
        if let Some(trial) = set_aside.iter().try_fold(trial, avoid) {
            return Ok(trial);
        }
    }
    draw.trial(hunt.runner.budget)
}

/// Tells the guide, the coverage and the user about a run.
fn note(hunt: &mut Hunt, outcome: &Outcome) {
    hunt.record.guide.learn(outcome);
    hunt.record.guide.describe(&mut hunt.record.summary.coverage);
    let verdict = match &outcome.result {
        Ok(report) if report.valid == Validity::Unknown => {
            inconclusive(hunt, report.reason.as_deref().unwrap_or_default())
        }
        Ok(report) => {
            hunt.record.summary.coverage.add_run(report);
            let kinds = kinds_to_keep(report);
            if kinds.is_empty() { "valid".into() } else { kinds.join(", ") }
        }
        Err(error) => broken(hunt, outcome, error),
    };
    hunt.say(format_args!("{}: {verdict}  ({})", outcome.name, words::outline(&outcome.trial)));
}

/// The first run that breaks in some way keeps its folder.
fn broken(hunt: &mut Hunt, outcome: &Outcome, error: &Error) -> String {
    // The copy may lack something that the commands did.
    hunt.remove(INITIALISED);
    let (record, why) = (&mut hunt.record, words::first_cause(error));
    for family in gaps::families(outcome.trial.schedule.faults().map(Fault::name)) {
        *record.broken.entry(family.into()).or_default() += 1;
    }
    if record.kept.len() < MOST_KEPT && !record.summary.coverage.inconclusive.contains_key(&why) {
        record.kept.push(outcome.name.clone());
        hunt.warn(format!("{} broke, and keeps its logs: {why}", outcome.name));
    }
    inconclusive(hunt, &why)
}

fn inconclusive(hunt: &mut Hunt, why: &str) -> String {
    let why = words::first_cause(why);
    let reasons = &mut hunt.record.summary.coverage.inconclusive;
    let has_room = reasons.len() < MOST_REASONS || reasons.contains_key(&why);
    *reasons.entry(if has_room { why.clone() } else { "other reasons".into() }).or_default() += 1;
    format!("unknown, {why}")
}

/// Ends the runs under way. A violation among them and the `outcomes` becomes the hunt's, or else a
/// suspect if the load may be to blame.
fn weigh(hunt: &mut Hunt, mut outcomes: Vec<Outcome>) {
    let seconds = hunt.runner.spent().as_secs_f64();
    outcomes.extend(hunt.runner.stop_all());
    let is_known = |it: &Outcome| hunt.record.new_kinds(it).is_empty();
    outcomes.retain(|it| if it.violation().is_some() { !is_known(it) } else { !it.was_cut });
    let given = hunt.record.identity.given.clone();
    let lighter = |it: &Outcome| overload::lighter(&it.trial, it.violation()?, &given);
    let mut certain = outcomes.iter().filter(|outcome| lighter(outcome).is_none());
    certain.clone().for_each(|outcome| note(hunt, outcome));
    let record = &mut hunt.record;
    let suspect = outcomes.iter().find_map(|outcome| Some((outcome, lighter(outcome)?)));
    let violation = certain.find_map(|outcome| {
        let kinds = record.new_kinds(outcome);
        let whole = Violation::new(outcome.case(&kinds)?, outcome.violation()?, Some(seconds));
        Some(Violation { kinds, ..whole })
    });
    if let Some(violation) = violation {
        record.kept.push(violation.smallest.folder.clone());
        (record.suspect, record.violation) = (None, Some(violation));
    } else if let Some((outcome, lighter)) = suspect {
        let kinds = outcome.violation().map(kinds_to_keep).unwrap_or_default();
        let claim = format!("{} shows {}", outcome.name, kinds.join(", "));
        record.kept.push(outcome.name.clone());
        record.suspect = Some(Suspect { claim, lighter });
    }
    if let Some(Suspect { claim, .. }) = &hunt.record.suspect {
        hunt.say(format_args!("{claim}; trying a light load"));
    }
}

fn clear_the_suspect(hunt: &mut Hunt) {
    let Some(Suspect { claim, .. }) = hunt.record.suspect.take() else { return };
    inconclusive(hunt, "the system stopped, but not under a light load");
    let warning =
        format!("{claim}, but not under a light load, so the hunt's own load may be the cause");
    hunt.record.summary.warnings.push(warning);
}

/// The outcome of a run that died with an earlier start, if its history so far shows a violation.
fn violation_left_in(hunt: &Hunt, name: String) -> Option<Outcome> {
    let folder = hunt.run(&name);
    let report = report_of(&folder).ok()?;
    let mut settings = folder.manifest().ok()?.settings;
    folder.use_own_schedule(&mut settings);
    let Case { mut trial, seconds, .. } =
        stored_run::case_of(&folder, name.clone(), settings, &report).ok()?;
    hunt.record.identity.given.impose(&mut trial.settings);
    let result = Ok(report);
    Some(Outcome { trial, name, folder, result, seconds, was_stopped: true, was_cut: true })
}
