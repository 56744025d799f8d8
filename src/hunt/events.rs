//! The kinds of event that a hunt has seen, and what brings each about, so that it can strike there.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;
use std::time::Duration;

use qcjepsen_nemeses::Scope;
use qcjepsen_nemeses::event_kind::EventKind;
use qcjepsen_nemeses::schedule::{Fault, Round, Schedule, Selector, Trigger};
use serde::{Deserialize, Serialize};

use super::trial::{Trial, has_struck};
use crate::host::log::program_line;
use crate::settings::Settings;
use crate::store::{FaultNote, Note, RunFolder, Sighting, last_of_each_fault};

const MOST_KINDS: usize = 1500;
/// A fault at a random time meets an event that comes more often in a run.
const MOST_IN_A_RUN: u64 = 200;
const SHORTLY_NS: i64 = 150_000_000;
const RATE_THAT_SHOWS_ENOUGH: f64 = 250.0;
const MOST_FAULTS_OF_A_CAUSE: usize = 3;
/// Words of a single run may be its ids or its data.
const RUNS_TO_BE_A_KIND: u64 = 2;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Events(Vec<Known>);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Known {
    pub kind: EventKind,
    /// That it came in.
    runs: u64,
    pub count: u64,
    /// Faults that were drawn for it, and faults that struck there.
    pub tries: u64,
    pub struck: u64,
    pub cause: Option<Cause>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Cause {
    /// The load, and the faults that had begun in the round before the event, if there was one.
    pub trial: Trial,
    /// The event came before any of them was healed.
    pub is_amid: bool,
}

impl Cause {
    /// As a multiple of a light one.
    pub fn load(&self) -> f64 {
        (self.trial.settings.rate / RATE_THAT_SHOWS_ENOUGH).max(1.0)
    }

    /// Its faults, and then its cluster and load, since any that is not needed wastes each strike's time.
    fn cost(&self) -> impl Ord {
        let Settings { nodes, rate, .. } = self.trial.settings;
        (self.trial.fault_count(), nodes, rate.max(RATE_THAT_SHOWS_ENOUGH) as u64)
    }
}

impl Known {
    pub fn can_be_struck(&self) -> bool {
        self.runs >= RUNS_TO_BE_A_KIND || matches!(self.kind, EventKind::Point(_))
    }

    pub fn is_rare(&self) -> bool {
        self.count <= MOST_IN_A_RUN * self.runs
    }

    fn is_awaited_by(&self, fault: &Fault) -> bool {
        match &self.kind {
            EventKind::Point(point) => {
                fault.nemesis.scope() == Scope::FirstAtPoint
                    && fault.nemesis.at_point(point) == fault.nemesis
            }
            kind => fault.event_trigger().is_some_and(|it| Some(it) == kind.trigger().as_ref()),
        }
    }
}

impl Events {
    pub fn all(&self) -> &[Known] {
        &self.0
    }

    pub fn count_a_try(&mut self, place: usize) {
        self.0[place].tries += 1;
    }

    /// From a run of the trial, whose load lasted for this stretch. Says whether any kind was new.
    pub fn learn(
        &mut self,
        trial: &Trial,
        notes: &[Note],
        lines: &Lines,
        load: Range<i64>,
    ) -> bool {
        let (faults, known_before) = (last_of_each_fault(notes), self.0.len());
        let of_note =
            |note: &Note| if let Note::Sightings(it) = note { it.clone() } else { Vec::new() };
        let mut places = BTreeMap::from_iter(self.0.iter().map(|it| it.kind.clone()).zip(0..));
        for Sighting { kind, count, last, struck } in
            notes.iter().flat_map(of_note).chain(lines.sightings(&load))
        {
            if !places.contains_key(&kind) && self.0.len() < MOST_KINDS {
                places.insert(kind.clone(), self.0.len());
                self.0.push(Known {
                    kind: kind.clone(),
                    runs: 0,
                    count: 0,
                    tries: 0,
                    struck: 0,
                    cause: None,
                });
            }
            let Some(known) = places.get(&kind).map(|&place| &mut self.0[place]) else { continue };
            (known.runs, known.count, known.struck) =
                (known.runs + 1, known.count + count, known.struck + struck);
            let cause =
                (load.contains(&last) && known.is_rare()).then(|| cause_of(last, trial, &faults));
            let is_better = |new: &Cause| {
                new.trial.fault_count() <= MOST_FAULTS_OF_A_CAUSE
                    && known.cause.as_ref().is_none_or(|old| new.cost() <= old.cost())
            };
            known.cause = cause.filter(is_better).or(known.cause.take());
        }
        let planned = Vec::from_iter(trial.schedule.faults());
        for (fault, note) in
            faults.iter().filter_map(|note| Some((planned.get(note.number)?, note)))
        {
            for known in self.0.iter_mut().filter(|known| known.is_awaited_by(fault)) {
                if !has_struck(&note.fault) {
                    // The faults before it were a coincidence.
                    known.cause = None;
                } else if fault.event_trigger().is_some() {
                    known.struck += 1;
                }
            }
        }
        self.0.len() > known_before
    }
}

fn cause_of(time: i64, trial: &Trial, faults: &[&FaultNote]) -> Cause {
    let (round_of, planned) = (trial.round_of_each(), Vec::from_iter(trial.schedule.faults()));
    let round = |note: &FaultNote| round_of.get(note.number).copied().flatten();
    let mut before =
        Vec::from_iter(faults.iter().filter(|it| has_struck(&it.fault) && it.fault.start <= time));
    before.retain(|it| round(it).is_some() && !planned[it.number].nemesis.is_overlay());
    let last_round = before.last().and_then(|it| round(it));
    before.retain(|it| round(it) == last_round);
    let faults = Vec::from_iter(before.iter().map(|it| planned[it.number].clone()));
    let rounds = last_round.map(|it| Round { calm: trial.schedule.rounds()[it].calm, faults });
    let schedule = Schedule::written(Vec::new(), Vec::from_iter(rounds), trial.schedule.last_calm);
    Cause {
        trial: Trial { settings: trial.settings.clone(), schedule },
        is_amid: before.iter().all(|it| {
            !planned[it.number].nemesis.takes_nodes_out()
                || it.fault.stood_until.is_some_and(|end| time < end)
        }),
    }
}

/// The trial with triggers for the faults that, in a run of it on these `nodes`, struck just after a
/// victim had logged something rare.
pub(super) fn with_triggers(
    trial: &Trial,
    notes: &[Note],
    lines: &Lines,
    nodes: &[String],
) -> Trial {
    let (mut trial, notes) = (trial.clone(), last_of_each_fault(notes));
    let mut numbers = trial.schedule.background.len()..;
    for round in trial.schedule.rounds_mut() {
        let is_alone = round.faults.len() == 1;
        for (fault, number) in round.faults.iter_mut().zip(&mut numbers) {
            let seen = notes.iter().find(|note| note.number == number).map(|note| &note.fault);
            let line = seen.and_then(|it| {
                lines.just_before(it.start, |node| it.targets.contains(&nodes[node]))
            });
            let is_timed =
                fault.event_trigger().is_none() && fault.nemesis.scope() != Scope::FirstAtPoint;
            if let Some(line) = line.filter(|_| is_timed && fault.nemesis.takes_nodes_out()) {
                (fault.when, fault.start) = (line.trigger().map(Trigger::Event), Duration::ZERO);
                if fault.nemesis.scope() == Scope::One {
                    fault.who = Selector::Any;
                }
                // The line came during the calm.
                round.calm = if is_alone { Duration::ZERO } else { round.calm };
            }
        }
    }
    trial
}

/// What the nodes of a run logged, in order: the time, the node's number, and the kind of line.
#[derive(Default)]
pub(super) struct Lines(Vec<(i64, usize, EventKind)>);

impl Lines {
    pub fn of(run: &RunFolder, nodes: &[String]) -> Self {
        let mut lines = Vec::new();
        for (number, node) in nodes.iter().enumerate() {
            let bytes = fs::read(run.logs().join(format!("{node}.log"))).unwrap_or_default();
            let log = String::from_utf8_lossy(&bytes);
            let kinds = log.lines().filter_map(program_line);
            lines.extend(
                kinds.filter_map(|(time, text)| Some((time, number, EventKind::of_line(text)?))),
            );
        }
        lines.sort_by_key(|(time, ..)| *time);
        Self(lines)
    }

    /// A line's last time is within the load if it came there at all.
    fn sightings(&self, load: &Range<i64>) -> impl Iterator<Item = Sighting> {
        let mut counts = BTreeMap::new();
        for (time, _, kind) in &self.0 {
            let (count, last) = counts.entry(kind).or_insert((0, *time));
            (*count, *last) = (*count + 1, if load.contains(time) { *time } else { *last });
        }
        let sighting = |(kind, (count, last)): (&EventKind, _)| Sighting {
            kind: kind.clone(),
            count,
            last,
            struck: 0,
        };
        counts.into_iter().map(sighting)
    }

    /// The last rare line that came shortly before this time, from one of these nodes.
    fn just_before(&self, time: i64, is_chosen: impl Fn(usize) -> bool) -> Option<&EventKind> {
        let is_rare = |kind: &EventKind| {
            self.0.iter().filter(|it| it.2 == *kind).count() as u64 <= MOST_IN_A_RUN
        };
        let mut near = self.0.iter().rev().filter(|it| (time - SHORTLY_NS..time).contains(&it.0));
        near.find(|(_, node, kind)| is_chosen(*node) && is_rare(kind)).map(|(.., kind)| kind)
    }

    /// A hash for each two kinds of line of which one node logged the second right after another
    /// node had logged the first.
    pub fn orders(&self) -> BTreeSet<u64> {
        let across_nodes = self.0.windows(2).filter(|pair| pair[0].1 != pair[1].1);
        across_nodes.map(|pair| hash_of((&pair[0].2, &pair[1].2))).collect()
    }
}

pub(super) fn hash_of(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

#[cfg(test)]
pub(super) mod tests {
    use qcjepsen_nemeses::CATALOG;

    use super::*;
    use crate::plan::schedule_file;

    /// Its faults stood on n1 from 10 to 15, from 20 to 25 and so on, but for those that wait for a
    /// trigger. The lines are n1's.
    fn run(schedule: &str, lines: &[(i64, &str)]) -> (Trial, Vec<Note>, Lines) {
        let schedule = schedule_file::parse(schedule, &Vec::from_iter(CATALOG)).unwrap();
        let note = |(number, planned): (usize, &Fault)| {
            let mut fault = qcjepsen_reports::Fault::default();
            fault.start = 10 * (number as i64 + 1);
            if planned.when.is_none() {
                (fault.stood_from, fault.stood_until) = (Some(fault.start), Some(fault.start + 5));
                fault.targets = vec!["n1".into()];
            }
            Note::Fault(FaultNote { number, is_over: true, fault })
        };
        let notes = Vec::from_iter(schedule.faults().enumerate().map(note));
        let lines = lines.iter().map(|&(time, text)| (time, 0, EventKind::of_line(text).unwrap()));
        (Trial { settings: Settings::default(), schedule }, notes, Lines(lines.collect()))
    }

    fn learn(events: &mut Events, schedule: &str, lines: &[(i64, &str)]) -> bool {
        learn_with(Settings::default(), events, schedule, lines)
    }

    pub fn learn_with(
        settings: Settings,
        events: &mut Events,
        schedule: &str,
        lines: &[(i64, &str)],
    ) -> bool {
        let (trial, notes, lines) = run(schedule, lines);
        events.learn(&Trial { settings, ..trial }, &notes, &lines, 5..100)
    }

    #[test]
    fn a_fault_that_came_just_after_a_line_of_its_victim_can_wait_for_that() {
        let text = "round = [{ fault = [{ nemesis = 'pause-one', on = ['n1'] }] },
                             { fault = [{ nemesis = 'kill-one', on = ['n1'], start = 1 }] }]";
        let (trial, notes, lines) = run(text, &[(17, "became leader 7"), (21, "stopped")]);
        let wanted = "round = [{ fault = [{ nemesis = 'pause-one', on = ['n1'] }] },
            { calm = 0, fault = [{ nemesis = 'kill-one', when.log = 'became.*leader' }] }]";
        assert_eq!(with_triggers(&trial, &notes, &lines, &["n1".into()]), run(wanted, &[]).0);
        assert_eq!(with_triggers(&trial, &notes, &lines, &["n2".into()]), trial);
    }

    fn causes(events: &Events) -> Vec<String> {
        let in_words = |known: &Known| match &known.cause {
            None => "unknown".into(),
            Some(Cause { trial, is_amid }) => {
                let names = Vec::from_iter(trial.schedule.faults().map(Fault::name)).join(" and ");
                format!("{} {names}", if *is_amid { "amid" } else { "after" })
            }
        };
        events.all().iter().map(in_words).collect()
    }

    #[test]
    fn an_event_s_cause_is_the_smallest_round_that_came_before_it_until_a_strike_waits_in_vain() {
        let mut events = Events::default();
        let schedule = "round = [{ fault = [{ nemesis = 'kill-one' }] },
                                 { fault = [{ nemesis = 'pause-one' }, { nemesis = 'kill-all' }] }]";
        let lines = [(1, "booted"), (12, "elected"), (17, "recovered"), (40, "snapshot")];
        assert!(learn(&mut events, schedule, &lines));
        let mut wanted =
            ["unknown", "amid kill-one", "after kill-one", "after pause-one and kill-all"];
        assert_eq!(causes(&events), wanted);

        assert!(!learn(&mut events, schedule, &[(22, "snapshot"), (40, "elected")]));
        wanted[3] = "amid pause-one";
        assert_eq!(causes(&events), wanted);

        learn(
            &mut events,
            "round = [{ fault = [{ nemesis = 'kill-one', when.log = 'elected' }] }]",
            &[],
        );
        wanted[1] = "unknown";
        assert_eq!(causes(&events), wanted);
    }

    #[test]
    fn only_lines_of_different_nodes_have_an_order() {
        let orders = |lines: [(usize, &str); 2]| {
            Lines(lines.map(|(node, text)| (0, node, EventKind::of_line(text).unwrap())).into())
                .orders()
        };
        let asked_first = orders([(0, "asked"), (1, "voted")]);
        assert_eq!(asked_first, orders([(2, "asked"), (0, "voted")]));
        assert_ne!(asked_first, orders([(1, "voted"), (0, "asked")]));
        assert!(orders([(0, "asked"), (0, "voted")]).is_empty());
    }
}
