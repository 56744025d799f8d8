//! Gives each key and value of a history an atom, so that equal values have equal atoms.

use crate::history::{Atom, ListId, Lists};
use crate::linear::Interner;
use crate::{History, Value};

pub(super) struct Atoms<'h> {
    /// All but null and small numbers.
    others: Interner<&'h Value>,
    packed_lists: &'h Lists,
    /// The reads of transactions that are not packed. They are numbered after the packed ones.
    built_lists: Lists,
}

impl<'h> Atoms<'h> {
    pub fn new(history: &'h History) -> Self {
        let packed_lists = history.packed_lists();
        Self { others: Interner::default(), packed_lists, built_lists: Lists::default() }
    }

    pub fn add(&mut self, value: &'h Value) -> Atom {
        intern(&mut self.others, value)
    }

    /// The atom's place is one among the lists, so it does not compare with any other.
    pub fn add_list(&mut self, elements: &'h [Value]) -> Atom {
        let list = self.built_lists.add(elements.iter().map(|it| intern(&mut self.others, it)));
        Atom::at(self.packed_lists.count() as ListId + list)
    }

    pub fn find(&self, value: &'h Value) -> Option<Atom> {
        Atom::of(value).or_else(|| self.others.find(&value).map(Atom::at))
    }

    pub fn value(&self, atom: Atom) -> Value {
        atom.value(|place| self.others[place].clone())
    }

    #[inline]
    pub fn list(&self, list: ListId) -> &[Atom] {
        match list.checked_sub(self.packed_lists.count() as ListId) {
            Some(built) => self.built_lists.get(built),
            None => self.packed_lists.get(list),
        }
    }

    pub fn list_value(&self, elements: impl IntoIterator<Item = Atom>) -> Value {
        Value::list(elements.into_iter().map(|element| self.value(element)))
    }
}

#[inline]
fn intern<'h>(others: &mut Interner<&'h Value>, value: &'h Value) -> Atom {
    Atom::of(value).unwrap_or_else(|| Atom::at(others.number(value)))
}

/// Packed reads of one list mostly share their elements.
#[inline]
pub(super) fn is_prefix(short: &[Atom], long: &[Atom]) -> bool {
    (short.as_ptr() == long.as_ptr() && short.len() <= long.len()) || long.starts_with(short)
}
