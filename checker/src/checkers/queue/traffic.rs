//! What went into a queue and what came out, element by element.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::checkers::keyed::{Deed, LOOKUP_WORK, members};
use crate::meter::{Meter, Stop};
use crate::sorting::sort_by_completion;
use crate::{Operation, Value};

/// The elements that an operation is known to have taken out.
pub(super) fn delivered(operation: &Operation) -> &[Value] {
    match (operation.f(), operation.output()) {
        ("drain", elements) => members(elements).unwrap_or_default(),
        ("dequeue", element) if !element.is_null() => std::slice::from_ref(element),
        _ => &[],
    }
}

/// The operations on one value, which may be enqueued any number of times.
pub(super) struct Traffic<'h> {
    pub element: &'h Value,
    /// Whatever their outcome, in the order of their invocations.
    pub enqueues: SmallVec<[&'h Operation; 1]>,
    /// In the order of their completions. A drain stands here once for each copy that it took.
    pub deliveries: SmallVec<[&'h Operation; 1]>,
}

impl<'h> Traffic<'h> {
    /// In the order in which the elements first appear.
    pub fn by_element(operations: &[&'h Operation], meter: &mut Meter) -> Result<Vec<Self>, Stop> {
        let mut places = FxHashMap::default();
        let mut all: Vec<Self> = Vec::new();
        for &operation in operations {
            let is_enqueue = operation.f() == "enqueue";
            let elements = if is_enqueue {
                std::slice::from_ref(operation.input())
            } else {
                delivered(operation)
            };
            for element in elements {
                meter.charge(LOOKUP_WORK)?;
                let place = *places.entry(element).or_insert(all.len());
                if place == all.len() {
                    all.push(Self {
                        element,
                        enqueues: SmallVec::new(),
                        deliveries: SmallVec::new(),
                    });
                }
                if is_enqueue {
                    all[place].enqueues.push(operation);
                } else {
                    all[place].deliveries.push(operation);
                }
            }
        }
        for traffic in &mut all {
            sort_by_completion(&mut traffic.deliveries);
        }
        Ok(all)
    }

    /// The words for one of its enqueues or deliveries.
    pub fn deed(&self, operation: &'h Operation) -> Deed<'h> {
        let element = self.element.brief();
        let copies = delivered(operation).iter().filter(|&each| each == self.element).count();
        match operation.f() {
            "enqueue" => Deed::update(operation, "enqueue", "enqueued"),
            "dequeue" => Deed::done(operation, &format!("dequeued {element}")),
            _ if copies > 1 => {
                Deed::done(operation, &format!("drained {copies} copies of {element}"))
            }
            _ => Deed::done(operation, &format!("drained the queue, which held {element}")),
        }
    }
}
