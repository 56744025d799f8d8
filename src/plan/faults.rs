//! Takes a run's faults from `--schedule` or from a script, or else draws them for `--nemesis`.

use std::time::Duration;

use qcjepsen_nemeses::{
    Entry, PlannedFault, ScriptedFault, Spec, Timing, Topology, parse_nemeses_among, plan_faults,
    script_faults,
};

use super::schedule::Schedule;
use crate::error::{Context, Error, Result};
use crate::settings::Settings;
use crate::system::Profile;

/// Without `--time-limit`, however slow the system. A nemesis varies its victim and manner by turns.
pub(crate) const LEAST_ROUNDS: u32 = 3;

pub(super) struct Faults {
    pub nemeses: Vec<Spec>,
    pub schedule: Vec<PlannedFault>,
    /// How long the clients run, unless the faults take longer.
    pub least_length: Duration,
}

/// The settings have their seed.
pub(super) fn choose(
    settings: &Settings,
    script: Option<&[ScriptedFault]>,
    profile: &Profile,
    catalog: &[&'static Entry],
    topology: &Topology,
) -> Result<Faults> {
    let seed = settings.seed.unwrap_or_default();
    let interval = settings.nemesis_interval.unwrap_or(profile.nemesis_interval);
    let mut least_length = settings.least_length();
    let (nemeses, schedule) = match (script, &settings.schedule) {
        (_, Some(_)) if script.is_some() || settings.nemesis != "none" => {
            let problem = "--schedule takes the place of --nemesis and of a script; drop one";
            return Err(Error::Usage(problem.into()));
        }
        (_, Some(path)) => {
            let written = Schedule::read(path.as_ref())?;
            least_length = settings.time_limit.unwrap_or_default().max(written.length());
            written.plan(catalog, topology, interval, least_length).or_usage(path)?
        }
        (Some(script), None) => {
            script_faults(script, catalog, topology, seed).or_usage("the script")?
        }
        (None, None) => {
            let nemeses =
                parse_nemeses_among(catalog, &settings.nemesis, topology).or_usage("--nemesis")?;
            let schedule = plan_faults(&nemeses, topology, timing(settings, interval), seed)
                .or_usage("--nemesis")?;
            (nemeses, schedule)
        }
    };
    Ok(Faults { nemeses, schedule, least_length })
}

fn timing(settings: &Settings, interval: Duration) -> Timing {
    let length =
        settings.time_limit.unwrap_or(settings.least_length().max(LEAST_ROUNDS * interval));
    let mut timing = Timing::new(length, interval);
    timing.is_length_fixed = settings.time_limit.is_some();
    timing.is_interval_fixed = settings.nemesis_interval.is_some();
    timing
}
