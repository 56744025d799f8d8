//! Design `replica-version`.

use super::*;

/// Account `x` holds 5, and the last access was to `y`. All versions are 3.
async fn two_accounts() -> (Rig, rig::FrontEnd) {
    let (rig, front_end) = Rig::new(Design::ReplicaVersion);
    rig.play(&front_end, &[("+++", Activate, Is(0)), ("+++", Add(5), Is(5))]).await;
    assert_eq!(front_end.ask("y", Activate).await, Is(0));
    rig.calls().await;
    (rig, front_end)
}

#[tokio::test(start_paused = true)]
async fn each_replica_has_one_version_its_count_of_updates() {
    let (rig, _) = two_accounts().await;
    assert_eq!(rig.versions().await, [3, 3, 3]);
}

#[tokio::test(start_paused = true)]
async fn every_access_reads_a_majority_and_is_served_from_the_highest_version() {
    for links in ["+-+", "-++"] {
        let (rig, front_end) = two_accounts().await;
        rig.play(&front_end, &[("++-", Add(1), Is(6))]).await;
        rig.play(&rig.front_end(1), &[(links, Balance, Is(6))]).await;
    }
}

#[tokio::test(start_paused = true)]
async fn then_the_value_and_the_next_version_go_to_all_after_a_read_too() {
    for (operation, seen) in [
        (Balance, Is(6)),
        (Spend(7), Refused(InsufficientBalance)),
        (Activate, Refused(AlreadyActive)),
    ] {
        let (rig, front_end) = two_accounts().await;
        rig.play(&front_end, &[("++-", Add(1), Is(6))]).await;
        rig.play(&rig.front_end(1), &[("+++", operation, seen)]).await;
        assert_eq!((rig.balances("x").await, rig.versions().await), ([Some(6); 3], [5; 3]));
    }
}

#[tokio::test(start_paused = true)]
async fn a_write_sets_points_and_version_and_creates_a_missing_account() {
    let (rig, front_end) = Rig::new(Design::ReplicaVersion);
    rig.play(&front_end, &[("++-", Activate, Is(0)), ("+++", Add(5), Is(5))]).await;
    assert_eq!((rig.balances("x").await, rig.versions().await), ([Some(5); 3], [2; 3]));
}

#[tokio::test(start_paused = true)]
async fn no_replica_discards_a_write() {
    let (rig, first) = two_accounts().await;
    let second = rig.front_end(2);
    let both = tokio::join!(first.ask("x", Add(1)), second.ask("y", Add(2)));
    assert_eq!((both, rig.versions().await), ((Is(6), Is(2)), [4; 3]));
    assert_eq!((rig.balances("x").await, rig.balances("y").await), ([Some(6); 3], [Some(2); 3]));
}

#[tokio::test(start_paused = true)]
async fn an_account_cached_with_the_latest_version_skips_the_quorum() {
    let (rig, front_end) = two_accounts().await;
    rig.play(&front_end, &[("+++", Balance, Is(5))]).await;
    assert_eq!(rig.calls().await, Calls { reads: 3, writes: 3 });
    rig.play(&front_end, &[("---", Balance, Is(5))]).await;
    assert_eq!(rig.calls().await, Calls::default());
    rig.play(&front_end, &[("+++", Add(1), Is(6))]).await;
    assert_eq!(rig.calls().await, Calls { reads: 0, writes: 3 });
}

#[tokio::test(start_paused = true)]
async fn it_waits_actively_for_a_majority() {
    let (rig, front_end) = two_accounts().await;
    rig.links("+--").await;
    let add = front_end.begin("x", Add(1));
    rig.links("+r-").await;
    rig.links("+-+").await;
    assert!(!add.is_finished());
    assert_eq!(add.await.unwrap(), Is(6));
}

#[tokio::test(start_paused = true)]
async fn a_slow_replica_gets_its_writes_in_their_order() {
    let (rig, front_end) = two_accounts().await;
    rig.play(&front_end, &[("++s", Add(1), Is(6)), ("++s", Add(1), Is(7))]).await;
    rig.links("+++").await;
    assert_eq!((rig.balances("x").await, rig.versions().await), ([Some(7); 3], [5; 3]));
}

#[tokio::test(start_paused = true)]
async fn a_replica_that_missed_a_write_looks_current_once_it_takes_another() {
    let (rig, front_end) = two_accounts().await;
    rig.play(&front_end, &[("++-", Add(1), Is(6))]).await;
    rig.links("+-+").await;
    assert_eq!(front_end.ask("y", Balance).await, Is(0));
    rig.play(&front_end, &[("-++", Balance, Is(5))]).await;
}
