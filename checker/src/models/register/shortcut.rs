//! Judges a register's calls one by one by their [`Zones`], and collects the flaws.

use super::zones::Zones;
use crate::linear::{Facts, Finding, Problem, Shortcut, completion_order};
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
    let (mut findings, mut flaw_count) = (Vec::<Finding>::new(), 0);
    for &call in &order {
        match meter.charge(8) {
            Err(stop) if findings.is_empty() => return Err(stop),
            Err(_) => break,
            Ok(()) => {}
        }
        if let Err(flaw) = zones.complete(call) {
            let finding = zones.blame(flaw, call);
            if findings.iter().all(|earlier| earlier.kind != finding.kind) {
                findings.push(finding);
            }
            flaw_count += 1;
            if flaw_count == MOST_FLAWS {
                break;
            }
        }
    }
    Ok(match (findings.is_empty(), zones.saw_everything) {
        (false, _) => Shortcut::Invalid(findings),
        (true, true) => Shortcut::Valid,
        (true, false) => Shortcut::Undecided,
    })
}
