// A checker with a kind of anomaly of its own: cargo run -p qcjepsen-checker --example rising

use std::collections::HashMap;

use qcjepsen_checker::{Anomaly, CheckOptions, Checker, Event, EventType, History, InputError};
use qcjepsen_checker::{Operation, Outcome, Verdict, check_all};

const WENT_BACK: &str = "went-back";
const OPERATIONS_BETWEEN_POLLS: usize = 4096;

/// No client reads a smaller number from a key than it did before.
struct Rising;

impl Checker for Rising {
    fn name(&self) -> &str {
        "rising"
    }

    fn only_reads(&self, operation: &Operation) -> bool {
        operation.f() == "read"
    }

    fn anomaly_kinds(&self) -> Vec<&str> {
        vec![WENT_BACK]
    }

    fn check(&self, history: &History, options: &CheckOptions) -> Result<Verdict, InputError> {
        let mut verdict = Verdict::default();
        let mut last_reads = HashMap::new();
        let is_answered_read =
            |each: &&Operation| self.only_reads(each) && each.outcome() == Outcome::Ok;
        for (count, read) in history.operations().iter().filter(is_answered_read).enumerate() {
            if count % OPERATIONS_BETWEEN_POLLS == 0
                && let Err(limit) = options.limits.poll()
            {
                verdict.doubts.push(limit);
                break;
            }
            let Some(number) = read.output().as_int() else {
                return Err(InputError::at(read.line(), "a read must return an integer"));
            };
            let last = last_reads.insert((read.process(), read.key()), (number, read));
            if let Some((earlier_number, earlier)) = last
                && earlier_number > number
            {
                verdict.anomalies.push(went_back(history, earlier, read));
                verdict.has_more_anomalies = true;
                break;
            }
        }
        Ok(verdict)
    }
}

fn went_back(history: &History, earlier: &Operation, later: &Operation) -> Anomaly {
    let step =
        |read: &Operation| format!("{} read {}", history.client_name(read), read.output().brief());
    Anomaly::named(WENT_BACK, later.key().clone(), "a number went back", "It may only rise.")
        .with_step(step(earlier), earlier.events())
        .with_step(step(later), later.events())
}

fn main() -> Result<(), InputError> {
    let history = History::from_events([5, 3].into_iter().flat_map(|number| {
        [
            Event::new(0, EventType::Invoke, "read", None::<i64>),
            Event::new(0, EventType::Ok, "read", number),
        ]
    }))?;
    let verdict = check_all(&history, &[&Rising], &CheckOptions::default())?;
    assert_eq!(verdict.anomalies[0].kind_name(), WENT_BACK);
    println!("{}", verdict.anomalies[0].explanation);
    Ok(())
}
