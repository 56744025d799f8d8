//! Writes the faults that a stored run really had as a schedule, which can then be made smaller.

use qcjepsen_checker::Validity;
use qcjepsen_nemeses::schedule::{Fault, Round, Schedule, Selector, Trigger};
use qcjepsen_nemeses::{Action, PlannedFault, Scope, Spec};
use qcjepsen_reports::{Fault as FaultRecord, Report, RunFacts};

use super::trial::{self, Case, Trial, rounded};
use crate::error::{Error, Result};
use crate::plan::Plan;
use crate::settings::Settings;
use crate::store::{Journal, Note, RunFolder, last_of_each_fault};

/// `settings` repeat the stored run, which has this `name` within the hunt's folder.
pub(super) fn case_of(
    stored: &RunFolder,
    name: String,
    settings: Settings,
    report: &Report,
) -> Result<Case> {
    let shown = stored.path().display();
    let Some(run) = report.run.as_ref().filter(|_| report.valid == Validity::Invalid) else {
        return Err(Error::Usage(format!(
            "{shown} shows no violation, so there is none to shrink"
        )));
    };
    let (plan, notes) = (Plan::new(settings.clone())?, Journal::read(&stored.journal())?);
    let (mut schedule, strikes) = match &settings.schedule {
        Some(_) => (plan.schedule.clone(), None),
        None => {
            as_it_happened(stored, &notes, &plan, run).map(|(it, strikes)| (it, Some(strikes)))?
        }
    };
    if let Some(limit) = settings.time_limit {
        schedule.last_calm += limit.saturating_sub(schedule.length());
    }
    let usual = Settings::default();
    let op_timeout = settings.op_timeout.filter(|&it| it != plan.profile.operation_timeout);
    let mut settings = Settings {
        nemesis: usual.nemesis,
        schedule: None,
        time_limit: None,
        op_timeout,
        ..settings
    };
    let without_model = Settings { model: None, ..settings.clone() };
    let names = |plan: &Plan| Vec::from_iter(plan.checkers.iter().map(|it| it.name().to_owned()));
    if Plan::new(without_model.clone()).is_ok_and(|usual| names(&usual) == names(&plan)) {
        settings = without_model;
    }
    let trial = Trial { settings, schedule };
    let strikes = strikes.unwrap_or_else(|| trial.strikes(&notes));
    Ok(Case::new(trial, &strikes, (stored, name), report, run.load_end as f64 / 1e9))
}

/// Also gives what [`Trial::strikes`] would.
fn as_it_happened(
    stored: &RunFolder,
    notes: &[Note],
    plan: &Plan,
    run: &RunFacts,
) -> Result<(Schedule, Vec<Option<i64>>)> {
    let planned = stored.schedule_as_struck()?;
    let happened =
        last_of_each_fault(notes).into_iter().filter(|note| !note.fault.targets.is_empty());
    let happened = happened.filter_map(|note| Some((planned.get(note.number)?, &note.fault)));

    let between = |from_ns, to_ns| rounded(trial::between(from_ns, to_ns));
    let (mut background, mut rounds) = (Vec::new(), Vec::<Round>::new());
    let (mut round_start, mut round_end) = (run.load_start, run.load_start);
    let mut strikes = Vec::new();
    for (planned, record) in happened {
        let Some(spec) = plan.nemeses.iter().find(|it| it.entry.name == planned.nemesis) else {
            continue;
        };
        let mut fault = untimed(spec, planned, record, plan);
        if spec.is_always() {
            strikes.insert(background.len(), Some(record.start));
            background.push(Fault { when: None, ..fault });
            continue;
        }
        strikes.push(Some(record.start));
        let stood_from = record.stood_from.unwrap_or(record.start);
        fault.length = between(stood_from, record.stood_until.unwrap_or(record.end));
        match rounds.last_mut().filter(|_| record.start < round_end) {
            Some(round) => {
                round.faults.push(Fault { start: between(round_start, record.start), ..fault })
            }
            None => {
                rounds.push(Round { calm: between(round_end, record.start), faults: vec![fault] });
                round_start = record.start;
            }
        }
        round_end = round_end.max(record.end);
    }
    let mut schedule = Schedule::written(background, rounds, between(round_end, run.load_end));
    schedule.set_optional(false);
    Ok((schedule, strikes))
}

fn untimed(spec: &Spec, planned: &PlannedFault, record: &FaultRecord, plan: &Plan) -> Fault {
    let mut fault = Fault::new(spec.with_parameters_of(&planned.action), 0);
    fault.when = planned.after_write.then_some(Trigger::Write);
    let (topology, mut victims) = (&plan.topology, record.targets.clone());
    match &planned.action {
        Action::Custom(strike) => fault.seed = strike.seed as u32,
        Action::Packet { links, .. } if links.len() < topology.links().len() => {
            fault.links.clone_from(links)
        }
        Action::Partition(_) => {
            victims.retain(|node| topology.replicas.contains(node));
            fault.links.clone_from(&record.cut_links);
        }
        _ => {}
    }
    // Other changes of membership would leave other nodes to hit.
    let members_change = plan.nemeses.iter().any(|it| it.scope() == Scope::Members);
    if let Some(redraw) = planned.redraw.as_ref().filter(|_| members_change) {
        (fault.seed, fault.links) = (redraw.seed, Vec::new());
    } else if !matches!(
        spec.scope(),
        Scope::Leader | Scope::All | Scope::Sides | Scope::Links | Scope::FirstAtPoint
    ) {
        fault.who = Selector::Nodes(victims);
    }
    fault
}
