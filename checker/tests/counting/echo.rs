use fastrand::Rng;
use qcjepsen_checker::{ModelName, Value};

use crate::random::{self, Expected, Object, is_ok, slips, succeeded};
use crate::script::Judge;

#[derive(Default)]
struct Echo;

impl Object for Echo {
    fn request(rng: &mut Rng, _: bool) -> (&'static str, Value) {
        ("echo", rng.i64(0..3).into())
    }

    fn apply(&mut self, _: &str, said: &Value, rng: &mut Rng) -> Value {
        if slips(rng) { rng.i64(0..3).into() } else { said.clone() }
    }
}

#[test]
fn it_agrees_with_the_definitions() {
    random::compare::<Echo>(
        &Judge::of(ModelName::Echo),
        &["wrong-echo"],
        is_ok,
        |operations, _| {
            let differs = succeeded(operations, "echo").iter().any(|it| it.input() != it.output());
            Expected {
                kinds: differs.then_some("wrong-echo").into_iter().collect(),
                is_in_doubt: false,
            }
        },
    );
}

#[test]
fn a_whole_reply_is_judged_by_its_field_echo() {
    let judge = Judge::of(ModelName::Echo);
    judge.passes(r#"echo "a" -> {:echo "a", :type "echo_ok"}; echo {:echo 1} -> {:echo 1}"#);
    judge.finds(r#"echo "a" -> {:echo "b"}"#, "wrong-echo");
    judge.finds(r#"echo "a" -> {:echo {:echo "a"}}"#, "wrong-echo");
    judge.finds(r#"echo "a" -> {:type "echo_ok"}"#, "wrong-echo");
}
