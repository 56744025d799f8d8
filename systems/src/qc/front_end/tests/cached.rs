//! Design `cached`.

use super::*;

async fn activated() -> (Rig, rig::FrontEnd) {
    let (rig, front_end) = Rig::new(Design::Cached);
    rig.play(&front_end, &[("+++", Activate, Is(0))]).await;
    rig.calls().await;
    (rig, front_end)
}

#[tokio::test(start_paused = true)]
async fn a_replica_creates_an_account_on_first_touch() {
    let (rig, front_end) = Rig::new(Design::Cached);
    assert_eq!(rig.sequences("x").await, [0, 0, 0]);
    rig.play(&front_end, &[("++-", Activate, Is(0)), ("-++", Add(5), Is(5))]).await;
    assert_eq!(rig.balances("x").await, [Some(0), Some(5), Some(5)]);
}

#[tokio::test(start_paused = true)]
async fn a_replica_acks_only_a_higher_sequence_number() {
    let (rig, front_end) = activated().await;
    rig.play(&front_end, &[("+--", Add(1), Waits), ("++-", Add(2), Waits)]).await;
    assert_eq!(rig.balances("x").await, [Some(1), Some(2), Some(0)]);
    assert_eq!(rig.sequences("x").await, [2, 2, 1]);
}

#[tokio::test(start_paused = true)]
async fn activate_reads_a_quorum_and_refuses_a_sequence_number_above_0() {
    let (rig, front_end) = activated().await;
    rig.play(&rig.front_end(1), &[("-++", Activate, Refused(AlreadyActive))]).await;
    assert_eq!(rig.calls().await, Calls { reads: 3, writes: 0 });
    rig.play(&front_end, &[("+--", Activate, Waits)]).await;
}

#[tokio::test(start_paused = true)]
async fn otherwise_activate_writes_and_caches() {
    let (rig, front_end) = activated().await;
    assert_eq!(rig.sequences("x").await, [1, 1, 1]);
    rig.play(&front_end, &[("---", Balance, Is(0))]).await;
}

#[tokio::test(start_paused = true)]
async fn balance_comes_from_the_cache_or_is_refused_as_unknown() {
    let (rig, front_end) = activated().await;
    rig.play(&front_end, &[("+++", Balance, Is(0))]).await;
    rig.play(&rig.front_end(1), &[("+++", Balance, Refused(UnknownAccount))]).await;
    assert_eq!(rig.calls().await, Calls::default());
}

#[tokio::test(start_paused = true)]
async fn add_and_spend_start_from_the_cache_and_send_one_write_to_each_replica() {
    let (rig, front_end) = activated().await;
    rig.play(&front_end, &[("+++", Add(5), Is(5)), ("++-", Spend(2), Is(3))]).await;
    assert_eq!(rig.calls().await, Calls { reads: 0, writes: 6 });
    rig.play(&front_end, &[("+--", Add(1), Waits), ("+++", Balance, Is(3))]).await;
    assert_eq!(rig.calls().await, Calls { reads: 0, writes: 3 }, "nothing is sent again");
}

#[tokio::test(start_paused = true)]
async fn they_wait_until_a_quorum_has_acked_and_then_update_the_cache() {
    let (rig, front_end) = activated().await;
    rig.play(&front_end, &[("+ss", Add(5), Waits), ("+ss", Balance, Is(0))]).await;
    rig.links("++s").await;
    rig.play(&front_end, &[("++s", Balance, Is(5))]).await;
}

#[tokio::test(start_paused = true)]
async fn two_front_ends_break_it() {
    let (rig, first) = Rig::new(Design::Cached);
    rig.play(&first, &[("+++", Write(1), Is(1))]).await;
    rig.play(&rig.front_end(2), &[("+++", Write(2), Is(2))]).await;
    rig.play(&first, &[("+++", Read, Is(1))]).await;
}

#[tokio::test(start_paused = true)]
async fn a_call_whose_messages_are_lost_holds_up_no_other() {
    let (rig, front_end) = activated().await;
    rig.play(&front_end, &[("+--", Add(1), Waits), ("+++", Add(2), Is(2))]).await;
}

#[tokio::test(start_paused = true)]
async fn an_activation_whose_acks_are_lost_leaves_the_account_both_active_and_unknown() {
    let (rig, front_end) = Rig::new(Design::Cached);
    let script = [
        ("+aa", Activate, Waits),
        ("+++", Activate, Refused(AlreadyActive)),
        ("+++", Balance, Refused(UnknownAccount)),
    ];
    rig.play(&front_end, &script).await;
}

#[tokio::test(start_paused = true)]
async fn an_update_whose_acks_are_lost_blocks_all_later_ones() {
    let (rig, front_end) = activated().await;
    let script = [("+aa", Add(1), Waits), ("+++", Add(2), Waits), ("+++", Add(4), Waits)];
    rig.play(&front_end, &script).await;
}
