//! A fault's evidence in words.

use serde_json::{Map, Value as Json};

use crate::words::{count, duration, listed};

/// For each node, sentences about its files; and the words that lead up to each.
const LISTS: [(&str, &str); 4] = [
    ("contents_undone", ""),
    ("names_undone", "undid "),
    ("calls_by_file", ""),
    ("last_calls", "its last calls, in order: "),
];
/// The evidence of a node's second crash at a crash point.
const SECOND_CRASH: &str = "second_crash";
const SENTENCES_OF_A_LIST: usize = 8;

/// What the fault did to which file, such as "n1: undid the creation of wal-2".
pub(crate) fn on_files(evidence: &Map<String, Json>) -> Vec<String> {
    on_files_of(evidence, &|_| true)
}

/// The same for some of its nodes.
pub(crate) fn on_files_of(
    evidence: &Map<String, Json>,
    is_meant: &dyn Fn(&str) -> bool,
) -> Vec<String> {
    let mut lines = Vec::new();
    for (name, lead) in LISTS {
        let lists = evidence.get(name).and_then(Json::as_object).into_iter().flatten();
        for (node, list) in lists.filter(|(node, _)| is_meant(node)) {
            let list = list.as_array().map_or(std::slice::from_ref(list), Vec::as_slice);
            let told = list.iter().take(SENTENCES_OF_A_LIST);
            lines
                .extend(told.map(|sentence| format!("{node}: {lead}{}", in_words(name, sentence))));
            if let more @ 1.. = list.len().saturating_sub(SENTENCES_OF_A_LIST) as u64 {
                lines.push(format!("{node}: and {} more in report.json", count(more)));
            }
        }
    }
    let again = evidence.get(SECOND_CRASH).and_then(Json::as_object).into_iter();
    let again = again.flat_map(|second| on_files_of(second, is_meant));
    lines.extend(again.map(|line| format!("in the last crash of its recovery, {line}")));
    lines
}

/// All else that has something to say, each as a name and a value. Totals come before their breakdowns.
pub(crate) fn facts(evidence: &Map<String, Json>) -> Vec<(String, String)> {
    let is_on_files = |name: &str, value: &Json| {
        let is_list = name == SECOND_CRASH || LISTS.iter().any(|(list, _)| *list == name);
        // Older runs have only the files' names.
        let is_repeat = name == "files_undone" && evidence.contains_key(LISTS[0].0);
        value.is_object() && (is_list || is_repeat)
    };
    let mut items = Vec::from_iter(
        evidence.iter().filter(|(name, it)| !is_on_files(name, it) && !is_empty(it)),
    );
    items.sort_by_key(|(_, value)| value.is_object() || value.is_array());
    items
        .into_iter()
        .map(|(name, value)| (label(name).replace('_', " "), in_words(name, value)))
        .collect()
}

fn is_empty(value: &Json) -> bool {
    match value {
        Json::Null => true,
        Json::Array(items) => items.is_empty(),
        Json::Object(entries) => entries.values().all(is_empty),
        _ => false,
    }
}

fn label(name: &str) -> &str {
    name.strip_suffix("_ns").unwrap_or(name)
}

/// JSON without its punctuation. The name tells the unit.
fn in_words(name: &str, value: &Json) -> String {
    let nested = |name, value: &Json| match value {
        Json::Array(_) | Json::Object(_) => format!("({})", in_words(name, value)),
        _ => in_words(name, value),
    };
    match (value, value.as_f64().filter(|_| label(name) != name)) {
        (_, Some(nanoseconds)) => {
            let sign = if nanoseconds < 0.0 { "−" } else { "" };
            format!("{sign}{}", duration(nanoseconds.abs() / 1e9))
        }
        (Json::String(text), _) => text.clone(),
        (Json::Bool(is_so), _) => if *is_so { "yes" } else { "no" }.into(),
        (Json::Array(items), _) => listed(items.iter().map(|item| nested(name, item))),
        (Json::Object(entries), _) => listed(
            entries.iter().map(|(name, it)| format!("{}: {}", label(name), nested(name, it))),
        ),
        (other, _) => other.as_u64().map_or_else(|| other.to_string(), count),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn times_have_units_and_what_was_undone_is_listed_by_node() {
        let evidence = json!({
            "clock_offset_ns": -250_000_000,
            "files_undone": {"n1": ["wal"]},
            "contents_undone": {"n1": ["wal: shorter"], "n2": []},
            "names_undone": {"n1": [], "n2": ["the creation of wal"]},
            "second_crash": {"names_undone": {"n1": ["the removal of vote"]}},
            "new_leader": null,
        });
        let evidence = evidence.as_object().unwrap();
        assert_eq!(facts(evidence), [("clock offset".into(), "−250 ms".into())]);
        assert_eq!(
            on_files(evidence),
            [
                "n1: wal: shorter",
                "n2: undid the creation of wal",
                "in the last crash of its recovery, n1: undid the removal of vote"
            ]
        );
    }
}
