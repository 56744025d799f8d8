//! Histories written to show one thing each.

use std::time::Duration;

use super::Action::{Create, Final, Read, Send};
use super::{Line, events, history, verdict};
use crate::AnomalyKind::{self, *};
use crate::EventType::{self, Fail, Info, Ok};
use crate::ledger::book::Book;
use crate::ledger::order::Order;
use crate::ledger::tally::Tally;
use crate::ledger::{balance, check};
use crate::meter::Meter;
use crate::{CheckOptions, Event, History, Limits, Validity, Value, Verdict};

/// Client 0 creates `a` and `b` and gives `a` 256 coins; then come these lines.
fn after_funding(lines: &[Line]) -> Verdict {
    let set_up = [(0, Ok, Create("a")), (0, Ok, Create("b")), (0, Ok, Send("broker", "a", 256))];
    verdict(&history(&[&set_up, lines].concat()))
}

fn finals(replica: &'static str, [broker, a, b]: [i64; 3]) -> Vec<Line> {
    let read = |(account, balance)| (9, Ok, Final(replica, account, Some(balance)));
    [("broker", broker), ("a", a), ("b", b)].map(read).into()
}

fn kinds(verdict: &Verdict) -> Vec<AnomalyKind> {
    verdict.anomalies.iter().map(|anomaly| anomaly.kind).collect()
}

#[test]
fn a_stale_balance_is_legal_for_a_client_that_saw_nothing_newer() {
    let lines = [(0, Ok, Send("a", "b", 1)), (1, Ok, Read("b", None)), (1, Ok, Read("b", Some(0)))];
    assert_eq!(after_funding(&lines).validity(), Validity::Valid);
}

#[test]
fn a_missing_transfer_is_explained_by_the_chain_that_led_to_the_reader() {
    let verdict = after_funding(&[
        (0, Ok, Send("a", "b", 4)),
        (1, Ok, Read("b", Some(4))),
        (1, Ok, Create("c")),
        (2, Ok, Read("c", Some(0))),
        (2, Ok, Read("a", Some(256))),
    ]);
    assert_eq!(kinds(&verdict), [MissingTransfer]);
    assert_eq!(
        verdict.anomalies[0].explanation,
        "missing transfer on account a
  client 0 sent 4 from a to b   (events 6-7)
  client 1 found 4 in b         (events 8-9)
  client 1 then created c       (events 10-11)
  client 2 found 0 in c         (events 12-13)
  client 2 then found 256 in a  (events 14-15)
  The balance leaves out the transfer of 4, which could be paid and is in the causal past of the read."
    );
}

#[test]
fn a_balance_may_show_a_transfer_in_flight_but_no_failed_or_later_one() {
    let read = (1, Ok, Read("b", Some(1)));
    assert_eq!(kinds(&after_funding(&[(0, Fail, Send("a", "b", 1)), read])), [UnexplainedBalance]);
    assert_eq!(kinds(&after_funding(&[read, (0, Ok, Send("a", "b", 1))])), [UnexplainedBalance]);

    let mut events = events(&[(0, Ok, Create("b")), read, (0, Ok, Send("broker", "b", 1))]);
    events.swap(3, 4);
    assert_eq!(verdict(&History::from_events(events).unwrap()).validity(), Validity::Valid);
}

#[test]
fn a_timed_out_transfer_may_vanish_until_someone_has_seen_it() {
    let (timed_out, without) = ((0, Info, Send("a", "b", 1)), finals("A", [744, 256, 0]));
    let unseen = after_funding(&[&[timed_out], &without[..]].concat());
    assert_eq!(unseen.validity(), Validity::Valid);
    let seen = after_funding(&[&[timed_out, (1, Ok, Read("b", Some(1)))], &without[..]].concat());
    assert_eq!(kinds(&seen), [LostTransfer, LostTransfer]);
}

#[test]
fn replicas_that_paid_different_transfers_are_shown_side_by_side() {
    let race =
        [(1, Ok, Read("a", Some(256))), (0, Ok, Send("a", "b", 129)), (1, Ok, Send("a", "b", 130))];
    let ending = |on_b| [race.into(), finals("A", [744, 127, 129]), finals("B", on_b)].concat();
    assert_eq!(after_funding(&ending([744, 127, 129])).validity(), Validity::Valid);

    let verdict = after_funding(&ending([744, 126, 130]));
    assert_eq!(kinds(&verdict), [Divergence, Divergence]);
    let anomaly = &verdict.anomalies[0];
    assert_eq!(anomaly.conclusion, "The replicas disagree after all gossip: A has 127, B has 126.");
    let table = anomaly.table.as_ref().unwrap();
    assert_eq!(table.columns, ["account a", "A", "B"]);
    assert_eq!(table.rows[0], ["balance", "127", "126"]);
    assert_eq!(table.rows[1], ["129 from a to b", "paid", "not paid"]);

    let neither = after_funding(&[race.into(), finals("A", [744, 256, 0])].concat());
    assert_eq!(kinds(&neither), [LostTransfer, LostTransfer]);
}

#[test]
fn replicas_that_differ_only_by_an_unseen_timed_out_transfer_leave_a_doubt() {
    let (early, late) = (finals("A", [744, 256, 0]), finals("B", [744, 255, 1]));
    let verdict = after_funding(&[vec![(0, Info, Send("a", "b", 1))], early, late].concat());
    assert_eq!(verdict.validity(), Validity::Unknown);
    assert!(verdict.doubts[0].contains("may have landed"), "{:?}", verdict.doubts);
}

#[test]
fn equal_amounts_leave_a_doubt_but_the_end_is_still_checked() {
    let with = |rest: &[Line]| {
        let twice = (0, Ok, Send("a", "b", 10));
        after_funding(&[&[twice, twice, (1, Ok, Read("b", Some(10)))], rest].concat())
    };
    let right = finals("A", [744, 236, 20]);
    let verdict = with(&right);
    assert_eq!(verdict.validity(), Validity::Unknown);
    assert!(verdict.doubts[0].contains("10 (event 6) and 10 (event 8)"), "{:?}", verdict.doubts);

    assert_eq!(kinds(&with(&[(1, Ok, Read("b", Some(-10)))])), [NegativeBalance]);
    assert_eq!(kinds(&with(&finals("A", [744, 246, 10]))), [LostTransfer, LostTransfer]);
    assert!(kinds(&with(&finals("A", [744, 236, 21]))).contains(&CoinsNotConserved));
    assert!(kinds(&with(&[right, finals("B", [744, 246, 10])].concat())).contains(&Divergence));
}

#[test]
fn final_reads_that_skip_an_account_leave_a_doubt() {
    let verdict = after_funding(&[(9, Ok, Final("A", "a", Some(256)))]);
    assert_eq!(verdict.doubts, ["broker has no final read on A, so coins were not counted"]);
}

#[test]
fn what_a_client_learns_after_the_final_reads_began_is_no_pass() {
    let set_up = [(0, Ok, Create("a")), (0, Ok, Create("b")), (0, Ok, Send("broker", "a", 256))];
    let (without, with) = (finals("A", [744, 256, 0]), finals("A", [744, 255, 1]));
    let sending = |outcome, rest: &[&[Line]]| {
        events(&[&set_up[..], &[(0, outcome, Send("a", "b", 1))], &rest.concat()].concat())
    };
    let mut acknowledged_and_lost = sending(Ok, &[&without]);
    acknowledged_and_lost.swap(7, 8);
    let seen_and_lost =
        sending(Info, &[&without[..1], &[(9, Ok, Read("b", Some(1)))], &without[1..]]);
    let forgotten = sending(Ok, &[&with, &[(9, Ok, Read("b", Some(0)))]]);
    for (events, start) in [
        (
            acknowledged_and_lost,
            "the transfer at event 6 ended after the final reads began, at event 7",
        ),
        (seen_and_lost, "the balance at event 10 ended after the final reads began, at event 8"),
        (forgotten, "the balance at event 14 ended after the final reads began, at event 8"),
    ] {
        let verdict = verdict(&History::from_events(events).unwrap());
        assert_eq!(verdict.validity(), Validity::Unknown);
        assert!(verdict.doubts[0].starts_with(start), "{:?}", verdict.doubts);
    }
}

#[test]
fn a_wrong_total_blames_a_transfer_only_if_no_other_has_its_amount() {
    let ending = |broker| {
        let sent = [(0, Ok, Send("broker", "b", 256)), (0, Ok, Send("broker", "b", 1))];
        let verdict =
            after_funding(&[&sent[..], &[(9, Ok, Final("A", "broker", Some(broker)))]].concat());
        assert_eq!(kinds(&verdict), [LostTransfer]);
        verdict.anomalies[0].explanation.clone()
    };
    let unique = ending(488);
    assert!(unique.contains("client 0 sent 1 from broker to b"), "{unique}");
    let shared = ending(743);
    assert!(
        shared.contains("one of the 2 transfers of 256") && !shared.contains("sent"),
        "{shared}"
    );
}

#[test]
fn a_limit_ends_the_work_on_one_balance() {
    let limits = Limits::default().with_time(Duration::ZERO);
    // By search, and by the sums of timed-out transfers. Each would end in an anomaly.
    for source in ["a", "broker"] {
        let set_up = [(0, Ok, Create("a")), (0, Ok, Create("b")), (0, Ok, Send("broker", "a", 5))];
        let timed_out = [(0, Info, Send(source, "b", 2)); 4];
        let history =
            history(&[&set_up[..], &timed_out, &[(9, Ok, Final("A", "b", Some(1)))]].concat());
        assert_eq!(kinds(&verdict(&history)), [UnexplainedBalance]);

        let book = Book::read(&history, None).unwrap();
        let (mut order, mut meter) = (Order::new(&book), Meter::new(&limits));
        let read = book.entries.len() - 1;
        for id in 0..=read {
            order.invoke(id);
            order.complete(id);
        }
        let mut tally = Tally::default();
        let judged = balance::judge(&mut order, read, 2, Some(1), &mut meter, &mut tally);
        assert_eq!(judged.unwrap_err().to_string(), "the time limit was reached");
        assert!(tally.into_verdict().anomalies.is_empty());
    }
}

#[test]
fn the_coins_come_from_the_history_or_the_option_and_the_two_must_agree() {
    let supply = [(EventType::Invoke, Value::Null), (Ok, 7.into())]
        .map(|(event_type, value)| Event::new(0, event_type, "supply", value));
    let told = |balance| {
        let read = events(&[(0, Ok, Read("broker", Some(balance)))]);
        History::from_events(supply.iter().cloned().chain(read)).unwrap()
    };
    assert_eq!(verdict(&told(7)).validity(), Validity::Valid);
    assert_eq!(kinds(&verdict(&told(1000))), [UnexplainedBalance]);

    let options = CheckOptions { initial: Some(8.into()), ..CheckOptions::default() };
    let untold = history(&[(0, Ok, Read("broker", Some(8)))]);
    assert_eq!(check(&untold, &options).unwrap().validity(), Validity::Valid);
    assert_eq!(check(&told(7), &options).unwrap_err().line, Some(1));
}

#[test]
fn an_operation_that_is_not_the_ledger_s_is_refused_with_its_line() {
    let refusal = |events: Vec<Event>| {
        let history = History::from_events(events).unwrap();
        check(&history, &CheckOptions::default()).unwrap_err().to_string()
    };
    let invoke = |f: &str| Event::new(0, EventType::Invoke, f, Value::Null);
    assert!(
        refusal(vec![invoke("write")]).starts_with("line 1: the ledger model has no operation")
    );
    assert_eq!(refusal(vec![invoke("balance")]), "line 1: balance needs an account as its key");
    assert!(refusal(events(&[(0, Ok, Send("a", "b", 0))])).ends_with("not [\"b\",0]"));
    assert_eq!(
        refusal(events(&[(0, Ok, Final("A", "a", None)), (0, Ok, Create("a"))])),
        "line 3: an update follows the final read of line 1"
    );
}

#[test]
fn a_reached_limit_or_a_history_without_balances_is_no_pass() {
    let limits = Limits::default().with_time(Duration::ZERO);
    let options = CheckOptions { limits, ..CheckOptions::default() };
    let verdict = check(&history(&[(0, Ok, Read("a", None))]), &options).unwrap();
    assert_eq!(verdict.doubts, ["the time limit was reached"]);
    assert_eq!(after_funding(&[]).doubts, ["no balance was read"]);
}

#[test]
fn short_lived_clients_that_see_each_other_share_one_chain() {
    let lines = (0..500).flat_map(|n| [(n, Ok, Read("a", Some(0))), (n, Info, Create("a"))]);
    let history = history(&lines.collect::<Vec<_>>());
    let book = Book::read(&history, None).unwrap();
    let mut order = Order::new(&book);
    for id in 0..history.operations().len() {
        order.invoke(id);
        if id > 0 && id % 2 == 0 {
            order.show(id, &[id - 1]);
        }
        order.complete(id);
    }
    assert_eq!(order.chain_count(), 1);
}

#[test]
fn a_verdict_says_whether_it_may_have_left_violations_out() {
    let listed = |lines: &[Line]| {
        let verdict = check(&history(lines), &CheckOptions::default()).unwrap();
        (verdict.anomalies.len(), verdict.has_more_anomalies)
    };
    let overdrawn = ["a", "b", "c", "d", "e", "f"].map(|account| (0, Ok, Read(account, Some(-1))));
    assert_eq!(listed(&[(0, Ok, Read("broker", Some(1000)))]), (0, false));
    assert_eq!(listed(&overdrawn[..5]), (5, false));
    assert_eq!(listed(&overdrawn), (5, true));
    assert_eq!(listed(&[overdrawn[0]; 2]), (1, true));
    // Equal amounts leave the broker's balance unjudged.
    let send = (0, Ok, Send("broker", "b", 1));
    let in_doubt = [(0, Ok, Create("b")), send, send, (0, Ok, Read("broker", Some(998)))];
    assert_eq!(listed(&in_doubt), (0, false));
    assert_eq!(listed(&[&in_doubt[..], &overdrawn[..1]].concat()), (1, true));
}

#[test]
fn the_node_of_an_ordinary_operation_is_named_and_decides_nothing() {
    let at_ever_new_nodes = |balance| {
        let lines = [
            (0, Ok, Create("a")),
            (0, Ok, Send("broker", "a", 4)),
            (0, Ok, Read("a", Some(balance))),
        ];
        let mut events = events(&lines);
        for (position, event) in events.iter_mut().enumerate() {
            event.node = Some(format!("n{position}"));
        }
        verdict(&History::from_events(events).unwrap())
    };
    assert_eq!(at_ever_new_nodes(4).validity(), Validity::Valid);
    let wrong = at_ever_new_nodes(0);
    assert_eq!(kinds(&wrong), [MissingTransfer]);
    let steps = Vec::from_iter(wrong.anomalies[0].steps.iter().map(|step| step.text.as_str()));
    assert_eq!(
        steps,
        ["client 0, at n3, sent 4 from broker to a", "client 0, at n5, then found 0 in a"]
    );
}
