//! From a written schedule to the faults that the orchestrator carries out.

use std::time::Duration;

use qcjepsen_nemeses::{Entry, PlannedFault, Scope, ScriptedFault, Spec, Topology, script_faults};

use super::{FOLLOWER, Fault, Schedule};

/// How many intervals longer a fault may stand, for a system that is slow to fail over.
const PATIENCE_INTERVALS: u32 = 3;

struct Planner<'a> {
    catalog: &'a [&'static Entry],
    topology: &'a Topology,
    /// Each nemesis once.
    specs: Vec<Spec>,
}

impl Schedule {
    /// Its nemeses, each once, and its faults. `length` is the whole run's.
    pub fn plan(
        &self,
        catalog: &[&'static Entry],
        topology: &Topology,
        interval: Duration,
        length: Duration,
    ) -> Result<(Vec<Spec>, Vec<PlannedFault>), String> {
        let mut planner = Planner { catalog, topology, specs: Vec::new() };
        let mut all = Vec::new();
        for (number, fault) in (1..).zip(&self.background) {
            let at = |problem| format!("background {number}: {problem}");
            if !(fault.start + fault.length).is_zero() || fault.until_failover || fault.after_write
            {
                return Err(at("it lasts the whole run; put a timed fault in a [[round]]".into()));
            }
            let (mut planned, _) = planner.plan(fault, Duration::ZERO).map_err(at)?;
            planned.throughout = true;
            planned.end_ms = milliseconds(length);
            all.push(planned);
        }
        let mut round_start = Duration::ZERO;
        for (number, round) in (1..).zip(&self.rounds) {
            let mut faults = Vec::new();
            for (place, fault) in (1..).zip(&round.faults) {
                let at = |problem| format!("round {number}, fault {place}: {problem}");
                let (mut planned, entry) =
                    planner.plan(fault, round_start + round.calm).map_err(at)?;
                planned.round = number - 1;
                planned.calm_ms = milliseconds(round.calm);
                planned.rides = entry.family().rides_along();
                if fault.until_failover {
                    planned.patience_ms = milliseconds(PATIENCE_INTERVALS * interval);
                }
                if number == self.rounds.len() as u64 {
                    planned.last_calm_ms = milliseconds(self.last_calm);
                }
                faults.push(planned);
            }
            if faults.iter().all(|fault| fault.rides) {
                faults.iter_mut().for_each(|fault| fault.rides = false);
            }
            all.extend(faults);
            round_start += round.length();
        }
        all.iter_mut().for_each(|fault| fault.optional = self.optional);
        Ok((planner.specs, all))
    }
}

impl Planner<'_> {
    fn plan(
        &mut self,
        fault: &Fault,
        round_start: Duration,
    ) -> Result<(PlannedFault, &'static Entry), String> {
        let (spec, mut planned) = match (fault.on.as_slice(), self.topology.replicas.as_slice()) {
            ([word], replicas) if word == FOLLOWER && !replicas.contains(word) => {
                let (true, [.., other, first]) = (self.topology.has_leader, replicas) else {
                    return Err("this system cannot name a follower; name a node in `on`".into());
                };
                let (spec, mut planned) =
                    self.draw(fault, std::slice::from_ref(first), round_start)?;
                let (_, instead) = self.draw(fault, std::slice::from_ref(other), round_start)?;
                planned.if_leading = Some((first.clone(), instead.action));
                (spec, planned)
            }
            (victims, _) => self.draw(fault, victims, round_start)?,
        };
        let entry = spec.entry;
        planned.minority_taken = match entry.family().scope() {
            _ if entry.family().rides_along() => 0,
            Scope::One | Scope::SameOne | Scope::Leader => 1,
            Scope::Minority | Scope::Sides => self.topology.minority(),
            _ => 0,
        };
        if self.specs.iter().all(|known| known.entry != entry) {
            self.specs.push(spec);
        }
        Ok((planned, entry))
    }

    fn draw(
        &self,
        fault: &Fault,
        victims: &[String],
        round_start: Duration,
    ) -> Result<(Spec, PlannedFault), String> {
        let start = round_start + fault.start;
        let scripted = ScriptedFault::new(&fault.nemesis, start..start + fault.length)
            .on(victims)
            .on_links(fault.links.clone());
        let scripted = if fault.after_write { scripted.after_a_write() } else { scripted };
        let (mut specs, mut planned) =
            script_faults(&[scripted], self.catalog, self.topology, fault.seed.into())
                .map_err(|error| error.to_string().trim_start_matches("fault 1: ").to_owned())?;
        Ok((specs.remove(0), planned.remove(0)))
    }
}

fn milliseconds(time: Duration) -> u64 {
    time.as_millis() as u64
}
