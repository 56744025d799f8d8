//! Generated ids, which may have more digits than a `serde_json::Value` keeps.

use std::collections::HashMap;

use serde_json::value::RawValue;

use crate::{Request, Value};

/// The field of a JSON object with all its digits, if that object answers a request for an id.
pub(crate) fn exact_id(request: &Request, object: &[u8], field: &str) -> Option<Value> {
    if request.f != "generate" {
        return None;
    }
    let fields: HashMap<String, &RawValue> = serde_json::from_slice(object).ok()?;
    fields.get(field)?.get().parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_that_differ_beyond_64_bits_stay_apart() {
        let id = |last: u8| {
            let object = format!(r#"{{"id":[{}{last}]}}"#, u128::MAX);
            exact_id(&Request::query("generate", 0), object.as_bytes(), "id").unwrap()
        };
        assert_ne!(id(1), id(2));
    }
}
