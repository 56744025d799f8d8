//! One thread stays at a call on its node's files, while the others run.

use async_trait::async_trait;

use super::points::{AFTER, BEFORE, PointBreak, Wanted, note_point, strike_at_a_point};
use crate::action::{Action, Strike};
use crate::family::{Draw, Entry, FaultFamily};
use crate::nemesis::{FaultError, Nemesis, Observation, Target};
use crate::parameters::Parameters;
use crate::scope::Scope;
use crate::supervisor::Supervision;

pub(super) const ENTRIES: &[Entry] = &[Entry::new(
    "thread-hold",
    &ThreadHolds,
    "hold one thread of a replica at a call that changes its files",
)];

struct ThreadHolds;

impl FaultFamily for ThreadHolds {
    fn scope(&self) -> Scope {
        Scope::FirstAtPoint
    }

    fn amounts_to(&self) -> Vec<&'static Entry> {
        super::of_scope(Scope::One, &[super::pause::ENTRIES])
    }

    fn parameters(&self) -> &'static [(&'static str, &'static str)] {
        &[AFTER, BEFORE]
    }

    fn draw(&self, draw: &mut Draw) -> Result<Action, String> {
        Wanted::of(draw.parameters)?;
        strike_at_a_point(draw).map(Action::Custom)
    }

    fn nemesis(&self, action: &Action) -> Option<Box<dyn Nemesis>> {
        let Action::Custom(strike) = action else { return None };
        Some(Box::new(ThreadHold { strike: strike.clone(), held: None }))
    }

    fn oversight(&self) -> Supervision {
        Supervision::POINTS
    }

    fn in_words(&self, whom: &str, parameters: &Parameters) -> Option<String> {
        Some(format!("hold a thread of {whom} {}", Wanted::of(parameters).ok()?.in_words()))
    }
}

struct ThreadHold {
    strike: Strike,
    held: Option<PointBreak>,
}

#[async_trait]
impl Nemesis for ThreadHold {
    async fn aim(&mut self, target: &dyn Target) -> Result<(), FaultError> {
        self.held = Some(PointBreak::reach(&self.strike, false, target).await?);
        Ok(())
    }

    async fn inject(&mut self, _: &dyn Target, seen: &mut Observation) -> Result<(), FaultError> {
        if let Some((nodes, point)) = self.held.as_ref().map_or(Ok(None), PointBreak::strike)? {
            seen.describe(&nodes, &format!("held in one thread {}", point.in_words("it")));
            note_point(&point, seen);
            (seen.confirmed, seen.disabled) = (true, nodes);
        }
        Ok(())
    }

    async fn heal(&mut self, _: &dyn Target, _: &mut Observation) -> Result<(), FaultError> {
        self.held = None;
        Ok(())
    }

    fn event_names(&self) -> [&'static str; 2] {
        ["hold-thread", "resume"]
    }
}
