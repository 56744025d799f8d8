//! Draws trials from what earlier runs showed: faults at rare events, and variants of schedules that
//! reached something new.

use std::collections::HashMap;
use std::mem::discriminant;
use std::time::Duration;

use qcjepsen_nemeses::event_kind::EventKind;
use qcjepsen_nemeses::schedule::{Fault, Round, Schedule, Selector, Trigger};
use qcjepsen_nemeses::{Scope, Spec};

use super::Draw;
use super::faults::{GOOD_FIT, hits_a_process};
use crate::error::Result;
use crate::hunt::events::{Cause, Known};
use crate::hunt::guide::weighted;
use crate::settings::Settings;

const MOST_STRIKES: usize = 20;

impl<'a> Draw<'a> {
    /// A rare event that a run with such `settings` has had, or any run. Points, lines and messages
    /// get the same share, however many there are of each.
    pub(super) fn pick_an_event(
        &mut self,
        settings: Option<&Settings>,
    ) -> Option<(EventKind, Cause)> {
        let is_alike = |other: &Settings| {
            settings.is_none_or(|it| (it.nodes, &it.choose) == (other.nodes, &other.choose))
        };
        let can_strike = |known: &Known| {
            known.can_be_struck()
                && known.cause.as_ref().is_some_and(|cause| is_alike(&cause.trial.settings))
                && self.nemeses_for(&known.kind).next().is_some()
        };
        let events = self.guide.events.all();
        let candidates = Vec::from_iter(events.iter().enumerate().filter(|(_, it)| can_strike(it)));
        let mut totals = HashMap::<_, f64>::new();
        for (_, known) in &candidates {
            *totals.entry(discriminant(&known.kind)).or_default() += urgency(known);
        }
        let share = |known: &Known| urgency(known) / totals[&discriminant(&known.kind)];
        let shares = candidates.iter().map(|&(place, known)| (share(known), place));
        let place = weighted(shares, &mut self.rng)?;
        let picked = (events[place].kind.clone(), events[place].cause.clone()?);
        self.guide.events.count_a_try(place);
        Some(picked)
    }

    fn nemeses_for(&self, event: &EventKind) -> impl Iterator<Item = &'a Spec> + use<'a> {
        let is_point = matches!(event, EventKind::Point(_));
        self.choices.nemeses.iter().filter(move |spec| match spec.scope() {
            Scope::FirstAtPoint => is_point,
            Scope::One | Scope::All => !is_point && spec.takes_nodes_out(),
            _ => false,
        })
    }

    /// Brings about this event and then others, and strikes at each.
    pub(super) fn strikes(
        &mut self,
        first: (EventKind, Cause),
        length: Duration,
    ) -> Result<Schedule> {
        let settings = first.1.trial.settings.clone();
        let mut schedule = Schedule::written(Vec::new(), Vec::new(), self.calm());
        let mut next = Some(first);
        for _ in 0..MOST_STRIKES {
            let Some((event, cause)) = next else { break };
            schedule.rounds_mut().extend(self.strike_at(&event, cause)?);
            next =
                (schedule.length() < length).then(|| self.pick_an_event(Some(&settings))).flatten();
        }
        if schedule.rounds().is_empty() {
            return self.schedule(length);
        }
        self.surround(&mut schedule)?;
        Ok(schedule)
    }

    fn strike_at(&mut self, event: &EventKind, cause: Cause) -> Result<Vec<Round>> {
        // What a node has just said matters most if it then falls out of touch.
        let is_message = matches!(event, EventKind::Message(_));
        let fit = |spec: &Spec| if is_message && !hits_a_process(spec) { GOOD_FIT } else { 1.0 };
        let mut before = Vec::from_iter(cause.trial.schedule.faults().cloned());
        let has_hit_a_process = before.iter().any(|it| hits_a_process(&it.nemesis));
        let comes_too_late =
            |spec: &Spec| cause.is_amid && has_hit_a_process && hits_a_process(spec);
        let nemeses = self.nemeses_for(event).filter(|spec| !comes_too_late(spec));
        let Some(spec) = self.pick("at an event ", nemeses, fit) else { return Ok(Vec::new()) };
        let mut fault = Fault { who: Selector::Any, ..self.timed_fault(spec)? };
        fault.when = event.trigger().map(Trigger::Event);
        if let EventKind::Point(point) = event {
            fault.nemesis = fault.nemesis.at_point(point);
        }
        let calm = self.calm();
        Ok(if self.may_overlap(spec, &before) {
            fault.start = before.iter().map(|it| it.start).max().unwrap_or_default();
            before.insert(0, fault);
            before.sort_by_key(|fault| fault.start);
            vec![Round { calm, faults: before }]
        } else {
            vec![
                Round { calm, faults: before },
                Round { calm: Duration::ZERO, faults: vec![fault] },
            ]
        })
    }

    /// Left to itself, a fault at a point would first wait for a rare one.
    pub(super) fn aim_at_a_common_point(&mut self, fault: &mut Fault) {
        let common = self.guide.events.all().iter().filter(|known| !known.is_rare());
        let points = common.filter_map(|it| {
            if let EventKind::Point(point) = &it.kind { Some(point) } else { None }
        });
        let is_at_a_point = fault.nemesis.scope() == Scope::FirstAtPoint;
        if let Some(point) = self.rng.choice(Vec::from_iter(points)).filter(|_| is_at_a_point) {
            fault.nemesis = fault.nemesis.at_point(point);
        }
    }

    /// Gives each round another victim, or one more fault.
    pub(super) fn mutate(&mut self, schedule: &mut Schedule) -> Result<()> {
        let (work, kinds) = self.choices.work_and_others();
        for mut round in std::mem::take(schedule.rounds_mut()) {
            let Some(main) = round.faults.iter().position(|it| it.nemesis.takes_nodes_out()) else {
                schedule.rounds_mut().push(round);
                continue;
            };
            round.faults.swap(0, main);
            let kind = round.faults[0].nemesis.clone();
            match self.rng.u8(..3) {
                0 => self.add_overlap(&mut round, &kinds)?,
                1 => schedule.rounds_mut().extend(self.add_work(&mut round, &work)?),
                _ if round.faults[0].event_trigger().is_some() => {}
                _ => round.faults[0].who = self.victims(&kind),
            }
            round.faults.sort_by_key(|fault| fault.start);
            schedule.rounds_mut().push(round);
        }
        Ok(())
    }
}

/// The rarer an event, the less it was tried and the lighter its load, the sooner it is.
fn urgency(known: &Known) -> f64 {
    let is_risky = matches!(&known.kind, EventKind::Point(point) if point.is_near_destruction());
    let cost = (1 + known.tries) as f64 * known.cause.as_ref().map_or(1.0, Cause::load);
    (if is_risky { GOOD_FIT } else { 1.0 }) / (known.count as f64).sqrt() / cost
}
