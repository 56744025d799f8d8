//! Makes the runs that a suite's folder still lacks.

use std::fs::File;
use std::hash::{DefaultHasher, Hasher};
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::time::Duration;

use qcjepsen_checker::Validity;
use qcjepsen_reports::SuiteSummary;

use super::Run;
use super::child::{Child, Ending};
use super::file::Recipe;
use super::folder::{Record, SuiteFolder, read_part};
use super::shard::runs_of;
use super::tally::{self, Results};
use crate::error::{Context, Result};
use crate::host::{console, interrupt};
use crate::plan::flags::paths;

const POLL_INTERVAL: Duration = Duration::from_millis(20);

struct Runner<'a> {
    folder: &'a SuiteFolder,
    /// One for each entry.
    fingerprints: Vec<u64>,
    results: Results,
    run_count: usize,
    json: bool,
}

/// Returns early after an interrupt. With `json`, prints each run's report.
pub(crate) fn run(
    folder: &SuiteFolder,
    recipes: &[Recipe],
    jobs: usize,
    json: bool,
) -> Result<SuiteSummary> {
    interrupt::watch()?;
    let program = std::env::current_exe().or_failed("cannot find the qcjepsen binary")?;
    let mut runs = runs_of(&folder.contents.suite, folder.contents.shard);
    let fingerprints = fingerprints(&program, recipes);
    let mut runner =
        Runner { folder, fingerprints, results: Results::new(), run_count: runs.len(), json };
    runs.retain(|run| !runner.take_earlier_result(*run));
    let name = &folder.contents.suite.name;
    let path = folder.path.display();
    let (kept, left) = (runner.results.len(), runs.len());
    console::say(format_args!("{name} in {path}; runs kept from before: {kept}, to make: {left}"));

    let mut summary = folder.publish(&runner.results)?;
    let mut waiting = runs.into_iter();
    let mut children: Vec<Child> = Vec::new();
    loop {
        while children.len() < jobs
            && !interrupt::happened()
            && let Some(run) = waiting.next()
        {
            folder.clear(&run.folder_name())?;
            let path = folder.path.join(run.folder_name());
            children.push(Child::start(&program, run, &recipes[run.entry_number], path));
        }
        if children.is_empty() {
            return Ok(summary);
        }
        let mut numbered = children.iter_mut().enumerate();
        match numbered
            .find_map(|(number, child)| Some((number, child.poll(!interrupt::happened())?)))
        {
            Some((number, ending)) => {
                runner.keep(children.remove(number).run, ending)?;
                summary = folder.publish(&runner.results)?;
            }
            None => std::thread::sleep(POLL_INTERVAL),
        }
    }
}

impl Runner<'_> {
    /// A verdict is kept only if the same programs gave it for the same flags.
    fn take_earlier_result(&mut self, run: Run) -> bool {
        let path = self.folder.path.join(run.folder_name());
        let Some(record) = Record::read(&path).filter(|record| {
            record.summary.valid.is_some()
                && record.flags == run.entry.flags
                && record.fingerprint == self.fingerprints[run.entry_number]
        }) else {
            return false;
        };
        if self.json
            && let Ok(report) = read_part::<serde_json::Value>(&path, "report.json")
        {
            self.print(&format!("{report}\n"));
        }
        self.results.insert(run.folder_name(), record.summary);
        true
    }

    fn keep(&mut self, run: Run, Ending { summary, report }: Ending) -> Result<()> {
        // A run that the interrupt cut short is made again, unless it found a violation.
        if interrupt::happened()
            && !matches!(summary.valid, Some(Validity::Valid | Validity::Invalid))
        {
            return Ok(());
        }
        let fingerprint = self.fingerprints[run.entry_number];
        let record = Record { flags: run.entry.flags.clone(), fingerprint, summary };
        record.write(&self.folder.path.join(run.folder_name()))?;
        let (done, all) = (self.results.len() + 1, self.run_count);
        let finding = tally::finding(&record.summary);
        console::say(format_args!(
            "[{done}/{all}] {}, seed {}: {finding} ({:.1} s)",
            run.entry.name, run.seed, record.summary.seconds
        ));
        self.results.insert(run.folder_name(), record.summary);
        if let Some(report) = report.filter(|_| self.json) {
            self.print(&report);
        }
        Ok(())
    }

    /// A reader that went away is no reason to give up hours of runs.
    fn print(&mut self, report: &str) {
        if let Err(error) = console::print(report) {
            console::say(format_args!("warning: {error}; the reports stay in the suite's folder"));
            self.json = false;
        }
    }
}

/// For each entry, a hash of this binary, the system file and the `--bin` program.
fn fingerprints(program: &Path, recipes: &[Recipe]) -> Vec<u64> {
    let mut own = DefaultHasher::new();
    hash_file(program, &mut own);
    let fingerprint = |Recipe { settings, .. }: &Recipe| {
        let mut hasher = own.clone();
        paths(settings).iter().for_each(|file| hash_file(file, &mut hasher));
        hasher.finish()
    };
    recipes.iter().map(fingerprint).collect()
}

/// A file that cannot be read adds nothing; the run will say what is wrong with it.
fn hash_file(path: &Path, hasher: &mut DefaultHasher) {
    let Ok(file) = File::open(path) else { return };
    let mut reader = BufReader::with_capacity(1 << 16, file);
    while let Ok(bytes @ [_, ..]) = reader.fill_buf() {
        hasher.write(bytes);
        let length = bytes.len();
        reader.consume(length);
    }
}
