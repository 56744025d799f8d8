//! A cycle of operations as a graph: boxes from top to bottom, and one arrow that leads back.

use qcjepsen_checker::Anomaly;

use crate::words::shown;

const MOST_BOXES: usize = 24;
const BOX_CHARACTERS: usize = 104;
const LABEL_CHARACTERS: usize = 60;
const BOX_HEIGHT: usize = 30;
/// From one box to the next, in pixels.
const PITCH: usize = 68;

pub(super) struct Cycle {
    pub boxes: Vec<CycleBox>,
    pub height: usize,
}

pub(super) struct CycleBox {
    pub top: usize,
    pub bottom: usize,
    pub text: String,
    /// That of the arrow which leaves it.
    pub label: String,
}

impl Cycle {
    /// `None` unless the anomaly's arrows form one cycle, through operations that its steps tell of.
    pub fn of(anomaly: &Anomaly) -> Option<Self> {
        let arrows = &anomaly.arrows;
        let mut pairs = arrows.iter().zip(arrows.iter().cycle().skip(1));
        if !(2..=MOST_BOXES).contains(&arrows.len()) || pairs.any(|(it, next)| it.to != next.from) {
            return None;
        }
        let boxes = arrows.iter().enumerate().map(|(place, arrow)| {
            let step = anomaly.steps.iter().find(|it| it.events.first() == Some(&arrow.from))?;
            Some(CycleBox {
                top: place * PITCH,
                bottom: place * PITCH + BOX_HEIGHT,
                text: shown(&step.text, BOX_CHARACTERS),
                label: shown(&arrow.label, LABEL_CHARACTERS),
            })
        });
        Some(Self { boxes: boxes.collect::<Option<_>>()?, height: arrows.len() * PITCH })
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
