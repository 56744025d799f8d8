//! A run's logs, read back.

mod tracebacks;

use std::fs;
use std::path::Path;

use qcjepsen_support::{LOG_ENDINGS, LineKind, REMARK, split_stamp};
pub use tracebacks::Traceback;

const OPERATOR: &str = "operator";
const CLIENTS: &str = "clients";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Author {
    Program,
    Orchestrator,
}

/// A line, or a traceback with all its lines.
#[derive(Debug)]
pub(crate) struct Record {
    pub time: i64,
    pub author: Author,
    /// Of a traceback, the line that names the error.
    pub text: String,
    pub kind: LineKind,
    /// Empty for a plain line.
    pub traceback: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    Node,
    Operator,
    Clients,
}

pub(crate) struct Log {
    /// That of its files, without their endings.
    pub name: String,
    pub source: Source,
    pub records: Vec<Record>,
    /// Its old lines are only a sample.
    pub is_thinned: bool,
    /// The oldest first.
    pub files: Vec<String>,
}

/// The logs that exist. One that cannot be read costs a report only its lines.
pub(crate) fn read(folder: &Path, nodes: &[String]) -> Vec<Log> {
    let of_nodes = nodes.iter().filter(|node| !node.contains('/')).map(|it| (&**it, Source::Node));
    let others = [(OPERATOR, Source::Operator), (CLIENTS, Source::Clients)];
    let others = others.into_iter().filter(|(name, _)| !nodes.iter().any(|node| node == name));
    let logs = of_nodes.chain(others).map(|(name, source)| Log::read(folder, name, source));
    logs.filter(|log| !log.files.is_empty()).collect()
}

impl Log {
    fn read(folder: &Path, name: &str, source: Source) -> Self {
        let mut log =
            Self { name: name.into(), source, records: vec![], is_thinned: false, files: vec![] };
        let mut text = String::new();
        for ending in LOG_ENDINGS {
            let file = format!("{name}.{ending}");
            let Ok(bytes) = fs::read(folder.join(&file)) else { continue };
            text += &String::from_utf8_lossy(&bytes);
            text.push('\n');
            log.is_thinned |= ending == LOG_ENDINGS[0];
            log.files.push(file);
        }
        let lines: Vec<_> = text.lines().filter_map(split_stamp).collect();
        let mut rest = &lines[..];
        while let [(time, line), ..] = *rest {
            let (author, text, length) = match (line.strip_prefix(REMARK), tracebacks::at(rest)) {
                (Some(remark), _) => (Author::Orchestrator, remark.into(), None),
                (None, Some((error, length))) => (Author::Program, error, Some(length)),
                (None, None) => (Author::Program, line.into(), None),
            };
            let traceback = tracebacks::abridged(&rest[..length.unwrap_or(0)]);
            if !text.trim().is_empty() {
                log.records.push(Record {
                    time,
                    author,
                    kind: LineKind::of(&text),
                    text,
                    traceback,
                });
            }
            rest = &rest[length.unwrap_or(1)..];
        }
        log
    }
}
