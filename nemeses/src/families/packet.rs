//! Loss, delay, duplication, reordering, holds, replays and resets: one rule in the switch.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::time::Duration;

use async_trait::async_trait;
use fastrand::Rng;

use crate::action::Action;
use crate::family::{Draw, Entry, FaultFamily};
use crate::nemesis::{FaultError, Nemesis, Observation, Target};
use crate::network::Effect;
use crate::parameters::{Parameters, RANDOM, spread, time_within};
use crate::rule::StandingRule;
use crate::scope::Scope;
use crate::topology::{Link, Topology};

#[rustfmt::skip]
pub(super) const ENTRIES: &[Entry] = &[
    Entry::new("packet-loss", &Packets::Loss, "drop a share of the frames"),
    Entry::new("packet-delay", &Packets::Delay, "delay frames, keeping each link's order"),
    Entry::new("packet-duplicate", &Packets::Duplicate, "send a share of the frames twice, at once or late"),
    Entry::new("packet-reorder", &Packets::Reorder, "hold a share of the frames while later ones pass"),
    Entry::new("packet-hold", &Packets::Hold, "keep a share of the frames, or copies of them, and deliver them seconds later"),
    Entry::new("packet-replay", &Packets::Replay, "keep copies of a few frames of each kind, and deliver them again and again"),
    Entry::new("connection-reset", &Packets::Reset, "reset the open TCP connections, the clients' too"),
];

const RATE: (&str, &str) = ("rate", "0.2");
const DELAY: (&str, &str) = ("delay", "20ms");
const JITTER: (&str, &str) = ("jitter", "delay/2");
const LINKS: (&str, &str) = ("links", "1");
const ALWAYS: (&str, &str) = ("always", "false");

/// From this rate on, TCP spends its time backing off, and the links are as good as cut.
const DISABLING_LOSS: f64 = 0.5;

/// Bounds the traffic that replays add.
const SHORTEST_PERIOD_US: u64 = 10_000;

const HUNTED_RATES: RangeInclusive<f64> = 0.1..=0.6;
/// In seconds.
const HUNTED_DELAYS: RangeInclusive<f64> = 0.01..=0.3;
const HUNTED_REPEAT_DELAYS: RangeInclusive<f64> = 0.1..=2.0;
/// Old heartbeats that came more often would keep any election from starting.
const HUNTED_PERIODS: RangeInclusive<f64> = 0.8..=2.0;
const HUNTED_LINK_SHARES: [&str; 4] = ["0.25", "0.33", "0.5", "1"];

enum Packets {
    Loss,
    Delay,
    Duplicate,
    Reorder,
    Hold,
    Replay,
    Reset,
}

impl Packets {
    fn effect(&self, parameters: &Parameters) -> Result<Effect, String> {
        let rate = || parameters.share("rate");
        let micros = |name| parameters.time(name).map(|time| time.as_micros() as u64);
        Ok(match self {
            Self::Loss => Effect::Drop { rate: rate()? },
            Self::Delay => {
                let delay_us = micros("delay")?;
                let is_default = parameters.text("jitter") == JITTER.1;
                let jitter_us = if is_default { delay_us / 2 } else { micros("jitter")? };
                Effect::Delay { delay_us, jitter_us }
            }
            Self::Duplicate => Effect::Repeat { rate: rate()?, delay_us: micros("delay")? },
            Self::Reorder => Effect::Reorder { rate: rate()?, delay_us: micros("delay")? },
            Self::Hold => {
                let copies = parameters.switch("copies")?;
                Effect::Hold { rate: rate()?, copies, delay_us: micros("delay")? }
            }
            Self::Replay => match micros("every")? {
                ..SHORTEST_PERIOD_US => return Err(parameters.expected("every", "10ms or more")),
                period_us => Effect::Replay { period_us },
            },
            Self::Reset => Effect::Reset,
        })
    }
}

impl FaultFamily for Packets {
    fn scope(&self) -> Scope {
        Scope::Links
    }

    fn amounts_to(&self) -> Vec<&'static Entry> {
        let names: &[_] = match self {
            Self::Hold | Self::Replay => &["packet-duplicate", "packet-reorder"],
            Self::Reset => &["packet-loss"],
            _ => &[],
        };
        ENTRIES.iter().filter(|entry| names.contains(&entry.name)).collect()
    }

    fn parameters(&self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Loss => &[RATE, LINKS, ALWAYS],
            Self::Delay => &[DELAY, JITTER, LINKS, ALWAYS],
            Self::Duplicate => &[RATE, ("delay", "500ms"), LINKS, ALWAYS],
            Self::Reorder => &[RATE, DELAY, LINKS, ALWAYS],
            Self::Hold => &[RATE, ("delay", "3s"), ("copies", RANDOM), LINKS],
            Self::Replay => &[("every", "1s"), LINKS, ALWAYS],
            Self::Reset => &[LINKS],
        }
    }

    fn needs_namespaces(&self) -> bool {
        true
    }

    fn is_in_all(&self, _topology: &Topology) -> bool {
        !matches!(self, Self::Hold | Self::Replay | Self::Reset)
    }

    fn reaches_across_faults(&self) -> bool {
        matches!(self, Self::Replay)
    }

    fn is_hidden_by_tcp(&self) -> bool {
        matches!(self, Self::Duplicate | Self::Reorder | Self::Hold | Self::Replay)
    }

    fn draw(&self, draw: &mut Draw) -> Result<Action, String> {
        let mut links = draw.topology.links();
        if !draw.victims.is_empty() {
            links.retain(|(from, to)| draw.victims.contains(from) || draw.victims.contains(to));
        }
        Rng::with_seed(draw.seed()).shuffle(&mut links);
        links.truncate((links.len() as f64 * draw.parameters.share("links")?).ceil() as usize);
        links.sort();
        let mut parameters = draw.parameters.clone();
        parameters.decide("copies", draw.turn.is_multiple_of(2));
        Ok(Action::Packet { effect: self.effect(&parameters)?, links, seed: draw.seed() })
    }

    fn nemesis(&self, action: &Action) -> Option<Box<dyn Nemesis>> {
        let Action::Packet { effect, links, seed } = action.clone() else { return None };
        Some(Box::new(PacketFault { effect, links, seed, rule: None }))
    }

    /// On some links only, a fault makes the nodes hear things at different times.
    fn vary(&self, rng: &mut Rng) -> Vec<(&'static str, String)> {
        let rate = ("rate", format!("{:.2}", spread(HUNTED_RATES, rng)));
        let delay = ("delay", time_within(HUNTED_DELAYS, rng));
        let links = ("links", HUNTED_LINK_SHARES[rng.usize(..HUNTED_LINK_SHARES.len())].into());
        match self {
            Self::Loss => vec![rate, links],
            Self::Delay => vec![delay, links],
            Self::Duplicate => vec![rate, ("delay", time_within(HUNTED_REPEAT_DELAYS, rng))],
            Self::Reorder => vec![rate, delay, links],
            Self::Hold => vec![rate, ("copies", rng.bool().to_string()), links],
            Self::Replay => vec![("every", time_within(HUNTED_PERIODS, rng))],
            Self::Reset => vec![links],
        }
    }

    fn in_words(&self, whom: &str, parameters: &Parameters) -> Option<String> {
        let percent = |name| parameters.share(name).ok().map(|share| (share * 100.0).round());
        let delay = parameters.text("delay");
        let deed = match self {
            Self::Loss => format!("drop {}% of the frames", percent("rate")?),
            Self::Delay => format!("delay frames by {delay}"),
            Self::Duplicate => {
                format!("repeat {}% of the frames up to {delay} late", percent("rate")?)
            }
            Self::Reorder => format!("hold {}% of the frames back by {delay}", percent("rate")?),
            Self::Hold if parameters.text("copies") == "false" => {
                format!("keep {}% of the frames for {delay}", percent("rate")?)
            }
            Self::Hold => format!("repeat {}% of the frames {delay} later", percent("rate")?),
            Self::Replay => format!("replay old frames every {}", parameters.text("every")),
            Self::Reset => "reset the connections".into(),
        };
        Some(match (whom, percent("links")?) {
            ("", 100.0) => deed,
            ("", share) => format!("{deed} on {share}% of the links"),
            _ => format!("{deed} of {whom}"),
        })
    }
}

struct PacketFault {
    effect: Effect,
    links: Vec<Link>,
    seed: u64,
    rule: Option<StandingRule>,
}

impl PacketFault {
    fn description(&self) -> String {
        let (verb, links) = (self.effect.verb(), self.links.len());
        let milliseconds = |micros: u64| micros as f64 / 1e3;
        let share_of_frames = |rate: f64| {
            let percent = (rate * 1e4).round() / 1e2;
            format!("{percent}% of the frames on {links} links were {verb}")
        };
        match self.effect {
            Effect::Delay { delay_us, jitter_us } => {
                let (delay, jitter) = (milliseconds(delay_us), milliseconds(jitter_us));
                format!("frames on {links} links were delayed by {delay} ± {jitter} ms")
            }
            Effect::Repeat { rate, delay_us } => {
                format!("{}, up to {} ms late", share_of_frames(rate), milliseconds(delay_us))
            }
            Effect::Hold { rate, copies, .. } => {
                format!(
                    "{}{} until the heal",
                    if copies { "copies of " } else { "" },
                    share_of_frames(rate)
                )
            }
            Effect::Replay { period_us } => {
                format!(
                    "old frames on {links} links came again every {} ms",
                    milliseconds(period_us)
                )
            }
            Effect::Reset => {
                format!("the TCP connections on {links} links and of the clients were reset")
            }
            Effect::Drop { rate } | Effect::Duplicate { rate } | Effect::Reorder { rate, .. } => {
                share_of_frames(rate)
            }
        }
    }
}

#[async_trait]
impl Nemesis for PacketFault {
    async fn inject(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        let ends: BTreeSet<_> =
            self.links.iter().flat_map(|(from, to)| [from.clone(), to.clone()]).collect();
        seen.targets = ends.into_iter().collect();
        seen.description = self.description();
        if matches!(self.effect, Effect::Drop { rate } | Effect::Hold { rate, copies: false, .. } if rate >= DISABLING_LOSS)
        {
            seen.disabled.clone_from(&seen.targets);
        }
        self.rule = Some(StandingRule::install(target, self.effect, &self.links, self.seed)?);
        Ok(())
    }

    async fn heal(
        &mut self,
        target: &dyn Target,
        seen: &mut Observation,
    ) -> Result<(), FaultError> {
        self.rule.take().map_or(Ok(()), |rule| rule.remove(target, seen))
    }

    fn event_names(&self) -> [&'static str; 2] {
        match self.effect {
            Effect::Drop { .. } => ["packet-loss", "heal"],
            Effect::Delay { .. } => ["packet-delay", "heal"],
            Effect::Duplicate { .. } | Effect::Repeat { .. } => ["packet-duplicate", "heal"],
            Effect::Reorder { .. } => ["packet-reorder", "heal"],
            Effect::Hold { .. } => ["packet-hold", "heal"],
            Effect::Replay { .. } => ["packet-replay", "heal"],
            Effect::Reset => ["connection-reset", "heal"],
        }
    }

    fn least_length(&self) -> Duration {
        match self.effect {
            Effect::Hold { delay_us, .. } => Duration::from_micros(delay_us),
            _ => Duration::ZERO,
        }
    }
}
