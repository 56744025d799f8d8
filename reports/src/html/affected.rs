//! What `page/affected.js` draws: when the operations that anomalies affect happened. Times are seconds.

use std::collections::BTreeSet;

use qcjepsen_checker::{Affected, Anomaly};
use serde::Serialize;

use crate::words::{count, counted, seconds, shown};

const MOST_STRIPS: usize = 6;
const HEADING_CHARACTERS: usize = 160;

/// The operations that one anomaly affects.
#[derive(PartialEq, Serialize)]
pub(super) struct Strip {
    heading: String,
    /// When each completed; or began, if it never completed.
    times: Vec<f64>,
}

impl Strip {
    /// `None` unless the anomaly affects operations that carry times.
    fn new(anomaly: &Anomaly) -> Option<Self> {
        let affected = anomaly.affected.as_ref()?;
        let listed = affected.operations.iter().take(Affected::MOST_LISTED);
        let times = listed.filter_map(|operation| operation.end.or(operation.start));
        let times: Vec<_> = times.map(seconds).collect();
        let mut heading = affected.sentence();
        if !anomaly.key.is_null() {
            heading = format!("Key {}: {heading}", anomaly.key.brief());
        }
        heading = shown(&heading, HEADING_CHARACTERS);
        if times.len() < affected.total {
            heading += &format!(" ({} are drawn)", count(times.len() as u64));
        }
        (!times.is_empty()).then_some(Self { heading, times })
    }
}

/// The strips to draw, and a sentence on those that found no room.
pub(super) fn strips(anomalies: &[Anomaly]) -> (Vec<Strip>, Option<String>) {
    // The first of each kind leads, so that a common kind cannot crowd out a rare one.
    let mut kinds = BTreeSet::new();
    let all = anomalies.iter().filter_map(|anomaly| Some((anomaly, Strip::new(anomaly)?)));
    let (firsts, repeats): (Vec<_>, Vec<_>) =
        all.partition(|(anomaly, _)| kinds.insert(anomaly.kind_name()));
    let mut strips = Vec::new();
    let mut left_out = 0;
    for (_, strip) in firsts.into_iter().chain(repeats) {
        // Two checkers can find the same loss.
        if strips.contains(&strip) {
            continue;
        }
        if strips.len() < MOST_STRIPS {
            strips.push(strip);
        } else {
            left_out += 1;
        }
    }
    let omission = (left_out > 0).then(|| {
        let others = counted(left_out, "more anomaly", "more anomalies");
        format!("The affected operations of {others} are only in report.json.")
    });
    (strips, omission)
}

#[cfg(test)]
mod tests {
    use qcjepsen_checker::EventType::Ok;

    use super::*;
    use crate::samples::{history, loss, stale_read};

    #[test]
    fn a_strip_holds_the_completions_and_says_when_they_are_a_sample() {
        let history = history((0..1500).map(|n| ("add", Ok, n, n + 1)));
        let (strips, omission) = strips(&[stale_read(), loss(&history, "were lost")]);
        assert_eq!((strips.len(), omission), (1, None));
        assert_eq!(strips[0].heading, "1,500 of 3,000 were lost (1,000 are drawn)");
        assert_eq!((strips[0].times[0], strips[0].times[999]), (0.001, 1.5));
    }

    #[test]
    fn the_same_loss_is_drawn_once_and_those_without_room_are_counted() {
        let history = history([("add", Ok, 0, 1)]);
        let labels = ["a", "a", "b", "c", "d", "e", "f", "g"];
        let (strips, omission) = strips(&labels.map(|label| loss(&history, label)));
        assert_eq!(strips[1].heading, "1 of 2 b");
        assert!(omission.unwrap().contains("of 1 more anomaly "));
    }
}
