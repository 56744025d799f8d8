//! A node's output, stamped with the history's clock and bounded in size.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, PipeReader, Read, Write};
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard};
use std::time::Instant;

/// A full log moves to `<name>.log.1`, replacing the one before.
const MOST_FILE_BYTES: usize = 4_000_000;
/// A longer line is split.
const MOST_LINE_BYTES: u64 = 8192;
const TAIL_LINES: usize = 12;
const TAIL_LINE_CHARACTERS: usize = 400;

pub(super) struct NodeLog {
    pub path: PathBuf,
    epoch: Instant,
    output: Mutex<Output>,
}

struct Output {
    file: BufWriter<File>,
    bytes: usize,
    /// In memory, so that last words are at hand on a full disk too.
    tail: VecDeque<String>,
}

impl NodeLog {
    pub fn create(path: PathBuf, epoch: Instant) -> io::Result<Self> {
        let output =
            Output { file: BufWriter::new(File::create(&path)?), bytes: 0, tail: VecDeque::new() };
        Ok(Self { path, epoch, output: Mutex::new(output) })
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
            if output.tail.len() == TAIL_LINES {
                output.tail.pop_front();
            }
            output.tail.push_back(text.chars().take(TAIL_LINE_CHARACTERS).collect());
            let is_idle = !reader.buffer().contains(&b'\n');
            self.write(&mut output, &text, is_idle).unwrap_or_else(&on_error);
            line.clear();
        }
    }

    /// Adds a line of the orchestrator's own.
    pub fn remark(&self, text: &str) -> io::Result<()> {
        self.write(&mut self.output(), &format!("qcjepsen: {text}"), true)
    }

    /// The last lines of the latest process.
    pub fn tail(&self) -> Vec<String> {
        self.output().tail.iter().cloned().collect()
    }

    fn write(&self, output: &mut Output, text: &str, flush: bool) -> io::Result<()> {
        let line = format!("[{:12.6}] {text}\n", self.epoch.elapsed().as_secs_f64());
        if output.bytes + line.len() > MOST_FILE_BYTES {
            output.file.flush()?;
            fs::rename(&self.path, self.path.with_extension("log.1"))?;
            output.file = BufWriter::new(File::create(&self.path)?);
            output.bytes = 0;
        }
        output.bytes += line.len();
        output.file.write_all(line.as_bytes())?;
        if flush { output.file.flush() } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_leaves_two_bounded_files_that_end_with_the_last_words() {
        let folder = tempfile::tempdir().unwrap();
        let log = NodeLog::create(folder.path().join("r1.log"), Instant::now()).unwrap();
        let (reader, mut writer) = io::pipe().unwrap();
        std::thread::spawn(move || {
            io::copy(&mut io::repeat(b'x').take(20_000_000), &mut writer).unwrap();
            writer.write_all(b"\nlast words \xff").unwrap();
        });
        log.follow(reader, |error| panic!("{error}"));

        let sizes: Vec<_> = fs::read_dir(folder.path())
            .unwrap()
            .map(|file| file.unwrap().metadata().unwrap().len())
            .collect();
        assert!(
            sizes.len() == 2 && sizes.iter().all(|&size| size <= MOST_FILE_BYTES as u64),
            "{sizes:?}"
        );
        assert!(fs::read_to_string(&log.path).unwrap().ends_with("] last words \u{fffd}\n"));
        assert_eq!(log.tail().last().unwrap(), "last words \u{fffd}");
    }
}
