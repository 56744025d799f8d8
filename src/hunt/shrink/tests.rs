//! The shrinker against simulated bugs, whose chance to show is known.

use fastrand::Rng;
use qcjepsen_checker::{Anomaly, AnomalyKind, History, ModelName, Value, Verdict};
use qcjepsen_nemeses::schedule::{Fault, Round, Schedule, Selector};
use qcjepsen_nemeses::{CATALOG, Scope, Spec, Topology};
use qcjepsen_reports::{NodeState, NodeStateChange, Report};

use super::*;
use crate::hunt::Given;
use crate::settings::Settings;
use crate::store::{FaultNote, Journal, Note, REPORT, RunFolder};

const SEEDS: u64 = 100;
const JOBS: u32 = 4;
const BUDGET: Duration = Duration::from_secs(100);
const RUN_OVERHEAD: Duration = Duration::from_secs(1);
const NOISE: [&str; 4] = ["kill-all", "packet-loss", "pause-leader", "partition-halves"];

/// The chance that a round shows the bug, given the round before it. NaN if the run breaks.
type Bug = fn(Option<&Round>, &Round) -> f64;

struct Simulation {
    bug: Bug,
    rng: Rng,
    time_left: Duration,
    failed: Vec<Trial>,
    adopted: Option<Case>,
}

fn chance(bug: Bug, trial: &Trial) -> f64 {
    let rounds = trial.schedule.rounds();
    let earlier = [None].into_iter().chain(rounds.iter().map(Some));
    1.0 - earlier.zip(rounds).map(|(earlier, round)| 1.0 - bug(earlier, round)).product::<f64>()
}

fn case(trial: &Trial) -> Case {
    let seconds = (trial.schedule.length() + RUN_OVERHEAD).as_secs_f64();
    let rounds_before = trial.schedule.rounds().len();
    let (folder, idle) = (String::new(), Vec::new());
    Case {
        trial: trial.clone(),
        folder,
        rounds_before,
        idle,
        seconds,
        report: None,
        with_triggers: None,
    }
}

impl Tester for Simulation {
    fn jobs(&self) -> usize {
        JOBS as usize
    }

    fn time_left(&self) -> Duration {
        self.time_left
    }

    fn run(&mut self, trials: Vec<Trial>, until: Until, reserve: Duration) -> Vec<Attempt> {
        let mut attempts = Vec::new();
        for trial in trials {
            let time = (trial.schedule.length() + RUN_OVERHEAD) / JOBS;
            if self.time_left.saturating_sub(time) < reserve || self.time_left < time {
                self.time_left = self.time_left.min(reserve);
                break;
            }
            self.time_left -= time;
            let chance = chance(self.bug, &trial);
            let fails = self.rng.f64() < chance;
            self.failed.extend(fails.then(|| trial.clone()));
            let is_whole = !chance.is_nan();
            attempts.push(Attempt { case: fails.then(|| case(&trial)), trial, is_whole });
            if fails && until == Until::FirstFailure {
                break;
            }
        }
        attempts
    }

    fn adopt(&mut self, case: &Case, _: &str) {
        assert!(self.failed.contains(&case.trial), "only a run that failed is kept");
        self.adopted = Some(case.clone());
    }
}

fn round(nemeses: &[&str]) -> Round {
    let fault = |&name: &&str| {
        let nemesis = Spec::parse(&Vec::from_iter(CATALOG), name).unwrap();
        let who = if nemesis.scope() == Scope::One {
            Selector::Nodes(vec!["r1".into()])
        } else {
            Selector::Any
        };
        Fault { who, length: Duration::from_millis(1600), ..Fault::new(nemesis, 0) }
    };
    Round { calm: Duration::from_millis(500), faults: nemeses.iter().map(fault).collect() }
}

fn fault<'a>(round: &'a Round, nemesis: &str) -> Option<&'a Fault> {
    round.faults.iter().find(|fault| fault.name() == nemesis)
}

/// For each seed, what is left of these rounds amid noise.
fn shrunk(bug: Bug, needed: &[&[&str]], given: &Given) -> Vec<Trial> {
    let mut topology = Topology::default();
    topology.replicas = ["r1", "r2", "r3"].map(String::from).into();
    topology.has_leader = true;
    let nemeses = CATALOG.iter().map(|entry| entry.name.into()).collect();
    let bounds = Bounds { given: given.clone(), topology, nemeses };
    let shrink_one = |seed| {
        let mut rng = Rng::with_seed(seed);
        let mut rounds = NOISE.map(|name| round(&[name])).to_vec();
        let place = rng.usize(..=rounds.len());
        rounds.splice(place..place, needed.iter().map(|nemeses| round(nemeses)));
        let schedule = Schedule::written(Vec::new(), rounds, Duration::from_millis(500));
        let first = case(&Trial { settings: given.settings.clone(), schedule });
        let mut tester =
            Simulation { bug, rng, time_left: BUDGET, failed: Vec::new(), adopted: None };
        shrink(&mut tester, first.clone(), &bounds);
        tester.adopted.unwrap_or(first).trial
    };
    (0..SEEDS).map(shrink_one).collect()
}

#[track_caller]
fn assert_mostly_small_and_steady(bug: Bug, needed: &[&[&str]]) {
    let trials = shrunk(bug, needed, &Given::default());
    // Repeated rounds add nothing for a reader to understand.
    let is_small = |trial: &&Trial| trial.schedule.nemeses().len() <= 2;
    let small = trials.iter().filter(is_small);
    for (least_chance, least_percent) in [(0.5, 90), (0.75, 80)] {
        let good = small.clone().filter(|trial| chance(bug, trial) >= least_chance).count() as u64;
        assert!(100 * good >= SEEDS * least_percent, "{good} of {SEEDS} at {least_chance}");
    }
}

fn stacked(_: Option<&Round>, round: &Round) -> f64 {
    let cut = fault(round, "partition-leader").filter(|it| it.length.as_millis() >= 400);
    f64::from(cut.and(fault(round, "clock-jump-leader")).is_some())
}

#[test]
fn a_sure_bug_is_left_with_just_its_faults_at_the_least_length_and_load() {
    let needed = ["partition-leader", "packet-delay", "clock-jump-leader"];
    for Trial { schedule, settings } in shrunk(stacked, &[&needed], &Given::default()) {
        let faults: Vec<_> =
            schedule.faults().map(|it| (it.name(), it.length.as_millis())).collect();
        assert_eq!(faults, [("partition-leader", 400), ("clock-jump-leader", 400)]);
        assert_eq!((settings.concurrency, settings.keys), (Some(3), Some(1)));
    }
}

#[test]
fn given_flags_are_not_shrunk() {
    let settings =
        Settings { concurrency: Some(20), keys: Some(7), rate: 40.0, ..Settings::default() };
    let given = Given { settings, has_rate: true, ..Given::default() };
    let trials = shrunk(stacked, &[&["partition-leader", "clock-jump-leader"]], &given);
    assert!(trials.iter().all(|trial| trial.settings == given.settings));
}

#[test]
fn a_rare_bug_gets_more_chances() {
    let bug: Bug = |_, round| fault(round, "power-cut-all").map_or(0.0, |_| 0.4);
    assert_mostly_small_and_steady(bug, &[&["power-cut-all"], &["power-cut-all"]]);
}

#[test]
fn a_node_that_mattered_for_its_role_is_named_by_it() {
    let bug: Bug = |_, round| match fault(round, "pause-one") {
        Some(pause) if pause.who == Selector::Follower => 0.95,
        pause => pause.map_or(0.0, |_| 0.6),
    };
    assert_mostly_small_and_steady(bug, &[&["pause-one"]]);
}

#[test]
fn two_rounds_that_need_each_other_both_stay() {
    let bug: Bug = |earlier, round| {
        let cut = earlier.and_then(|earlier| fault(earlier, "partition-leader"));
        cut.and(fault(round, "kill-leader")).map_or(0.0, |_| 0.8)
    };
    assert_mostly_small_and_steady(bug, &[&["partition-leader"], &["kill-leader"]]);
}

/// Eight nemeses that differ, for tests that only tell faults apart.
const A: &str = "packet-loss";
const B: &str = "packet-delay";
const C: &str = "kill-one";
const D: &str = "kill-all";
const E: &str = "pause-one";
const F: &str = "pause-all";
const G: &str = "wipe-one";
const H: &str = "partition-one";

fn trial_of(background: &[&str], rounds: &[&[&str]]) -> Trial {
    let rounds = rounds.iter().map(|nemeses| round(nemeses)).collect();
    let schedule = Schedule::written(round(background).faults, rounds, Duration::from_millis(100));
    Trial { settings: Settings::default(), schedule }
}

#[test]
fn runs_that_break_are_no_replays_and_prove_no_fault_needed() {
    let bug: Bug = |_, round| if round.faults.len() == 2 { 1.0 } else { f64::NAN };
    let replays = |bug| {
        let (given, topology) = (Given::default(), Topology::default());
        let (rng, failed) = (Rng::with_seed(1), Vec::new());
        let mut tester = Simulation { bug, rng, time_left: BUDGET, failed, adopted: None };
        let first = case(&trial_of(&[], &[&["kill-all", "pause-all"]]));
        let bounds = Bounds { given, topology, nemeses: Vec::new() };
        let (replays, is_shrunk) = shrink(&mut tester, first, &bounds);
        (replays.count, replays.came_back, is_shrunk)
    };
    assert_eq!(replays(bug), (6, 6, false));
    assert_eq!(replays(|_, _| f64::NAN), (0, 0, false));
}

#[test]
fn faults_that_never_struck_or_came_after_the_violation_are_dropped_without_a_run() {
    let stored = RunFolder::at(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/run-format-1"));
    let report: Report = stored.read_json(REPORT).unwrap();
    let seconds = report.seconds_to_violation.unwrap();
    let shown = report.run.as_ref().unwrap().load_start + (seconds * 1e9) as i64;
    let (early, late) = (Some(shown - 1000), Some(shown + 1000));
    let left = |run: &RunFolder| {
        let trial = trial_of(&[A, B], &[&[C], &[D, E, F], &[G], &[H]]);
        let strikes = [early, None, None, early, None, late, late, None];
        Case::new(trial, &strikes, (run, String::new()), &report, 1.0).without_idle()
    };
    let case = left(&stored);
    let mut wanted = trial_of(&[A], &[&[D]]);
    wanted.schedule.last_calm = wanted.schedule.rounds()[0].calm;
    assert_eq!((case.trial, case.rounds_before), (wanted, 1));

    let of_unknown_checkers = left(&RunFolder::at("/nonexistent")).trial;
    let names = Vec::from_iter(of_unknown_checkers.schedule.faults().map(Fault::name));
    assert_eq!(names, [A, D, F, G]);
}

#[test]
fn faults_after_a_crash_are_dropped_and_the_journal_says_which_struck() {
    let folder = tempfile::tempdir().unwrap();
    let run = RunFolder::at(folder.path());
    let fault = |number, start, has_struck: bool| {
        let mut fault = qcjepsen_reports::Fault::default();
        (fault.start, fault.stood_from) = (start, has_struck.then_some(start));
        Note::Fault(FaultNote { number, is_over: true, fault })
    };
    let death = |time| Note::Node(NodeStateChange::new("r1", time, NodeState::Dead));
    let crash = Anomaly::new(AnomalyKind::UnexpectedExit, Value::Null, "", "");
    let journal = Journal::create(&run.journal()).unwrap();
    let before = [death(5), fault(1, 10, false), death(30), Note::Anomaly(crash.clone())];
    // The fault that brings a node down may be noted after the crash.
    let after = [fault(2, 20, true), fault(3, 40, true), death(50)];
    before.iter().chain(&after).for_each(|note| journal.append(note).unwrap());

    let mut verdict = Verdict::default();
    verdict.anomalies.push(crash);
    let report =
        Report::new(&History::default(), ModelName::Register, verdict, Duration::ZERO, None);
    let trial = trial_of(&[], &[&[A], &[B], &[C], &[D]]);
    let strikes = trial.strikes(&Journal::read(&run.journal()).unwrap());
    let left = Case::new(trial, &strikes, (&run, String::new()), &report, 1.0).without_idle().trial;
    assert_eq!(Vec::from_iter(left.schedule.faults().map(Fault::name)), [C]);
}
