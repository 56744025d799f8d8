//! The timeline as text.

use std::path::Path;

use qcjepsen_checker::History;

use super::{Row, Timeline};
use crate::layout::{LINE_CHARACTERS, Summary};
use crate::words::{count, counted, seconds, shortened};
use crate::{Report, logs};

const KIND_CHARACTERS: usize = 9;

/// Which entries of a run's timeline to show. Times are nanoseconds on the history's clock.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TimelineQuery {
    /// Only those that concern one of these, if there are any.
    pub nodes: Vec<String>,
    /// Only those with this text, in upper or lower case.
    pub text: Option<String>,
    /// None before this time.
    pub from: Option<i64>,
    /// None after this time.
    pub to: Option<i64>,
    /// The position of the anomaly that the ranking centres on.
    pub anomaly: usize,
    /// Only the best so many, with long lines cut.
    pub limit: Option<usize>,
}

impl TimelineQuery {
    fn matches(&self, timeline: &Timeline) -> Vec<usize> {
        let times = self.from.unwrap_or(i64::MIN)..=self.to.unwrap_or(i64::MAX);
        let text = self.text.as_deref().map(str::to_lowercase);
        let passes = |row: Row| {
            (self.nodes.is_empty() || row.nodes.iter().any(|node| self.nodes.contains(node)))
                && text.as_deref().is_none_or(|text| row.holds(text))
        };
        let needs_words = text.is_some() || !self.nodes.is_empty();
        let in_time = (0..timeline.len()).filter(|&it| times.contains(&timeline.entries[it].time));
        in_time.filter(|&position| !needs_words || passes(timeline.row(position))).collect()
    }
}

/// A live run's operations, faults and the lines of the logs in `folder`, in the order of their times.
pub fn terminal_timeline(
    report: &Report,
    history: &History,
    folder: &Path,
    query: &TimelineQuery,
) -> String {
    let logs = logs::read(folder, report.run.as_ref().map_or(&[], |run| &run.nodes));
    let anomalies = Vec::from_iter(report.anomalies.get(query.anomaly));
    let timeline = Timeline::new(report, history, &logs, &anomalies);
    let incident = timeline.incident(&anomalies, usize::MAX);
    let matches = query.matches(&timeline);
    let matched = counted(matches.len() as u64, "entry", "entries");
    let is_cut = query.limit.is_some_and(|limit| limit < matches.len());
    let mut shown = timeline.ranked(matches, &incident, query.limit.unwrap_or(usize::MAX));
    shown.sort_unstable();

    let mut text = Summary::default();
    let characters = if query.limit.is_some() { LINE_CHARACTERS } else { usize::MAX };
    if let [anomaly] = anomalies[..] {
        text.line(&shortened(&anomaly.title, characters));
        if !anomaly.conclusion.is_empty() {
            text.line(&format!("  {}", shortened(&anomaly.conclusion, characters)));
        }
        text.line("");
    }
    let width = timeline.nodes().iter().map(|node| node.chars().count()).max().unwrap_or(0);
    for &position in &shown {
        let row = timeline.row(position);
        let step =
            incident.step_at(row.mark).map(|number| format!("{number}▸")).unwrap_or_default();
        let (time, node, kind) = (seconds(row.time), row.node(), row.kind);
        let columns = format!("{step:>3} {time:10.6}  {node:width$}  {kind:KIND_CHARACTERS$}");
        text.line(&format!("{columns} {}", shortened(&row.text, characters)));
        let indent = columns.chars().count();
        for detail in &row.details {
            text.line(&format!("{:indent$}   {}", "", shortened(detail, characters)));
        }
    }
    text.line("");
    let which = if incident.has_a_time() { "nearest to the incident and rarest" } else { "rarest" };
    text.line(&match is_cut {
        true => format!(
            "{} of {matched}: the {which}. --limit and --all show more; --node, --text, --from and --to filter.",
            count(shown.len() as u64)
        ),
        false => format!("{matched}."),
    });
    timeline.thinning().iter().for_each(|sentence| text.line(sentence));
    text.finish()
}
