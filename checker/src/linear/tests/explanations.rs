//! Kinds, words, hints and input errors.

use super::{history, script, verdict};
use crate::AnomalyKind::*;
use crate::ModelName::*;
use crate::{Anomaly, CheckOptions, History, ModelName, NilReads, Validity, Value, check};

fn anomaly(model: ModelName, text: &str) -> Anomaly {
    verdict(&history(text), model).anomalies.into_iter().next().expect(text)
}

fn validity(model: ModelName, text: &str, change: impl FnOnce(&mut CheckOptions)) -> Validity {
    let mut options = CheckOptions::default();
    change(&mut options);
    check(&history(text), model, &options).unwrap().validity()
}

#[test]
fn a_stale_read_is_told_step_by_step() {
    let events = script("9 write 40; 2 write 41; 3 read 41; 5 write 42; 3 write 43; 1 read 41");
    let history = History::from_events(events.into_iter().map(|event| event.with_key(7))).unwrap();
    assert_eq!(
        verdict(&history, Register).anomalies[0].explanation,
        "stale read on key 7
  client 2 wrote 41, done at 0.003 s           (events 2-3)
  client 5 then wrote 42, done at 0.007 s      (events 6-7)
  client 1 began a read at 0.010 s and got 41  (events 10-11)
  42 had replaced 41 before the read began, and nothing wrote 41 again."
    );
}

#[test]
fn each_bug_has_its_kind_and_its_few_operations() {
    let cases = [
        (StaleRead, 2, Register, "0 write 1; 1 read null"),
        (StaleRead, 3, Register, "0 write 1; 0 write 2; 0 write 1; 0 write 2; 1 read 1"),
        (StaleRead, 4, Register, "0 >write 1; 1 read 1; 2 write 2; 0 <ok; 3 read 1"),
        (
            StaleRead,
            5,
            CasRegister,
            "0 >write 1; 1 write 2; 2 >read; 0 <ok; 3 >cas [2,3]; 2 <ok 3; 4 read 1",
        ),
        (StaleRead, 3, CasRegister, "0 write 1; 0 cas [1,2]; 1 read 1"),
        (NewOldInversion, 4, Register, "0 write 1; 0 >write 2; 1 read 2; 2 read 1; 0 <ok"),
        (NewOldInversion, 4, Register, "0 write 1; 0 write 1; 0 >write 2; 1 read 2; 2 read 1"),
        (NewOldInversion, 4, CasRegister, "0 write 1; 0 >cas [1,2]; 1 read 2; 2 read 1"),
        (LostUpdate, 3, CasRegister, "0 write 1; 1 >cas [1,2]; 2 >cas [1,3]; 1 <ok; 2 <ok"),
        (LostUpdate, 3, CasRegister, "0 write 1; 0 write 2; 1 cas [1,3]"),
        (ReadOfFailedWrite, 2, Register, "0 write 1; 0 >write 2; 0 <fail; 1 read 2"),
        (StaleRead, 3, Register, "0 write 2; 0 write 2; 0 write 1; 0 >write 2; 0 <fail; 1 read 2"),
        (ReadOfUnwrittenValue, 1, Register, "0 write 1; 1 read 2"),
        (ReadOfUnwrittenValue, 2, Register, "1 read 2; 0 write 2"),
        (NotLinearizable, 4, Register, "0 >write 1; 1 write 2; 0 <ok; 0 >read; 1 read 1; 0 <ok 2"),
        (NotLinearizable, 2, Mutex, "0 acquire; 0 release; 0 acquire; 1 acquire"),
        (StaleRead, 3, Kv, r#"0 put "z"; 0 put "a"; 0 append "b"; 1 get "a""#),
        (NotLinearizable, 3, Kv, r#"0 append "a"; 0 append "b"; 1 get "ba""#),
        (ReadOfUnwrittenValue, 2, Kv, r#"0 append "a"; 1 get "ax""#),
        (ReadOfFailedWrite, 3, Kv, r#"0 >append "a"; 0 <fail; 0 append "b"; 1 get "ab""#),
        (StaleRead, 3, MultiRegister, r#"0 txn [["w",1,1]]; 0 txn [["w",1,2]]; 1 txn [["r",1,1]]"#),
    ];
    for (kind, operations, model, text) in cases {
        let found = anomaly(model, text);
        assert_eq!((found.kind, found.steps.len()), (kind, operations), "{}", found.explanation);
    }
}

#[test]
fn a_mutex_counterexample_leaves_out_rounds_that_went_well() {
    let rounds = "0 acquire; 0 release; ".repeat(50);
    let text = format!("{rounds} 0 acquire; 9 >release; {rounds} 1 acquire; 2 acquire");
    let found = anomaly(Mutex, &text);
    assert!(found.steps.len() <= 4 && found.events.len() <= 8, "{}", found.explanation);
}

#[test]
fn the_usual_slips_are_hinted_at() {
    let cases = [
        ("record `info`", Register, "0 >write 2; 0 <fail; 1 read 2"),
        ("record `info`", Register, "0 write 2; 0 write 1; 0 >write 2; 0 <fail; 1 read 2"),
        ("17 (an integer) was written, and 17.0 (a float)", Register, "0 write 17; 1 read 17.0"),
        ("\"17\" (a string)", Register, r#"0 write 17; 1 read "17""#),
        ("--initial 0", Register, "1 read 0; 0 write 1"),
        ("--initial 0", MultiRegister, r#"1 txn [["read","x",0]]"#),
        ("--nil-reads any", Register, "0 write 1; 1 read null"),
    ];
    for (hint, model, text) in cases {
        let explanation = anomaly(model, text).explanation;
        assert!(explanation.contains(hint), "{explanation}");
    }
    assert_eq!(anomaly(Register, "0 write 1; 0 write 2; 1 read 1").notes, [""; 0]);
}

#[test]
fn the_flags_that_hints_name_mend_the_verdict() {
    let initial = |json: &str| {
        let value: Value = serde_json::from_str(json).unwrap();
        |options: &mut CheckOptions| options.initial = Some(value)
    };
    let any = |options: &mut CheckOptions| options.nil_reads = NilReads::Any;
    let both = r#"0 txn [["read","x",1],["read",7,2]]"#;
    let verdicts = [
        validity(Register, "1 read 0; 0 write 1; 0 write 0; 1 read 0", initial("0")),
        validity(Register, "0 write 1; 1 read null", any),
        validity(MultiRegister, both, initial(r#"{"x":1,"7":2}"#)),
        validity(MultiRegister, r#"0 txn [["w",1,1]]; 1 txn [["r",1,null]]"#, any),
        validity(Kv, r#"0 append "b"; 1 get "ab""#, initial(r#""a""#)),
        validity(Kv, r#"0 append "b"; 1 get null"#, any),
        validity(Mutex, "0 release; 0 acquire", initial("true")),
    ];
    assert_eq!(verdicts, [Validity::Valid; 7]);
    assert_eq!(validity(Register, "0 write 1; 1 read 0", initial("0")), Validity::Invalid);
    assert_eq!(validity(Register, "1 read null", initial("0")), Validity::Invalid);
}

#[test]
fn a_foreign_operation_is_an_error_that_names_the_line_and_the_cause() {
    let cases = [
        (Register, "0 write 1; 0 >cas [1,2]; 0 <fail", "only read and write"),
        (CasRegister, "0 write 1; 0 acquire", "no operation \"acquire\""),
        (CasRegister, "0 write 1; 0 cas 5", "cas takes [from, to], not 5"),
        (Mutex, r#"0 acquire; 0 put "a""#, "only acquire and release"),
        (Kv, r#"0 put "a"; 0 put [1,"a"]"#, "a [key value] pair"),
        (Kv, r#"0 put "a"; 0 get 5"#, "get takes a string"),
        (MultiRegister, "0 txn []; 0 write 1", "no operation \"write\""),
        (MultiRegister, r#"0 txn []; 0 txn [3,[["r",1,1]]]"#, "a [key value] pair"),
        (MultiRegister, r#"0 txn []; 0 >txn [["r",1,null]]; 0 <ok []"#, "must repeat its reads"),
    ];
    for (model, text, cause) in cases {
        let error = check(&history(text), model, &CheckOptions::default()).unwrap_err();
        assert!(error.line == Some(3) && error.message.contains(cause), "{error}");
    }
}

#[test]
fn anomalies_are_few_earliest_first_and_of_every_kind_found() {
    let keyed = |key: i64, text| script(text).into_iter().map(move |event| event.with_key(key));
    let stale = (0..40).rev().flat_map(|key| keyed(key, "0 write 1; 0 write 2; 1 read 1"));
    let history = History::from_events(stale.chain(keyed(99, "1 read 5"))).unwrap();
    let anomalies = verdict(&history, Register).anomalies;
    let keys: Vec<_> = anomalies.iter().filter_map(|anomaly| anomaly.key.as_int()).collect();
    assert_eq!(keys, [39, 38, 37, 36, 35, 34, 33, 32, 31, 99]);
}
