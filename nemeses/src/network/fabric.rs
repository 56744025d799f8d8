//! Decides each frame's fate by the rules of its link, and counts what it did. No I/O, no clock.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::effect::Effect;
use super::passage::{DropCause, Outcome};
use super::replay::Replay;
use super::reset::Resets;
use super::tap::Tap;

const MOST_HELD_BYTES: usize = 64 << 20;
/// A frame counts half as much towards its link's traffic after this long.
const TRAFFIC_HALF_LIFE: Duration = Duration::from_millis(150);
/// The share of copies that follow their frame at once, where others come late.
const PROMPT_COPIES: f64 = 0.25;
/// The least late copy comes after this share of the longest delay.
const LEAST_LATENESS: f64 = 0.01;
/// Longer than any run.
const UNTIL_REMOVED: Duration = Duration::from_secs(u32::MAX as u64);
/// Nobody tells the switch when a breakpoint is dropped.
const TAP_POLL: Duration = Duration::from_micros(500);

/// A directed link, as host numbers.
pub(super) type HostPair = (usize, usize);

/// Names a rule that stands in the switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RuleId(u64);

/// What a rule did while it stood.
#[derive(Default)]
pub(super) struct RuleCounts {
    /// Frames that came to its links.
    pub seen: u64,
    /// The frames that it hit, on the links where there were any.
    pub affected: Vec<(HostPair, u64)>,
}

#[derive(Debug)]
struct Rule {
    effect: Effect,
    /// Has an entry for exactly the rule's links.
    affected: BTreeMap<HostPair, u64>,
    seen: u64,
    rng: Rng,
    resets: Resets,
    replay: Replay,
}

#[derive(Debug)]
struct HeldFrame {
    link: HostPair,
    bytes: Vec<u8>,
    copies: usize,
    /// When it came to the switch, or the frame that it is a copy of.
    came: Instant,
    is_copy: bool,
    delayed_by: Option<RuleId>,
    reordered_by: Option<RuleId>,
    /// This rule has made it as a late copy, or keeps it.
    kept_by: Option<RuleId>,
}

impl HeldFrame {
    fn on(link: HostPair, came: Instant) -> Self {
        Self {
            link,
            bytes: Vec::new(),
            copies: 1,
            came,
            is_copy: false,
            delayed_by: None,
            reordered_by: None,
            kept_by: None,
        }
    }
}

/// What the rules have decided for a frame that is not dropped.
struct Fate {
    frame: HeldFrame,
    /// It holds up the frames behind it too.
    delay: Duration,
    /// The frames behind it pass meanwhile.
    lag: Duration,
    /// The rule that repeats it, and how long after it the copy leaves.
    late_copy: Option<(RuleId, Duration)>,
}

#[derive(Clone, Debug, Default)]
struct LinkState {
    /// When the last frame that keeps its order leaves.
    busy_until: Option<Instant>,
    /// The highest number among the frames that have left.
    latest_sent: u64,
    held: usize,
    /// When the last frame came, and the traffic then.
    traffic: Option<(Instant, f64)>,
}

impl LinkState {
    fn traffic_at(&self, now: Instant) -> f64 {
        self.traffic.map_or(0.0, |(then, frames)| {
            frames * 0.5_f64.powf(now.duration_since(then).div_duration_f64(TRAFFIC_HALF_LIFE))
        })
    }
}

#[derive(Debug)]
pub(super) struct Fabric {
    links: Vec<Vec<LinkState>>,
    rules: BTreeMap<RuleId, Rule>,
    /// By when they are due, then by number.
    held: BTreeMap<(Instant, u64), HeldFrame>,
    held_bytes: usize,
    /// Numbers frames and rules alike.
    counter: u64,
    pub tap: Tap,
    pub unintended_drops: u64,
}

impl Fabric {
    pub fn new(hosts: usize) -> Self {
        let links = vec![vec![LinkState::default(); hosts]; hosts];
        Self {
            links,
            rules: BTreeMap::new(),
            held: BTreeMap::new(),
            held_bytes: 0,
            counter: 0,
            tap: Tap::default(),
            unintended_drops: 0,
        }
    }

    pub fn add_rule(&mut self, effect: Effect, links: &[HostPair], seed: u64) -> RuleId {
        self.counter += 1;
        let affected = links.iter().map(|&link| (link, 0)).collect();
        self.rules.insert(
            RuleId(self.counter),
            Rule {
                effect,
                affected,
                seen: 0,
                rng: Rng::with_seed(seed),
                resets: Resets::default(),
                replay: Replay::default(),
            },
        );
        RuleId(self.counter)
    }

    /// The frames that it held are due at once.
    pub fn remove_rule(&mut self, id: RuleId, now: Instant) -> RuleCounts {
        let Some(mut rule) = self.rules.remove(&id) else { return RuleCounts::default() };
        for (link, copy) in rule.replay.all(&mut rule.rng) {
            *rule.affected.entry(link).or_default() += 1;
            self.send_again(link, &copy, now);
        }
        for ((due, number), frame) in std::mem::take(&mut self.held) {
            if frame.delayed_by == Some(id) {
                self.links[frame.link.0][frame.link.1].busy_until = None;
            }
            let is_freed =
                [frame.delayed_by, frame.reordered_by, frame.kept_by].contains(&Some(id));
            self.held.insert((if is_freed { due.min(now) } else { due }, number), frame);
        }
        let affected = rule.affected.into_iter().filter(|(_, frames)| *frames > 0).collect();
        RuleCounts { seen: rule.seen, affected }
    }

    /// The frames that came to the link lately; the older one is, the less it counts.
    pub fn traffic(&self, (from, to): HostPair, now: Instant) -> f64 {
        self.links[from][to].traffic_at(now)
    }

    /// `send` says whether the frame left.
    pub fn route(
        &mut self,
        link: HostPair,
        bytes: &[u8],
        now: Instant,
        send: impl FnMut(usize, &[u8]) -> bool,
    ) {
        let state = &mut self.links[link.0][link.1];
        state.traffic = Some((now, state.traffic_at(now) + 1.0));
        if !self.tap.takes(link, bytes, now) {
            self.apply_rules(link, bytes, now..now, send);
        }
    }

    /// The range is its time in the switch so far.
    fn apply_rules(
        &mut self,
        link: HostPair,
        bytes: &[u8],
        Range { start: came, end: now }: Range<Instant>,
        mut send: impl FnMut(usize, &[u8]) -> bool,
    ) {
        if let Some(cause) = self.drops(link) {
            return self.tap.report(bytes, Outcome::Dropped(cause), now - came);
        } else if let Some([to_sender, to_receiver]) = self.resets(link, bytes) {
            // A reset that is lost is sent again at the connection's next segment.
            let _ = [send(link.0, &to_sender), send(link.1, &to_receiver)];
            self.tap.report(bytes, Outcome::Dropped(DropCause::Reset), now - came);
            for reset in [to_sender, to_receiver] {
                self.tap.report(&reset, Outcome::DeliveredReset, Duration::ZERO);
            }
            return;
        }
        self.replay(link, bytes, now);
        let Fate { frame, delay, lag, late_copy } = self.fate(link, came);
        self.counter += 1;
        let state = &mut self.links[link.0][link.1];
        let in_order =
            state.busy_until.map_or(now + delay, |busy_until| busy_until.max(now + delay));
        if state.held == 0 && in_order + lag <= now {
            self.deliver(self.counter, &frame, bytes, now, send);
        } else {
            state.busy_until = Some(in_order);
            self.hold(frame, bytes, in_order + lag);
        }
        if let Some((rule, lateness)) = late_copy {
            self.counter += 1;
            let copy =
                HeldFrame { kept_by: Some(rule), is_copy: true, ..HeldFrame::on(link, came) };
            self.hold(copy, bytes, in_order + lag + lateness);
        }
    }

    fn replay(&mut self, link: HostPair, bytes: &[u8], now: Instant) {
        let mut copies = Vec::new();
        for rule in self.rules.values_mut().filter(|rule| rule.affected.contains_key(&link)) {
            let Effect::Replay { period_us } = rule.effect else { continue };
            let period = Duration::from_micros(period_us);
            for (link, copy) in rule.replay.pass((link, bytes), (now, period), &mut rule.rng) {
                *rule.affected.entry(link).or_default() += 1;
                copies.push((link, copy));
            }
        }
        copies.iter().for_each(|(link, copy)| self.send_again(*link, copy, now));
    }

    /// A copy has been on its way since its frame left, so no cut that came later stops it.
    fn send_again(&mut self, link: HostPair, copy: &[u8], now: Instant) {
        self.counter += 1;
        self.hold(HeldFrame { is_copy: true, ..HeldFrame::on(link, now) }, copy, now);
    }

    /// Applies all rules of the link but those that drop or reset.
    fn fate(&mut self, link: HostPair, came: Instant) -> Fate {
        let mut frame = HeldFrame::on(link, came);
        let mut late_copy = None;
        let (mut delay, mut lag) = (Duration::ZERO, Duration::ZERO);
        for (&id, rule) in &mut self.rules {
            let Some(affected) = rule.affected.get_mut(&link) else { continue };
            match rule.effect {
                Effect::Drop { .. } | Effect::Reset => continue,
                Effect::Delay { delay_us, jitter_us } => {
                    let drawn = rule.rng.u64(
                        delay_us.saturating_sub(jitter_us)..=delay_us.saturating_add(jitter_us),
                    );
                    delay += Duration::from_micros(drawn);
                    frame.delayed_by = Some(id);
                    *affected += u64::from(drawn > 0);
                }
                Effect::Duplicate { rate } if rule.rng.f64() < rate => {
                    frame.copies += 1;
                    *affected += 1;
                }
                // It counts as reordered only when it leaves behind a later frame.
                Effect::Reorder { rate, delay_us } if rule.rng.f64() < rate => {
                    lag += Duration::from_micros(delay_us);
                    frame.reordered_by = Some(id);
                }
                Effect::Repeat { rate, delay_us } if rule.rng.f64() < rate => {
                    match lateness(delay_us, &mut rule.rng) {
                        Duration::ZERO => frame.copies += 1,
                        lateness => late_copy = Some((id, lateness)),
                    }
                    *affected += 1;
                }
                Effect::Hold { rate, copies, .. } if rule.rng.f64() < rate => {
                    if copies {
                        late_copy = Some((id, UNTIL_REMOVED));
                    } else {
                        (lag, frame.kept_by) = (UNTIL_REMOVED, Some(id));
                    }
                    *affected += 1;
                }
                Effect::Duplicate { .. } | Effect::Reorder { .. } => {}
                Effect::Repeat { .. } | Effect::Hold { .. } | Effect::Replay { .. } => {}
            }
            rule.seen += 1;
        }
        Fate { frame, delay, lag, late_copy }
    }

    fn hold(&mut self, frame: HeldFrame, bytes: &[u8], due: Instant) {
        if self.held_bytes + bytes.len() > MOST_HELD_BYTES {
            self.unintended_drops += 1;
            return self.tap.report(bytes, Outcome::Dropped(DropCause::Overflow), Duration::ZERO);
        }
        self.links[frame.link.0][frame.link.1].held += 1;
        self.held_bytes += bytes.len();
        self.held.insert((due, self.counter), HeldFrame { bytes: bytes.to_vec(), ..frame });
    }

    /// Drops come first, so that no other rule counts a frame that never arrives.
    fn drops(&mut self, link: HostPair) -> Option<DropCause> {
        let mut cause = None;
        for rule in self.rules.values_mut() {
            if let (Effect::Drop { rate }, Some(affected)) =
                (rule.effect, rule.affected.get_mut(&link))
            {
                let hit = rule.rng.f64() < rate;
                rule.seen += 1;
                *affected += u64::from(hit);
                if rule.effect == Effect::CUT {
                    cause = Some(DropCause::Cut);
                } else if hit {
                    cause.get_or_insert(DropCause::Loss);
                }
            }
        }
        cause
    }

    fn resets(&mut self, link: HostPair, bytes: &[u8]) -> Option<[Vec<u8>; 2]> {
        self.rules.values_mut().filter(|rule| rule.effect == Effect::Reset).find_map(|rule| {
            let affected = rule.affected.get_mut(&link)?;
            rule.seen += 1;
            rule.resets.answer(bytes).inspect(|_| *affected += 1)
        })
    }

    /// Sends the frames whose time has come, and says when to ask again.
    pub fn release_due(
        &mut self,
        now: Instant,
        mut send: impl FnMut(usize, &[u8]) -> bool,
    ) -> Option<Instant> {
        for (from, frame) in self.tap.release(now) {
            if frame.is_spared {
                let has_left = send(frame.to, &frame.bytes);
                self.note_sent(
                    &frame.bytes,
                    has_left.then_some(Outcome::Delivered),
                    now - frame.came,
                );
            } else {
                self.apply_rules((from, frame.to), &frame.bytes, frame.came..now, &mut send);
            }
        }
        let next_poll = self.tap.is_holding().then_some(now + TAP_POLL);
        self.release_held(now, send).into_iter().chain(next_poll).min()
    }

    fn release_held(
        &mut self,
        now: Instant,
        mut send: impl FnMut(usize, &[u8]) -> bool,
    ) -> Option<Instant> {
        loop {
            let next = self.held.first_entry()?;
            let (due, number) = *next.key();
            if due > now {
                return Some(due);
            }
            let frame = next.remove();
            self.held_bytes -= frame.bytes.len();
            self.links[frame.link.0][frame.link.1].held -= 1;
            self.deliver(number, &frame, &frame.bytes, due, &mut send);
        }
    }

    fn deliver(
        &mut self,
        number: u64,
        frame: &HeldFrame,
        bytes: &[u8],
        due: Instant,
        mut send: impl FnMut(usize, &[u8]) -> bool,
    ) {
        let (from, to) = frame.link;
        let latest_sent = &mut self.links[from][to].latest_sent;
        if let Some(rule) = frame.reordered_by.and_then(|id| self.rules.get_mut(&id)) {
            *rule.affected.entry(frame.link).or_default() += u64::from(*latest_sent > number);
        }
        *latest_sent = number.max(*latest_sent);
        for copy in 0..frame.copies {
            let is_copy = frame.is_copy || copy > 0;
            let outcome = if is_copy { Outcome::DeliveredCopy } else { Outcome::Delivered };
            self.note_sent(bytes, send(to, bytes).then_some(outcome), due - frame.came);
        }
    }

    /// Without an outcome, the receiver's port did not take it.
    fn note_sent(&mut self, bytes: &[u8], outcome: Option<Outcome>, held: Duration) {
        self.unintended_drops += u64::from(outcome.is_none());
        self.tap.report(bytes, outcome.unwrap_or(Outcome::Dropped(DropCause::Overflow)), held);
    }
}

/// Spread evenly over the orders of magnitude, since nobody knows how long a system remembers.
fn lateness(most_us: u64, rng: &mut Rng) -> Duration {
    if rng.f64() < PROMPT_COPIES {
        return Duration::ZERO;
    }
    Duration::from_micros(most_us).mul_f64(LEAST_LATENESS.powf(rng.f64()))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::breakpoint::{Breakpoint, Event};
    use crate::passage::{Observer, Passage};

    /// Sends frames 0 to 199 from host 0 to host 1, a millisecond apart, and heals a second later.
    fn arrivals(effects: &[Effect]) -> (Vec<u8>, Vec<u64>) {
        let (mut fabric, start, mut arrived) = (Fabric::new(2), Instant::now(), Vec::new());
        let mut send = |_, frame: &[u8]| {
            arrived.push(frame[0]);
            true
        };
        let rules: Vec<_> =
            effects.iter().map(|&effect| fabric.add_rule(effect, &[(0, 1)], 1)).collect();
        for number in 0..200 {
            let now = start + Duration::from_millis(number.into());
            fabric.route((0, 1), &[number], now, &mut send);
            fabric.release_due(now, &mut send);
        }
        let end = start + Duration::from_secs(1);
        fabric.release_due(end, &mut send);
        let counts = rules
            .iter()
            .map(|&rule| {
                fabric.remove_rule(rule, end).affected.iter().map(|(_, frames)| frames).sum()
            })
            .collect();
        assert_eq!(fabric.release_due(end, &mut send), None, "healing left a frame behind");
        (arrived, counts)
    }

    #[test]
    fn the_counts_are_what_the_receiver_sees() {
        let (arrived, counts) = arrivals(&[Effect::Drop { rate: 0.3 }]);
        assert_eq!(counts, [200 - arrived.len() as u64]);
        let (arrived, counts) = arrivals(&[Effect::Duplicate { rate: 0.3 }]);
        assert_eq!(counts, [arrived.len() as u64 - 200]);
        let (arrived, counts) = arrivals(&[Effect::Reorder { rate: 0.3, delay_us: 5000 }]);
        let overtaken = (0..200)
            .filter(|&place| arrived[..place].iter().any(|&earlier| earlier > arrived[place]))
            .count();
        assert!(overtaken > 0);
        assert_eq!(counts, [overtaken as u64]);
    }

    #[test]
    fn delay_keeps_the_order_and_healing_frees_what_it_held() {
        for delay_us in [20_000, 60_000_000] {
            let (arrived, _) = arrivals(&[Effect::Delay { delay_us, jitter_us: delay_us / 2 }]);
            assert_eq!(arrived, (0..200).collect::<Vec<_>>());
        }
    }

    #[test]
    fn copies_come_both_at_once_and_behind_later_frames_and_hold_up_no_other() {
        let (arrived, counts) = arrivals(&[Effect::Repeat { rate: 0.5, delay_us: 100_000 }]);
        assert_eq!(counts, [arrived.len() as u64 - 200]);
        let (mut originals, mut overtaken_by) = (0, Vec::new());
        for frame in arrived {
            if frame == originals {
                originals += 1;
            } else {
                overtaken_by.push(originals - 1 - frame);
            }
        }
        assert_eq!(originals, 200);
        assert!(overtaken_by.contains(&0) && overtaken_by.iter().any(|&later| later > 50));
    }

    #[test]
    fn held_frames_or_their_copies_come_only_with_the_heal() {
        for copies in [false, true] {
            let (arrived, counts) = arrivals(&[Effect::Hold { rate: 0.3, copies, delay_us: 0 }]);
            let (passed, late) = arrived.split_at(arrived.len() - counts[0] as usize);
            assert!(passed.is_sorted() && late.is_sorted() && late.len() > 30);
            assert_eq!(passed.len(), if copies { 200 } else { 200 - late.len() });
        }
    }

    #[test]
    fn a_few_old_frames_come_again_in_each_period_and_a_rare_one_is_among_them() {
        let (arrived, counts) = arrivals(&[Effect::Replay { period_us: 60_000 }]);
        assert_eq!((arrived.len(), counts), (208, vec![8]));

        let (mut fabric, start, mut votes) = (Fabric::new(2), Instant::now(), 0);
        fabric.add_rule(Effect::Replay { period_us: 60_000 }, &[(0, 1)], 1);
        let mut send = |_, frame: &[u8]| {
            votes += usize::from(frame == b"vote");
            true
        };
        for number in 0..200 {
            let now = start + Duration::from_millis(number);
            fabric.route((0, 1), if number == 9 { b"vote" } else { b"heartbeat" }, now, &mut send);
            fabric.release_due(now, &mut send);
        }
        assert_eq!(votes, 4);
    }

    #[test]
    fn a_frame_that_hits_a_breakpoint_waits_with_those_behind_it_for_the_rule_that_comes_then() {
        for (spares_its_frame, expected) in [(true, &[1, 2][..]), (false, &[1])] {
            let mut breakpoint = Breakpoint::new(|event, _| matches!(event, Event::Frame([2])));
            breakpoint.spares_its_frame = spares_its_frame;
            let (breakpoint, mut fabric, now) =
                (Arc::new(breakpoint), Fabric::new(2), Instant::now());
            fabric.tap.breakpoints.entry(0).or_default().set("a", &breakpoint);
            let mut arrived = Vec::new();
            let mut send = |_, frame: &[u8]| {
                arrived.push(frame[0]);
                true
            };
            (1..=3).for_each(|number| fabric.route((0, 1), &[number], now, &mut send));
            assert!(fabric.release_due(now, &mut send).is_some());
            fabric.add_rule(Effect::CUT, &[(0, 1)], 0);
            drop(breakpoint);
            assert_eq!(fabric.release_due(now, &mut send), None);
            assert_eq!(arrived, expected);
        }
    }

    #[test]
    fn an_observer_learns_once_of_each_frame_what_became_of_it() {
        let passages = |effects: &[Effect]| {
            let (mut fabric, start) = (Fabric::new(2), Instant::now());
            let (tell, told) = std::sync::mpsc::channel();
            let observer = move |it: Passage| tell.send((it.outcome, it.held.as_secs())).unwrap();
            fabric.tap.observer = Some(Observer(Box::new(observer)));
            let rules = Vec::from_iter(effects.iter().map(|&it| fabric.add_rule(it, &[(0, 1)], 1)));
            fabric.route((0, 1), &[0], start, |_, _| true);
            let end = start + Duration::from_secs(3);
            rules.into_iter().for_each(|rule| drop(fabric.remove_rule(rule, end)));
            fabric.release_due(end, |_, _| true);
            Vec::from_iter(told.try_iter())
        };
        let (loss, hold) = (Effect::Drop { rate: 0.999 }, |copies| Effect::Hold {
            rate: 1.0,
            copies,
            delay_us: 0,
        });
        assert_eq!(passages(&[]), [(Outcome::Delivered, 0)]);
        assert_eq!(passages(&[loss]), [(Outcome::Dropped(DropCause::Loss), 0)]);
        assert_eq!(passages(&[loss, Effect::CUT]), [(Outcome::Dropped(DropCause::Cut), 0)]);
        assert_eq!(passages(&[hold(false)]), [(Outcome::Delivered, 3)]);
        assert_eq!(passages(&[hold(true)]), [(Outcome::Delivered, 0), (Outcome::DeliveredCopy, 3)]);
    }

    #[test]
    fn traffic_fades_with_time() {
        let (mut fabric, start) = (Fabric::new(2), Instant::now());
        (0..8).for_each(|_| fabric.route((0, 1), &[0], start, |_, _| true));
        assert_eq!(fabric.traffic((0, 1), start + 2 * TRAFFIC_HALF_LIFE), 2.0);
        assert_eq!(fabric.traffic((1, 0), start), 0.0);
    }

    #[test]
    fn a_cut_link_confirms_no_other_fault() {
        let effects = [Effect::Duplicate { rate: 1.0 }, Effect::Drop { rate: 1.0 }];
        assert_eq!(arrivals(&effects), (vec![], vec![0, 200]));
    }
}
