//! How long the elements of a set take to be in every read, by the rules of Jepsen's `set-full`.

use std::collections::{HashMap, HashSet};

use qcjepsen_checker::{Checker, History, ModelName, Operation, Outcome, Value};
use serde::{Deserialize, Serialize};

use crate::words::{count, counted};

const NANOSECONDS_PER_MILLISECOND: u64 = 1_000_000;

/// From when an element is known to exist to the start of the last read that lacks it, in whole
/// milliseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StableLatency {
    /// How many elements became stable: the last read holds them, and no node's last final read lacks them.
    pub elements: u64,
    /// The median.
    pub p50_ms: u64,
    /// The 95th percentile.
    pub p95_ms: u64,
    /// The 99th percentile.
    pub p99_ms: u64,
    /// The longest.
    pub max_ms: u64,
}

struct Element {
    /// When its add was acknowledged, or a read returned it, whichever came first.
    known: i64,
    /// How many of the last reads hold it, without a gap.
    streak: usize,
}

impl StableLatency {
    /// `None` unless a checker is `broadcast` or `g-set`, and an element became stable.
    pub fn of(history: &History, checkers: &[&dyn Checker]) -> Option<Self> {
        let mut models = checkers.iter().map(|checker| ModelName::of(*checker));
        models.find(|model| matches!(model, ModelName::Broadcast | ModelName::GSet))?;
        let mut by_key = HashMap::<&Value, Vec<&Operation>>::new();
        for operation in history.operations() {
            by_key.entry(operation.key()).or_default().push(operation);
        }
        let of_keys = by_key.values().map(|operations| latencies(operations));
        let mut sorted = of_keys.collect::<Option<Vec<_>>>()?.concat();
        sorted.sort_unstable();
        let max_ms = *sorted.last()?;
        let percentile = |percent: usize| sorted[sorted.len() * percent / 100];
        Some(Self {
            elements: sorted.len() as u64,
            p50_ms: percentile(50),
            p95_ms: percentile(95),
            p99_ms: percentile(99),
            max_ms,
        })
    }

    pub(crate) fn in_words(&self) -> String {
        let [p50, p95, p99, max] = [self.p50_ms, self.p95_ms, self.p99_ms, self.max_ms].map(count);
        let elements = counted(self.elements, "element", "elements");
        format!("p50 {p50} ms, p95 {p95} ms, p99 {p99} ms, max {max} ms, of {elements}")
    }
}

/// `None` if the operations lack times.
fn latencies(operations: &[&Operation]) -> Option<Vec<u64>> {
    let (mut reads, adds): (Vec<&Operation>, Vec<&Operation>) =
        operations.iter().partition(|operation| operation.f() == "read");
    reads.retain(|read| read.outcome() == Outcome::Ok);
    let mut elements = HashMap::new();
    for add in adds {
        let element = elements.entry(add.input()).or_insert(Element { known: i64::MAX, streak: 0 });
        if add.outcome() == Outcome::Ok {
            element.known = element.known.min(add.complete_time()?);
        }
    }
    reads.reverse();
    for (later_reads, read) in reads.iter().enumerate() {
        let (Value::List(held) | Value::Set(held)) = read.output() else { continue };
        for value in held.iter() {
            if let Some(element) = elements.get_mut(value) {
                element.known = element.known.min(read.complete_time()?);
                element.streak += usize::from(element.streak == later_reads);
            }
        }
    }
    // An element that some node never got did not become stable, whichever node was read last.
    let mut nodes = HashSet::new();
    for read in reads.iter().filter(|read| read.is_final() && nodes.insert(read.node())) {
        let (Value::List(held) | Value::Set(held)) = read.output() else { continue };
        let (held, start) = (HashSet::<&Value>::from_iter(held.iter()), read.invoke_time()?);
        elements.retain(|value, element| element.known >= start || held.contains(value));
    }
    let latency = |element: &Element| {
        let Some(last_miss) = reads.get(element.streak) else { return Some(0) };
        let lag = last_miss.invoke_time()?.saturating_add(1).saturating_sub(element.known);
        Some(lag.max(0) as u64 / NANOSECONDS_PER_MILLISECOND)
    };
    elements.values().filter(|element| element.streak > 0).map(latency).collect()
}

#[cfg(test)]
mod tests {
    use qcjepsen_checker::{Event, EventType};

    use super::*;
    use crate::samples::MS;

    #[test]
    fn an_element_that_one_node_never_got_is_not_stable() {
        let operations = [
            ("n0", "add", "1"),
            ("n0", "add", "2"),
            ("n1", "read", "[]"),
            ("n1", "read", "[1]"),
            ("n0", "read", "[1 2]"),
        ];
        let events = (0..).zip(operations).flat_map(|(seconds, (node, f, value))| {
            [EventType::Invoke, EventType::Ok].map(|event_type| {
                let mut event = Event::new(0, event_type, f, value.parse::<Value>().unwrap());
                (event.time, event.node) = (Some(seconds * 1000 * MS), Some(node.into()));
                event.is_final = f == "read";
                event
            })
        });
        let history = History::from_events(events).unwrap();
        let latency = StableLatency::of(&history, &[&ModelName::GSet]).unwrap();
        assert_eq!((latency.elements, latency.max_ms), (1, 2000));
    }

    #[test]
    fn an_element_is_stable_from_the_last_read_that_lacks_it() {
        let operations = [
            (0, "add", "1", EventType::Ok),
            (10, "add", "2", EventType::Info),
            (20, "add", "3", EventType::Ok),
            (30, "add", "4", EventType::Ok),
            (100, "read", "[1 2 3 4]", EventType::Ok),
            (200, "read", "[1 4]", EventType::Ok),
            (300, "read", "[]", EventType::Fail),
            (400, "read", "[1 2 3]", EventType::Ok),
        ];
        let events = (0..).zip(operations).flat_map(|(process, (start_ms, f, value, outcome))| {
            [(EventType::Invoke, start_ms), (outcome, start_ms + 1)].map(|(event_type, ms)| {
                let mut event = Event::new(process, event_type, f, value.parse::<Value>().unwrap());
                event.time = Some(ms * MS);
                event
            })
        });
        let history = History::from_events(events).unwrap();
        // 1 is never missed, 2 is known from the first read on, 3 from its add, and 4 is lost.
        assert_eq!(
            StableLatency::of(&history, &[&ModelName::GSet]).unwrap().in_words(),
            "p50 99 ms, p95 179 ms, p99 179 ms, max 179 ms, of 3 elements"
        );
        assert_eq!(StableLatency::of(&history, &[&ModelName::Set]), None);
    }
}
