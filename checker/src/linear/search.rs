//! Steers the sweep: narrow while that works, wider and from further back where it gets stuck.

use super::call::{Call, Refutation};
use super::excerpts::{Excerpts, Site};
use super::problem::Machine;
use super::sources::Sources;
use super::sweep::{self, Beam};
use crate::meter::{Meter, Stop};

/// From this level on, being stuck is taken as a sign of a violation.
const SUSPICIOUS_LEVEL: u32 = 3;

/// Each level makes the beam this many times wider, and goes this many times further back.
const GROWTH_PER_LEVEL: usize = 3;
const FIRST_WIDTH: usize = 2;
const FIRST_DISTANCE: usize = 3;
/// A wider beam goes past the obstacle by this fraction of the way that it went back.
const OVERSHOOT_DIVISOR: usize = 4;
/// Excerpts get this much work, and half of what the sweep has just spent in vain.
const LEAST_EXCERPT_WORK: u64 = 10_000;

fn beam_at(level: u32) -> Beam {
    Beam {
        width: GROWTH_PER_LEVEL.saturating_pow(level).saturating_mul(FIRST_WIDTH),
        slack: level * level.saturating_sub(1),
    }
}

/// How many completions to go back.
fn distance_at(level: u32) -> usize {
    GROWTH_PER_LEVEL.saturating_pow(level).saturating_mul(FIRST_DISTANCE)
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
    let (mut usual_level, mut level) = (0, 0);
    let mut obstacle = 0;
    let (mut usual_work, mut extra_work) = (0, 0);
    let mut excerpts = Excerpts::default();
    loop {
        let is_usual = level == usual_level;
        let spent = meter.spent();
        let overshoot = distance_at(level).min(end) / OVERSHOOT_DIVISOR;
        let until = if is_usual { end } else { obstacle + 1 + overshoot };
        let has_passed = sweep.advance(until, beam_at(level), meter)?;
        let work = meter.spent() - spent;
        if is_usual {
            usual_work += work;
        } else {
            extra_work += work;
        }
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
            if let Some(refutation) =
                excerpts.refute(&site, LEAST_EXCERPT_WORK + work / 2, meter)?
            {
                return Ok(Some(refutation));
            }
        }
        // A narrow beam covers its mistakes with timed-out calls, which are then missed much
        // later. No local effort mends that, but a more careful start does.
        if has_timed_out && level > usual_level + SUSPICIOUS_LEVEL && extra_work > 2 * usual_work {
            usual_level += 1;
            level = usual_level;
            obstacle = 0;
            usual_work = 0;
            extra_work = 0;
        }
        sweep.rewind(obstacle.saturating_sub(distance_at(level)));
    }
}
