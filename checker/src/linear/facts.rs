//! What a model can tell of who saw whom.

use smallvec::SmallVec;

use super::call::Action;

/// The numbers of a few facts or cells.
pub(crate) type Ids = SmallVec<[u32; 2]>;

/// Who can have seen whom. The state is made of cells; a fact, such as "x is 5", is about one cell.
///
/// An action stays legal when earlier ones are removed, as long as it keeps those that gave it
/// the facts it needs. An action that timed out needs only facts of the cell that it changes.
pub(crate) trait Facts {
    fn fact_count(&self) -> usize;

    fn cell_count(&self) -> usize {
        1
    }

    fn cell(&self, _fact: u32) -> u32 {
        0
    }

    fn holds_initially(&self, fact: u32) -> bool;

    fn needs(&self, action: Action) -> Ids;

    /// False if an action may get by with only some of the facts that it needs.
    fn needs_all(&self) -> bool {
        true
    }

    fn gives(&self, action: Action) -> Ids;

    /// The cells whose earlier facts end with this action.
    fn erases(&self, action: Action) -> Ids;

    fn name(&self, fact: u32) -> String;
}
