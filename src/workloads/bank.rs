//! Money moves between the accounts of one bank, and every read shows all of them.

use qcjepsen_checker::{Checker, ModelName, Value};

use super::kind::WorkloadKind;
use super::workload::{Round, Step, Turn, Workload, WorkloadOptions};
use crate::error::{Error, Result};
use crate::system::{Answer, Reply, Request};

pub(super) const KINDS: &[WorkloadKind] = &[WorkloadKind {
    name: "bank",
    summary: "transfers between accounts, and reads of all balances",
    operations: &["bank/open", "bank/transfer", "bank/read"],
    flags: &[],
    build,
}];

const BANK: i64 = 0;
// Jepsen's figures.
const USUAL_ACCOUNTS: u32 = 8;
const USUAL_TOTAL: i64 = 100;
const MOST_AMOUNT: i64 = 5;

struct Bank {
    /// Those to open, until the system has shown its own.
    accounts: Vec<Value>,
    /// The checker takes the total from the first read, so no transfer may come before it.
    was_read: bool,
}

fn build(options: &WorkloadOptions) -> Result<Box<dyn Workload>> {
    let count = options.keys.unwrap_or(USUAL_ACCOUNTS);
    if count < 2 || options.exclusive_keys {
        let problem = "workload bank needs two accounts or more, and each read touches them all; \
                       give --keys 2 or more, and no --exclusive-keys";
        return Err(Error::Usage(problem.into()));
    }
    let accounts = (0..i64::from(count)).map(Value::from).collect();
    Ok(Box::new(Bank { accounts, was_read: false }))
}

fn read() -> Request {
    Request::query("read", BANK).on("bank")
}

/// JSON spells an account's number as text where it is a key, and as a number elsewhere.
fn accounts_in(balances: &Value) -> Vec<Value> {
    let Value::Map(entries) = balances else { return Vec::new() };
    let number = |account: &Value| account.as_text()?.parse::<i64>().ok().map(Value::from);
    entries.iter().map(|(account, _)| number(account).unwrap_or(account.clone())).collect()
}

impl Bank {
    fn open(&self) -> Request {
        let count = self.accounts.len() as i64;
        let total = USUAL_TOTAL * count / i64::from(USUAL_ACCOUNTS);
        let share = |place| total / count + i64::from(place < total % count);
        let balances = (0..count).map(|place| (place.to_string().into(), share(place).into()));
        Request::update("open", BANK, Value::map(balances)).on("bank")
    }
}

impl Workload for Bank {
    fn checkers(&self) -> Vec<Box<dyn Checker>> {
        vec![Box::new(ModelName::Bank)]
    }

    /// Opens the accounts unless the system brings its own, and waits until every node shows them.
    fn set_up(&mut self, round: &Round) -> Step {
        let reads = round.answers.iter().filter(|(request, _)| request.read_only);
        let shown: Vec<_> = reads.map(|(_, balances)| accounts_in(balances)).collect();
        let is_open = |accounts: &Vec<Value>| accounts.len() > 1 && *accounts == shown[0];
        if round.number == 1 && shown.iter().all(Vec::is_empty) {
            Step::Ask(vec![self.open()])
        } else if !shown.is_empty() && shown.iter().all(is_open) {
            self.accounts.clone_from(&shown[0]);
            Step::Done
        } else {
            round.ask_each_node([read()])
        }
    }

    fn next(&mut self, turn: &mut Turn) -> Option<Request> {
        if turn.reads || !self.was_read {
            return Some(read());
        }
        let count = self.accounts.len();
        let from = turn.rng.usize(..count);
        let to = (from + turn.rng.usize(1..count)) % count;
        let transfer = Value::map([
            ("from".into(), self.accounts[from].clone()),
            ("to".into(), self.accounts[to].clone()),
            ("amount".into(), turn.rng.i64(1..=MOST_AMOUNT).into()),
        ]);
        Some(Request::update("transfer", BANK, transfer).on("bank").with_answer(Answer::Ignored))
    }

    fn observe(&mut self, _worker: usize, request: &Request, reply: &Reply) {
        self.was_read |= request.read_only && matches!(reply, Reply::Ok(_));
    }

    fn finish(&mut self, round: &Round) -> Step {
        if round.number == 0 { round.ask_each_node([read()]) } else { Step::Done }
    }
}
