//! Judges a register's calls one by one by their [`Zones`], and collects the flaws.

use super::zones::Zones;
use crate::linear::{Facts, Finding, Findings, Problem, Shortcut, completion_order};
use crate::meter::{Meter, Stop};

/// How many flaws of one key are looked at, in the hope of different kinds.
const MOST_FLAWS: usize = 32;

pub(super) fn check(
    problem: &Problem,
    facts: &dyn Facts,
    meter: &mut Meter,
) -> Result<Shortcut, Stop> {
    let order = completion_order(&problem.calls);
    let mut zones = Zones::new(problem, facts, &order);
    let mut findings = Vec::<Finding>::new();
    let mut flaw_count = 0;
    let mut was_stopped = false;
    for &call in &order {
        if let Err(stop) = meter.charge(8) {
            if findings.is_empty() {
                return Err(stop);
            }
            was_stopped = true;
            break;
        }
        if let Err(flaw) = zones.complete(call) {
            let finding = zones.blame(flaw, call);
            if findings.iter().all(|earlier| earlier.kind != finding.kind) {
                findings.push(finding);
            }
            flaw_count += 1;
            if flaw_count == MOST_FLAWS {
                was_stopped = true;
                break;
            }
        }
    }
    if findings.is_empty() {
        return Ok(if zones.saw_everything { Shortcut::Valid } else { Shortcut::Undecided });
    }
    let may_be_more = was_stopped || !zones.saw_everything || flaw_count > findings.len();
    Ok(Shortcut::Invalid(Findings { list: findings, may_be_more }))
}
