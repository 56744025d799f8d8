//! Tells the formats apart by how they start.

use super::cursor::Cursor;
use super::options::Format;
use super::source::Source;
use super::text;
use crate::InputError;

pub(super) fn format(source: &mut Source) -> Result<Format, InputError> {
    loop {
        let mut cursor = Cursor::new(source.window());
        let is_blank = cursor.skip_space::<false>().is_err();
        let (bytes, newlines) = (cursor.at, cursor.newlines);
        source.consume(bytes, newlines);
        if !source.is_last && bytes > 0 {
            source.extend()?;
        }
        if !is_blank || source.is_last {
            return Ok(format_of(source.window().trim_ascii_start()));
        }
    }
}

fn format_of(start: &[u8]) -> Format {
    let marks: Vec<u8> =
        start.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).take(3).collect();
    match marks[..] {
        [b';' | b'(' | b'#', ..]
        | [b'{', b':' | b';' | b'#', ..]
        | [b'[', b';' | b'#', ..]
        | [b'[', b'{', b':' | b';' | b'#'] => Format::Edn,
        [] | [b'{', ..] => Format::JsonLines,
        [b'['] | [b'[', b'{' | b'[' | b']', ..] => Format::JsonArray,
        _ if text::starts_with_event(start) => Format::Text,
        _ => Format::Log,
    }
}
