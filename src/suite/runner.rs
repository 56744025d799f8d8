//! Makes the runs that a suite's folder still lacks.

use std::path::Path;
use std::time::{Duration, Instant};

use qcjepsen_checker::Validity;
use qcjepsen_reports::SuiteSummary;

use super::file::Recipe;
use super::folder::{Contents, Record, SuiteFolder, read_part};
use super::hunts::HuntRecipe;
use super::tally::{self, Results};
use super::{Run, hunts, outcome};
use crate::error::{Result, exit_code};
use crate::host::{console, interrupt, own_binary};
use crate::judge::report_of;
use crate::launch::child::{Child, Ending, POLL_INTERVAL};
use crate::launch::fingerprint::{self, Fingerprints};
use crate::store::{REPORT, RunFolder};

const HUNT_LOOK_INTERVAL: Duration = Duration::from_secs(1);

struct Runner<'a> {
    folder: &'a SuiteFolder,
    /// These three have an item for each entry.
    recipes: &'a [Recipe],
    fingerprints: Vec<u64>,
    files: Vec<Vec<u64>>,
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
    let program = own_binary()?;
    let Contents { suite, shard, .. } = &folder.contents;
    let runs = suite.runs_of(*shard);
    let programs = Fingerprints::new(&program);
    let mut runner = Runner {
        folder,
        recipes,
        fingerprints: recipes
            .iter()
            .map(|recipe| {
                programs.of(&recipe.settings)
                    ^ recipe.hunt.as_ref().map_or(0, HuntRecipe::fingerprint)
            })
            .collect(),
        files: recipes.iter().map(|recipe| fingerprint::of_files(&recipe.settings)).collect(),
        results: Results::new(),
        run_count: runs.len(),
        json,
    };
    let made = runner.make(runs, &program, jobs);
    let summary = tally::summary(suite, *shard, &runner.results);
    match made {
        // An unmet expectation outranks the tool's failure.
        Err(error) if tally::all_met(&summary) == Some(false) => _ = console::complain(&error),
        made => made?,
    }
    Ok(summary)
}

impl Runner<'_> {
    fn make(&mut self, runs: Vec<Run>, program: &Path, jobs: usize) -> Result<()> {
        let (folder, mut missing) = (self.folder, Vec::new());
        for run in runs {
            self.judge_if_killed(run)?;
            if !self.take_earlier_result(run) {
                missing.push(run);
            }
        }
        let (name, path) = (&folder.contents.suite.name, folder.path.display());
        let (kept, left) = (self.results.len(), missing.len());
        console::say(format_args!(
            "{name} in {path}; runs kept from before: {kept}, to make: {left}"
        ));

        folder.publish(&self.results)?;
        let mut waiting = missing.into_iter();
        let mut children: Vec<(Run, Record, Child)> = Vec::new();
        let mut last_look = Instant::now();
        loop {
            while children.len() < jobs
                && !interrupt::happened()
                && let Some(run) = waiting.next()
            {
                children.push(self.start(run, program)?);
            }
            if children.is_empty() {
                return Ok(());
            }
            let looks_at_hunts = last_look.elapsed() >= HUNT_LOOK_INTERVAL;
            if looks_at_hunts {
                last_look = Instant::now();
            }
            let mut numbered = children.iter_mut().enumerate();
            match numbered.find_map(|(number, (run, _, child))| {
                let hunt = self.recipes[run.entry_number].hunt.as_ref().filter(|_| looks_at_hunts);
                let is_done =
                    hunt.is_some_and(|it| it.is_done(&folder.path.join(run.folder_name())));
                Some((number, child.poll(!interrupt::happened() && !is_done)?))
            }) {
                Some((number, ending)) => {
                    let (run, record, _) = children.remove(number);
                    self.keep(run, record, ending)?;
                    folder.publish(&self.results)?;
                }
                None => std::thread::sleep(POLL_INTERVAL),
            }
        }
    }

    fn start<'r>(&self, run: Run<'r>, program: &Path) -> Result<(Run<'r>, Record, Child)> {
        self.folder.clear(&run.folder_name())?;
        let path = self.folder.path.join(run.folder_name());
        let recipe = &self.recipes[run.entry_number];
        let record = Record {
            flags: run.entry.flags.clone(),
            fingerprint: self.fingerprints[run.entry_number],
            files: self.files[run.entry_number].clone(),
            summary: outcome::begin(run, recipe),
        };
        record.write_start(&path)?;
        Ok((run, record, Child::start(program, &recipe.arguments(run.seed), path, recipe.timeout)))
    }

    /// A run that died with an earlier start has ended if its history so far shows a violation.
    fn judge_if_killed(&self, run: Run) -> Result<()> {
        let path = self.folder.path.join(run.folder_name());
        let was_killed = path.exists() && Record::read(&path).is_none();
        let report = was_killed.then(|| report_of(&RunFolder::at(&path)).ok()).flatten();
        let mut record = Record::read_start(&path);
        let hunt = self.recipes[run.entry_number].hunt.as_ref().filter(|_| was_killed);
        if let Some((hunt, summary)) = hunt.zip(hunts::summary_in(&path)) {
            hunt.complete(&mut record.summary, (&path, &summary), false);
        } else if let Some(report) = report {
            let seconds = report.run.as_ref().map_or(0.0, |run| run.load_end as f64 / 1e9);
            outcome::complete(&mut record.summary, Ok(report), seconds);
        }
        if record.summary.valid != Some(Validity::Invalid) {
            return Ok(());
        }
        let (name, finding) = (&run.entry.name, tally::finding(&record.summary));
        console::say(format_args!("{name}, seed {}, which was killed: {finding}", run.seed));
        record.write(&path)
    }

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
            && let Ok(report) = read_part::<serde_json::Value>(&path, REPORT)
        {
            self.print(&format!("{report}\n"));
        }
        self.results.insert(run.folder_name(), record.summary);
        true
    }

    fn keep(&mut self, run: Run, mut record: Record, ending: Ending) -> Result<()> {
        let hunt = self.recipes[run.entry_number].hunt.as_ref();
        let path = self.folder.path.join(run.folder_name());
        let summary = hunt.and_then(|_| hunts::summary_in(&path));
        if let Some((hunt, summary)) = hunt.zip(summary) {
            let has_ended = ending.exit_code == Some(exit_code(summary.valid).into());
            hunt.complete(&mut record.summary, (&path, &summary), has_ended);
            record.summary.seconds = ending.seconds;
        }
        if record.summary.valid.is_none() {
            outcome::complete(&mut record.summary, ending.result, ending.seconds);
        }
        // A run that the interrupt cut short is made again, unless it found a violation.
        if interrupt::happened()
            && !matches!(record.summary.valid, Some(Validity::Valid | Validity::Invalid))
        {
            return Ok(());
        }
        let written = record.write(&self.folder.path.join(run.folder_name()));
        let (done, all) = (self.results.len() + 1, self.run_count);
        let finding = tally::finding(&record.summary);
        console::say(format_args!(
            "[{done}/{all}] {}, seed {}: {finding} ({:.1} s)",
            run.entry.name, run.seed, record.summary.seconds
        ));
        // On a full disk, a run without a verdict says nothing of the system.
        if written.is_ok() || record.summary.valid.is_some() {
            self.results.insert(run.folder_name(), record.summary);
        }
        if let Some(report) = ending.line.filter(|_| self.json) {
            self.print(&report);
        }
        written
    }

    /// Output that cannot be written is no reason to give up hours of runs.
    fn print(&mut self, report: &str) {
        if let Err(error) = console::print(report) {
            console::say(format_args!("warning: {error}; the reports stay in the suite's folder"));
            self.json = false;
        }
    }
}
