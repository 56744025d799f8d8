//! Deals the nemeses of one lane into rounds, and picks their victims within the minority.

use fastrand::Rng;

use super::fault::PlannedFault;
use crate::scope::Scope;
use crate::spec::{Cast, Spec, SpecError};
use crate::topology::Topology;

/// Of so many faults that threaten the last write, the first strikes right after one. The others
/// strike amid the traffic, and leave operations half done.
const AFTER_WRITE_PERIOD: usize = 3;

pub(super) struct Dealer<'a> {
    specs: Vec<&'a Spec>,
    /// For each of the specs, how many faults it has had.
    turns: Vec<usize>,
    /// The specs still to come before any gets another turn; the last is next.
    deck: Vec<usize>,
    /// How many faults have threatened the last write.
    threats: usize,
    topology: &'a Topology,
    same_victim: String,
    rng: Rng,
}

impl<'a> Dealer<'a> {
    pub fn new(specs: Vec<&'a Spec>, topology: &'a Topology, mut rng: Rng) -> Self {
        let same_victim = topology.replicas[rng.usize(..topology.replicas.len())].clone();
        let turns = vec![0; specs.len()];
        Self { specs, turns, deck: Vec::new(), threats: 0, topology, same_victim, rng }
    }

    /// The nemeses that have had no fault yet.
    pub fn waiting(&self) -> impl Iterator<Item = &'a Spec> {
        self.specs.iter().zip(&self.turns).filter(|(_, turns)| **turns == 0).map(|(spec, _)| *spec)
    }

    /// The faults of the next round, without their times.
    pub fn next_round(&mut self) -> Result<Vec<PlannedFault>, SpecError> {
        let mut spare = self.topology.replicas.clone();
        self.rng.shuffle(&mut spare);
        let dealt = self.deal(&mut spare);
        // Two faults that both turned to a spare replica could meet there.
        if dealt.len() > 1 {
            spare.clear();
        }
        dealt.into_iter().map(|(number, victims)| self.plan(number, victims, &spare)).collect()
    }

    /// Takes nemeses from the deck while they fit into one round, each with its victims.
    fn deal(&mut self, spare: &mut Vec<String>) -> Vec<(usize, Vec<String>)> {
        if self.deck.is_empty() {
            self.deck = (0..self.specs.len()).collect();
            self.rng.shuffle(&mut self.deck);
            // Those that the user named come first, since a time limit may leave the others out.
            self.deck.sort_by_key(|&number| self.specs[number].is_listed);
        }
        let mut budget = self.topology.minority().max(1);
        let mut round = Vec::new();
        while let Some(&number) = self.deck.last().filter(|_| budget > 0) {
            let scope = self.specs[number].scope();
            let fits = scope.shares_the_minority()
                && (scope != Scope::SameOne || spare.contains(&self.same_victim));
            if !round.is_empty() && !fits {
                break;
            }
            let victims = self.take_victims(scope, spare, budget);
            budget = if fits { budget - victims.len() } else { 0 };
            round.push((number, victims));
            self.deck.pop();
        }
        round
    }

    fn take_victims(
        &mut self,
        scope: Scope,
        spare: &mut Vec<String>,
        budget: usize,
    ) -> Vec<String> {
        let count = match scope {
            Scope::FrontEnd => {
                spare.clear();
                return self.rng.choice(&self.topology.front_ends).cloned().into_iter().collect();
            }
            Scope::Standby => {
                spare.clear();
                let joined = self.turns.iter().sum();
                return self.topology.standbys.iter().skip(joined).take(1).cloned().collect();
            }
            Scope::SameOne => {
                spare.retain(|replica| *replica != self.same_victim);
                return vec![self.same_victim.clone()];
            }
            Scope::One => 1,
            Scope::Minority => {
                let sharing = self.specs.iter().filter(|spec| spec.scope().shares_the_minority());
                if sharing.count() > 1 { self.rng.usize(1..=budget) } else { budget }
            }
            Scope::Majority => spare.len() / 2 + 1,
            Scope::All => spare.len(),
            Scope::Leader | Scope::Sides | Scope::Links => 0,
        };
        let mut victims = spare.split_off(spare.len() - count);
        victims.sort();
        victims
    }

    fn plan(
        &mut self,
        number: usize,
        victims: Vec<String>,
        spare: &[String],
    ) -> Result<PlannedFault, SpecError> {
        let spec = self.specs[number];
        let minority_taken = match spec.scope() {
            Scope::One | Scope::SameOne | Scope::Minority => victims.len(),
            Scope::Leader => 1,
            Scope::Sides => self.topology.minority(),
            Scope::Majority | Scope::All | Scope::FrontEnd | Scope::Standby | Scope::Links => 0,
        };
        let threatens = spec.entry.family().threatens_the_last_write();
        let after_write = threatens && self.threats.is_multiple_of(AFTER_WRITE_PERIOD);
        self.threats += usize::from(threatens);
        let cast = Cast { victims, spare: spare.to_vec(), turn: self.turns[number] };
        self.turns[number] += 1;
        let action = spec.draw(cast, self.topology, &mut self.rng)?;
        Ok(PlannedFault {
            minority_taken,
            after_write,
            optional: !spec.is_listed,
            ..PlannedFault::new(spec.entry.name, action)
        })
    }
}
