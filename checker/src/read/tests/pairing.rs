//! Invocations and completions that do not match in the usual way.

use std::sync::Arc;

use super::{assert_refused, assert_warns, meaning, read, read_pairs};
use crate::Value;

/// One EDN event a line, from lines of process, type, f and further fields.
fn events(lines: &[&str]) -> String {
    let event = |line: &&str| {
        let words: Vec<_> = line.splitn(4, ' ').collect();
        let rest = words.get(3).unwrap_or(&":value nil");
        format!("{{:process {} :type :{} :f :{} {rest}}}\n", words[0], words[1], words[2])
    };
    lines.iter().map(event).collect()
}

#[test]
fn a_completion_must_match_its_invocation() {
    for (second, words) in [
        ("0 ok read :key 1", "expected \"write\" on key 1, which it invoked on line 1"),
        ("0 fail write :key 2", "on key 2"),
        ("0 ok write :key \"1\"", "on key \"1\""),
        ("0 invoke read", "invokes again"),
        ("1 ok write", "did not invoke"),
        ("1 info write", "did not invoke"),
        ("\"b\" ok write", "did not invoke"),
    ] {
        assert_refused(read(events(&["0 invoke write :key 1 :value 5", second])), 2, words);
    }
    assert_refused(read(events(&["0 invoke write", "0 ok write :key 1"])), 2, "on key 1");
    assert_refused(read(events(&["0 invoke write", "0 info write", "0 ok write"])), 3, "did not");
}

#[test]
fn a_completion_may_leave_out_the_key() {
    let history = read(events(&["0 invoke read :key 1", "0 ok read :value 5"])).unwrap();
    assert_eq!(meaning(&history), ["0 read 1 null Ok 5 [0, 1]"]);
}

#[test]
fn a_process_that_goes_on_after_info_leaves_its_operation_in_doubt() {
    let history = read(events(&["0 invoke write", "0 info write", "0 invoke read", "0 ok read"]));
    let history = history.unwrap();
    let wanted = ["0 write null null Info null [0, 1]", "0 read null null Ok null [2, 3]"];
    assert_eq!(meaning(&history), wanted);
    assert_warns(&history, "line 3: a process goes on after info");
}

#[test]
fn named_processes_are_clients_unless_they_only_inform() {
    let lines = [":chaos info kill", ":nemesis invoke kill", "\"a\" invoke read", "\"a\" ok read"];
    let history = read(events(&lines)).unwrap();
    assert_eq!(meaning(&history), ["\"a\" read null null Ok null [2, 3]"]);
    assert_warns(&history, "line 1: info from a process that invoked nothing");
}

#[test]
fn disorder_and_missing_keys_give_warnings() {
    let lines =
        ["0 invoke a :time 9 :index 4 :key 1", "0 ok a :time 8", "0 invoke a :time 7 :index 3"];
    let history = read(events(&lines)).unwrap();
    assert_warns(&history, "line 2 and 1 more: the clock steps back");
    assert_warns(&history, "line 3: the index steps back");
    assert_warns(&history, "line 3: only some operations have a key");
}

#[test]
fn pairs_are_taken_apart_and_placeholders_ignored() {
    let edn = events(&[
        "0 invoke cas :value [:a [1 2]]",
        "0 info cas :value [:timeout 5]",
        "1 invoke read :value (7 nil)",
        "1 ok read :value [7 3]",
        "2 invoke write :key 7 :value [8 9]",
        "2 fail write :value :refused",
    ]);
    let wanted = [
        "0 cas :a [1,2] Info null [0, 1]",
        "1 read 7 null Ok 3 [2, 3]",
        "2 write 7 [8,9] Fail null [4, 5]",
    ];
    assert_eq!(meaning(&read_pairs(&edn).unwrap()), wanted);
    let json = r#"{"process":0,"type":"invoke","f":"cas","value":[ "a" , [1,2] ]}"#;
    assert_eq!(meaning(&read_pairs(json).unwrap()), ["0 cas \"a\" [1,2] Info null [0]"]);
}

#[test]
fn a_pair_must_be_one_and_keep_its_key() {
    for (value, words) in
        [("nil", "pair"), ("[1]", "pair"), ("[1 2 3]", "pair"), ("[2 5]", "key 2")]
    {
        let lines = ["0 invoke read :value [1 nil]", &format!("0 ok read :value {value}")];
        assert_refused(read_pairs(&events(&lines)), 2, words);
    }
    assert_refused(read_pairs(&events(&["0 invoke read"])), 1, "expected a [key value] pair");
}

#[test]
fn what_comes_again_is_shared_and_not_allocated() {
    let line = ":key \"k\" :node \"n1\" :value [1 2]";
    let history = read(events(&[&format!("0 invoke cas {line}"), &format!("1 invoke cas {line}")]));
    let history = history.unwrap();
    let [first, second] = history.operations() else { panic!("two operations") };
    let shared = |pair: (&Value, &Value)| match pair {
        (Value::Text(a), Value::Text(b)) => Arc::ptr_eq(a, b),
        (Value::List(a), Value::List(b)) => Arc::ptr_eq(a, b),
        _ => false,
    };
    assert!(shared((first.key(), second.key())) && shared((first.input(), second.input())));
    assert!(std::ptr::eq(first.node().unwrap(), second.node().unwrap()));
}

#[test]
fn an_operations_name_loses_its_colon_its_spaces_and_its_case() {
    let history = read(r#"{"process":0,"type":":Invoke","f":" : Read "}"#).unwrap();
    assert_eq!(history.operations()[0].f(), "read");
}

#[test]
fn values_in_the_wrong_place_never_go_unread_in_silence() {
    let result_field = r#"{"process":0,"type":"invoke","f":"write","value":1}
{"process":0,"type":"ok","f":"write","value":1}
{"process":1,"type":"invoke","f":"read"}
{"process":1,"type":"ok","f":"read","result":99}"#;
    assert_refused(read(result_field), 3, "as `value`");
    assert_refused(read("0 :invoke :write :x 1\n0 :ok :write :x 1\n"), 1, "--independent");
    assert_warns(
        &read("0 :invoke :write nil\n0 :ok :write 1\n").unwrap(),
        "only on its completion",
    );
    assert_warns(&read("0 :invoke :read nil\n0 :ok :read :bl").unwrap(), "cut its value short");
    let after_an_error =
        "0 :invoke :write 1\n0 :info :write 1 timeout\nc1 invoke read nil\nc1 ok read 99\n";
    assert_eq!(read(after_an_error).unwrap().operations().len(), 2);
}

#[test]
fn the_node_that_answered_outranks_the_node_that_was_asked() {
    for (asked, answered, client) in [
        (":node \"n1\"", ":node \"n2\"", "client 3, at n2,"),
        (":node \"n1\"", ":error \"late\"", "client 3, at n1,"),
        (":value nil", ":node \"n2\"", "client 3, at n2,"),
        (":value nil", ":value nil", "client 3"),
    ] {
        let lines = [format!("3 invoke ping {asked}"), format!("3 ok ping {answered}")];
        let history = read(events(&[&lines[0], &lines[1]])).unwrap();
        assert_eq!(history.client_name(&history.operations()[0]), client);
    }
}
