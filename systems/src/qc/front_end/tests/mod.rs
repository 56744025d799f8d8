//! Each design on real replicas, over a network that the test scripts. The names of the tests of a
//! reported design are the sentences of docs/qc.md.

mod atomic;
mod basic;
mod cached;
mod locked;
mod replica_version;
mod rig;
mod servers;

use qcjepsen_proto::qc::Refusal::{AlreadyActive, InsufficientBalance, UnknownAccount};

use super::operation::Operation::{self, Activate, Add, Balance, Read, Spend, Write};
use crate::qc::Design;
use rig::Seen::{self, Empty, Failed, InDoubt, Is, Refused, Waits};
use rig::{Calls, Rig};

const DESIGNS: [Design; 6] = [
    Design::Atomic,
    Design::Basic,
    Design::FastRead,
    Design::Cached,
    Design::ReplicaVersion,
    Design::Locked,
];

#[tokio::test(start_paused = true)]
async fn every_design_serves_registers_and_points_to_one_client() {
    for design in DESIGNS {
        let (rig, front_end) = Rig::new(design);
        let script = [
            ("+++", Read, Empty),
            ("+++", Write(7), Is(7)),
            ("+++", Activate, Is(0)),
            ("+++", Add(10), Is(10)),
            ("+++", Spend(11), Refused(InsufficientBalance)),
            ("+++", Spend(10), Is(0)),
            ("+++", Add(i64::MAX), Is(i64::MAX)),
            ("+++", Add(1), Failed),
            ("+++", Balance, Is(i64::MAX)),
            ("+++", Read, Is(7)),
        ];
        rig.play(&front_end, &script).await;
    }
}

#[tokio::test(start_paused = true)]
async fn only_locked_misses_a_second_activation_and_a_missing_one() {
    for design in DESIGNS {
        let (rig, front_end) = Rig::new(design);
        let (early, again, balance) = match design {
            Design::Locked => (Is(5), Is(0), Is(5)),
            _ => (Refused(UnknownAccount), Refused(AlreadyActive), Is(0)),
        };
        let script = [
            ("+++", Add(5), early),
            ("+++", Activate, Is(0)),
            ("+++", Activate, again),
            ("+++", Balance, balance),
        ];
        rig.play(&front_end, &script).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_new_account_holds_the_starting_balance() {
    for design in DESIGNS {
        let (rig, _) = Rig::new(design);
        let script = [("+++", Activate, Is(100)), ("+++", Spend(30), Is(70))];
        rig.play(&rig.front_end_with_starting_balance(1, 100), &script).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_lock_orders_the_updates_of_one_front_end_but_not_of_two() {
    for (design, second_id, total) in [
        (Design::Atomic, None, 2),
        (Design::Cached, None, 2),
        (Design::ReplicaVersion, None, 2),
        (Design::Locked, None, 2),
        (Design::Basic, None, 1),
        (Design::Basic, Some(2), 1),
        (Design::Locked, Some(2), 1),
    ] {
        let (rig, first) = Rig::new(design);
        let second = second_id.map(|id| rig.front_end(id));
        rig.play(&first, &[("+++", Activate, Is(0))]).await;
        let other = second.as_ref().unwrap_or(&first);
        let both = tokio::join!(first.ask("x", Add(1)), other.ask("x", Add(1)));
        assert!(matches!(both, (Is(_), Is(_))), "{design:?}: {both:?}");
        rig.play(&first, &[("+++", Balance, Is(total))]).await;
    }
}
