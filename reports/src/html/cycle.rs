//! A cycle of operations as a graph: boxes from top to bottom, and one arrow that leads back.

use qcjepsen_checker::Anomaly;

use super::embed::SENTENCE_CHARACTERS;
use crate::words::shown;

const MOST_BOXES: usize = 24;
const LABEL_CHARACTERS: usize = 60;
/// Adya's and Elle's names for the edges, with which the arrows' labels begin.
const EDGES: [(&str, &str); 5] = [
    ("ww", "write, then write: the next overwrote what this one wrote"),
    ("wr", "write, then read: the next read what this one wrote"),
    ("rw", "read, then write: this one read the state from before the next one's write"),
    ("process", "one client ran this one and then the next"),
    ("realtime", "this one was done when the next began"),
];

pub(super) struct Cycle {
    pub boxes: Vec<CycleBox>,
}

pub(super) struct CycleBox {
    pub text: String,
    /// That of the arrow which leaves it.
    pub label: String,
    pub meaning: Option<&'static str>,
}

impl Cycle {
    /// `None` unless the anomaly's arrows form one cycle, through operations that its steps tell of.
    pub fn of(anomaly: &Anomaly) -> Option<Self> {
        let arrows = &anomaly.arrows;
        let mut pairs = arrows.iter().zip(arrows.iter().cycle().skip(1));
        if !(2..=MOST_BOXES).contains(&arrows.len()) || pairs.any(|(it, next)| it.to != next.from) {
            return None;
        }
        let boxes = arrows.iter().map(|arrow| {
            let step = anomaly.steps.iter().find(|it| it.events.first() == Some(&arrow.from))?;
            let edge = EDGES.iter().find(|(name, _)| arrow.label.split(' ').next() == Some(name));
            Some(CycleBox {
                text: shown(&step.text, SENTENCE_CHARACTERS),
                label: shown(&arrow.label, LABEL_CHARACTERS),
                meaning: edge.map(|(_, meaning)| *meaning),
            })
        });
        Some(Self { boxes: boxes.collect::<Option<_>>()? })
    }
}

#[cfg(test)]
mod tests {
    use qcjepsen_checker::Value;

    use super::*;

    #[test]
    fn only_arrows_that_lead_back_to_their_start_are_drawn() {
        let open = Anomaly::named("G0", Value::Null, "", "")
            .with_step("T1", [0, 1])
            .with_step("T2", [2, 3])
            .with_arrow(0, 2, "there");
        assert!(Cycle::of(&open).is_none());
        let cycle = Cycle::of(&open.with_arrow(2, 0, "back")).unwrap();
        let drawn: Vec<_> = cycle.boxes.iter().map(|it| [&it.text, &it.label]).collect();
        assert_eq!(drawn, [["T1", "there"], ["T2", "back"]]);
    }
}
