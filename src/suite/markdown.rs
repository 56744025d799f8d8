//! A suite's results as a Markdown table.

use std::collections::BTreeMap;

use qcjepsen_checker::Validity;
use qcjepsen_reports::{EntrySummary, Expectation, RunSummary, SuiteSummary};

const HEAD: &str = "\
| Entry | Expected | Command | Seeds caught | Kinds | Median seconds to the violation |
|---|---|---|---|---|---|
";

pub(crate) fn table(summary: &SuiteSummary) -> String {
    summary.entries.iter().fold(HEAD.to_owned(), |table, entry| table + &row(entry))
}

fn row(entry: &EntrySummary) -> String {
    let expects_pass = entry.expect == Expectation::Valid;
    let expected = if expects_pass { "valid" } else { "invalid" };
    let expected = match entry.met {
        Some(true) => expected.to_owned(),
        Some(false) => format!("{expected}, **not met**: {}", escaped(&entry.outcome)),
        None => format!("{expected}, open: {}", escaped(&entry.outcome)),
    };
    let catches = |run: &&RunSummary| {
        run.valid == Some(Validity::Invalid) && (expects_pass || entry.expect.is_shown_by(run))
    };
    let caught: Vec<_> = entry.runs.iter().filter(catches).collect();
    let command = caught.first().copied().or(entry.runs.first()).map(|run| code(&run.command));
    let mut kinds = BTreeMap::new();
    for kind in entry.runs.iter().flat_map(RunSummary::found_kinds) {
        *kinds.entry(kind).or_insert(0) += 1;
    }
    let kinds: Vec<_> = kinds.iter().map(|(kind, seeds)| format!("{kind} ({seeds})")).collect();
    let seconds = median(caught.iter().filter_map(|run| run.seconds_to_violation).collect());
    let cells = [
        escaped(&entry.name),
        expected,
        command.unwrap_or_default(),
        format!("{} of {}", caught.len(), entry.runs.len()),
        escaped(&kinds.join(", ")),
        seconds.map(|seconds| format!("{seconds:.2}")).unwrap_or_default(),
    ];
    format!("| {} |\n", cells.join(" | "))
}

fn median(mut numbers: Vec<f64>) -> Option<f64> {
    numbers.sort_by(f64::total_cmp);
    let upper = *numbers.get(numbers.len() / 2)?;
    Some(upper.midpoint(numbers[(numbers.len() - 1) / 2]))
}

fn escaped(text: &str) -> String {
    let escape = |letter: char| match letter {
        '\\' | '`' | '*' | '_' | '[' | ']' | '<' | '>' | '|' | '&' | '~' | '$' => {
            format!("\\{letter}")
        }
        _ if letter.is_control() => " ".into(),
        _ => letter.into(),
    };
    text.chars().map(escape).collect()
}

/// A code span whose fence is longer than any run of backticks inside.
fn code(text: &str) -> String {
    let longest = text.split(|letter| letter != '`').map(str::len).max().unwrap_or(0);
    let fence = "`".repeat(longest + 1);
    let gap = if longest == 0 { "" } else { " " };
    let text = text.replace('|', "\\|").replace(char::is_control, " ");
    format!("{fence}{gap}{text}{gap}{fence}")
}

#[cfg(test)]
mod tests {
    use qcjepsen_checker::AnomalyKind;

    use super::*;
    use crate::suite::tally::tests::runs;

    #[test]
    fn a_row_counts_and_times_only_the_expected_kind_and_keeps_text_as_text() {
        let expect = Expectation::Invalid { kinds: vec![AnomalyKind::StaleRead], at_least: 1 };
        let mut entry = EntrySummary::new("a|<b>\n", expect);
        entry.met = Some(true);
        entry.runs = runs("vlssss");
        for (run, seconds) in entry.runs.iter_mut().zip([0.0, 0.1, 9.0, 1.0, 4.0, 2.0]) {
            run.command = format!("x '`|' {seconds}");
            run.seconds_to_violation = Some(seconds);
        }
        let wanted = "| a\\|\\<b\\>  | invalid | `` x '`\\|' 9 `` | 4 of 6 | lost-update (1), stale-read (4) | 3.00 |\n";
        assert_eq!(row(&entry), wanted);
    }

    #[test]
    fn a_row_shows_own_kinds_by_name_and_as_text() {
        let mut entry = EntrySummary::new("a", Expectation::invalid(vec!["G1a".into()], 1));
        entry.runs = runs("ggg");
        entry.runs[2].kind_names = vec!["x|<b>".into()];
        assert!(row(&entry).contains(r"| 2 of 3 | G1a (2), x\|\<b\> (1) |"), "{}", row(&entry));
    }
}
