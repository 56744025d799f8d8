//! The reports of etcd's robustness tests.

use serde_json::{Value as Json, json};

use super::{assert_refused, assert_warns, meaning, read};
use crate::read::source::FIRST_WINDOW_BYTES;
use crate::{CheckOptions, ModelName, Validity, check};

/// A request and its response.
type Exchange = (Json, Json);

fn get(key: &str, found: Option<Json>) -> Exchange {
    let range = json!({"Start": key, "End": "", "Limit": 0, "Revision": 0});
    let entries = Vec::from_iter(found.map(|value| json!({"Key": key, "Value": value})));
    (json!({"Type": "range", "Range": range, "Txn": null}), json!({"Range": {"KVs": entries}}))
}

fn update(step: Json, result: Json) -> Exchange {
    let steps = json!({"Conditions": null, "OperationsOnSuccess": [step]});
    (json!({"Type": "txn", "Txn": steps}), json!({"Txn": {"Results": [result]}, "Error": ""}))
}

fn put(key: &str, value: &str) -> Exchange {
    let options = json!({"Key": key, "Value": text(value), "LeaseID": 0});
    update(json!({"Type": "put-operation", "Put": options, "Delete": {"Key": ""}}), json!({}))
}

fn delete(key: &str, deleted: u8) -> Exchange {
    update(json!({"Type": "delete-operation", "Delete": {"Key": key}}), json!({"Deleted": deleted}))
}

fn text(value: &str) -> Json {
    json!({"Value": value, "Hash": 0})
}

fn unanswered((request, _): Exchange) -> Exchange {
    (request, json!({"Error": "context deadline exceeded"}))
}

/// Each operation with its client and its times.
fn report(operations: &[(u8, u32, u32, Exchange)]) -> String {
    let line = |(client, call, end, (input, output)): &(u8, u32, u32, Exchange)| {
        format!(
            "{{\"ClientId\":{client},\"Input\":{input},\"Call\":{call},\"Output\":{output},\"Return\":{end}}}\n"
        )
    };
    operations.iter().map(line).collect()
}

fn validity(operations: &[(u8, u32, u32, Exchange)]) -> Validity {
    let history = read(report(operations)).unwrap();
    check(&history, ModelName::Register, &CheckOptions::default()).unwrap().validity()
}

#[test]
fn the_clients_files_are_merged_by_time_wherever_the_window_ends() {
    let plain = report(&[
        (0, 10, 20, put("a", "1")),
        (0, 50, 0, unanswered(delete("a", 0))),
        (2, 60, 70, (json!({"Type": "defragment"}), json!({}))),
        (1, 15, 30, get("a", Some(text("1")))),
        (1, 31, 40, unanswered(get("b", None))),
        (1, 41, 55, delete("b", 0)),
    ]);
    let indented = plain.replace('{', "{\n  ").replace(",\"", ",\r\n  \"");
    for padding in 0..FIRST_WINDOW_BYTES / 4 {
        for text in [&plain, &indented] {
            let history = read(text.replacen("\"Input\"", &format!("{:padding$}\"Input\"", ""), 1));
            let history = history.unwrap();
            let expected = [
                r#"0 write "a" "1" Ok null [0, 2]"#,
                r#"1 read "a" null Ok "1" [1, 3]"#,
                r#"1 read "b" null Fail null [4, 5]"#,
                r#"1 read "b" null Ok null [6, 9]"#,
                r#"0 write "a" null Info null [7, 8]"#,
            ];
            assert_eq!(meaning(&history), expected);
            assert_warns(&history, "revisions and watches are not checked");
        }
    }
}

#[test]
fn a_read_may_miss_a_put_only_until_that_has_returned() {
    for (begins, expected) in [(20, Validity::Valid), (21, Validity::Invalid)] {
        for missing in [get("a", None), delete("a", 0)] {
            assert_eq!(validity(&[(0, 10, 20, put("a", "1")), (1, begins, 30, missing)]), expected);
        }
    }
}

#[test]
fn a_put_without_an_answer_may_happen_late() {
    let reads = [(1, 30, 40, get("a", None)), (1, 50, 60, get("a", Some(text("1"))))];
    let operations = [&[(0, 10, 20, unanswered(put("a", "1")))], &reads[..]].concat();
    assert_eq!(validity(&operations), Validity::Valid);
}

#[test]
fn a_long_value_equals_its_hash() {
    let long = "The quick brown fox jumps over the lazy dog";
    for (hash, expected) in [(0x048f_ff90, Validity::Valid), (7, Validity::Invalid)] {
        let found = get("a", Some(json!({"Hash": hash})));
        assert_eq!(validity(&[(0, 1, 2, put("a", long)), (1, 3, 4, found)]), expected);
    }
}

#[test]
fn any_other_request_is_refused_by_name() {
    let plain = report(&[(0, 1, 2, get("a", None)), (0, 3, 4, put("a", "1"))]);
    for (plain_part, other, line, words) in [
        (r#""End":"""#, r#""End":"b""#, 1, "holds a read of a range of keys"),
        (r#""Revision":0"#, r#""Revision":4"#, 1, "holds a read of an earlier revision"),
        (r#""Limit":0"#, r#""KeysOnly":true"#, 1, "holds a read with \"KeysOnly\""),
        (r#""LeaseID":0"#, r#""LeaseID":9"#, 2, "etcd's robustness tests, and holds a lease"),
        (r#""Conditions":null"#, r#""Conditions":[{}]"#, 2, "holds a conditional transaction"),
        (r#"Success":["#, r#"Success":[{},"#, 2, "holds a transaction of several steps"),
        (r#""Return":4"#, r#""Return":2"#, 2, "no earlier than `Call`"),
        (r#","Return":4}"#, "", 2, "is cut off"),
    ] {
        assert_refused(read(plain.replace(plain_part, other)), line, words);
    }
}

#[test]
fn one_client_of_several_and_the_watches_are_refused() {
    let (request, mut response) = get("a", Some(text("1")));
    response["Revision"] = 2.into();
    let reads = [0, 1].map(|client| (client, 1, 2, (request.clone(), response.clone())));
    assert_warns(&read(report(&reads)).unwrap(), "a client may be missing");
    let error = read(report(&reads[..1])).unwrap_err();
    assert!(error.message.contains("every client-*/operations.json"), "{error}");
    let watches = r#"{"Request":{"Key":"","Revision":1},"Responses":[]}"#;
    assert_refused(read(watches), 1, "the watches of etcd's robustness tests");
}
