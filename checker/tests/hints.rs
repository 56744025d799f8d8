//! A hint at an option is given only where following it helps.

use qcjepsen_checker::ModelName::{self, *};
use qcjepsen_checker::{
    CheckOptions, InputError, Limits, ReadOptions, Validity, Verdict, check, read_history,
};

/// A history in EDN of one client's successful calls, parted by `;`. Each is `f argument -> answer`,
/// after `@key` if it has one. Without an answer, the completion repeats the argument.
fn file(script: &str) -> String {
    let mut file = String::new();
    for call in script.split(';').map(str::trim) {
        let keyed = call.strip_prefix('@').and_then(|call| call.split_once(' '));
        let (key, call) = keyed.unwrap_or(("nil", call));
        let (f, values) = call.split_once(' ').unwrap_or((call, "nil"));
        let (argument, answer) = values.split_once("->").unwrap_or((values, values));
        for (kind, value) in [("invoke", argument), ("ok", answer)] {
            file += &format!("{{:process 0 :type :{kind} :f :{f} :key {key} :value {value}}}\n");
        }
    }
    file
}

fn judge(
    model: ModelName,
    script: &str,
    reading: &ReadOptions,
    options: &CheckOptions,
) -> Result<Verdict, InputError> {
    check(&read_history(file(script).as_bytes(), reading)?, model, options)
}

fn verdict(model: ModelName, script: &str, options: &CheckOptions) -> Verdict {
    judge(model, script, &ReadOptions::default(), options).expect(script)
}

/// What follows "pass" and the flag in a note on an invalid history.
fn hint(flag: &str, model: ModelName, script: &str, options: &CheckOptions) -> Option<String> {
    let verdict = verdict(model, script, options);
    assert_eq!(verdict.validity(), Validity::Invalid, "{script}");
    let mut notes = verdict.anomalies.iter().flat_map(|anomaly| &anomaly.notes);
    let (_, rest) = notes.find_map(|note| note.split_once(&format!("pass {flag}")))?;
    Some(rest.trim_start().strip_suffix('.').unwrap().to_owned())
}

fn initial_hint(model: ModelName, script: &str) -> Option<String> {
    hint("--initial", model, script, &CheckOptions::default())
}

/// Takes the argument as a shell does.
fn starting_from(argument: &str) -> CheckOptions {
    let mut options = CheckOptions::default();
    options.initial = Some(argument.trim_matches('\'').replace(r"'\''", "'").parse().unwrap());
    options
}

fn without_hints() -> CheckOptions {
    let mut options = CheckOptions::default();
    options.omit_option_hints = true;
    options
}

const ONE_START: &str = "txn [[:r :x nil] [:w :x 1]] -> [[:r :x 7] [:w :x 1]]; \
                         txn [[:r :x nil] [:r :y nil]] -> [[:r :x 1] [:r :y 7]]";
const TWO_STARTS: &str = "txn [[:r 1 nil] [:r 2 nil] [:r 3 nil]] -> [[:r 1 7] [:r 2 8] [:r 3 nil]]";

/// Histories that are invalid only for their start, with the argument that mends them.
const WRONG_STARTS: &[(ModelName, &str, &str)] = &[
    (Register, "read nil -> 0; write 1; write 0; read nil -> 0", "0"),
    (Register, r#"read nil -> "it's""#, r#"'"it'\''s"'"#),
    (CasRegister, "cas [5 6]; read nil -> 6", "5"),
    (LinKv, "@1 read nil -> :none; @2 cas [:none 1]", "':none'"),
    (MultiRegister, ONE_START, "7"),
    (MultiRegister, TWO_STARTS, "'{1 7 2 8}'"),
    (RwRegister, ONE_START, "7"),
    (TxnRwRegister, TWO_STARTS, "'{1 7 2 8}'"),
    (Mutex, "release; acquire", "true"),
    (Kv, r#"get nil -> "a""#, r#"'"a"'"#),
    (Kv, r#"append "a"; append "é"; get nil -> "aaé""#, r#"'"a"'"#),
    (Points, r#"activate nil -> "already-active"; spend 30 -> 70; balance nil -> 70"#, "100"),
    (Points, r#"spend 1 -> "insufficient-balance""#, "0"),
    (
        Ledger,
        r#"@"a" create_account; @"broker" transfer ["a" 8]; @"broker" balance nil -> 42"#,
        "50",
    ),
    (Causal, "read nil -> 5; write 1", "5"),
    (CausalMemory, "read nil -> 5; write 1", "5"),
    (CausalConvergence, "read nil -> 5; write 1", "5"),
    (Counter, "add 1; read nil -> 11; add 2; read nil -> 13", "10"),
    (Bank, "read nil -> {0 10}; read nil -> {0 10, 1 0}", "'{0 10 1 0}'"),
];

#[test]
fn each_model_names_the_start_that_mends_its_history() {
    for &(model, script, argument) in WRONG_STARTS {
        assert_eq!(initial_hint(model, script).as_deref(), Some(argument), "{script}");
        let followed = verdict(model, script, &starting_from(argument));
        assert_eq!(followed.validity(), Validity::Valid, "{script}");
        assert_eq!(hint("--initial", model, script, &without_hints()), None, "{script}");
    }
}

#[test]
fn no_model_that_takes_a_start_is_left_out() {
    for &model in ModelName::ALL {
        let refusal = check(&Default::default(), model, &starting_from("1")).err();
        let takes_none = refusal.is_some_and(|error| error.message.contains("takes no --initial"));
        assert_eq!(WRONG_STARTS.iter().any(|case| case.0 == model), !takes_none, "{model:?}");
    }
}

#[test]
fn no_start_is_named_that_leaves_the_violation_or_makes_another() {
    for (model, script) in [
        (Register, "write 1; read nil -> 5"),
        (Register, "read nil -> nil; read nil -> 5"),
        (Register, "@1 read nil -> 5; @2 read nil -> nil"),
        (Causal, "write 1; read nil -> 5"),
        (RwRegister, "txn [[:r :x nil]]; txn [[:r :x nil]] -> [[:r :x 7]]"),
        (Mutex, "release; release"),
        (Kv, r#"append "b"; get nil -> "a""#),
        (Points, "add 1 -> 5; add 1 -> 5"),
        (Ledger, r#"supply nil -> 1000; @"broker" balance nil -> 42"#),
        (Counter, "read nil -> 0; add 1; read nil -> 2"),
        (Counter, "add 1; read nil -> 0"),
        (Bank, "read nil -> {0 10}; read nil -> {0 10, 1 5}"),
    ] {
        assert_eq!(initial_hint(model, script), None, "{script}");
    }
}

#[test]
fn a_wrong_start_is_named_beside_a_real_violation() {
    let script = "@1 read nil -> 0; @2 write 1; @2 write 2; @2 read nil -> 1";
    assert_eq!(initial_hint(Register, script).as_deref(), Some("0"));
    let left = verdict(Register, script, &starting_from("0")).anomalies;
    assert_eq!(left.iter().map(|anomaly| anomaly.kind_name()).collect::<Vec<_>>(), ["stale-read"]);
}

#[test]
fn a_long_start_is_named_in_full() {
    let script = format!("read nil -> {:?}", "long ".repeat(40));
    let argument = initial_hint(Register, &script).unwrap();
    assert_eq!(verdict(Register, &script, &starting_from(&argument)).validity(), Validity::Valid);
}

#[test]
fn a_start_that_there_was_no_time_to_try_is_not_named() {
    let mut options = CheckOptions::default();
    options.limits = Limits::default().with_time(Default::default());
    assert_eq!(hint("--initial", Register, "read nil -> 5", &options), None);
}

#[test]
fn pairs_are_pointed_out_just_where_they_can_be_read_as_keys_and_values() {
    let mut independent = ReadOptions::default();
    independent.independent = true;
    let options = CheckOptions::default();
    for (model, script, can_be_read) in [
        (Register, "write [1 5]; write [2 6]; read [1 nil] -> [1 5]", true),
        (Register, "write [1 5]; write [2 6]; read nil -> [1 5]", false),
        (Register, "write [1 5]; write [2 6]; read [2 nil] -> [1 5]", false),
        (Register, "write [1 5] -> nil; write [2 6]; read [1 nil] -> [1 5]", false),
        (CasRegister, "write [1 5]; cas [1 [5 6]]", true),
        (CasRegister, "write [1 5]; cas [1 6]", false),
        (Mutex, "acquire [1 nil]; acquire [2 nil]", true),
        (Mutex, "acquire [1 nil] -> true; acquire [2 nil] -> true", false),
        (Mutex, "acquire [1 nil]; acquire [2 nil]; release", false),
    ] {
        assert_eq!(
            hint("--independent", model, script, &options).is_some(),
            can_be_read,
            "{script}"
        );
        let followed = judge(model, script, &independent, &options).ok();
        let expected = can_be_read.then_some(Validity::Valid);
        assert_eq!(followed.map(|verdict| verdict.validity()), expected, "{script}");
        assert_eq!(hint("--independent", model, script, &without_hints()), None, "{script}");
    }
}
