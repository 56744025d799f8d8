//! A program's output, stamped with the history's clock and bounded in size.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, PipeReader, Read, Write};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use qcjepsen_nemeses::breakpoint::{Breakpoint, Breakpoints, Event};
use qcjepsen_support::{LOG_ENDINGS, LineKind, REMARK, split_stamp};

use super::rare_lines::RareLines;

/// A full log moves to `<name>.log.1`, replacing the one before. The rare lines of those that were
/// replaced stay in `<name>.log.rare`.
const MOST_FILE_BYTES: usize = 4_000_000;
/// A longer line is split.
pub(crate) const MOST_LINE_BYTES: u64 = 8192;
const TAIL_LINES: usize = 12;
const KEPT_LINE_CHARACTERS: usize = 400;
/// The first errors tend to be the cause, and the last ones how it ended.
const FIRST_ERROR_LINES: usize = 3;
const LAST_ERROR_LINES: usize = 3;
const ERROR_WORDS: [&str; 9] =
    ["error", "fatal", "panic", "exception", "fail", "denied", "cannot", "can't", "[err]"];

/// The nanoseconds and the text of a line in a log's file, unless it is a remark of ours.
pub(crate) fn program_line(line: &str) -> Option<(i64, &str)> {
    split_stamp(line).filter(|(_, text)| !text.starts_with(REMARK))
}

#[derive(Debug)]
pub(crate) struct Log {
    pub path: PathBuf,
    epoch: Instant,
    output: Mutex<Output>,
}

#[derive(Debug, Default)]
struct Output {
    /// Made at the first line.
    file: Option<BufWriter<File>>,
    bytes: usize,
    rare: RareLines,
    /// How many lines came before those of the file.
    earlier_lines: u64,
    /// In memory, so that last words are at hand on a full disk too.
    tail: VecDeque<String>,
    errors: Vec<String>,
    breakpoints: Breakpoints,
}

impl Output {
    fn keep(&mut self, text: &str) {
        let line: String = text.chars().take(KEPT_LINE_CHARACTERS).collect();
        let lower_case = line.to_lowercase();
        if ERROR_WORDS.iter().any(|word| lower_case.contains(word)) && !self.errors.contains(&line)
        {
            if self.errors.len() == FIRST_ERROR_LINES + LAST_ERROR_LINES {
                self.errors.remove(FIRST_ERROR_LINES);
            }
            self.errors.push(line.clone());
        }
        if self.tail.len() == TAIL_LINES {
            self.tail.pop_front();
        }
        self.tail.push_back(line);
    }
}

impl Log {
    /// Its file appears with its first line.
    pub fn on_demand(path: PathBuf, epoch: Instant) -> Self {
        Self { path, epoch, output: Mutex::default() }
    }

    pub fn create(path: PathBuf, epoch: Instant) -> io::Result<Self> {
        let log = Self::on_demand(path, epoch);
        log.output().file = Some(BufWriter::new(File::create(&log.path)?));
        Ok(log)
    }

    /// The path of another file among the logs, and the zero of their clock.
    pub fn sibling(&self, name: &str) -> (PathBuf, Instant) {
        (self.path.with_file_name(name), self.epoch)
    }

    fn output(&self) -> MutexGuard<'_, Output> {
        self.output.lock().expect("a panic ends the process")
    }

    /// Copies one process's output until it closes. It reads on after a failed write, so the node never blocks.
    pub fn follow(&self, pipe: PipeReader, on_error: impl Fn(io::Error)) {
        self.output().tail.clear();
        let (mut reader, mut line) = (BufReader::new(pipe), Vec::new());
        while reader
            .by_ref()
            .take(MOST_LINE_BYTES)
            .read_until(b'\n', &mut line)
            .is_ok_and(|bytes| bytes > 0)
        {
            let text = String::from_utf8_lossy(line.trim_ascii_end());
            let mut output = self.output();
            output.keep(&text);
            output.breakpoints.meet(&Event::Line(&text));
            let is_idle = !reader.buffer().contains(&b'\n');
            self.write(&mut output, &text, is_idle).unwrap_or_else(&on_error);
            line.clear();
        }
    }

    /// Shows it the lines of this node's program.
    pub fn set_breakpoint(&self, node: &str, breakpoint: &Arc<Breakpoint>) {
        self.output().breakpoints.set(node, breakpoint);
    }

    pub fn append(&self, line: &str) -> io::Result<()> {
        self.write(&mut self.output(), line, true)
    }

    /// Adds a line of the orchestrator's own.
    pub fn remark(&self, text: &str) -> io::Result<()> {
        self.append(&format!("{REMARK}{text}"))
    }

    /// The last lines of the latest process.
    pub fn tail(&self) -> Vec<String> {
        self.output().tail.iter().cloned().collect()
    }

    /// The first and the last few lines that speak of an error, of all its processes.
    pub fn error_lines(&self) -> Vec<String> {
        self.output().errors.clone()
    }

    fn write(&self, output: &mut Output, text: &str, flush: bool) -> io::Result<()> {
        let line = format!("[{:12.6}] {text}\n", self.epoch.elapsed().as_secs_f64());
        let is_full = output.bytes + line.len() > MOST_FILE_BYTES;
        if let Some(mut full) = output.file.take_if(|_| is_full) {
            full.flush()?;
            let [rare, previous, _] = LOG_ENDINGS.map(|ending| self.path.with_extension(ending));
            fs::rename(&self.path, previous)?;
            let replaced = std::mem::replace(&mut output.earlier_lines, output.rare.count());
            if replaced > 0 {
                fs::write(rare, output.rare.among_the_first(replaced))?;
            }
            output.bytes = 0;
        }
        let file = match &mut output.file {
            Some(file) => file,
            absent => absent.insert(BufWriter::new(File::create(&self.path)?)),
        };
        output.bytes += line.len();
        output.rare.add(LineKind::of(text), &line);
        file.write_all(line.as_bytes())?;
        if flush { file.flush() } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_and_the_last_errors_are_kept_once_each() {
        let mut output = Output::default();
        for number in 0..20 {
            for line in ["all is well", &format!("[ERROR] {number}"), "[ERROR] 0"] {
                output.keep(line);
            }
        }
        assert_eq!(output.errors, [0, 1, 2, 17, 18, 19].map(|it| format!("[ERROR] {it}")));
    }

    #[test]
    fn a_flood_leaves_bounded_files_that_hold_the_rare_line_once_and_end_with_the_last_words() {
        let folder = tempfile::tempdir().unwrap();
        let log = Log::create(folder.path().join("r1.log"), Instant::now()).unwrap();
        let (reader, mut writer) = io::pipe().unwrap();
        std::thread::spawn(move || {
            for _ in 0..2 {
                io::copy(&mut io::repeat(b'0').take(10_000_000), &mut writer).unwrap();
                writer.write_all(b"\nrollback\n").unwrap();
            }
            writer.write_all(b"\nlast words \xff").unwrap();
        });
        log.follow(reader, |error| panic!("{error}"));

        let sizes: Vec<_> = fs::read_dir(folder.path())
            .unwrap()
            .map(|file| file.unwrap().metadata().unwrap().len())
            .collect();
        assert!(
            sizes.len() == 3 && sizes.iter().all(|&size| size <= MOST_FILE_BYTES as u64),
            "{sizes:?}"
        );
        let rollbacks = LOG_ENDINGS.map(|ending| {
            fs::read_to_string(log.path.with_extension(ending)).unwrap().matches("rollback").count()
        });
        assert_eq!(rollbacks, [1, 0, 1]);
        assert!(fs::read_to_string(&log.path).unwrap().ends_with("] last words \u{fffd}\n"));
        assert_eq!(log.tail().last().unwrap(), "last words \u{fffd}");
    }
}
