//! Design `atomic`, beside `basic` where that shows what a rule is for.

use std::collections::BTreeSet;

use super::*;
use crate::qc::front_end::operation::Effect;

#[tokio::test(start_paused = true)]
async fn only_a_write_back_keeps_a_half_done_write_from_vanishing() {
    for (design, later) in [(Design::Atomic, 2), (Design::Basic, 1)] {
        let (rig, front_end) = Rig::new(design);
        let script = [
            ("+++", Write(1), Is(1)),
            ("+--", Write(9), Failed),
            ("+rr", Write(2), InDoubt),
            ("++-", Read, Is(2)),
            ("-++", Read, Is(later)),
        ];
        rig.play(&front_end, &script).await;
    }
}

#[tokio::test(start_paused = true)]
async fn atomic_never_reuses_the_tag_of_a_half_done_write_even_after_a_restart() {
    for (design, reuses) in [(Design::Atomic, false), (Design::Basic, true)] {
        let (rig, front_end) = Rig::new(design);
        rig.play(&front_end, &[("+rr", Write(1), InDoubt)]).await;
        rig.play(&rig.front_end(1), &[("-++", Write(2), Is(2))]).await;
        let first = rig.replicas[0].replica.record("register/x").await;
        let second = rig.replicas[1].replica.record("register/x").await;
        assert_eq!(first.tag == second.tag, reuses, "{design:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn atomic_fences_off_updates_that_timed_out() {
    for restarts in [false, true] {
        let (rig, front_end) = Rig::new(Design::Atomic);
        let script = [
            ("+++", Activate, Is(0)),
            ("+r-", Add(1), InDoubt),
            ("+r-", Add(2), InDoubt),
            ("-+r", Add(4), InDoubt),
        ];
        rig.play(&front_end, &script).await;
        let front_end = if restarts { rig.front_end(1) } else { front_end };
        rig.play(&front_end, &[("-++", Balance, Is(4)), ("++-", Balance, Is(4))]).await;
    }
}

#[tokio::test(start_paused = true)]
async fn atomic_stays_linearizable_under_random_losses_and_restarts() {
    let mut doubts = 0;
    for seed in 0..400 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (rig, mut front_end) = Rig::new(Design::Atomic);
        // What the key may hold, each with the operations in doubt that have not yet taken effect.
        let mut worlds = BTreeSet::from([(None, 0_u32)]);
        let mut operations = Vec::new();
        for step in 0..14 {
            let operation = match (seed % 2, rng.u8(..4)) {
                (0, 0 | 1) => Write(step),
                (0, _) => Read,
                _ if step < 2 => Activate,
                (_, 0) => Spend(1 << rng.i64(..).rem_euclid(step)),
                (_, 1) => Balance,
                _ => Add(1 << step),
            };
            operations.push(operation);
            if rng.u8(..5) == 0 {
                front_end = rig.front_end(1);
            }
            let links = ["+++", "++-", "+r-", "+r-", "a+-"][rng.usize(..5)];
            rig.links(&links.repeat(2)[rng.usize(..3)..]).await;
            match front_end.ask("x", operation).await {
                Failed => {}
                InDoubt => {
                    doubts += 1;
                    worlds = worlds.iter().map(|&(held, open)| (held, open | 1 << step)).collect();
                }
                seen => worlds = worlds_after(worlds, &operations, seen),
            }
            assert!(!worlds.is_empty(), "seed {seed}, step {step}");
        }
    }
    assert!(doubts > 400, "{doubts}");
}

type World = (Option<i64>, u32);

/// Lets any operations in doubt take effect, then the last operation, which must answer as it did.
fn worlds_after(
    mut known: BTreeSet<World>,
    operations: &[Operation],
    seen: Seen,
) -> BTreeSet<World> {
    let apply = |operation: Operation, held| match operation.effect(held, 0).unwrap() {
        Effect::Set(value) => (Some(value), Is(value)),
        Effect::Tell(answer) => (held, answer.into()),
    };
    let mut unexplored = Vec::from_iter(known.clone());
    while let Some((held, open)) = unexplored.pop() {
        for (step, &operation) in operations.iter().enumerate() {
            let next = (apply(operation, held).0, open & !(1 << step));
            if open & 1 << step != 0 && known.insert(next) {
                unexplored.push(next);
            }
        }
    }
    let last = operations[operations.len() - 1];
    let fitting = known.into_iter().filter(|&(held, _)| apply(last, held).1 == seen);
    fitting.map(|(held, open)| (apply(last, held).0, open)).collect()
}
