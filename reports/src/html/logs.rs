//! The lines that the nodes logged around a counterexample.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

use super::embed::FACT_CHARACTERS;
use crate::words::{seconds, shown};

const LEAD_SECONDS: f64 = 1.0;
const TRAIL_SECONDS: f64 = 0.05;
/// Shared evenly among the nodes, so that one that floods its log hides no other.
const LINES_SHOWN: usize = 72;

pub(super) struct Logs<'a> {
    folder: &'a Path,
    /// Those that have a log.
    nodes: Vec<&'a str>,
}

pub(super) struct Excerpt {
    pub from: f64,
    pub to: f64,
    pub lines: Vec<Line>,
    pub left_out: usize,
}

pub(super) struct Line {
    pub seconds: f64,
    pub node: String,
    pub text: String,
}

impl<'a> Logs<'a> {
    pub(super) fn new(folder: &'a Path, nodes: &'a [String]) -> Self {
        let has_log =
            |node: &&str| !node.contains('/') && folder.join(format!("{node}.log")).is_file();
        Self { folder, nodes: nodes.iter().map(String::as_str).filter(has_log).collect() }
    }

    pub(super) fn message_log(&self) -> PathBuf {
        self.folder.join(crate::MESSAGE_LOG)
    }

    pub(super) fn file_names(&self) -> Vec<String> {
        self.nodes.iter().map(|node| format!("{node}.log")).collect()
    }

    /// One excerpt for each span of nanoseconds, from a single pass over the logs.
    pub(super) fn excerpts(&self, spans: &[Option<(i64, i64)>]) -> Vec<Option<Excerpt>> {
        let excerpt = |span: &Option<(i64, i64)>| {
            let (first, last) = span.filter(|_| !self.nodes.is_empty())?;
            let from = (seconds(first) - LEAD_SECONDS).max(0.0);
            Some(Excerpt {
                from,
                to: seconds(last) + TRAIL_SECONDS,
                lines: Vec::new(),
                left_out: 0,
            })
        };
        let mut excerpts: Vec<_> = spans.iter().map(excerpt).collect();
        let mut wanted: Vec<_> = excerpts.iter_mut().flatten().collect();
        if !wanted.is_empty() {
            self.nodes.iter().for_each(|node| self.add_latest_lines(node, &mut wanted));
        }
        for excerpt in wanted {
            excerpt.lines.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        }
        excerpts
    }

    fn add_latest_lines(&self, node: &str, excerpts: &mut [&mut Excerpt]) {
        let share = (LINES_SHOWN / self.nodes.len()).max(1);
        let mut latest = vec![VecDeque::new(); excerpts.len()];
        // A log that cannot be read costs the page only its lines.
        let files = ["log.1", "log"]
            .into_iter()
            .flat_map(|ending| File::open(self.folder.join(format!("{node}.{ending}"))));
        for line in files.flat_map(|file| BufReader::new(file).split(b'\n').map_while(Result::ok)) {
            let line = String::from_utf8_lossy(&line);
            let Some((seconds, text)) = stamped(&line) else { continue };
            let text = std::rc::Rc::<str>::from(text);
            for (excerpt, latest) in excerpts.iter_mut().zip(&mut latest) {
                if (excerpt.from..=excerpt.to).contains(&seconds) {
                    latest.push_back((seconds, text.clone()));
                    if latest.len() > share {
                        latest.pop_front();
                        excerpt.left_out += 1;
                    }
                }
            }
        }
        for (excerpt, latest) in excerpts.iter_mut().zip(latest) {
            excerpt.lines.extend(latest.into_iter().map(|(seconds, text)| Line {
                seconds,
                node: shown(node, FACT_CHARACTERS),
                text: shown(&text, FACT_CHARACTERS),
            }));
        }
    }
}

/// Splits `[    3.120456] text`.
fn stamped(line: &str) -> Option<(f64, &str)> {
    let (seconds, text) = line.strip_prefix('[')?.split_once(']')?;
    Some((seconds.trim().parse().ok()?, text.strip_prefix(' ').unwrap_or(text).trim_end()))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::samples::MS;

    #[test]
    fn an_excerpt_spans_a_rotation_and_is_not_drowned_by_a_flood() {
        let folder = tempfile::tempdir().unwrap();
        let write = |name, text: &[u8]| fs::write(folder.path().join(name), text).unwrap();
        write("r1.log.1", b"[    0.100000] too early\n[    2.500000] rotated \xff\n");
        write("r1.log", b"no stamp\n[    3.010000] during\n[    9.000000] too late\n");
        write("r2.log", "[    3.000000] flood\n".repeat(1000).as_bytes());
        let nodes = ["r1", "r2", "no-log"].map(String::from);

        let excerpts =
            Logs::new(folder.path(), &nodes).excerpts(&[None, Some((3000 * MS, 3020 * MS))]);
        let [None, Some(excerpt)] = &excerpts[..] else { panic!("one span has one excerpt") };
        let mut texts: Vec<_> = excerpt.lines.iter().map(|line| line.text.as_str()).collect();
        texts.dedup();
        assert_eq!(texts, ["rotated \u{fffd}", "flood", "during"]);
        assert_eq!(excerpt.lines.len() + excerpt.left_out, 1002);
    }
}
