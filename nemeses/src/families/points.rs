//! Waits until a node reaches a point in its work on its files, and holds its thread there.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use fastrand::Rng;
use serde_json::{Map, Value};
use tokio::time::timeout;

use super::Supervised;
use crate::action::{Strike, Victims};
use crate::breakpoint::{Breakpoint, Event, Hit};
use crate::family::Draw;
use crate::file_call::{CallPattern, FileCall, Moment, Point, PointCount, total_counts};
use crate::nemesis::{FaultError, Observation, Target};
use crate::parameters::Parameters;
use crate::schedule::PATIENCE_INTERVALS;

const ANY: &str = "any";
pub(super) const AFTER: (&str, &str) = ("after", ANY);
pub(super) const BEFORE: (&str, &str) = ("before", ANY);
/// The evidence that holds the parameters with which a fault would strike the same point again.
const SAME_POINT: &str = "point";

/// For so many intervals only rare points are struck. An action comes once in each.
const INTERVALS_FOR_RARE_POINTS: f64 = 1.5;
/// A call is rare if the commonest came so many times as often, or it came only a few times.
const RARITY: u64 = 20;
const FEW: u64 = 3;
/// Rare points come in runs, so a strike at each chance would always meet the first of a run.
const CHANCE: f64 = 0.15;
const CHANCE_NEAR_DESTRUCTION: f64 = 0.5;
/// Each earlier strike at a point makes the next so much less likely.
const FATIGUE: f64 = 4.0;

/// Any replica may be the first at a point, unless some are named.
pub(super) fn strike_at_a_point(draw: &mut Draw) -> Result<Strike, String> {
    let mut strike = draw.strike_on_replicas()?;
    if draw.victims.is_empty() {
        strike.victims = Victims::Nodes(draw.topology.replicas.clone());
    }
    Ok(strike)
}

/// The points that the user has asked for.
#[derive(Clone, Default)]
pub(super) struct Wanted {
    after: Option<CallPattern>,
    before: Option<CallPattern>,
}

impl Wanted {
    pub fn of(parameters: &Parameters) -> Result<Self, String> {
        let pattern = |name| match parameters.text(name) {
            ANY => Ok(None),
            text => {
                CallPattern::parse(text).map(Some).map_err(|why| parameters.expected(name, &why))
            }
        };
        Ok(Self { after: pattern(AFTER.0)?, before: pattern(BEFORE.0)? })
    }

    /// `None` if any point will do.
    fn matches(&self, event: &Event) -> Option<bool> {
        let Event::Call { moment, call, previous } = *event else { return Some(false) };
        // A point knows a rename by its old name, so a replay must not stop at one to that name.
        let by_old_name = |call: &FileCall| FileCall { new_name: None, ..call.clone() };
        let (call, previous) = (&by_old_name(call), previous.map(by_old_name));
        let previous = previous.as_ref();
        Some(match (&self.after, &self.before) {
            (None, None) => return None,
            (Some(after), None) => moment == Moment::After && after.matches(call),
            (after, Some(before)) => {
                let follows =
                    |it: &CallPattern| previous.is_some_and(|previous| it.matches(previous));
                moment == Moment::Before
                    && before.matches(call)
                    && after.as_ref().is_none_or(follows)
            }
        })
    }

    /// Such as "after it removed wal-*, before it renamed a file".
    pub fn in_words(&self) -> String {
        let clause = |word, call: &Option<CallPattern>| {
            Some(format!("{word} it {}", call.as_ref()?.in_words()))
        };
        let clauses = [clause("after", &self.after), clause("before", &self.before)];
        match Vec::from_iter(clauses.into_iter().flatten()).join(", ") {
            none if none.is_empty() => "at a call that changes its files".into(),
            clauses => clauses,
        }
    }
}

/// What the nodes have been seen to do so far.
struct Known(BTreeMap<Point, PointCount>);

impl Known {
    fn is_rare(&self, point: &Point, commonest: u64) -> bool {
        let is_rare = |call: &FileCall| {
            let after_it = Point { after: Some(call.clone()), before: None };
            self.0.get(&after_it).is_none_or(|it| it.seen <= FEW.max(commonest / RARITY))
        };
        point.calls().any(is_rare)
    }

    fn chance(&self, point: &Point) -> f64 {
        let chance = if point.is_near_destruction() { CHANCE_NEAR_DESTRUCTION } else { CHANCE };
        chance / (1.0 + FATIGUE * self.0.get(point).map_or(0, |it| it.struck) as f64)
    }
}

/// A breakpoint on some nodes, which the first of them at a fitting point hits, and then those at the same.
pub(super) struct PointBreak {
    pub nodes: Vec<Supervised>,
    breakpoint: Arc<Breakpoint>,
}

impl PointBreak {
    /// `known` are the nodes whose past tells which points are rare, and were struck. With `gathers`,
    /// the others are held at the first one's point too.
    pub fn set(
        nodes: Vec<Supervised>,
        known: &[Supervised],
        wanted: Wanted,
        (rare_for, gathers, seed): (Duration, bool, u64),
    ) -> Result<Self, FaultError> {
        let known = Known(total_counts(known.iter().map(|node| node.supervisor.points())));
        let commonest = known.0.values().map(|count| count.seen).max().unwrap_or(0);
        let (start, mut rng) = (Instant::now(), Rng::with_seed(seed));
        Self::on(nodes, move |event, hits| {
            let Some(point) = event.point() else { return false };
            match hits.first() {
                Some(first) => gathers && first.point.as_ref() == Some(&point),
                None => wanted.matches(event).unwrap_or_else(|| {
                    (start.elapsed() >= rare_for || known.is_rare(&point, commonest))
                        && rng.f64() < known.chance(&point)
                }),
            }
        })
    }

    /// `calls` are blanked.
    pub fn before_any_call_but(
        calls: BTreeSet<FileCall>,
        nodes: Vec<Supervised>,
    ) -> Result<Self, FaultError> {
        Self::on(nodes, move |event, _| {
            event.point().and_then(|point| point.before).is_some_and(|it| !calls.contains(&it))
        })
    }

    fn on(
        nodes: Vec<Supervised>,
        condition: impl FnMut(&Event, &[Hit]) -> bool + Send + 'static,
    ) -> Result<Self, FaultError> {
        let breakpoint = Arc::new(Breakpoint::new(condition));
        for node in &nodes {
            node.disk()?.breakpoints.set(&node.node, &breakpoint);
        }
        Ok(Self { nodes, breakpoint })
    }

    /// Returns once the first of the strike's victims is held.
    pub async fn reach(
        strike: &Strike,
        gathers: bool,
        target: &dyn Target,
    ) -> Result<Self, FaultError> {
        let wanted = Wanted::of(&strike.parameters).map_err(FaultError::Broken)?;
        let missed = format!("no replica came to a point {}", wanted.in_words());
        let nodes = Supervised::all(&mut strike.victims.clone(), target).await?;
        let rare_for = target.interval().mul_f64(INTERVALS_FOR_RARE_POINTS);
        let set = Self::set(nodes.clone(), &nodes, wanted, (rare_for, gathers, strike.seed))?;
        let limit = PATIENCE_INTERVALS * target.interval();
        match timeout(limit, set.hits(1)).await {
            Ok(_) => Ok(set),
            Err(_) => Err(FaultError::Missed(format!("{missed} within {limit:?}"))),
        }
    }

    /// Waits until so many nodes are held.
    pub async fn hits(&self, count: usize) -> Vec<Hit> {
        self.breakpoint.hits(count).await
    }

    /// Counts the strike, and gives the held nodes with their point.
    pub fn strike(&self) -> Result<Option<(Vec<String>, Point)>, FaultError> {
        let hits = self.breakpoint.hits_so_far();
        let Some(Hit { node, point: Some(point), .. }) = hits.first() else { return Ok(None) };
        for first in self.nodes.iter().filter(|it| it.node == *node) {
            first.disk()?.points.counts.entry(point.clone()).or_default().struck += 1;
        }
        Ok(Some((hits.iter().map(|hit| hit.node.clone()).collect(), point.clone())))
    }
}

/// Those with which a fault strikes there.
pub(crate) fn parameters_of(point: &Point) -> [(&'static str, String); 2] {
    let text = |call: &Option<FileCall>| call.as_ref().map_or(ANY.into(), FileCall::to_string);
    [(AFTER.0, text(&point.after)), (BEFORE.0, text(&point.before))]
}

pub(super) fn note_point(point: &Point, seen: &mut Observation) {
    let parameters = parameters_of(point).map(|(name, call)| (name.into(), call.into()));
    seen.note(SAME_POINT, Map::from_iter(parameters));
}

/// Those of the point that a fault with this evidence struck, if it struck one.
pub(crate) fn parameters_in(evidence: &Map<String, Value>) -> impl Iterator<Item = (&str, &str)> {
    let point = evidence.get(SAME_POINT).and_then(Value::as_object).into_iter().flatten();
    point.filter_map(|(name, call)| Some((name.as_str(), call.as_str()?)))
}

pub(crate) fn is_named_in(parameters: &Parameters) -> bool {
    [AFTER, BEFORE].iter().any(|(name, any)| parameters.text(name) != *any)
}
