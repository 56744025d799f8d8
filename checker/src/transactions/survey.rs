//! Finds out which levels a history meets, deciding as few as it can.

use super::analysis::{Analysis, Answer};
use super::level::{Level, Ordering};
use super::log::Datatype;
use crate::Consistency;
use crate::meter::{Meter, Stop};

/// The work for a level that was not asked for: this much for each read or write, and a floor.
const ASIDE_WORK_PER_ACCESS: u64 = 2_000;
const LEAST_ASIDE_WORK: u64 = 400_000_000;

pub(super) struct Survey<'a, 'h> {
    analysis: &'a Analysis<'h>,
    /// `None` where the allowance was too little.
    answers: Vec<(Level, Option<Answer>)>,
}

impl<'a, 'h> Survey<'a, 'h> {
    pub fn new(analysis: &'a Analysis<'h>) -> Self {
        Self { analysis, answers: Vec::new() }
    }

    /// Takes as long as the limits allow.
    pub fn decide(&mut self, level: Level, meter: &mut Meter) -> Result<(), Stop> {
        self.try_in_real_time(level, meter)?;
        if self.holds(level) != Some(true) {
            let answer = self.analysis.decide(level, meter)?;
            self.answers.push((level, Some(answer)));
        }
        Ok(())
    }

    /// Real time leaves far fewer orders of register writes to search, and most histories keep it.
    fn try_in_real_time(&mut self, level: Level, meter: &mut Meter) -> Result<(), Stop> {
        let strong = Level { ordering: Ordering::Realtime, ..level };
        let is_worth_it = self.analysis.log.datatype == Datatype::Registers && strong != level;
        if is_worth_it { self.try_aside(strong, meter) } else { Ok(()) }
    }

    fn try_aside(&mut self, level: Level, meter: &mut Meter) -> Result<(), Stop> {
        let is_settled = |(known, answer): &(Level, Option<Answer>)| match answer {
            Some(Answer::Holds(_)) => known.implies(level),
            Some(Answer::Cycle(_) | Answer::NoOrder(_)) => level.implies(*known),
            Some(Answer::Flawed) | None => *known == level,
        };
        if !self.answers.iter().any(is_settled) {
            let accesses = self.analysis.log.accesses.items.len() as u64;
            let allowance = (accesses * ASIDE_WORK_PER_ACCESS).max(LEAST_ASIDE_WORK);
            let answer = meter.within(allowance, |meter| self.analysis.decide(level, meter))?;
            self.answers.push((level, answer));
        }
        Ok(())
    }

    /// Gives each level that is still open an allowance.
    pub fn complete(&mut self, meter: &mut Meter) -> Result<(), Stop> {
        for level in Level::all() {
            if self.holds(level).is_none() {
                self.try_in_real_time(level, meter)?;
            }
            self.try_aside(level, meter)?;
        }
        Ok(())
    }

    fn known(&self) -> impl Iterator<Item = (Level, &Answer)> + Clone {
        self.answers.iter().filter_map(|(level, answer)| Some((*level, answer.as_ref()?)))
    }

    /// `None` if that is not known.
    pub fn holds(&self, level: Level) -> Option<bool> {
        if self.analysis.is_flawed(level) {
            return Some(false);
        }
        self.known().find_map(|(known, answer)| match answer {
            Answer::Holds(_) => known.implies(level).then_some(true),
            _ => level.implies(known).then_some(false),
        })
    }

    /// `level` is the name of the one that was asked for.
    pub fn consistency(&self, level: String) -> Consistency {
        let others = |holds| {
            let others = Level::named().filter(|(name, _)| *name != level);
            others.filter(|&(_, it)| self.holds(it) == Some(holds)).map(|(name, _)| name).collect()
        };
        let met = || Level::all().filter(|&it| self.holds(it) == Some(true));
        let strongest = met().filter(|&it| !met().any(|other| other != it && other.implies(it)));
        let strongest_met = strongest.map(Level::name).collect();
        Consistency { meets: others(true), breaks: others(false), strongest_met, level }
    }

    /// The weakest levels within `asked` that a cycle breaks, the weakest isolation first.
    pub fn weakest_cycles(&self, asked: Level) -> Vec<(Level, &Answer)> {
        let cycles = self.known().filter(|&(level, answer)| {
            asked.implies(level) && matches!(answer, Answer::Cycle(_) | Answer::NoOrder(_))
        });
        let is_weakest = |&(level, _): &(Level, _)| {
            !cycles.clone().any(|(other, _)| other != level && level.implies(other))
        };
        let mut weakest: Vec<_> = cycles.clone().filter(is_weakest).collect();
        weakest.sort_by_key(|(level, _)| level.isolation);
        weakest
    }
}
