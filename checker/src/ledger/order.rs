//! The causal order that the history proves, as vector clocks over chains of updates.

use super::book::{BROKER, Book, BookEntry, Id, Transfer};
use crate::Outcome;

/// Bounds the work of proving that one transfer is funded.
const MAX_FUNDERS: usize = 64;

/// A causally closed set of updates: how many it holds of each chain.
#[derive(Clone, Debug, Default)]
pub(super) struct Past(Vec<u32>);

impl Past {
    fn get(&self, chain: usize) -> u32 {
        self.0.get(chain).copied().unwrap_or(0)
    }

    fn raise(&mut self, chain: usize, count: u32) {
        if self.0.len() <= chain {
            self.0.resize(chain + 1, 0);
        }
        self.0[chain] = self.0[chain].max(count);
    }

    fn merge(&mut self, other: &Self) {
        other.0.iter().enumerate().rev().for_each(|(chain, &count)| self.raise(chain, count));
    }
}

/// Updates, each in the past of the next. A chain outlives its client, so time-outs add few.
struct UpdateChain {
    length: u32,
    last_process: usize,
}

#[derive(Clone, Default)]
struct Placement {
    /// For an update: what precedes it.
    past: Past,
    /// For an update that is known to have happened: its chain, and that chain's length up to it.
    place: Option<(u32, u32)>,
    /// For a transfer: it takes effect in every order, wherever it is executed.
    is_certain: bool,
    /// For an update: the first read that showed it.
    witness: Option<Id>,
    /// For a read: the updates that it showed and that its client did not know.
    learned: Vec<Id>,
    /// The client's last successful operation before this one.
    previous: Option<Id>,
}

#[derive(Clone, Default)]
struct Session {
    past: Past,
    last: Option<Id>,
    operations_left: usize,
}

pub(super) struct Order<'a> {
    pub book: &'a Book<'a>,
    nodes: Vec<Placement>,
    sessions: Vec<Session>,
    chains: Vec<UpdateChain>,
    /// What any client knew when the final reads began.
    settled: Option<Past>,
}

impl<'a> Order<'a> {
    pub fn new(book: &'a Book<'a>) -> Self {
        let mut sessions = vec![Session::default(); book.history.processes().len()];
        for operation in book.history.operations() {
            sessions[operation.process()].operations_left += 1;
        }
        let nodes = vec![Placement::default(); book.entries.len()];
        Self { book, nodes, sessions, chains: Vec::new(), settled: None }
    }

    pub fn invoke(&mut self, id: Id) {
        let operation = self.book.operation(id);
        if operation.is_final() && self.settled.is_none() {
            let mut settled = Past::default();
            self.sessions.iter().for_each(|session| settled.merge(&session.past));
            self.settled = Some(settled);
        }
        let session = &self.sessions[operation.process()];
        self.nodes[id].previous = session.last;
        if let BookEntry::Create(_) | BookEntry::Transfer(_) = self.book.entries[id] {
            self.nodes[id].past = session.past.clone();
        }
        if let BookEntry::Transfer(Transfer { from, to, .. }) = self.book.entries[id] {
            let past = &self.nodes[id].past;
            self.nodes[id].is_certain =
                self.exists(from, past) && self.exists(to, past) && self.funders(id).is_some();
        }
    }

    pub fn complete(&mut self, id: Id) {
        let operation = self.book.operation(id);
        let process = operation.process();
        if operation.outcome() == Outcome::Ok && !operation.is_final() {
            self.sessions[process].last = Some(id);
            if let BookEntry::Create(_) | BookEntry::Transfer(_) = self.book.entries[id] {
                let mut past = std::mem::take(&mut self.sessions[process].past);
                self.add(id, &mut past);
                self.sessions[process].past = past;
            }
        }
        self.sessions[process].operations_left -= 1;
    }

    /// Notes that a read showed these updates, and returns all that it must then reflect.
    ///
    /// A final read starts from all that is settled, and passes nothing on.
    pub fn show(&mut self, read: Id, updates: &[Id]) -> Past {
        let operation = self.book.operation(read);
        let mut past = match &self.settled {
            Some(settled) if operation.is_final() => settled.clone(),
            _ => self.sessions[operation.process()].past.clone(),
        };
        let new = updates.iter().copied().filter(|&update| !self.holds(&past, update));
        self.nodes[read].learned = new.collect();
        for &update in updates {
            if !self.holds(&past, update) {
                self.add(update, &mut past);
            }
            if !operation.is_final() {
                self.nodes[update].witness.get_or_insert(read);
            }
        }
        if !operation.is_final() {
            self.sessions[operation.process()].past.clone_from(&past);
        }
        past
    }

    fn add(&mut self, update: Id, clock: &mut Past) {
        let (chain, count) = self.nodes[update].place.unwrap_or_else(|| self.place(update));
        clock.merge(&self.nodes[update].past);
        clock.raise(chain as usize, count);
    }

    fn place(&mut self, update: Id) -> (u32, u32) {
        let process = self.book.operation(update).process();
        let past = &self.nodes[update].past;
        let mut extensible = (self.chains.iter().enumerate())
            .filter(|&(number, chain)| past.get(number) == chain.length);
        let found = extensible.clone().find(|(_, chain)| chain.last_process == process);
        let found = found.or_else(|| {
            extensible.find(|(_, chain)| self.sessions[chain.last_process].operations_left == 0)
        });
        let number = found.map_or(self.chains.len(), |(number, _)| number);
        let chain = UpdateChain { length: past.get(number) + 1, last_process: process };
        let place = (number as u32, chain.length);
        match self.chains.get_mut(number) {
            Some(extended) => *extended = chain,
            None => self.chains.push(chain),
        }
        self.nodes[update].place = Some(place);
        place
    }

    pub fn holds(&self, clock: &Past, update: Id) -> bool {
        self.nodes[update].place.is_some_and(|(chain, count)| clock.get(chain as usize) >= count)
    }

    pub fn precedes(&self, earlier: Id, update: Id) -> bool {
        self.holds(&self.nodes[update].past, earlier)
    }

    pub fn is_settled(&self, update: Id) -> bool {
        self.settled.as_ref().is_some_and(|settled| self.holds(settled, update))
    }

    pub fn is_certain(&self, transfer: Id) -> bool {
        self.nodes[transfer].is_certain
    }

    pub fn creation_in(&self, account: usize, clock: &Past) -> Option<Id> {
        self.book.accounts[account].creations.iter().copied().find(|&id| self.holds(clock, id))
    }

    pub fn exists(&self, account: usize, clock: &Past) -> bool {
        account == BROKER || self.creation_in(account, clock).is_some()
    }

    /// Certain transfers before this one that cover all that its source ever sends, if there are enough.
    pub fn funders(&self, transfer: Id) -> Option<Vec<Id>> {
        let source = &self.book.accounts[self.book.transfer(transfer).from];
        let mut short = source.outgoing_total - source.opening;
        let mut candidates = (source.incoming.iter().copied().take(MAX_FUNDERS))
            .filter(|&id| self.is_certain(id) && self.precedes(id, transfer));
        let mut funders = Vec::new();
        while short > 0 {
            let funder = candidates.next()?;
            short -= i128::from(self.book.transfer(funder).amount);
            funders.push(funder);
        }
        Some(funders)
    }

    /// A read that proves that the update happened, when its own completion does not.
    pub fn witness(&self, update: Id) -> Option<Id> {
        let witness = self.nodes[update].witness?;
        let operation = self.book.operation(update);
        let is_late = operation.complete_event() > self.book.operation(witness).complete_event();
        (operation.outcome() != Outcome::Ok || is_late).then_some(witness)
    }

    /// The operations by which `update` came into the past of `end`, both included, in causal order.
    pub fn path(&self, update: Id, end: Id) -> Vec<Id> {
        let mut path = vec![end];
        if self.book.operation(end).is_final() {
            path.extend(self.witness(update).into_iter().chain([update]));
        }
        while let Some(&last) = path.last().filter(|&&last| last != update) {
            match self.step_back(update, last) {
                Some((read, shown)) if read == last => path.push(shown),
                Some((read, shown)) => path.extend([read, shown]),
                None => path.push(update),
            }
        }
        path.reverse();
        path
    }

    /// The read by which the client of `end` learned of `update`, and what it showed.
    /// `None` if the client made the update itself.
    fn step_back(&self, update: Id, end: Id) -> Option<(Id, Id)> {
        let session = std::iter::successors(Some(end), |&id| self.nodes[id].previous);
        let mut earliest = None;
        for id in session.take_while(|&id| id == end || self.book.began_before_end_of(update, id)) {
            let learned = &self.nodes[id].learned;
            if id == update {
                return None;
            } else if learned.contains(&update) {
                return Some((id, update));
            } else if let Some(&shown) = learned.iter().find(|&&shown| self.precedes(update, shown))
            {
                earliest = Some((id, shown));
            }
        }
        earliest
    }

    #[cfg(test)]
    pub fn chain_count(&self) -> usize {
        self.chains.len()
    }
}
