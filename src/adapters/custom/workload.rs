//! A workload that a system file gives as a table of operations.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use qcjepsen_checker::{Checker, ModelName};
use toml::Spanned;

use super::argument::Argument;
use super::checker::ProgramChecker;
use super::command::CommandLine;
use super::file::{Mistake, OperationTable, Phase, Text, WorkloadTable};
use super::layout::checked_name;
use super::template::Scope;
use crate::error::unknown_name;
use crate::workloads::{
    Convergence, KeyPool, OwnWorkload, Round, Step, Turn, Workload, WorkloadOptions,
};
use crate::{Reply, Request, Value};

const MOST_KEYS: u32 = 1_000_000;

#[derive(Clone)]
struct Operation {
    f: &'static str,
    weight: u32,
    read_only: bool,
    value: Argument,
    phase: Phase,
}

impl Operation {
    fn new(table: &OperationTable) -> Result<Self, Mistake> {
        let value = match &table.value {
            Some(value) => Argument::new(value.get_ref()).map_err(|why| Mistake::at(value, why))?,
            None => Argument::Constant(Value::Null),
        };
        let weight = match &table.weight {
            Some(weight) if *weight.get_ref() == 0 || table.phase != Phase::Load => {
                let why = "a weight is 1 or more, and only for an operation of the load";
                return Err(Mistake::at(weight, why));
            }
            weight => weight.as_ref().map_or(1, |weight| *weight.get_ref()),
        };
        if table.f.get_ref().is_empty() {
            return Err(Mistake::at(&table.f, "f needs the operation's name"));
        }
        // A request's name is static, and a file has few of them.
        let f = table.f.get_ref().clone().leak();
        Ok(Self { f, weight, read_only: table.read_only, value, phase: table.phase })
    }
}

#[derive(Clone)]
struct Definition {
    usual_keys: u32,
    operations: Vec<Operation>,
    models: Vec<ModelName>,
    program: Option<ProgramChecker>,
}

pub(super) fn load(
    name: &Text,
    place: &Spanned<WorkloadTable>,
    scope: &Scope,
) -> Result<OwnWorkload, Mistake> {
    let (table, name) = (place.get_ref(), checked_name(name)?);
    let mut operations =
        table.operations.iter().map(Operation::new).collect::<Result<Vec<_>, _>>()?;
    if !operations.iter().any(|operation| operation.phase == Phase::Load && !operation.read_only) {
        return Err(Mistake::at(place, "a workload needs an operation of the load that updates"));
    }
    let model = |model: &Text| {
        ModelName::from_name(model.get_ref()).ok_or_else(|| {
            let known = ModelName::ALL.iter().map(|model| model.name());
            Mistake::at(model, unknown_name("model", model.get_ref(), known))
        })
    };
    let models = table.models.iter().map(model).collect::<Result<Vec<_>, _>>()?;
    let convergence = Convergence::of(&models);
    let last_of_all = operations.iter().rfind(|operation| operation.phase == Phase::Final);
    if convergence.is_some() && last_of_all.is_none_or(|operation| operation.f != "read") {
        let value = Argument::Constant(Value::Null);
        operations.push(Operation {
            f: "read",
            weight: 1,
            read_only: true,
            value,
            phase: Phase::Final,
        });
    }
    let reads = operations.iter().filter(|it| it.read_only).map(|it| it.f).collect();
    let program =
        table.checker.as_ref().map(|words| CommandLine::fixed(words, scope)).transpose()?;
    let program = program.map(|command| ProgramChecker::new(&name, command, reads));
    if models.is_empty() && program.is_none() {
        return Err(Mistake::at(place, "a workload needs models, a checker, or both"));
    }
    let usual_keys = match &table.keys {
        Some(keys) if !(1..=MOST_KEYS).contains(keys.get_ref()) => {
            return Err(Mistake::at(keys, format!("a workload has 1 to {MOST_KEYS} keys")));
        }
        keys => keys.as_ref().map_or(1, |keys| *keys.get_ref()),
    };
    let definition = Definition { usual_keys, operations, models, program };
    let build = move |options: &WorkloadOptions| -> Box<dyn Workload> {
        Box::new(TableWorkload {
            keys: KeyPool::new(options, definition.usual_keys),
            is_causal: options.is_causal || convergence.is_some(),
            convergence,
            acknowledged: BTreeMap::new(),
            definition: definition.clone(),
            last_unique: 0,
            rng: Rng::with_seed(options.seed),
        })
    };
    Ok(OwnWorkload { name, build: Box::new(build) })
}

struct TableWorkload {
    definition: Definition,
    keys: KeyPool,
    is_causal: bool,
    convergence: Option<Convergence>,
    /// For each key, the value of the last update that succeeded.
    acknowledged: BTreeMap<Value, Value>,
    last_unique: i64,
    /// For the set-up and the end.
    rng: Rng,
}

impl Definition {
    fn in_phase(&self, phase: Phase) -> impl Iterator<Item = &Operation> {
        self.operations.iter().filter(move |operation| operation.phase == phase)
    }

    fn load_weight(&self, reads: bool) -> u64 {
        let class = self.in_phase(Phase::Load).filter(|operation| operation.read_only == reads);
        class.map(|operation| u64::from(operation.weight)).sum()
    }

    fn draw_for_load(&self, reads: bool, rng: &mut Rng) -> Option<&Operation> {
        let mut place = rng.u64(..self.load_weight(reads).max(1));
        for operation in self.in_phase(Phase::Load).filter(|it| it.read_only == reads) {
            match place.checked_sub(operation.weight.into()) {
                Some(rest) => place = rest,
                None => return Some(operation),
            }
        }
        None
    }
}

fn request(operation: &Operation, key: u32, value: Value) -> Request {
    let (f, key) = (operation.f, i64::from(key));
    let request = if operation.read_only {
        Request::query(f, key)
    } else {
        Request::update(f, key, Value::Null)
    };
    Request { value, ..request }
}

impl TableWorkload {
    /// A phase's operations follow each other, each on every key. A read goes to every node.
    fn step(&mut self, phase: Phase, round: &Round) -> Step {
        let Some(operation) = self.definition.in_phase(phase).nth(round.number) else {
            return Step::Done;
        };
        let requests = (0..self.keys.count()).map(|key| {
            request(operation, key, operation.value.draw(&mut self.rng, &mut self.last_unique))
        });
        if operation.read_only {
            round.ask_each_node(requests)
        } else {
            Step::Ask(requests.collect())
        }
    }
}

impl Workload for TableWorkload {
    fn checkers(&self) -> Vec<Box<dyn Checker>> {
        let models =
            self.definition.models.iter().map(|&model| Box::new(model) as Box<dyn Checker>);
        let program = self.definition.program.clone().map(|it| Box::new(it) as Box<dyn Checker>);
        models.chain(program).collect()
    }

    fn read_share(&self) -> f64 {
        let [reads, updates] = [true, false].map(|reads| self.definition.load_weight(reads) as f64);
        reads / (reads + updates)
    }

    fn is_causal(&self) -> bool {
        self.is_causal
    }

    fn set_up(&mut self, round: &Round) -> Step {
        self.step(Phase::SetUp, round)
    }

    fn next(&mut self, turn: &mut Turn) -> Option<Request> {
        let operation = self.definition.draw_for_load(turn.reads, turn.rng)?;
        let key = self.keys.take(turn.rng)?;
        Some(request(operation, key, operation.value.draw(turn.rng, &mut self.last_unique)))
    }

    fn observe(&mut self, _worker: usize, request: &Request, reply: &Reply) {
        if !request.read_only && matches!(reply, Reply::Ok(_)) {
            self.acknowledged.insert(request.key.clone(), request.value.clone());
        }
        self.keys.give_back(request.key.as_int().unwrap_or_default() as u32);
    }

    fn finish(&mut self, round: &Round) -> Step {
        match (self.step(Phase::Final, round), self.convergence) {
            (Step::Done, Some(rule)) => {
                rule.demand(round, |key| self.acknowledged.get(key).cloned())
            }
            (Step::Done, None) if self.is_causal && !round.is_overdue => await_agreement(round),
            (step, _) => step,
        }
    }
}

/// Repeats the reads on which the nodes differ. Lists may hold their items in any order.
fn await_agreement(round: &Round) -> Step {
    let mut by_key = BTreeMap::<&Value, (&Request, BTreeSet<Value>)>::new();
    for (read, answer) in round.answers.iter().filter(|(request, _)| request.read_only) {
        let answer = answer.as_list().map_or(answer.clone(), |items| Value::set(items.to_vec()));
        by_key.entry(&read.key).or_insert((read, BTreeSet::new())).1.insert(answer);
    }
    by_key.retain(|_, (_, answers)| answers.len() > 1);
    match by_key.is_empty() {
        true => Step::Done,
        false => round.ask_each_node(by_key.into_values().map(|(read, _)| read.clone())),
    }
}
