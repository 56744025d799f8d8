//! Compares causal memory with a pass over each client's whole past, on histories too long for the
//! references.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::history_of;
use super::properties::{redirect, seeds, simulate};
use super::stores::{Shape, Store};
use crate::CheckOptions;
use crate::causal::blocks::Block;
use crate::causal::consistency::{self, Consistency};
use crate::causal::deadlines::Deadlines;
use crate::causal::execution::{Execution, Id};
use crate::causal::floors::Floors;
use crate::causal::pass::Pass;
use crate::causal::rivals::Writes;
use crate::causal::search::put_causes_first;
use crate::causal::sources::ReadSources;
use crate::causal::{memory, stretches};
use crate::meter::Meter;

const NO_FLOORS: Floors = Floors { sure: 0, hopeful: 0 };

/// `None` if the causal order has a cycle.
fn random_execution(rng: &mut Rng, meter: &mut Meter) -> Option<Execution> {
    let shape = Shape {
        store: rng.choice([Store::Log, Store::Timestamps, Store::Arrival]).unwrap(),
        operations: rng.usize(200..2000),
        clients: rng.choice([5, 20, 60]).unwrap(),
        keys: rng.choice([1, 3, 10, 30]).unwrap(),
        timeouts: rng.choice([0.0, 0.05]).unwrap(),
    };
    let mut ops = simulate(shape, rng);
    if rng.u8(..4) == 0 {
        redirect(&mut ops, rng.usize(..shape.operations), rng);
    }
    let history = history_of(&ops);
    let sources = ReadSources::find(history.operations(), &CheckOptions::default(), meter).unwrap();
    let mut execution = Execution::new(history.operations(), &sources, meter).unwrap();
    put_causes_first(&mut execution, meter).unwrap().is_none().then_some(execution)
}

#[test]
fn stretches_fail_for_the_same_clients_as_a_pass_over_the_whole_past() {
    let limits = CheckOptions::default().limits;
    let meter = &mut Meter::new(&limits);
    // By whether a contested stretch was its client's first, and whether it failed.
    let mut seen = BTreeMap::<(bool, bool), usize>::new();
    for seed in seeds(1200) {
        let rng = &mut Rng::with_seed(seed);
        let Some(execution) = random_execution(rng, meter) else { continue };
        let writes = Writes::new(&execution, meter).unwrap();
        if let Consistency::Broken(_) = consistency::search(&writes, 1, false, meter).unwrap() {
            continue;
        }
        let (mut pass, mut deadlines) = (Pass::new(&execution), Deadlines::new(&execution));
        let mut failing_count = 0;
        for session in 0..execution.session_count as u32 {
            let is_own = |&read: &Id| execution.node(read).session == session;
            let reads: Vec<_> = execution.reads().filter(is_own).collect();
            let Some(&last) = reads.last() else { continue };
            let expected = pass.refute(&reads, NO_FLOORS, |_| true, meter).unwrap().is_some();
            failing_count += usize::from(expected);

            // The verdict must not depend on where the block starts.
            let block = Block { sessions: vec![session], range: rng.u32(..=last)..last + 1 };
            deadlines.compute(&execution, &block, meter).unwrap();
            let mut any_fails = false;
            for stretch in stretches::contested(&writes, &reads, &deadlines, 0, meter).unwrap() {
                let is_first = stretch.reads.start == 0;
                let is_open = |id| stretch.holds(id, &deadlines, 0);
                let refuted = pass.refute(&reads[stretch.reads.clone()], NO_FLOORS, is_open, meter);
                let fails = refuted.unwrap().is_some();
                *seen.entry((is_first, fails)).or_default() += 1;
                any_fails |= fails;
            }
            assert_eq!(any_fails, expected, "seed {seed}, session {session}");
        }
        let failures = memory::search(&writes, execution.session_count, meter).unwrap();
        assert_eq!(failures.len(), failing_count, "seed {seed}");
    }
    assert!(seen.len() == 4 && seen.values().all(|&count| count >= 10), "{seen:?}");
    println!("{seen:?}");
}
