//! Finds a read's rivals: other writes to its key that are in its causal past.
//!
//! A rival must be ordered before the write that the read returned. Most already stand there, so
//! each question names a window of the key's writes, and most windows are empty.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::blocks::{Block, Demand, LANES};
use super::clocks::Clocks;
use super::execution::{Constraint, Execution, INITIAL, Id, NONE, Node};
use crate::groups::Groups;
use crate::meter::{Meter, Stop};

/// One item in each list of [`Writes`].
const INDEX_BYTES_PER_NODE: usize = 3 * size_of::<Id>() + size_of::<u64>();

/// The end of a window is sought in steps that start this short and grow by this factor.
const FIRST_STRIDE: usize = 2;
const STRIDE_GROWTH: usize = 4;

/// Asks for the rivals of `read` among these slots of [`Writes::by_key`].
pub(super) struct Window {
    pub read: Id,
    /// Whose causal past counts: the read's own, or that of a later read of its client.
    pub vantage: Id,
    key: u32,
    source: Id,
    slots: Range<u32>,
}

/// An index of the writes of an execution whose causes all come first.
pub(super) struct Writes<'a> {
    pub execution: &'a Execution,
    pub by_key: Groups<Id>,
    /// Each write's slot in `by_key`.
    pub slots: Vec<u32>,
    /// For each node: every write in its past is below this id.
    horizons: Vec<Id>,
    /// Each session's writes, as sorted [`entry`] numbers.
    by_session: Groups<u64>,
}

/// A write as one number, which sorts by key and then by id.
fn entry(key: u32, id: Id) -> u64 {
    u64::from(key) << Id::BITS | u64::from(id)
}

impl<'a> Writes<'a> {
    pub fn new(execution: &'a Execution, meter: &mut Meter) -> Result<Self, Stop> {
        let nodes = &execution.nodes;
        meter.charge(6 * nodes.len())?;
        meter.reserve(nodes.len() * INDEX_BYTES_PER_NODE)?;
        let writes = (0..).zip(nodes).filter(|(_, node)| node.is_write());
        let by_key = Groups::new(execution.key_count, writes.map(|(id, node)| (node.key, id)));
        let mut slots = vec![NONE; nodes.len()];
        for (slot, &write) in (0..).zip(&by_key.items) {
            slots[write as usize] = slot;
        }
        let mut horizons = Vec::with_capacity(nodes.len());
        for (id, node) in (0..).zip(nodes) {
            let inherited = execution.causes(id, 0).map(|cause| horizons[cause as usize]).max();
            horizons.push(if node.is_write() { id + 1 } else { inherited.unwrap_or(0) });
        }
        let entries = by_key.items.iter().map(|&id| {
            let node = execution.node(id);
            (node.session, entry(node.key, id))
        });
        let by_session = Groups::new(execution.session_count, entries);
        Ok(Self { execution, by_key, slots, horizons, by_session })
    }

    /// The slots of the writes to a read's key that stand after the one it returned.
    fn newer_slots(&self, read: Id) -> Range<u32> {
        let node = self.execution.node(read);
        let all = self.by_key.range(node.key);
        match node.source {
            INITIAL => all,
            source => self.slots[source as usize] + 1..all.end,
        }
    }

    /// The first write to a read's key after the one it returned, if `vantage` may have seen it.
    pub fn next_write(&self, read: Id, vantage: Id) -> Option<Id> {
        let next = self.by_key.slice(self.newer_slots(read)).first().copied();
        next.filter(|&next| next < self.horizons[vantage as usize])
    }

    /// All such writes.
    pub fn newer_window(&self, read: Id, vantage: Id) -> Option<Window> {
        self.next_write(read, vantage)?;
        let (slots, horizon) = (self.newer_slots(read), self.horizons[vantage as usize]);
        let newer = self.by_key.slice(slots.clone());
        // Windows are short and keys are long: stay near the start.
        let mut bound = FIRST_STRIDE;
        while newer.get(bound).is_some_and(|&write| write < horizon) {
            bound *= STRIDE_GROWTH;
        }
        let count = newer[..bound.min(newer.len())].partition_point(|&write| write < horizon);
        Some(self.window(read, vantage, slots.start..slots.start + count as u32))
    }

    /// The writes in the read's own [`Self::newer_window`].
    pub fn newer_candidates(&self, read: Id) -> &[Id] {
        self.newer_window(read, read).map_or(&[], |window| self.by_key.slice(window.slots))
    }

    pub fn window(&self, read: Id, vantage: Id, slots: Range<u32>) -> Window {
        let Node { key, source, .. } = self.execution.node(read);
        Window { read, vantage, key, source, slots }
    }

    /// The blocks of clocks that answer these windows, which are in the order of their vantages.
    pub fn plan(&self, windows: &[Window], meter: &mut Meter) -> Result<Vec<Block>, Stop> {
        let mut demand = Demand::new(self.execution);
        // Only the last window to ask about a write matters. `skip` leads past the slots that a
        // later one has claimed.
        let mut skip: Vec<u32> = (0..=self.by_key.items.len() as u32).collect();
        for window in windows.iter().rev() {
            let mut slot = window.slots.start as usize;
            while slot < window.slots.end as usize {
                meter.charge(2)?;
                let next = skip[slot] as usize;
                if next == slot {
                    let write = self.by_key.items[slot];
                    demand.add(self.execution.node(write).session, write, window.vantage);
                    skip[slot] += 1;
                } else {
                    skip[slot] = skip[next];
                }
                slot = skip[slot] as usize;
            }
        }
        Ok(demand.into_blocks())
    }
}

/// A bit for each lane.
type LaneSet = u16;
const _: () = assert!(LANES <= LaneSet::BITS as usize);

/// Answers windows, one block of sessions at a time.
pub(super) struct Finder<'a> {
    writes: &'a Writes<'a>,
    pub clocks: Clocks,
    /// For each key, the lanes whose sessions write to it.
    writers: Vec<LaneSet>,
}

impl<'a> Finder<'a> {
    pub fn new(writes: &'a Writes<'a>) -> Self {
        let execution = writes.execution;
        Self { writes, clocks: Clocks::new(execution), writers: vec![0; execution.key_count] }
    }

    /// Adds a constraint for each rival from the block's sessions, but for those that the causal
    /// order and the other constraints imply.
    pub fn constrain(
        &mut self,
        windows: &[Window],
        block: &Block,
        constraints: &mut Vec<Constraint>,
        meter: &mut Meter,
    ) -> Result<(), Stop> {
        let mut known = FxHashSet::default();
        self.visit(windows, block, meter, |window, entries, seen, newest| {
            let count = entries.partition_point(|&entry| entry < seen.end);
            if let Some(&last) = entries[..count].last()
                && (seen.start..=newest).contains(&last)
                && known.insert((last as Id, window.source))
            {
                let (read, later) = (window.read, window.source);
                constraints.push(Constraint { read, earlier: last as Id, later });
            }
        })
    }

    /// Reports windows with their oldest rival from each of the block's sessions.
    pub fn find_oldest(
        &mut self,
        windows: &[Window],
        block: &Block,
        meter: &mut Meter,
        mut report: impl FnMut(&Window, Id),
    ) -> Result<(), Stop> {
        self.visit(windows, block, meter, |window, entries, seen, _| {
            let first = entries.get(entries.partition_point(|&entry| entry < seen.start));
            if let Some(&first) = first.filter(|first| seen.contains(first)) {
                report(window, first as Id);
            }
        })
    }

    /// For each window and each session that may hold a rival, gives the session's writes, the
    /// range of those that are rivals and not too old, and the window's newest write, all as
    /// [`entry`] numbers.
    fn visit(
        &mut self,
        windows: &[Window],
        block: &Block,
        meter: &mut Meter,
        mut visit: impl FnMut(&Window, &[u64], Range<u64>, u64),
    ) -> Result<(), Stop> {
        let Self { writes, clocks, writers } = self;
        let from = |id: Id| windows.partition_point(|window| window.vantage < id);
        let windows = &windows[from(block.range.start)..from(block.range.end)];
        if windows.is_empty() {
            return Ok(());
        }
        clocks.compute(writes.execution, block, meter)?;
        let entries: Vec<_> = block.sessions.iter().map(|&id| writes.by_session.of(id)).collect();
        let key_of = |entry: u64| (entry >> Id::BITS) as usize;
        for (lane, entries) in entries.iter().enumerate() {
            entries.iter().for_each(|&entry| writers[key_of(entry)] |= 1 << lane);
        }
        meter.charge(windows.len())?;
        for window in windows.iter().filter(|window| writers[window.key as usize] != 0) {
            let (seen, implied) = (clocks.at(window.vantage), clocks.at(window.source));
            let candidates = writes.by_key.slice(window.slots.clone());
            let (oldest, newest) = (candidates[0], candidates[candidates.len() - 1]);
            let mut lanes = writers[window.key as usize];
            while lanes != 0 {
                let lane = lanes.trailing_zeros() as usize;
                lanes &= lanes - 1;
                let start = implied[lane].max(oldest);
                if start < seen[lane] {
                    meter.charge(4)?;
                    let entry = |id| entry(window.key, id);
                    visit(window, entries[lane], entry(start)..entry(seen[lane]), entry(newest));
                }
            }
            meter.charge(2)?;
        }
        entries.iter().copied().flatten().for_each(|&entry| writers[key_of(entry)] = 0);
        Ok(())
    }
}
