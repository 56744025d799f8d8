//! Flags that belong to one system, workload or checker, and are declared beside it.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value as Json;

use super::units::{parse_duration, parse_share};

/// What a flag takes.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Takes {
    Nothing,
    Count,
    PositiveInteger,
    Share,
    Seconds,
    /// Relative to the working folder, or to a suite's file.
    Path,
    OneOf(&'static [&'static str]),
    /// Any text, called so in the help.
    Text(&'static str),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct OwnFlag {
    /// Without its dashes.
    pub name: &'static str,
    pub takes: Takes,
    pub help: &'static str,
}

impl OwnFlag {
    /// The value as `settings.json` holds it.
    pub fn parse(&self, text: &str) -> Result<Json, String> {
        let refusal = |expected: &str| format!("expected {expected}");
        match self.takes {
            Takes::Nothing => text.parse().map(Json::Bool).map_err(|_| refusal("true or false")),
            Takes::Count => {
                text.parse::<u32>().map(Json::from).map_err(|_| refusal("a whole number"))
            }
            Takes::PositiveInteger => match text.parse::<i64>() {
                Ok(number @ 1..) => Ok(number.into()),
                _ => Err(refusal("a whole number from 1 up")),
            },
            Takes::Share => parse_share(text).map(Json::from),
            Takes::Seconds => parse_duration(text).map(|time| time.as_secs_f64().into()),
            Takes::OneOf(words) if !words.contains(&text) => Err(refusal(&words.join(" or "))),
            Takes::Path | Takes::OneOf(_) | Takes::Text(_) => Ok(text.into()),
        }
    }
}

/// The own flags that were given, under their names with underscores.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct OwnFlags(BTreeMap<String, Json>);

impl OwnFlags {
    /// In the form that checkers take.
    pub fn as_options(&self) -> BTreeMap<String, crate::Value> {
        self.given().map(|(name, value)| (name, value.clone().into())).collect()
    }

    pub fn get<T: DeserializeOwned>(&self, flag: &OwnFlag) -> Option<T> {
        T::deserialize(self.0.get(&flag.name.replace('-', "_"))?).ok()
    }

    pub fn set(&mut self, flag: &OwnFlag, value: impl Into<Json>) {
        self.0.insert(flag.name.replace('-', "_"), value.into());
    }

    /// Each flag's name and value.
    pub fn given(&self) -> impl Iterator<Item = (String, &Json)> {
        self.0.iter().map(|(field, value)| (field.replace('_', "-"), value))
    }
}

impl<'de> Deserialize<'de> for OwnFlags {
    /// Stored runs may list a flag that was not given as `null`.
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut flags = BTreeMap::<String, Json>::deserialize(deserializer)?;
        flags.retain(|_, value| !value.is_null());
        Ok(Self(flags))
    }
}

/// A value as it would be typed after its flag.
pub(crate) fn typed(value: &Json) -> String {
    match value {
        Json::String(text) => text.clone(),
        other => other.to_string().trim_end_matches(".0").to_owned(),
    }
}
