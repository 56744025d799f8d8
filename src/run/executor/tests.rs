//! The executor against a fake cluster of three replicas, on a paused clock.

use std::collections::{BTreeMap, BTreeSet};
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::ExitStatus;

use qcjepsen_nemeses::breakpoint::{Breakpoints, Event};
use qcjepsen_nemeses::members::{Members, Standing};
use qcjepsen_nemeses::schedule::Timing;
use qcjepsen_nemeses::{
    Action, CATALOG, Entry, FaultError, FaultFamily, Nemesis, Network, Observation, Restart, Scope,
    Topology, Victims, parse_nemeses_among,
};
use qcjepsen_reports::Fault as Record;
use tokio::time::sleep;

use super::*;
use crate::plan::{Clients, Overtime, schedule_file};
use crate::run::events::{Absence, Completion, RunEvent};
use crate::settings::Settings;
use crate::store::last_of_each_fault;
use crate::system::{Losses, Promises};

const SECOND: Duration = Duration::from_secs(1);
const INTERVAL: Duration = Duration::from_secs(2);
const REQUEST_GAP: Duration = Duration::from_millis(10);

/// How the fake cluster behaves.
#[derive(Clone, Copy, Default)]
struct Traits {
    /// From losing its leader to having another.
    failover: Duration,
    /// From a restart to serving again.
    recovery: Duration,
    never_restarts: bool,
    /// Its clients stay with a leader that is cut off, which serves on, and name no server.
    clients_follow: bool,
    serves_without: Option<Losses>,
    max_outage: Option<Duration>,
    /// For how long from the start c is no member.
    c_is_removed: Duration,
    /// Meanwhile it is still on its way out, but has exited.
    c_has_exited: bool,
}

struct State {
    out: BTreeSet<String>,
    leader: String,
    leader_lost: Option<Instant>,
    serves_from: Instant,
    notes: Vec<Note>,
    stored: usize,
    logs: BTreeMap<String, Breakpoints>,
}

struct Fake {
    traits: Traits,
    events: Events,
    rules: Rules,
    start: Instant,
    state: Mutex<State>,
}

impl Fake {
    /// With any election that is due.
    fn state(&self) -> MutexGuard<'_, State> {
        let mut state = self.state.lock().unwrap();
        let heir = self.rules.topology.replicas.iter().find(|it| !state.out.contains(*it));
        let is_due = state.leader_lost.is_some_and(|lost| lost.elapsed() >= self.traits.failover);
        if let Some(heir) = heir.filter(|_| is_due) {
            (state.leader, state.leader_lost) = (heir.clone(), None);
        }
        state
    }

    fn set_out(&self, node: &str, is_out: bool) {
        let mut state = self.state();
        if is_out {
            state.out.insert(node.into())
        } else {
            state.out.remove(node)
        };
        if state.leader == node {
            state.leader_lost = is_out.then(Instant::now);
        }
    }

    /// Each client in turn makes an update.
    async fn serve(&self, gate: &Gate) {
        for worker in (0..self.rules.clients.count).cycle() {
            sleep(REQUEST_GAP).await;
            let Some(mut pass) = futures_util::FutureExt::now_or_never(gate.enter(worker)) else {
                continue;
            };
            let (state, node) = (self.state(), self.rules.clients.entry_point_of(worker));
            let line = format!("{node} served at {} ms", self.start.elapsed().as_millis());
            state.logs.get(node).and_then(|log| log.meet(&Event::Line(&line)));
            let follows = self.traits.clients_follow;
            pass.has_written = follows
                || (state.leader_lost.is_none()
                    && state.out.len() < 2
                    && !state.out.contains(node))
                    && Instant::now() >= state.serves_from;
            self.events.publish(RunEvent::OperationBegan { is_update: true });
            self.events.publish(RunEvent::ClientStarted(Duration::ZERO));
            self.events.publish(RunEvent::OperationEnded(Completion {
                f: "write",
                began: Instant::now(),
                is_update: true,
                succeeded: pass.has_written,
                node: node.clone(),
                server: (!follows).then(|| node.clone()),
                picks_its_server: follows,
            }));
        }
    }
}

#[async_trait]
impl Target for Fake {
    async fn kill(&self, node: &str) -> Result<ExitStatus, FaultError> {
        if self.is_outside(node) {
            return Err(FaultError::Missed(format!("{node} was not running")));
        }
        self.set_out(node, true);
        Ok(ExitStatus::from_raw(nix::libc::SIGKILL))
    }

    fn is_outside(&self, node: &str) -> bool {
        self.rules.members.standing(node) != Standing::Member
    }

    async fn start(&self, node: &str) -> Result<Restart, FaultError> {
        if self.traits.never_restarts {
            self.events.publish(RunEvent::Replica(node.into(), Some(Absence::Exited)));
            return Ok(Restart::Refused("it exited".into()));
        }
        self.set_out(node, false);
        self.state().serves_from = Instant::now() + self.traits.recovery;
        Ok(Restart::Ready)
    }

    async fn pause(&self, node: &str) -> Result<i32, FaultError> {
        self.set_out(node, true);
        Ok(nix::libc::SIGSTOP)
    }

    async fn resume(&self, node: &str) -> Result<(), FaultError> {
        self.set_out(node, false);
        Ok(())
    }

    async fn set_active(&self, node: &str, active: bool) -> Result<(), FaultError> {
        self.set_out(node, !active);
        Ok(())
    }

    async fn leader(&self) -> Result<String, FaultError> {
        Ok(self.state().leader.clone())
    }

    fn data_dir(&self, _: &str) -> Result<PathBuf, FaultError> {
        Err(FaultError::Broken("no disks".into()))
    }

    fn set_damaged(&self, _: &str, _: bool) -> bool {
        false
    }

    fn network(&self) -> Result<&Network, FaultError> {
        Err(FaultError::Broken("no network".into()))
    }
}

#[async_trait]
impl Testbed for Fake {
    fn target(&self) -> &dyn Target {
        self
    }

    async fn leaders(&self) -> Vec<String> {
        vec![self.state().leader.clone()]
    }

    fn set_breakpoint(
        &self,
        node: &str,
        _: Source,
        breakpoint: &Arc<Breakpoint>,
    ) -> Result<(), FaultError> {
        self.state().logs.entry(node.into()).or_default().set(node, breakpoint);
        Ok(())
    }

    fn limit(&self, length: Duration) -> Limit {
        Limit::new(length, Default::default())
    }

    async fn is_attended(&self, _: &str) -> bool {
        false
    }

    fn now(&self) -> i64 {
        self.start.elapsed().as_millis() as i64
    }

    fn note(&self, note: Note) {
        self.state().notes.push(note);
    }

    fn mark_history(&self, _: &str, _: &[String]) {}

    fn tell_the_workload(&self, _: Milestone) {}

    fn store(&self, faults: &[PlannedFault]) -> usize {
        let mut state = self.state();
        state.stored += faults.len();
        state.stored - faults.len()
    }
}

/// Stands for the families that need a network or a supervisor: a cut of the leader, and two that
/// harm nobody.
struct Stand(Scope);

const STANDS: &[Entry] = &[
    Entry::new("cut-leader", &Stand(Scope::Leader), ""),
    Entry::new("noise", &Stand(Scope::Links), ""),
    Entry::new("overlay", &Stand(Scope::One), ""),
];

impl FaultFamily for Stand {
    fn scope(&self) -> Scope {
        self.0
    }

    fn parameters(&self) -> &'static [(&'static str, &'static str)] {
        &[("always", "false")]
    }

    fn rides_along(&self) -> bool {
        self.0 == Scope::One
    }

    fn nemesis(&self, action: &Action) -> Option<Box<dyn Nemesis>> {
        Some(Box::new(StandIn(action.victims())))
    }
}

struct StandIn(Victims);

#[async_trait]
impl Nemesis for StandIn {
    async fn inject(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        let cuts = self.0 == Victims::Leader;
        (seen.targets, seen.confirmed) = (self.0.resolve(target).await?, true);
        for node in seen.targets.iter().filter(|_| cuts) {
            seen.cut_links.push((node.clone(), "the others".into()));
            target.set_active(node, false).await?;
        }
        Ok(())
    }

    async fn heal(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        for (node, _) in &seen.cut_links {
            target.set_active(node, true).await?;
        }
        Ok(())
    }
}

enum Faults<'a> {
    /// `--nemesis`, with a `--time-limit` in seconds or without.
    Flag(&'a str, Option<u32>),
    File(&'a str),
}

/// What a run left. Its times are milliseconds.
struct Outcome {
    faults: Vec<Record>,
    numbers: Vec<usize>,
    doubts: Vec<String>,
    warnings: Vec<String>,
    load_end: i64,
}

async fn run(faults: Faults<'_>, traits: Traits) -> Outcome {
    let mut topology = Topology::default();
    (topology.replicas, topology.has_leader) = (["a", "b", "c"].map(String::from).into(), true);
    let catalog = Vec::from_iter(CATALOG.iter().chain(STANDS));
    let (schedule, least_length, overtime) = match faults {
        Faults::File(text) => {
            (schedule_file::parse(text, &catalog).unwrap(), Duration::ZERO, Overtime::AllRounds)
        }
        Faults::Flag(list, limit) => {
            let mut timing = Timing::new(limit.unwrap_or(10) * SECOND, INTERVAL);
            timing.is_length_fixed = limit.is_some();
            let specs = parse_nemeses_among(&catalog, list, &topology).unwrap();
            let overtime = limit.map_or(Overtime::FirstRounds, |_| Overtime::FirstTurns);
            (Schedule::draw(&specs, &topology, timing, 1), timing.length, overtime)
        }
    };
    let settings = Settings { read_share: Some(0.0), ..Settings::default() };
    let rules = Rules {
        clients: Clients::new(&settings, topology.replicas.clone(), 0.5).unwrap(),
        members: Members::founded(&topology, 0).into(),
        clients_follow_the_members: true,
        topology,
        length: least_length.max(schedule.length()),
        interval: INTERVAL,
        usual_interval: INTERVAL,
        overtime,
        operation_timeout: SECOND,
        recovery_limit: 15 * SECOND,
        promises: Promises {
            serves_without: traits.serves_without,
            max_outage: traits.max_outage,
            ..Promises::default()
        },
    };
    let (start, stored) = (Instant::now(), schedule.faults().count());
    let (out, notes, logs) = Default::default();
    let state = State {
        out,
        leader: "a".into(),
        leader_lost: None,
        serves_from: start,
        notes,
        stored,
        logs,
    };
    let fake = Fake { traits, events: Events::default(), rules, start, state: state.into() };
    let (gate, stop) = (Gate::new(), Stop::default());
    let executor = Executor::new(&fake, &fake.events, &gate, &stop, &fake.rules);
    let removal = async {
        let standing = if traits.c_has_exited { Standing::Leaving } else { Standing::Removed };
        fake.rules.members.set_standing("c", standing);
        if !traits.c_is_removed.is_zero() {
            sleep(traits.c_is_removed).await;
        }
        fake.rules.members.set_standing("c", Standing::Member);
        std::future::pending().await
    };
    tokio::select! {
        biased;
        () = removal => {}
        _ = executor.run(schedule) => {}
        () = fake.serve(&gate) => {}
    }
    assert_eq!(stop.failure(), None);
    let notes = std::mem::take(&mut fake.state().notes);
    let texts = |of: fn(&Note) -> Option<&String>| notes.iter().filter_map(of).cloned().collect();
    let last = last_of_each_fault(&notes);
    Outcome {
        faults: last.iter().map(|note| note.fault.clone()).collect(),
        numbers: last.iter().map(|note| note.number).collect(),
        doubts: texts(|note| if let Note::Doubt(text) = note { Some(text) } else { None }),
        warnings: texts(|note| if let Note::Warning(text) = note { Some(text) } else { None }),
        load_end: fake.now(),
    }
}

fn stood(fault: &Record) -> i64 {
    fault.stood_until.unwrap() - fault.stood_from.unwrap()
}

fn failing_over_in(seconds: u32) -> Traits {
    Traits { failover: seconds * SECOND, ..Traits::default() }
}

#[tokio::test(start_paused = true)]
async fn a_round_waits_until_the_system_has_served_for_its_calm() {
    let traits = Traits { recovery: 4 * SECOND, ..Traits::default() };
    let outcome = run(Faults::Flag("kill-all", None), traits).await;
    assert_eq!(outcome.faults.len(), 3, "the least rounds take place, however late");
    for (earlier, later) in outcome.faults.iter().zip(&outcome.faults[1..]) {
        assert!((4500..4700).contains(&(later.start - earlier.end)), "{earlier:?} {later:?}");
    }
    assert_eq!(outcome.faults[0].evidence["right_after_a_write"], true);
}

#[tokio::test(start_paused = true)]
async fn a_round_without_calm_waits_for_nothing() {
    let round = "[[round]]\ncalm = 0\nfault = [{ nemesis = 'kill-all', length = 1 }]\n";
    let traits = Traits { recovery: 4 * SECOND, ..Traits::default() };
    let outcome = run(Faults::File(&round.repeat(2)), traits).await;
    assert_eq!(Vec::from_iter(outcome.faults.iter().map(|fault| fault.start)), [0, 1000]);
}

#[tokio::test(start_paused = true)]
async fn a_fault_stands_until_the_failover_and_one_calm_more() {
    let outcome = run(Faults::Flag("pause-leader", None), failing_over_in(3)).await;
    assert!(outcome.faults.iter().all(|fault| (3500..3600).contains(&stood(fault))));
    let leaders =
        outcome.faults.iter().map(|it| (it.targets[0].as_str(), &it.evidence["new_leader"]));
    assert_eq!(Vec::from_iter(leaders)[..2], [("a", &"b".into()), ("b", &"a".into())]);
    assert!(outcome.warnings.is_empty() && outcome.doubts.is_empty());
}

#[tokio::test(start_paused = true)]
async fn the_patience_ends_and_the_report_says_that_no_leader_changed() {
    let outcome = run(Faults::Flag("pause-leader", Some(1)), failing_over_in(60)).await;
    assert!((7100..=7300).contains(&stood(&outcome.faults[0])));
    assert_eq!(
        outcome.warnings,
        ["a fault of pause-leader changed no leader, so it tested no failover"]
    );
}

#[tokio::test(start_paused = true)]
async fn a_fault_on_a_minority_outlasts_the_promised_time_unless_the_system_serves() {
    let seconds = async |nemesis, failover, serves_without, max_outage| {
        let traits = Traits { serves_without, max_outage, ..failing_over_in(failover) };
        stood(&run(Faults::Flag(nemesis, Some(1)), traits).await.faults[0]) / 1000
    };
    let (minority, none) = (Some(Losses::Minority), Some(Losses::AtMost(0)));
    assert_eq!(seconds("pause-leader", 60, minority, None).await, 18);
    assert_eq!(seconds("pause-leader", 12, minority, None).await, 12);
    assert_eq!(seconds("pause-leader", 60, None, Some(30 * SECOND)).await, 33);
    assert_eq!(seconds("pause-leader", 60, none, Some(30 * SECOND)).await, 7);
    assert_eq!(seconds("pause-majority", 60, minority, None).await, 1);
}

#[tokio::test(start_paused = true)]
async fn successes_that_name_no_server_end_no_cut_before_another_node_leads() {
    let traits = Traits { clients_follow: true, ..failing_over_in(4) };
    let outcome = run(Faults::Flag("cut-leader", Some(8)), traits).await;
    let [first, second] = &outcome.faults[..] else { panic!("{:?}", outcome.faults) };
    assert!((4500..4800).contains(&stood(first)));
    // Only a first turn outlasts the time limit.
    assert_eq!(second.stood_until, Some(8000));
    assert!(outcome.warnings[0].contains("was healed at --time-limit"), "{:?}", outcome.warnings);
}

#[tokio::test(start_paused = true)]
async fn late_rounds_are_dropped_but_each_nemesis_has_its_turn() {
    let traits = Traits { recovery: 10 * SECOND, ..Traits::default() };
    let outcome = run(Faults::Flag("kill-all,kill-majority", Some(10)), traits).await;
    let names = BTreeSet::from_iter(outcome.faults.iter().map(|fault| fault.nemesis.as_str()));
    assert!(outcome.faults.len() == 2 && names.len() == 2 && outcome.faults[1].start > 10_000);
}

#[tokio::test(start_paused = true)]
async fn a_failed_heal_is_a_doubt_and_uses_up_the_minority() {
    let traits = Traits { never_restarts: true, ..Traits::default() };
    let text = "[[round]]\nfault = [{ nemesis = 'kill-one', on = ['c'], length = 1 }]\n\
                [[round]]\nfault = [{ nemesis = 'pause-one', on = ['b'] }, { nemesis = 'noise' }]";
    let outcome = run(Faults::File(text), traits).await;
    let [kill, pause, noise] = &outcome.faults[..] else { panic!("{:?}", outcome.faults) };
    assert_eq!(kill.heal_failure.as_deref(), Some("it exited"));
    assert_eq!(outcome.doubts, ["kill-one did not heal: it exited"]);
    assert_eq!(pause.problem(), Some("with c not back, it would have hit a majority"));
    assert!(!pause.confirmed && noise.confirmed);
}

#[tokio::test(start_paused = true)]
async fn a_cluster_that_is_short_of_a_member_loses_no_other_and_all_means_its_members() {
    let text = "[[round]]\nfault = [{ nemesis = 'kill-all' }]\n\
                [[round]]\nfault = [{ nemesis = 'pause-one' }]";
    let removed_for = |seconds| Traits { c_is_removed: seconds * SECOND, ..Traits::default() };
    let outcome = run(Faults::File(text), removed_for(8)).await;
    let [kill, pause] = &outcome.faults[..] else { panic!("{:?}", outcome.faults) };
    assert_eq!(kill.targets, ["a", "b"]);
    assert!(pause.confirmed && (8000..8100).contains(&pause.start), "{pause:?}");
    let outcome = run(Faults::File(text), removed_for(60)).await;
    let problem = outcome.faults[1].problem();
    assert_eq!(problem, Some("with a member removed, it would have hit a majority"));
}

#[tokio::test(start_paused = true)]
async fn a_member_that_has_exited_on_its_way_out_costs_no_fault_its_turn() {
    let traits = Traits { c_is_removed: 8 * SECOND, c_has_exited: true, ..Traits::default() };
    let mut starts = BTreeSet::new();
    for (nemesis, seed) in (0..8).map(|seed| ("kill-one", seed)).chain([("kill-all", 0)]) {
        let text = format!("[[round]]\nfault = [{{ nemesis = '{nemesis}', seed = {seed} }}]");
        let outcome = run(Faults::File(&text), traits).await;
        let [kill] = &outcome.faults[..] else { panic!("{:?}", outcome.faults) };
        assert!(kill.confirmed, "{kill:?}");
        starts.insert(kill.start / 1000);
    }
    assert_eq!(starts, [0, 8].into());
}

#[tokio::test(start_paused = true)]
async fn an_overlay_outlasts_the_fault_that_it_meets_and_lanes_run_side_by_side() {
    let outcome = run(Faults::Flag("pause-one,overlay,noise", Some(2)), failing_over_in(0)).await;
    let of = |name| outcome.faults.iter().find(|fault| fault.nemesis == name).unwrap();
    let (pause, overlay, noise) = (of("pause-one"), of("overlay"), of("noise"));
    assert_eq!(overlay.targets, pause.targets);
    assert!(pause.start < overlay.start && overlay.end == pause.end + 500);
    assert!(noise.start < pause.end && pause.start < noise.end);
}

#[tokio::test(start_paused = true)]
async fn a_fault_for_the_whole_run_lasts_until_the_late_end_of_the_load() {
    let file = "background = [{ nemesis = 'noise' }]\n\
                [[round]]\nfault = [{ nemesis = 'kill-leader', until-failover = true }]";
    for faults in [Faults::Flag("noise:always=true,kill-leader", Some(1)), Faults::File(file)] {
        let outcome = run(faults, failing_over_in(5)).await;
        let noise = &outcome.faults[0];
        assert!(noise.start == 0 && noise.end == outcome.load_end && noise.end > 5000, "{noise:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_fault_stands_until_so_many_updates_have_succeeded_but_not_for_ever() {
    let file = |count| {
        format!("round = [{{ fault = [{{ nemesis = 'noise', until-updates = {count} }}] }}]")
    };
    let outcome = run(Faults::File(&file(300)), Traits::default()).await;
    assert!((2990..=3000).contains(&stood(&outcome.faults[0])) && outcome.warnings.is_empty());
    let outcome = run(Faults::File(&file(1_000_000)), Traits::default()).await;
    assert_eq!((stood(&outcome.faults[0]), outcome.warnings.len()), (16_000, 1));
}

#[tokio::test(start_paused = true)]
async fn a_follower_is_never_the_leader_of_the_moment() {
    let round = |fault| format!("[[round]]\nfault = [{{ {fault}, length = 1 }}]\n");
    let (follower, both) =
        ("nemesis = 'pause-one', on = ['follower']", "nemesis = 'pause-majority', on = ['a', 'b']");
    let outcome =
        run(Faults::File(&[follower, both, follower].map(round).concat()), failing_over_in(0))
            .await;
    assert_eq!([&outcome.faults[0].targets, &outcome.faults[2].targets], [&["c"], &["b"]]);
}

#[tokio::test(start_paused = true)]
async fn an_outage_that_no_fault_explains_is_a_doubt() {
    let traits = Traits { recovery: 60 * SECOND, ..Traits::default() };
    let outcome = run(Faults::Flag("kill-all", None), traits).await;
    assert!(outcome.doubts[0].starts_with("with no fault standing"), "{:?}", outcome.doubts);
}

#[tokio::test(start_paused = true)]
async fn a_long_run_draws_its_later_rounds_as_it_goes_and_stores_each() {
    let outcome = run(Faults::Flag("pause-all,noise", Some(200)), Traits::default()).await;
    assert_eq!(BTreeSet::from_iter(outcome.numbers), BTreeSet::from_iter(0..200));
}

/// One round of these faults.
async fn round_of(faults: &str) -> Outcome {
    let traits = Traits { failover: SECOND, ..Traits::default() };
    run(Faults::File(&format!("[[round]]\nfault = [{faults}]")), traits).await
}

#[tokio::test(start_paused = true)]
async fn a_fault_strikes_where_and_when_its_trigger_fires_unless_it_names_its_victim() {
    let when = "when = { log = 'b served at 2... ms', nth = 2 }";
    for (on, victim) in [("", "b"), ("on = ['c'],", "c")] {
        let outcome = round_of(&format!("{{ nemesis = 'kill-one', {on} {when} }}")).await;
        let fault = &outcome.faults[0];
        assert!(fault.targets == [victim] && (2020..2100).contains(&fault.start), "{fault:?}");
        let words = format!("struck after b logged \"b served at {} ms\"", fault.start);
        assert!(fault.description.ends_with(&words), "{fault:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_fault_can_wait_for_another_and_for_the_leader_after_that() {
    let outcome = round_of(
        "{ nemesis = 'kill-one', on = ['a'], start = 1, length = 3 },
         { nemesis = 'overlay', when = { fault = 'kill' } },
         { nemesis = 'pause-one', when = { leader = 'new' } }",
    )
    .await;
    let of = |nemesis| outcome.faults.iter().find(|it| it.nemesis == nemesis).unwrap();
    let (kill, overlay, pause) = (of("kill-one"), of("overlay"), of("pause-one"));
    assert!(overlay.targets == ["a"] && overlay.start == kill.start, "{overlay:?}");
    assert!(pause.targets == ["b"] && (1000..1100).contains(&(pause.start - kill.start)));
}

#[tokio::test(start_paused = true)]
async fn a_trigger_that_never_fires_is_a_doubt_that_names_the_nearest_events() {
    let outcome = round_of(
        "{ nemesis = 'kill-one', on = ['b'], length = 1 }, { nemesis = 'kill-one', when = { log = 'c serves' } }",
    )
    .await;
    let nearest = "the nearest that happened: \"c served at * ms\"";
    assert!(
        matches!(&outcome.doubts[..], [doubt] if doubt.contains(nearest)),
        "{:?}",
        outcome.doubts
    );
    assert_eq!(outcome.faults.iter().filter(|fault| fault.confirmed).count(), 1);
}

#[tokio::test(start_paused = true)]
async fn an_optional_fault_waits_for_its_trigger_only_an_interval_longer_than_its_round() {
    let text = "optional = true\n[[round]]\nfault = [{ nemesis = 'pause-one', length = 1 },
                { nemesis = 'kill-one', when.log = 'never' }]";
    let outcome = run(Faults::File(text), Traits::default()).await;
    let [pause, kill] = &outcome.faults[..] else { panic!("{:?}", outcome.faults) };
    assert_eq!((kill.start - pause.end, kill.confirmed), (INTERVAL.as_millis() as i64, false));
    assert_eq!(outcome.doubts, [""; 0]);
}
