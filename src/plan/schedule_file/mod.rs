//! The file of `--schedule`: a [`Schedule`] of one lane, as a person can read and edit it.

#[cfg(test)]
mod tests;

use std::path::Path;
use std::time::Duration;

use qcjepsen_nemeses::schedule::{
    Awaited, EventTrigger, Fault, Round, Schedule, Selector, Trigger, Until, is_meant,
};
use qcjepsen_nemeses::{CATALOG, Entry, Scope, Spec, Topology, action_entries, action_named_in};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::error::{Context, Result};
use crate::host::text_file;
use crate::settings::units::seconds;

const FORMAT: u32 = 1;
const USUAL_CALM: Duration = Duration::from_millis(500);
/// In `on`, for [`Selector::Follower`].
const FOLLOWER: &str = "follower";
const HEADING: &str = "# Faults for `qcjepsen test --schedule`. Times are seconds.\n";

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct File {
    #[serde(default = "known_format")]
    format: u32,
    #[serde(default = "usual_calm", with = "seconds")]
    last_calm: Duration,
    #[serde(default, skip_serializing_if = "is_default")]
    optional: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    background: Vec<FaultTable>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    round: Vec<RoundTable>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct RoundTable {
    #[serde(default = "usual_calm", with = "seconds")]
    calm: Duration,
    #[serde(deserialize_with = "some")]
    fault: Vec<FaultTable>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
struct FaultTable {
    nemesis: String,
    #[serde(default, deserialize_with = "some", skip_serializing_if = "is_default")]
    on: Vec<String>,
    #[serde(default, deserialize_with = "some", skip_serializing_if = "is_default")]
    links: Vec<(String, String)>,
    #[serde(default, with = "seconds", skip_serializing_if = "is_default")]
    start: Duration,
    #[serde(default, with = "seconds", skip_serializing_if = "is_default")]
    length: Duration,
    #[serde(default, skip_serializing_if = "is_default")]
    until_failover: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    until_updates: Option<u64>,
    #[serde(default, skip_serializing_if = "is_default")]
    after_write: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    seed: u32,
    #[serde(default, skip_serializing_if = "is_default")]
    when: Option<EventTrigger>,
}

fn known_format() -> u32 {
    FORMAT
}

fn usual_calm() -> Duration {
    USUAL_CALM
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// An empty list reads as "none", but would mean "any", as a key that is left out does.
fn some<'de, D: Deserializer<'de>, T: Deserialize<'de>>(input: D) -> Result<Vec<T>, D::Error> {
    let items = Some(Vec::deserialize(input)?).filter(|items| !items.is_empty());
    items.ok_or_else(|| D::Error::custom("the list is empty; fill it in, or leave it out"))
}

impl FaultTable {
    fn of(fault: &Fault) -> Self {
        Self {
            nemesis: fault.nemesis.to_string(),
            on: match &fault.who {
                Selector::Nodes(nodes) => nodes.clone(),
                Selector::Follower => vec![FOLLOWER.into()],
                Selector::Any | Selector::Leader | Selector::Stored(_) => Vec::new(),
            },
            links: fault.links.clone(),
            start: fault.start,
            length: fault.length,
            until_failover: fault.until == Some(Until::Failover),
            until_updates: fault.updates_awaited(),
            after_write: fault.when == Some(Trigger::Write),
            when: fault.event_trigger().cloned(),
            seed: fault.seed,
        }
    }

    fn into_fault(self, catalog: &[&'static Entry]) -> Result<Fault, String> {
        let Self { on, links, start, length, .. } = self;
        let who = match on.as_slice() {
            [] => Selector::Any,
            [word] if word == FOLLOWER => Selector::Follower,
            _ => Selector::Nodes(on),
        };
        if self.after_write && self.when.is_some() {
            return Err("it can wait for one thing; drop `when` or `after-write`".into());
        } else if self.until_failover && self.until_updates.is_some() {
            return Err(
                "it can last until one thing; drop `until-failover` or `until-updates`".into()
            );
        }
        let when = self.when.map(Trigger::Event).or(self.after_write.then_some(Trigger::Write));
        let until = self
            .until_updates
            .map(Until::Updates)
            .or(self.until_failover.then_some(Until::Failover));
        let plain = Fault::new(
            Spec::parse(catalog, &self.nemesis).map_err(|it| it.to_string())?,
            self.seed,
        );
        Ok(Fault { who, links, start, when, length, until, ..plain })
    }
}

impl File {
    fn of(schedule: &Schedule) -> Self {
        let tables = |faults: &[Fault]| faults.iter().map(FaultTable::of).collect();
        let round = |round: &Round| RoundTable { calm: round.calm, fault: tables(&round.faults) };
        Self {
            format: FORMAT,
            last_calm: schedule.last_calm,
            optional: schedule.faults().any(|fault| !fault.nemesis.is_listed()),
            background: tables(&schedule.background),
            round: schedule.rounds().iter().map(round).collect(),
        }
    }

    fn into_schedule(self, catalog: &[&'static Entry]) -> Result<Schedule, String> {
        let read = |table: FaultTable| table.into_fault(catalog);
        let background = each_fault(None, self.background, read)?;
        let mut schedule = Schedule::written(background, Vec::new(), self.last_calm);
        for (number, table) in (1..).zip(self.round) {
            let mut faults = each_fault(Some(number), table.fault, read)?;
            if !faults.iter().all(|fault| fault.nemesis.is_overlay()) {
                let overlays = faults.iter_mut().filter(|fault| fault.nemesis.is_overlay());
                overlays.for_each(|overlay| overlay.until = Some(Until::OthersHealed));
            }
            schedule.rounds_mut().push(Round { calm: table.calm, faults });
        }
        // Each join takes the next standby.
        let joins = schedule.timed_faults().filter(|fault| fault.nemesis.scope() == Scope::Standby);
        joins.enumerate().for_each(|(turn, join)| join.turn = turn);
        schedule.set_optional(self.optional);
        Ok(schedule)
    }
}

/// Goes through the faults of a round or of the background, and puts the place before a complaint.
fn each_fault<T, U, E: std::fmt::Display>(
    round: Option<usize>,
    faults: impl IntoIterator<Item = T>,
    take: impl Fn(T) -> Result<U, E>,
) -> Result<Vec<U>, String> {
    let list = round.map_or("background".into(), |round| format!("round {round}, fault"));
    let take = |(number, fault)| take(fault).map_err(|why| format!("{list} {number}: {why}"));
    (1..).zip(faults).map(take).collect()
}

pub(crate) fn parse(text: &str, catalog: &[&'static Entry]) -> Result<Schedule, String> {
    #[derive(Deserialize)]
    struct Header {
        format: Option<u32>,
    }
    let located = |error: toml::de::Error| {
        let line = text_file::line_at(text, error.span().map_or(0, |span| span.start));
        format!("line {line}: {}", error.message())
    };
    // A later format's keys are unknown here, so its number is the better complaint.
    if toml::from_str::<Header>(text).map_err(located)?.format.is_some_and(|it| it != FORMAT) {
        return Err(format!("this version of qcjepsen reads only format = {FORMAT}"));
    }
    let schedule = toml::from_str::<File>(text).map_err(located)?.into_schedule(catalog)?;
    if schedule.faults().next().is_none() {
        return Err("it holds no fault; add a [[round]], or drop --schedule".into());
    }
    Ok(schedule)
}

/// Refuses what this cluster cannot have.
pub(super) fn fit(schedule: &mut Schedule, topology: &Topology) -> Result<(), String> {
    let fit = |fault: &mut Fault| {
        if fault.who == Selector::Follower && topology.replicas.iter().any(|it| it == FOLLOWER) {
            fault.who = Selector::Nodes(vec![FOLLOWER.into()]);
        }
        fault.check(topology).map_err(|problem| problem.to_string())
    };
    each_fault(None, &mut schedule.background, |fault| match (&fault.when, &fault.until) {
        (None, None) if (fault.start + fault.length).is_zero() => fit(fault),
        _ => Err("it lasts the whole run; put a timed fault in a [[round]]".into()),
    })?;
    for (number, round) in (1..).zip(schedule.rounds_mut()) {
        each_fault(Some(number), &mut round.faults, fit)?;
        each_fault(Some(number), &round.faults, |fault| {
            match fault.event_trigger().map(|it| &it.awaited) {
                Some(Awaited::Fault(name)) => {
                    let mut others = round.faults.iter().filter(|it| !std::ptr::eq(*it, fault));
                    let is_there = others.any(|other| is_meant(name, other.name()));
                    is_there
                        .then_some(())
                        .ok_or(format!("it waits for {name}, which is no other fault of its round"))
                }
                _ => Ok(()),
            }
        })?;
    }
    Ok(())
}

pub(crate) fn write(schedule: &Schedule, path: &Path) -> Result<()> {
    let text = toml::to_string(&File::of(schedule)).or_failed("cannot encode the schedule")?;
    qcjepsen_support::write_whole(path, (HEADING.to_owned() + &text).as_bytes())
        .or_failed("cannot write")
}

/// With [`deserialize`], keeps a schedule within another file.
pub(crate) fn serialize<S: Serializer>(schedule: &Schedule, output: S) -> Result<S::Ok, S::Error> {
    File::of(schedule).serialize(output)
}

pub(crate) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Schedule, D::Error> {
    let file = File::deserialize(input)?;
    // The system is not at hand to name its actions. The run of the schedule checks them.
    let faults = file.background.iter().chain(file.round.iter().flat_map(|round| &round.fault));
    let actions = faults.filter_map(|it| action_named_in(&it.nemesis)).flat_map(action_entries);
    let catalog = Vec::from_iter(CATALOG.iter().chain(actions));
    file.into_schedule(&catalog).map_err(D::Error::custom)
}
