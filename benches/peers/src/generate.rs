//! Histories of a simulated register, whose verdict is known by construction.

use std::collections::HashMap;
use std::io::{self, Write};

use clap::{Parser, ValueEnum};
use fastrand::Rng;

const NANOSECONDS_BETWEEN_EVENTS: u64 = 1000;

/// A violation, put on key 0 nine tenths of the way in.
#[derive(Clone, Copy, ValueEnum)]
pub enum Plant {
    /// Write A, write B, read A, with values that nothing else uses.
    Stale,
    /// Write A twice, then two compare-and-sets from A.
    Fork,
    /// Two writes of A time out, and A appears three times, the last much later.
    Reuse,
    /// With ordinary values: reads go from new to old once more often than the writes that are in
    /// progress or timed out can explain.
    FlipFlop,
}

#[derive(Clone, Parser)]
pub struct Family {
    #[arg(long, default_value_t = 10_000)]
    pub ops: usize,
    #[arg(long, default_value_t = 10)]
    clients: usize,
    #[arg(long, default_value_t = 1)]
    keys: usize,
    /// How many different values are written; 0 if no two are the same
    #[arg(long, default_value_t = 0)]
    values: i64,
    /// Add compare-and-set operations
    #[arg(long)]
    cas: bool,
    /// The share of operations that time out
    #[arg(long, default_value_t = 0.0)]
    crashes: f64,
    #[arg(long)]
    pub plant: Option<Plant>,
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
}

#[derive(Clone, Copy)]
enum Request {
    Read(Option<i64>),
    Write(i64),
    Cas(i64, i64),
}

#[derive(Clone, Copy)]
struct Operation {
    process: usize,
    key: usize,
    request: Request,
    /// `ok` or `fail`, once it has taken effect.
    outcome: Option<&'static str>,
}

struct Simulation<'a, W> {
    family: &'a Family,
    output: W,
    rng: Rng,
    registers: HashMap<usize, i64>,
    open: Vec<Option<Operation>>,
    timed_out: Vec<Operation>,
    last_value: i64,
    last_planted_process: usize,
    events: u64,
}

impl Family {
    pub fn model(&self) -> &'static str {
        if self.cas { "cas-register" } else { "register" }
    }

    /// Writes JSON Lines. Each step moves one client on: it invokes, takes effect or completes.
    pub fn write(&self, output: impl Write) -> io::Result<()> {
        let mut simulation = Simulation {
            family: self,
            output: io::BufWriter::new(output),
            rng: Rng::with_seed(self.seed),
            registers: HashMap::new(),
            open: vec![None; self.clients],
            timed_out: Vec::new(),
            last_value: 0,
            last_planted_process: 1_000_000_000,
            events: 0,
        };
        simulation.run()?;
        simulation.output.flush()
    }
}

impl<W: Write> Simulation<'_, W> {
    fn run(&mut self) -> io::Result<()> {
        let Family { ops, clients, crashes, plant, .. } = *self.family;
        let (mut processes, mut started) = (Vec::from_iter(0..clients), 0);
        while started < ops || self.open.iter().any(Option::is_some) {
            let client = self.rng.usize(..clients);
            match self.open[client].take() {
                None if started == ops => {}
                None => {
                    started += 1;
                    let operation = self.next_operation(processes[client]);
                    self.open[client] = Some(operation);
                    self.record("invoke", operation)?;
                    match plant {
                        Some(Plant::Reuse) if started == ops / 2 => self.plant_time_outs()?,
                        Some(plant) if started == ops * 9 / 10 => self.plant(plant)?,
                        _ => {}
                    }
                }
                Some(operation) if self.rng.f64() < crashes / 2.0 => {
                    processes[client] += clients;
                    self.timed_out.push(operation);
                    self.record("info", operation)?;
                }
                Some(operation) => match operation.outcome {
                    Some(outcome) => self.record(outcome, operation)?,
                    None => self.open[client] = Some(self.apply(operation)),
                },
            }
        }
        Ok(())
    }

    fn value(&mut self) -> i64 {
        self.last_value += 1;
        if self.family.values == 0 { self.last_value } else { self.rng.i64(0..self.family.values) }
    }

    fn next_operation(&mut self, process: usize) -> Operation {
        let key = self.rng.usize(..self.family.keys);
        let request = match self.rng.u8(..2 + u8::from(self.family.cas)) {
            0 => Request::Read(None),
            1 => Request::Write(self.value()),
            _ if self.family.values > 0 => Request::Cas(self.value(), self.value()),
            _ => Request::Cas(self.registers.get(&key).copied().unwrap_or(0), self.value()),
        };
        Operation { process, key, request, outcome: None }
    }

    fn apply(&mut self, mut operation: Operation) -> Operation {
        let held = self.registers.get(&operation.key).copied();
        operation.outcome = Some("ok");
        match operation.request {
            Request::Read(_) => operation.request = Request::Read(held),
            Request::Cas(from, _) if held != Some(from) => operation.outcome = Some("fail"),
            Request::Write(value) | Request::Cas(_, value) => {
                self.registers.insert(operation.key, value);
            }
        }
        operation
    }

    fn record(&mut self, event_type: &str, operation: Operation) -> io::Result<()> {
        let Operation { process, key, request, .. } = operation;
        let (f, value) = match request {
            Request::Read(Some(value)) if event_type == "ok" => ("read", value.to_string()),
            Request::Read(_) => ("read", "null".to_owned()),
            Request::Write(value) => ("write", value.to_string()),
            Request::Cas(from, to) => ("cas", format!("[{from},{to}]")),
        };
        let (index, time) = (self.events, self.events * NANOSECONDS_BETWEEN_EVENTS);
        self.events += 1;
        writeln!(
            self.output,
            r#"{{"index":{index},"time":{time},"process":{process},"type":"{event_type}","f":"{f}","key":{key},"value":{value}}}"#
        )
    }

    fn begin(&mut self, request: Request) -> io::Result<Operation> {
        self.last_planted_process += 1;
        let operation =
            Operation { process: self.last_planted_process, key: 0, request, outcome: None };
        if let Request::Write(value) | Request::Cas(_, value) = request {
            self.registers.insert(0, value);
        }
        self.record("invoke", operation).map(|()| operation)
    }

    fn in_turn(&mut self, requests: &[Request]) -> io::Result<()> {
        requests.iter().try_for_each(|&request| {
            let operation = self.begin(request)?;
            self.record("ok", operation)
        })
    }

    fn plant_time_outs(&mut self) -> io::Result<()> {
        (0..2).try_for_each(|_| {
            let write = self.begin(Request::Write(-1))?;
            self.record("info", write)?;
            self.in_turn(&[Request::Read(Some(-1)), Request::Write(0)])
        })
    }

    fn plant(&mut self, plant: Plant) -> io::Result<()> {
        use Request::{Cas, Read, Write};
        match plant {
            Plant::Stale => self.in_turn(&[Write(-1), Write(-2), Read(Some(-1))]),
            Plant::Reuse => self.in_turn(&[Read(Some(-1)), Write(0)]),
            Plant::Fork => {
                self.in_turn(&[Write(-1), Write(-1)])?;
                let slow = self.begin(Cas(-1, 0))?;
                self.in_turn(&[Cas(-1, 1)])?;
                self.record("ok", slow)
            }
            Plant::FlipFlop => {
                let uncertain = self.open.iter().flatten().chain(&self.timed_out);
                let excuses = uncertain.filter(|operation| {
                    operation.key == 0 && matches!(operation.request, Write(0) | Cas(_, 0))
                });
                let rounds = excuses.count() + 1;
                self.in_turn(&[Write(0)])?;
                (0..rounds).try_for_each(|_| {
                    let slow = self.begin(Write(1))?;
                    self.in_turn(&[Read(Some(1)), Read(Some(0))])?;
                    self.record("ok", slow)
                })
            }
        }
    }
}
