//! Faults that take no node out, such as a wrong clock, and bite when they meet one that does.

use fastrand::Rng;

use super::fault::PlannedFault;
use crate::action::{Action, Victims};
use crate::scope::Scope;
use crate::spec::{Cast, Spec, SpecError};
use crate::topology::Topology;

/// Adds the riders to the rounds of other faults, one each, in turn.
pub(super) struct Riders<'a> {
    specs: Vec<&'a Spec>,
    dealt: usize,
    topology: &'a Topology,
    rng: Rng,
}

impl<'a> Riders<'a> {
    pub fn new(specs: Vec<&'a Spec>, topology: &'a Topology, rng: Rng) -> Self {
        Self { specs, dealt: 0, topology, rng }
    }

    pub fn count(&self) -> usize {
        self.specs.len()
    }

    /// The next rider. Where its scope leaves the choice, it hits whom `host` hits.
    pub fn next(&mut self, host: &mut Action) -> Result<PlannedFault, SpecError> {
        let (spec, turn) =
            (self.specs[self.dealt % self.specs.len()], self.dealt / self.specs.len());
        self.dealt += 1;
        let Topology { replicas, front_ends, .. } = self.topology;
        let (mut victims, count) = match spec.scope() {
            Scope::FrontEnd => (front_ends.clone(), 1),
            Scope::Leader => (Vec::new(), 0),
            Scope::Minority => (replicas.clone(), self.topology.minority()),
            Scope::Majority => (replicas.clone(), replicas.len() / 2 + 1),
            Scope::All => (replicas.clone(), replicas.len()),
            _ => (replicas.clone(), 1),
        };
        // The rider's victims are chosen now, so the cut must not turn to others later.
        if let Action::Partition(cut) = host
            && spec.scope().shares_the_minority()
        {
            cut.if_quiet = None;
        }
        let hosts_victims = host.victims();
        self.rng.shuffle(&mut victims);
        victims.sort_by_key(
            |node| !matches!(&hosts_victims, Victims::Nodes(hit) if hit.contains(node)),
        );
        victims.truncate(count);
        victims.sort();
        let mut action =
            spec.draw(Cast { victims, spare: Vec::new(), turn }, self.topology, &mut self.rng)?;
        if let Action::Custom(strike) = &mut action
            && hosts_victims == Victims::Leader
            && spec.scope().shares_the_minority()
        {
            strike.victims = Victims::Leader;
        }
        Ok(PlannedFault { rides: true, ..PlannedFault::new(spec.entry.name, action) })
    }
}
