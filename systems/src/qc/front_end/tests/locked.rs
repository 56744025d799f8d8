//! Design `locked`.

use qcjepsen_proto::qc::Tag;

use super::*;

#[tokio::test(start_paused = true)]
async fn tags_are_bare_sequence_numbers() {
    let (rig, _) = Rig::new(Design::Locked);
    rig.play(&rig.front_end(7), &[("+++", Add(1), Is(1)), ("+++", Add(1), Is(2))]).await;
    let tags = rig.records("x").await.map(|record| record.tag);
    assert_eq!(tags, [Some(Tag { sequence: 2, client: 0, nonce: 0 }); 3]);
}

#[tokio::test(start_paused = true)]
async fn each_account_has_a_lock() {
    let (rig, front_end) = Rig::new(Design::Locked);
    rig.play(&front_end, &[("+ss", Add(1), Waits), ("+ss", Balance, Waits)]).await;
    assert_eq!(front_end.ask("y", Balance).await, Is(0));
}

#[tokio::test(start_paused = true)]
async fn there_is_no_write_back() {
    let (rig, front_end) = Rig::new(Design::Locked);
    let script = [("+++", Add(1), Is(1)), ("++-", Add(1), Is(2)), ("-++", Balance, Is(2))];
    rig.play(&front_end, &script).await;
    assert_eq!(rig.balances("x").await, [Some(2), Some(2), Some(1)]);
}

#[tokio::test(start_paused = true)]
async fn without_a_majority_it_keeps_calling_and_keeps_the_lock() {
    let (rig, front_end) = Rig::new(Design::Locked);
    rig.links("+--").await;
    let (add, balance) = (front_end.begin("x", Add(1)), front_end.begin("x", Balance));
    rig.links("+r-").await;
    rig.links("--+").await;
    assert!(!add.is_finished() && !balance.is_finished());
    rig.links("-++").await;
    assert_eq!((add.await.unwrap(), balance.await.unwrap()), (Is(1), Is(1)));
}

#[tokio::test(start_paused = true)]
async fn activation_is_not_awaited() {
    let (rig, front_end) = Rig::new(Design::Locked);
    rig.play(&front_end, &[("+--", Activate, Is(0))]).await;
    assert_eq!(rig.balances("x").await, [Some(0), None, None]);
}

#[tokio::test(start_paused = true)]
async fn other_operations_create_the_account_with_the_current_starting_balance() {
    for (operation, balance) in [(Balance, 100), (Add(5), 105), (Spend(5), 95)] {
        let (rig, _) = Rig::new(Design::Locked);
        let [generous, mean] = [100, 7].map(|start| rig.front_end_with_starting_balance(1, start));
        rig.play(&generous, &[("+++", operation, Is(balance))]).await;
        rig.play(&mean, &[("+++", Balance, Is(balance))]).await;
        assert_eq!(mean.ask("y", Balance).await, Is(7));
    }
}

#[tokio::test(start_paused = true)]
async fn a_second_activation_goes_unnoticed() {
    let (rig, front_end) = Rig::new(Design::Locked);
    let script = [("+++", Add(5), Is(5)), ("+++", Activate, Is(0)), ("+++", Balance, Is(5))];
    rig.play(&front_end, &script).await;
}

#[tokio::test(start_paused = true)]
async fn only_a_restart_of_the_front_end_lets_a_half_done_write_show() {
    let (rig, front_end) = Rig::new(Design::Locked);
    rig.play(&front_end, &[("+++", Add(1), Is(1)), ("+ss", Add(1), Waits)]).await;
    rig.play(&rig.front_end(1), &[("+s-", Balance, Is(2)), ("-ss", Balance, Is(1))]).await;
}
