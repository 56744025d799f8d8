//! Steers the sweep: narrow while that works, wider and from further back where it gets stuck.

use super::call::{Call, Refutation};
use super::excerpts::{Excerpts, Site};
use super::problem::Machine;
use super::sources::Sources;
use super::sweep::{self, Beam};
use crate::meter::{Meter, Stop};

/// From this level on, being stuck is taken as a sign of a violation.
const SUSPICIOUS_LEVEL: u32 = 3;

fn beam_at(level: u32) -> Beam {
    Beam {
        width: 3usize.saturating_pow(level).saturating_mul(2),
        slack: level * (level.max(1) - 1),
    }
}

/// How many completions to go back.
fn distance_at(level: u32) -> usize {
    3usize.saturating_pow(level).saturating_mul(3)
}

/// `None` if the calls are linearizable.
pub(super) fn refute(
    calls: &[Call],
    machine: &dyn Machine,
    sources: Option<&Sources>,
    meter: &mut Meter,
) -> Result<Option<Refutation>, Stop> {
    let mut sweep = sweep::start(calls, machine, &Some, meter)?;
    let end = sweep.order().len();
    let has_timed_out = end < calls.len();
    let (mut usual_level, mut level, mut obstacle) = (0, 0, 0);
    let (mut usual_work, mut extra_work) = (0, 0);
    let mut excerpts = Excerpts::default();
    loop {
        let (is_usual, spent) = (level == usual_level, meter.spent());
        let until = if is_usual { end } else { obstacle + 1 + distance_at(level).min(end) / 4 };
        let has_passed = sweep.advance(until, beam_at(level), meter)?;
        let work = meter.spent() - spent;
        *if is_usual { &mut usual_work } else { &mut extra_work } += work;
        if has_passed && sweep.position() == end {
            return Ok(None);
        } else if has_passed {
            level = usual_level;
            continue;
        } else if sweep.is_exhaustive() {
            return Ok(Some(sweep.order()[..=sweep.position()].to_vec()));
        }
        obstacle = obstacle.max(sweep.position());
        level += 1;
        if let Some(sources) = sources.filter(|_| level >= SUSPICIOUS_LEVEL) {
            let site = Site { calls, machine, sources, order: sweep.order(), obstacle };
            if let Some(refutation) = excerpts.refute(&site, 10_000 + work / 2, meter)? {
                return Ok(Some(refutation));
            }
        }
        // A narrow beam covers its mistakes with timed-out calls, which are then missed much
        // later. No local effort mends that, but a more careful start does.
        if has_timed_out && level > usual_level + SUSPICIOUS_LEVEL && extra_work > 2 * usual_work {
            usual_level += 1;
            (level, obstacle, usual_work, extra_work) = (usual_level, 0, 0, 0);
        }
        sweep.rewind(obstacle.saturating_sub(distance_at(level)));
    }
}
