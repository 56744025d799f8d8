//! A suite file's TOML, with the line of everything in it.

use std::path::Path;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::Error;
use crate::error::Result;
use crate::host::text_file::line_at;

pub(super) type Item<'a> = Spanned<DeValue<'a>>;

pub(super) struct Source<'a> {
    pub path: &'a Path,
    pub text: &'a str,
}

impl<'a> Source<'a> {
    pub fn parse(&self) -> Result<DeTable<'a>> {
        DeTable::parse(self.text).map(Spanned::into_inner).map_err(|error| {
            self.refuse_at(error.span().map_or(0, |span| span.start), error.message())
        })
    }

    pub fn refuse<T>(&self, place: &Spanned<T>, problem: impl std::fmt::Display) -> Error {
        self.refuse_at(place.span().start, problem)
    }

    pub fn refuse_at(&self, offset: usize, problem: impl std::fmt::Display) -> Error {
        let line = line_at(self.text, offset);
        Error::Usage(format!("{}: line {line}: {problem}", self.path.display()))
    }

    fn expected(&self, item: &Item, what: &str) -> Error {
        self.refuse(item, format_args!("expected {what}, found {}", self.written(item)))
    }

    fn written(&self, item: &Item) -> &str {
        self.text.get(item.span()).and_then(|text| text.lines().next()).unwrap_or_default()
    }

    pub fn table<'b>(&self, item: &'b Item<'a>) -> Result<&'b DeTable<'a>> {
        item.get_ref().as_table().ok_or_else(|| self.expected(item, "a table"))
    }

    pub fn text<'b>(&self, item: &'b Item<'a>) -> Result<&'b str> {
        let text = item.get_ref().as_str().filter(|text| !text.trim().is_empty());
        text.ok_or_else(|| self.expected(item, "a text in quotes"))
    }

    pub fn natural(&self, item: &Item) -> Result<u64> {
        let number = item.get_ref().as_integer();
        number
            .and_then(|number| u64::from_str_radix(number.as_str(), number.radix()).ok())
            .ok_or_else(|| self.expected(item, "a whole number"))
    }

    /// A value as it would be typed after a flag.
    pub fn word(&self, item: &Item) -> Result<String> {
        match item.get_ref() {
            DeValue::String(text) => Ok(text.to_string()),
            DeValue::Integer(number) if number.radix() == 10 => Ok(number.as_str().into()),
            DeValue::Integer(_) => self.natural(item).map(|number| number.to_string()),
            DeValue::Float(number) => Ok(number.as_str().into()),
            _ => Err(self.expected(item, "a number or a text in quotes")),
        }
    }

    /// The members of a list, or a single value on its own.
    pub fn one_or_more<'b>(&self, item: &'b Item<'a>) -> Result<&'b [Item<'a>]> {
        match item.get_ref() {
            DeValue::Array(items) if items.is_empty() => Err(self.expected(item, "some value")),
            DeValue::Array(items) => Ok(items),
            _ => Ok(std::slice::from_ref(item)),
        }
    }
}
