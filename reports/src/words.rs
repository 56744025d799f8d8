//! Numbers, times and users' text, as every report shows them.

use std::collections::BTreeMap;

use qcjepsen_checker::{Anomaly, AnomalyKind, Validity};
pub(crate) use qcjepsen_support::grouped as count;

/// Said of a report that has more anomalies than it lists.
pub(crate) const MORE_ANOMALIES: &str =
    "only the first anomalies are listed, and the history may hold many more";

/// Escapes control characters other than newline and tab, so that users' text cannot steer a terminal.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        // Direction overrides reorder what follows them, and XML has no place for the last two.
        let hidden = matches!(
            character,
            '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}'
        );
        if hidden || character.is_control() && !matches!(character, '\n' | '\t') {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}

/// For text that must not pose as a line of its own.
pub(crate) fn one_line(text: &str) -> String {
    text.replace('\n', "\\n")
}

/// Cuts text to `limit` characters, and marks the cut.
pub(crate) fn shortened(text: &str, limit: usize) -> String {
    match text.char_indices().nth(limit) {
        Some((cut, _)) => format!("{}…", &text[..cut]),
        None => text.to_owned(),
    }
}

/// Users' text as a page shows it: visible, and of bounded length. Templates do the escaping.
pub(crate) fn shown(text: &str, limit: usize) -> String {
    printable(&shortened(text, limit))
}

pub(crate) fn counted(number: u64, singular: &str, plural: &str) -> String {
    format!("{} {}", count(number), if number == 1 { singular } else { plural })
}

pub(crate) fn seconds(nanoseconds: i64) -> f64 {
    nanoseconds as f64 / 1e9
}

/// A point on the history's clock.
pub(crate) fn moment(nanoseconds: i64) -> String {
    format!("{:.3} s", seconds(nanoseconds))
}

/// A length of time, in about three digits.
pub(crate) fn duration(seconds: f64) -> String {
    let (amount, unit) = if seconds < 0.9995 { (seconds * 1e3, "ms") } else { (seconds, "s") };
    let decimals = match amount {
        ..9.995 => 2,
        ..99.95 => 1,
        _ => 0,
    };
    format!("{amount:.decimals$} {unit}")
}

pub(crate) fn milliseconds(milliseconds: f64) -> String {
    duration(milliseconds / 1e3)
}

/// Shows `0%` and `100%` only when they are exact.
pub(crate) fn percent(share: f64) -> String {
    if share <= 0.0 || share >= 1.0 {
        format!("{:.0}%", share * 100.0)
    } else {
        format!("{:.1}%", (share * 100.0).clamp(0.1, 99.9))
    }
}

/// Such as "qc, design atomic".
pub(crate) fn with_design(system: &str, design: Option<&str>) -> String {
    match design {
        Some(design) => format!("{system}, design {design}"),
        None => system.into(),
    }
}

pub(crate) fn verdict(validity: Validity) -> &'static str {
    match validity {
        Validity::Valid => "valid",
        Validity::Unknown => "unknown",
        Validity::Invalid => "invalid",
    }
}

/// Sets the verdicts apart where there is no colour.
pub(crate) fn mark(validity: Validity) -> char {
    match validity {
        Validity::Valid => '✓',
        Validity::Unknown => '?',
        Validity::Invalid => '✗',
    }
}

/// The anomalies of each kind, by its name: first the kinds that have a variant, then the own ones.
pub(crate) fn by_kind(anomalies: &[Anomaly]) -> Vec<(&str, Vec<&Anomaly>)> {
    let mut kinds = BTreeMap::<(AnomalyKind, &str), Vec<&Anomaly>>::new();
    for anomaly in anomalies {
        kinds.entry((anomaly.kind, anomaly.kind_name())).or_default().push(anomaly);
    }
    kinds.into_iter().map(|((_, name), all)| (name, all)).collect()
}

/// Such as `2 stale-read, 1 lost-update`.
pub(crate) fn counted_by_kind(anomalies: &[Anomaly]) -> String {
    let kinds = by_kind(anomalies).into_iter();
    listed(kinds.map(|(name, all)| format!("{} {name}", count(all.len() as u64))))
}

/// In the order of first appearance.
pub(crate) fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    items.fold(Vec::new(), |mut seen, item| {
        if !seen.contains(&item) {
            seen.push(item);
        }
        seen
    })
}

pub(crate) fn listed(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_grouped_and_rounded_for_reading() {
        assert_eq!([0, 999, 1000, 1_002_003].map(count), ["0", "999", "1,000", "1,002,003"]);
        assert_eq!(
            [0.000_42, 0.009_999, 0.25, 0.999_9, 61.0].map(duration),
            ["0.42 ms", "10.0 ms", "250 ms", "1.00 s", "61.0 s"]
        );
    }

    #[test]
    fn one_failure_in_a_million_is_not_rounded_away() {
        assert_eq!([0.0, 1e-6, 0.999_999, 1.0].map(percent), ["0%", "0.1%", "99.9%", "100%"]);
    }

    #[test]
    fn text_cannot_steer_a_terminal() {
        assert_eq!(printable("a\x1b[2J\r\u{202e}é\n"), "a\\u{1b}[2J\\r\\u{202e}é\n");
    }
}
