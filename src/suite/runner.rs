//! Makes the runs that a suite's folder still lacks.

use qcjepsen_checker::Validity;
use qcjepsen_reports::SuiteSummary;

use super::file::Recipe;
use super::folder::{Record, SuiteFolder, read_part};
use super::tally::{self, Results};
use super::{Run, outcome};
use crate::error::Result;
use crate::host::{console, interrupt, own_binary};
use crate::launch::child::{Child, Ending, POLL_INTERVAL};
use crate::launch::fingerprint::Fingerprints;
use crate::settings::Settings;
use crate::store::REPORT;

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
    let program = own_binary()?;
    let mut runs = folder.contents.suite.runs_of(folder.contents.shard);
    let programs = Fingerprints::new(&program);
    let fingerprints = recipes.iter().map(|recipe| programs.of(&recipe.settings)).collect();
    let mut runner =
        Runner { folder, fingerprints, results: Results::new(), run_count: runs.len(), json };
    runs.retain(|run| !runner.take_earlier_result(*run));
    let name = &folder.contents.suite.name;
    let path = folder.path.display();
    let (kept, left) = (runner.results.len(), runs.len());
    console::say(format_args!("{name} in {path}; runs kept from before: {kept}, to make: {left}"));

    let mut summary = folder.publish(&runner.results)?;
    let mut waiting = runs.into_iter();
    let mut children: Vec<(Run, Settings, Child)> = Vec::new();
    loop {
        while children.len() < jobs
            && !interrupt::happened()
            && let Some(run) = waiting.next()
        {
            folder.clear(&run.folder_name())?;
            let path = folder.path.join(run.folder_name());
            let recipe = &recipes[run.entry_number];
            let settings = Settings { seed: Some(run.seed), ..recipe.settings.clone() };
            let child = Child::start(&program, &settings, path, recipe.timeout);
            children.push((run, settings, child));
        }
        if children.is_empty() {
            return Ok(summary);
        }
        let mut numbered = children.iter_mut().enumerate();
        match numbered
            .find_map(|(number, (.., child))| Some((number, child.poll(!interrupt::happened())?)))
        {
            Some((number, ending)) => {
                let (run, settings, _) = children.remove(number);
                runner.keep(run, &settings, ending)?;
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
            && let Ok(report) = read_part::<serde_json::Value>(&path, REPORT)
        {
            self.print(&format!("{report}\n"));
        }
        self.results.insert(run.folder_name(), record.summary);
        true
    }

    fn keep(&mut self, run: Run, settings: &Settings, mut ending: Ending) -> Result<()> {
        let report = ending.line.take();
        let summary = outcome::summary(run, settings, ending);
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
