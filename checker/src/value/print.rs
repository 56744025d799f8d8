//! Values as JSON and as EDN.

use std::fmt::{self, Display, Formatter};

use serde::{Serialize, Serializer};
use serde_json::value::RawValue;

use super::Value;

/// The nearest JSON: a keyword becomes its name, a set a list, a tag an object with one member.
impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Null => serializer.serialize_unit(),
            Self::Bool(flag) => serializer.serialize_bool(*flag),
            Self::Int(number) => serializer.serialize_i64(*number),
            Self::Number(text) => match RawValue::from_string(text.to_string()) {
                Ok(raw) => raw.serialize(serializer),
                Err(_) => serializer.serialize_str(text),
            },
            Self::Text(text) | Self::Keyword(text) | Self::Symbol(text) => {
                serializer.serialize_str(text)
            }
            Self::Char(letter) => serializer.serialize_char(*letter),
            Self::List(items) | Self::Set(items) => serializer.collect_seq(items.iter()),
            Self::Map(entries) => serializer.collect_map(entries.iter().map(|(key, value)| {
                (key.as_text().map_or_else(|| key.to_string(), str::to_owned), value)
            })),
            Self::Tagged(tagged) => serializer.collect_map([(format!("#{}", tagged.0), &tagged.1)]),
        }
    }
}

/// Shows the value as JSON or, where that would lose something, as EDN.
impl Display for Value {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> fmt::Result {
        if self.is_json() {
            formatter.write_str(&serde_json::to_string(self).map_err(|_| fmt::Error)?)
        } else {
            AsEdn(self).fmt(formatter)
        }
    }
}

struct AsEdn<'a>(&'a Value);

impl Display for AsEdn<'_> {
    fn fmt(&self, formatter: &mut Formatter<'_>) -> fmt::Result {
        match self.0 {
            Value::Null => formatter.write_str("nil"),
            Value::Bool(_) | Value::Int(_) | Value::Text(_) => self.0.fmt(formatter),
            Value::Number(text) | Value::Symbol(text) => formatter.write_str(text),
            Value::Keyword(name) => write!(formatter, ":{name}"),
            Value::Char(letter) if letter.is_ascii_alphanumeric() || letter.len_utf16() > 1 => {
                write!(formatter, "\\{letter}")
            }
            Value::Char(letter) => write!(formatter, "\\u{:04x}", u32::from(*letter)),
            Value::List(items) => write_between(formatter, "[", items.iter(), "]"),
            Value::Set(members) => write_between(formatter, "#{", members.iter(), "}"),
            Value::Map(entries) => {
                let items = entries.iter().flat_map(|(key, value)| [key, value]);
                write_between(formatter, "{", items, "}")
            }
            Value::Tagged(tagged) => write!(formatter, "#{} {}", tagged.0, AsEdn(&tagged.1)),
        }
    }
}

fn write_between<'a>(
    formatter: &mut Formatter<'_>,
    opening: &str,
    items: impl Iterator<Item = &'a Value>,
    closing: &str,
) -> fmt::Result {
    formatter.write_str(opening)?;
    for (position, item) in items.enumerate() {
        let separator = match item {
            _ if position == 0 => "",
            // Without the comma, `{"a" :4}` would read as JSON.
            Value::Keyword(name) if is_json_word(name) => ", ",
            _ => " ",
        };
        write!(formatter, "{separator}{}", AsEdn(item))?;
    }
    formatter.write_str(closing)
}

fn is_json_word(word: &str) -> bool {
    matches!(word, "true" | "false" | "null") || Value::from_json_number(word).is_some()
}
