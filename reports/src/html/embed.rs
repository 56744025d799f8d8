//! The bounds and the escaping for what goes into a page.

use serde::Serialize;

pub(super) const NAME_CHARACTERS: usize = 40;
pub(super) const FACT_CHARACTERS: usize = 300;
pub(super) const SENTENCE_CHARACTERS: usize = 1000;
/// For any text on the page of a suite or a hunt.
pub(crate) const TEXT_CHARACTERS: usize = 4000;

/// JSON that is safe inside a `script` element, where only `<` can end the element or start a comment.
pub(super) fn script_json(value: &impl Serialize) -> askama::Result<String> {
    Ok(serde_json::to_string(value).map_err(askama::Error::custom)?.replace('<', "\\u003c"))
}
