//! Whether a verdict admits that it lists only some of the violations.

use super::{history, script, verdict};
use crate::ModelName::{self, CasRegister, Kv, Mutex, Register};
use crate::{History, Verdict};

const STALE_READ: &str = "0 write 1; 0 write 2; 0 read 1";

fn count_and_has_more(verdict: &Verdict) -> (usize, bool) {
    (verdict.anomalies.len(), verdict.has_more_anomalies)
}

fn listed(text: &str, model: ModelName) -> (usize, bool) {
    count_and_has_more(&verdict(&history(text), model))
}

#[test]
fn a_register_whose_every_answer_was_judged_has_no_more() {
    assert_eq!(listed("0 write 1; 0 read 1", Register), (0, false));
    assert_eq!(listed(&format!("{STALE_READ}; 0 write 3; 0 read 3"), Register), (1, false));
    assert_eq!(listed(&format!("{STALE_READ}; 0 read 9"), Register), (2, false));
}

#[test]
fn a_second_violation_of_one_kind_on_one_key_is_admitted() {
    assert_eq!(listed(&format!("{STALE_READ}; 0 write 3; 0 read 2"), Register), (1, true));
}

#[test]
fn answers_that_went_unjudged_may_hide_more() {
    let repeated_value = format!("{STALE_READ}; 0 write 3; 0 write 3; 0 read 3");
    assert_eq!(listed(&repeated_value, Register), (1, true));
    let built_on_a_flaw = "0 cas [9,1]; 0 write 2; 0 read 1";
    assert_eq!(listed(built_on_a_flaw, CasRegister), (1, true));
    assert_eq!(listed(r#"0 get "a"; 0 get "b""#, Kv), (1, true));
}

#[test]
fn a_search_may_have_more_unless_it_got_to_the_last_answer() {
    assert_eq!(listed("0 acquire; 1 acquire", Mutex), (1, false));
    assert_eq!(listed("0 acquire; 1 acquire; 1 release", Mutex), (1, true));
}

#[test]
fn keys_beyond_the_tenth_are_admitted() {
    for (keys, expected) in [(10, (10, false)), (11, (10, true))] {
        let on_key =
            |key: i64| script(STALE_READ).into_iter().map(move |event| event.with_key(key));
        let history = History::from_events((0..keys).flat_map(on_key)).unwrap();
        assert_eq!(count_and_has_more(&verdict(&history, Register)), expected);
    }
}
