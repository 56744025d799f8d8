//! Designs `basic` and `fast-read`. Their sentences on the name service are in `servers`.

use qcjepsen_proto::qc::Tag;

use super::*;

const BOTH: [Design; 2] = [Design::Basic, Design::FastRead];

#[tokio::test(start_paused = true)]
async fn tags_are_a_sequence_number_and_a_client_id_starting_at_0_0() {
    for design in BOTH {
        let (rig, _) = Rig::new(design);
        let tags = async || rig.records("x").await.map(|record| record.tag.unwrap_or_default());
        assert_eq!(tags().await, [Tag { sequence: 0, client: 0, nonce: 0 }; 3]);
        let (high, low) = (rig.front_end(7), rig.front_end(2));
        tokio::join!(high.ask("x", Activate), low.ask("x", Activate));
        assert_eq!(tags().await, [Tag { sequence: 1, client: 7, nonce: 0 }; 3]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_read_without_a_quorum_is_an_error() {
    for design in BOTH {
        let (rig, front_end) = Rig::new(design);
        rig.play(&front_end, &[("---", Read, Failed), ("---", Balance, Failed)]).await;
        assert!(!*front_end.would_stop.lock().unwrap());
    }
}

#[tokio::test(start_paused = true)]
async fn a_write_without_a_quorum_is_an_error_that_stops_the_front_end() {
    for design in DESIGNS {
        for (links, operation) in [("---", Write(1)), ("+rr", Write(1)), ("+ss", Activate)] {
            let (rig, front_end) = Rig::new(design);
            rig.links(links).await;
            let seen = front_end.ask("x", operation).await;
            let stops = *front_end.would_stop.lock().unwrap() && matches!(seen, Failed | InDoubt);
            assert_eq!(stops, BOTH.contains(&design), "{design:?} over {links}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_refusal_stops_nothing() {
    let (rig, front_end) = Rig::new(Design::Basic);
    let script =
        [("+++", Activate, Is(0)), ("+++", Add(i64::MAX), Is(i64::MAX)), ("+++", Add(1), Failed)];
    rig.play(&front_end, &script).await;
    assert!(!*front_end.would_stop.lock().unwrap());
}

#[test]
fn the_improved_version_makes_reads_cheaper_from_three_replicas_up() {
    for replicas in 3..=crate::qc::MAX_REPLICAS {
        let [basic, improved] = BOTH.map(|design| design.quorums(replicas, None, None));
        assert!(improved.read < basic.read && improved.read + improved.write > replicas);
    }
}

#[tokio::test(start_paused = true)]
async fn fast_read_reads_from_one_replica_and_cannot_write_without_all_three() {
    let (rig, front_end) = Rig::new(Design::FastRead);
    let script = [("+++", Write(1), Is(1)), ("--+", Read, Is(1)), ("++-", Write(2), InDoubt)];
    rig.play(&front_end, &script).await;
}
