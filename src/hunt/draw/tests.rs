use std::collections::BTreeSet;

use qcjepsen_nemeses::Scope;
use qcjepsen_nemeses::schedule::Fault;

use super::*;
use crate::hunt::gaps::families;
use crate::hunt::{Given, events};
use crate::plan::flags::TestFlags;

const TRIALS: u64 = 150;
const DEEP_STORE: &str =
    concat!("--system ", env!("CARGO_MANIFEST_DIR"), "/examples/deep-store/system.toml");

/// Each trial is also planned, as its run would do.
fn trials(flags: &str, tolerates: &[&str]) -> (Choices, Vec<Trial>) {
    trials_after(Guide::default(), Strategy::Guided, flags, tolerates)
}

fn trials_after(
    mut guide: Guide,
    strategy: Strategy,
    flags: &str,
    tolerates: &[&str],
) -> (Choices, Vec<Trial>) {
    let settings = TestFlags::parse(flags.split_whitespace()).unwrap();
    let (has_rate, has_nemesis) = (flags.contains("--rate"), flags.contains("--nemesis "));
    let given = Given { settings, has_rate, has_nemesis, strategy };
    let mut plan = Plan::new(given.settings.clone()).unwrap();
    plan.profile.tolerates.extend(tolerates.iter().map(|&pattern| pattern.into()));
    let (choices, folder) = (Choices::new(given, plan).unwrap(), tempfile::tempdir().unwrap());
    let draw = |seed| {
        let mut draw = Draw {
            choices: &choices,
            guide: &mut guide,
            rng: Rng::with_seed(seed),
            may_add_clients: true,
        };
        let trial = draw.trial(Duration::from_secs(120)).unwrap();
        let settings = trial.stage(&folder.path().join("schedule.toml")).unwrap();
        assert_eq!(Plan::new(settings).map(drop), Ok(()), "{trial:#?}");
        if guide.runs > 0 {
            guide.promising = vec![trial.clone()];
        }
        trial
    };
    let trials = (0..TRIALS).map(draw).collect();
    (choices, trials)
}

/// It has twice seen a line of the deep store amid a kill.
fn experienced() -> Guide {
    let mut guide = Guide::default();
    for _ in 0..2 {
        let kill = "round = [{ fault = [{ nemesis = 'kill-leader', length = 1 }] }]";
        let settings = TestFlags::parse(DEEP_STORE.split_whitespace()).unwrap();
        events::tests::learn_with(settings, &mut guide.events, kill, &[(12, "became leader")]);
        guide.runs += 1;
    }
    guide
}

fn names(trials: &[Trial]) -> BTreeSet<&str> {
    trials.iter().flat_map(|trial| trial.schedule.faults()).map(Fault::name).collect()
}

#[test]
fn every_usual_nemesis_is_drawn_on_any_cluster_and_no_other() {
    let raft = concat!("--system ", env!("CARGO_MANIFEST_DIR"), "/examples/raft/system.toml");
    for system in ["--system qc", "--system gossip", raft] {
        for nodes in [1, 2, 3, 5] {
            let (choices, trials) = trials(&format!("{system} --nodes {nodes}"), &[]);
            let kinds = choices.nemeses.iter().filter(|choice| !choice.is_overlay());
            let drawn = names(&trials);
            assert!(
                kinds.clone().count() > 2 && kinds.clone().all(|it| drawn.contains(it.entry.name))
            );
            assert!(drawn.iter().any(|name| name.starts_with("clock-jump")), "{system} {nodes}");
            for harsh in ["wipe", "truncate", "bitflip", "clock-rate"] {
                assert!(drawn.iter().all(|name| !name.starts_with(harsh)), "{drawn:?}");
            }
        }
    }
}

#[test]
fn a_system_that_promises_only_a_minority_never_loses_more() {
    let (_, trials) = trials("", &["kill-one", "partition-one", "packet-loss"]);
    assert_eq!(names(&trials), ["kill-one", "packet-loss", "partition-one"].into());
    let takes_a_node = |fault: &&Fault| fault.nemesis.scope() != Scope::Links;
    let rounds = || trials.iter().flat_map(|trial| trial.schedule.rounds());
    assert!(rounds().all(|round| round.faults.iter().filter(takes_a_node).count() <= 1));
    assert!(rounds().any(|round| round.faults.len() > 1));
}

#[test]
fn a_maelstrom_program_meets_only_maelstroms_faults_unless_it_tolerates_more() {
    let bin = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/maelstrom/echo.py");
    let flags = |more| format!("--system maelstrom --bin {bin} {more}");
    let drawn = |more| Vec::from_iter(names(&trials(&flags(more), &[]).1)).join(" ");
    let partitions = "partition-bridge partition-halves partition-one";
    assert_eq!(drawn(""), format!("packet-delay packet-reorder {partitions}"));
    assert_eq!(drawn("--tolerates kill-one,!packet-*"), format!("kill-one {partitions}"));
    let misspelt = TestFlags::parse(flags("--tolerates kil-one").split_whitespace()).unwrap();
    assert!(Plan::new(misspelt).is_err_and(|it| it.to_string().contains("Did you mean kill-one?")));
}

#[test]
fn only_promised_workloads_are_drawn() {
    let workloads = |flags| trials(flags, &["!*"]).0.workloads;
    assert_eq!(workloads(""), ["register"]);
    assert_eq!(workloads("--front-ends 1"), ["register", "points", "points-active"]);
    assert_eq!(workloads("--workload points"), ["points"]);
}

#[test]
fn given_flags_stay_fixed_and_the_others_vary() {
    let flags = "--nemesis kill-one,clock-jump-one,packet-delay:delay=7ms --rate 500 --keys 3";
    let (_, trials) = trials(flags, &[]);
    for trial in &trials {
        assert_eq!((trial.settings.rate, trial.settings.keys), (500.0, Some(3)));
        let drawn = names(std::slice::from_ref(trial));
        assert_eq!(drawn, ["clock-jump-one", "kill-one", "packet-delay"].into());
        let mut delays = trial.schedule.faults().filter(|fault| fault.name() == "packet-delay");
        assert!(delays.all(|fault| fault.nemesis.to_string().contains(":delay=7ms")));
    }
    let clients: BTreeSet<_> = trials.iter().map(|trial| trial.settings.concurrency).collect();
    assert!(clients.len() > 2);
    let kills =
        trials.iter().flat_map(|it| it.schedule.faults()).filter(|it| it.name() == "kill-one");
    let lengths: BTreeSet<_> = kills.map(|fault| fault.length.as_millis()).collect();
    assert!(lengths.first() < Some(&100) && lengths.last() > Some(&4000), "{lengths:?}");
}

#[test]
fn either_strategy_draws_every_family_size_and_choice_and_only_the_guided_one_strikes_at_events() {
    for strategy in [Strategy::Guided, Strategy::Uniform] {
        let (choices, trials) = trials_after(experienced(), strategy, DEEP_STORE, &[]);
        let offered = families(choices.nemeses.iter().map(|spec| spec.entry.name));
        assert_eq!(families(names(&trials)), offered);
        assert!(
            offered.is_superset(
                &["snapshot", "transfer", "membership", "upgrade", "crash-point"].into()
            )
        );
        let sizes = BTreeSet::from_iter(trials.iter().map(|it| it.settings.nodes));
        assert_eq!(sizes, [None, Some(1), Some(5)].into());
        let chosen =
            BTreeSet::from_iter(trials.iter().map(|it| it.settings.chosen("snapshot-every")));
        assert_eq!(chosen, [None, Some("100")].into());

        let mut rounds = trials.iter().flat_map(|trial| trial.schedule.rounds());
        for round in rounds.clone() {
            let on_processes = round.faults.iter().filter(|it| faults::hits_a_process(&it.nemesis));
            assert!(on_processes.count() <= 1, "{round:#?}");
        }
        let strikes_amid_the_cause = rounds.any(|round| {
            round.faults[0].event_trigger().is_some_and(|it| it.sample() == "became.*leader")
                && round.faults[1..].iter().any(|it| it.name() == "kill-leader")
        });
        assert_eq!(strikes_amid_the_cause, strategy == Strategy::Guided);
    }
}

#[test]
fn a_system_file_keeps_its_size_unless_it_offers_others() {
    let raft = concat!("--system ", env!("CARGO_MANIFEST_DIR"), "/examples/raft/system.toml");
    for flags in [raft, "--read-quorum 2"] {
        assert_eq!(trials(flags, &["!*"]).0.other_sizes(), [0; 0]);
    }
}

#[test]
fn a_given_size_and_choice_stay_fixed() {
    let flags = format!("{DEEP_STORE} --nodes 5 --choose snapshot-every=7");
    for Trial { settings, .. } in trials_after(experienced(), Strategy::Guided, &flags, &[]).1 {
        assert_eq!((settings.nodes, settings.chosen("snapshot-every")), (Some(5), Some("7")));
    }
}

#[test]
fn a_single_replica_meets_only_what_the_system_promises_for_all_at_once() {
    let file = tempfile::Builder::new().suffix(".toml").tempfile().unwrap();
    let source = "tolerates = ['*', '!kill-all', '!power-cut-all']
        role = [{ name = 'n', command = ['false'] }]
        client.protocol = 'json-lines'";
    std::fs::write(file.path(), source).unwrap();
    let (choices, _) = trials(&format!("--system {}", file.path().display()), &[]);
    let drawn = Vec::from_iter(choices.of_size(1).unwrap().nemeses.iter().map(|it| it.entry.name));
    assert!(drawn.contains(&"pause-all"), "{drawn:?}");
    for family in ["kill", "stop", "power-cut", "crash-point", "disk-damage"] {
        assert!(!families(drawn.clone()).contains(family), "{drawn:?}");
    }
}

#[test]
fn a_replica_that_falls_far_behind_lives_on_or_is_crashed_as_it_catches_up() {
    let mut guide = experienced();
    guide.runs = 20;
    let (_, trials) = trials_after(guide, Strategy::Guided, DEEP_STORE, &[]);
    let faults = trials.iter().flat_map(|trial| trial.schedule.faults());
    let long = faults.filter(|fault| fault.updates_awaited().is_some());
    let absences = BTreeSet::from_iter(long.map(|fault| fault.nemesis.to_string()));
    assert!(absences.contains("pause-one") && absences.contains("partition-one"), "{absences:?}");
    assert!(absences.iter().any(|it| it.contains(":recovery=every")), "{absences:?}");
}
