//! Reads a file that a person has written, however their editor saved it.

use std::path::Path;

use crate::error::{Context, Error, Result};

/// The text of the file at `path`, without a byte order mark.
pub(crate) fn decode(bytes: &[u8], path: &Path) -> Result<String> {
    let text = decoded(bytes).map_err(|before| {
        let (shown, line) = (path.display(), line_at(&before, before.len()));
        Error::Usage(format!("{shown}: line {line}: expected UTF-8; save the file as UTF-8"))
    })?;
    Ok(text.trim_start_matches('\u{feff}').into())
}

pub(crate) fn read(path: &Path) -> Result<String> {
    decode(&std::fs::read(path).or_usage(format_args!("cannot read {}", path.display()))?, path)
}

/// The line that holds the byte, counted from 1.
pub(crate) fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

/// The error is the text as far as it makes sense.
fn decoded(bytes: &[u8]) -> Result<String, String> {
    // UTF-16 with a mark, or with a first letter from ASCII.
    let unit: fn([u8; 2]) -> u16 = match bytes {
        [0xff, 0xfe, ..] | [1..=127, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=127, ..] => u16::from_be_bytes,
        _ => {
            let before = |end| String::from_utf8_lossy(&bytes[..end]).into_owned();
            return str::from_utf8(bytes).map(String::from).map_err(|it| before(it.valid_up_to()));
        }
    };
    let (pairs, rest) = bytes.as_chunks();
    let mut text = String::new();
    for letter in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(letter.map_err(|_| text.clone())?);
    }
    if rest.is_empty() { Ok(text) } else { Err(text) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_encoding_gives_the_same_text() {
        let text = "name = 'Zürich 𝄞'\r\n";
        let read_back = |bytes: &[u8]| decode(bytes, Path::new("f")).map_err(|it| it.to_string());
        for saved in [text.to_owned(), format!("\u{feff}{text}")] {
            assert_eq!(read_back(saved.as_bytes()).unwrap(), text);
            for order in [u16::to_le_bytes, u16::to_be_bytes] {
                let bytes: Vec<_> = saved.encode_utf16().flat_map(order).collect();
                assert_eq!(read_back(&bytes).unwrap(), text);
                assert!(read_back(&[&bytes[..], b"x"].concat()).unwrap_err().contains("line 2"));
            }
        }
    }
}
