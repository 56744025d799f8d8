//! The envelope of Maelstrom's messages.

use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Map, Value as Json, json};

/// The client that sends `init` and `topology`.
pub(super) const INIT_CLIENT: &str = "c0";

pub(super) type Body = Map<String, Json>;

/// A message whose body is passed on as it was written.
#[derive(Debug, Deserialize)]
pub(super) struct Message {
    pub src: String,
    pub dest: String,
    pub body: Box<RawValue>,
}

impl Message {
    pub fn new(src: &str, dest: &str, body: &Json) -> Self {
        let body = serde_json::value::to_raw_value(body).expect("a JSON value can be written");
        Self { src: src.into(), dest: dest.into(), body }
    }

    pub fn parse(line: &[u8]) -> Result<Self, String> {
        // Serde would also take a list of three.
        if !line.trim_ascii_start().starts_with(b"{") {
            return Err("it is no JSON object".into());
        }
        let message: Self = serde_json::from_slice(line).map_err(|error| error.to_string())?;
        match message.body.get().starts_with('{') {
            true => Ok(message),
            false => Err("its body is no JSON object".into()),
        }
    }

    /// Empty for a body that is too deep or has too large a number, which then lacks its `type`.
    pub fn fields(&self) -> Body {
        serde_json::from_str(self.body.get()).unwrap_or_default()
    }

    /// As its receiver reads it. Maelstrom numbers its messages too, and some programs expect that.
    pub fn line(&self, id: u64) -> Vec<u8> {
        let (src, dest, body) = (json!(self.src), json!(self.dest), self.body.get());
        format!(r#"{{"id":{id},"src":{src},"dest":{dest},"body":{body}}}"#).into_bytes()
    }

    pub fn involves_a_client(&self) -> bool {
        is_client(&self.src) || is_client(&self.dest)
    }
}

/// A body's `type`.
pub(super) fn kind(body: &Body) -> Option<&str> {
    body.get("type").and_then(Json::as_str)
}

pub(super) fn is_client(name: &str) -> bool {
    name.strip_prefix('c').is_some_and(|number| number.parse::<u64>().is_ok())
}
