//! A run's folder: all that passes from the planner to the orchestrator, and from there to the checker.

pub(crate) mod batch;
mod held;
mod journal;
mod manifest;

use std::fs::{self, File};
use std::io::{BufReader, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use qcjepsen_nemeses::PlannedFault;
use qcjepsen_reports::Dump;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Error;
use crate::error::{Context, Result};
use crate::settings::Settings;
pub(crate) use held::{HELD, HeldNode, ProcessId};
pub(crate) use journal::{
    FaultNote, Journal, LostTime, Members, Note, Sighting, TIMEOUT, last_of_each_fault,
};
pub(crate) use manifest::{CheckerName, Manifest};

pub(crate) const DEFAULT_STORE: &str = "store";
pub(crate) const REPORT: &str = "report.json";
const MANIFEST: &str = "settings.json";
const SCHEDULE: &str = "schedule.json";
const SCHEDULE_END: &str = "\n]\n";
/// In a hunt's folder, the link to its smallest failing run.
pub(crate) const SMALLEST: &str = "smallest";
/// In a hunt's folder, while its runs may share what their nodes' `init` commands make.
pub(crate) const INITIALISED: &str = "initialised.qcjepsen";

#[derive(Clone, Debug)]
pub(crate) struct RunFolder {
    path: PathBuf,
}

impl RunFolder {
    pub fn at(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into() }
    }

    /// A folder that the user named. That of a hunt stands for its smallest failing run.
    pub fn named(path: PathBuf) -> Self {
        let link = path.join(SMALLEST);
        Self::at(if link.is_symlink() { link } else { path })
    }

    /// Claims `out`, which must be empty or absent, or else a new folder in the store.
    pub fn create(out: Option<&Path>, system: &str) -> Result<Self> {
        let folder = match out {
            Some(out) => Self::at(require_empty(out)?),
            None => Self::at(new_store_folder(system)?),
        };
        // Of two runs that found the folder empty at once, only one gets past this.
        fs::create_dir(folder.logs()).or_usage(format_args!(
            "cannot write in {}; choose another --out",
            folder.path.display()
        ))?;
        Ok(folder)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn history(&self) -> PathBuf {
        self.path.join("history.jsonl")
    }

    pub fn journal(&self) -> PathBuf {
        self.path.join("journal.jsonl")
    }

    pub fn logs(&self) -> PathBuf {
        self.path.join("logs")
    }

    pub fn data(&self) -> PathBuf {
        self.path.join("data")
    }

    pub fn write_dump(&self, node: &str, text: String) -> Result<()> {
        self.write(&format!("logs/{}", Dump::file_of(node)), text)
    }

    /// Where it shares initialised data with the other runs of its hunt, if it does.
    pub fn initialised_data(&self) -> Option<PathBuf> {
        Some(self.path.with_file_name(INITIALISED)).filter(|folder| folder.is_dir())
    }

    /// The copy of the file that `--schedule` named.
    pub fn written_schedule(&self) -> PathBuf {
        self.path.join("schedule.toml")
    }

    /// Points `--schedule`, if it was given, at the copy.
    pub fn use_own_schedule(&self, settings: &mut Settings) {
        if let Some(path) = &mut settings.schedule {
            *path = self.written_schedule().to_string_lossy().into_owned();
        }
    }

    pub fn write_plan(&self, manifest: &Manifest, schedule: &[PlannedFault]) -> Result<()> {
        self.write(SCHEDULE, format!("[\n{}{SCHEDULE_END}", one_to_a_line(schedule)?))?;
        self.write_json(MANIFEST, manifest)
    }

    /// Adds to a schedule that has some faults. The file stays whole, also on a full disk.
    pub fn extend_schedule(&self, faults: &[PlannedFault]) -> Result<()> {
        let (path, text) =
            (self.path.join(SCHEDULE), format!(",\n{}{SCHEDULE_END}", one_to_a_line(faults)?));
        let extend = || {
            let file = File::options().write(true).open(&path)?;
            let length = file.metadata()?.len();
            let end = length.saturating_sub(SCHEDULE_END.len() as u64);
            file.write_all_at(text.as_bytes(), end).inspect_err(|_| {
                let _ = file
                    .set_len(length)
                    .and_then(|()| file.write_all_at(SCHEDULE_END.as_bytes(), end));
            })
        };
        extend().or_failed(format_args!("cannot write {}", path.display()))
    }

    pub fn manifest(&self) -> Result<Manifest> {
        if !self.path.join(MANIFEST).exists() {
            return Err(Error::Usage(format!(
                "{} is no run folder: it has no {MANIFEST}. Try store/latest",
                self.path.display()
            )));
        }
        self.read_up_to_format(MANIFEST, Manifest::FORMAT)
    }

    /// A later format may not parse, so its number is the better complaint.
    pub fn read_up_to_format<T: DeserializeOwned>(&self, name: &str, known: u32) -> Result<T> {
        #[derive(serde::Deserialize)]
        struct Version {
            format: u32,
        }
        match self.read_json::<Version>(name)?.format {
            format if format > known => Err(Error::Usage(format!(
                "{} has format {format}, and this qcjepsen reads up to {known}; upgrade it",
                self.path.display()
            ))),
            _ => self.read_json(name),
        }
    }

    pub fn schedule(&self) -> Result<Vec<PlannedFault>> {
        self.read_json(SCHEDULE)
    }

    /// The same, with each fault that picked a point as it ran kept to that point.
    pub fn schedule_as_struck(&self) -> Result<Vec<PlannedFault>> {
        let (mut faults, notes) = (self.schedule()?, Journal::read(&self.journal())?);
        for note in last_of_each_fault(&notes) {
            if let Some(planned) = faults.get_mut(note.number) {
                planned.keep_to_its_point(&note.fault.evidence);
            }
        }
        Ok(faults)
    }

    pub fn write_json(&self, name: &str, content: &impl Serialize) -> Result<()> {
        qcjepsen_support::write_json(&self.path.join(name), content).or_failed("cannot write")
    }

    fn write(&self, name: &str, text: String) -> Result<()> {
        let path = self.path.join(name);
        qcjepsen_support::write_whole(&path, text.as_bytes()).or_failed("cannot write")
    }

    pub fn read_json<T: DeserializeOwned>(&self, name: &str) -> Result<T> {
        let path = self.path.join(name);
        let file = File::open(&path).or_usage(format_args!("cannot read {}", path.display()))?;
        serde_json::from_reader(BufReader::new(file)).or_usage(path.display())
    }
}

fn one_to_a_line(faults: &[PlannedFault]) -> Result<String> {
    let lines: Result<Vec<_>, _> = faults.iter().map(serde_json::to_string).collect();
    Ok(lines.or_failed("cannot encode the schedule")?.join(",\n"))
}

/// Creates the folder if need be, and refuses one that holds anything.
pub(crate) fn require_empty(out: &Path) -> Result<&Path> {
    let advice = format!("cannot use {} as a folder; choose another --out", out.display());
    fs::create_dir_all(out).or_usage(&advice)?;
    match fs::read_dir(out).or_usage(&advice)?.next() {
        Some(_) => Err(Error::Usage(format!(
            "{} is not empty; choose a new or empty folder for --out",
            out.display()
        ))),
        None => Ok(out),
    }
}

/// For a path that goes into settings and commands, which are text.
pub(crate) fn require_utf8(path: &Path) -> Result<()> {
    let problem = || format!("the path {path:?} is not UTF-8; rename the folder, or use another");
    path.to_str().map(drop).ok_or_else(|| Error::Usage(problem()))
}

fn new_store_folder(system: &str) -> Result<PathBuf> {
    let store = Path::new(DEFAULT_STORE);
    let system = PathBuf::from(system.replace(|c: char| !c.is_alphanumeric() && c != '-', "_"));
    let advice =
        format!("cannot write in {}; choose a folder with --out", store.join(&system).display());
    fs::create_dir_all(store.join(&system)).or_usage(&advice)?;
    let run = loop {
        let run = system.join(batch::time_stamp());
        match fs::create_dir(store.join(&run)) {
            // Another run took this millisecond.
            Err(error) if error.kind() == ErrorKind::AlreadyExists => continue,
            result => break result.map(|()| run).or_usage(&advice)?,
        }
    };
    link_latest(store, &store.join(&run));
    Ok(store.join(run))
}

/// Points `latest` in `parent` to a folder below it. The work goes on if that fails.
pub(crate) fn link_latest(parent: &Path, folder: &Path) {
    let (fresh_link, link) = (folder.join("latest"), parent.join("latest"));
    let linked =
        std::os::unix::fs::symlink(folder.strip_prefix(parent).unwrap_or(folder), &fresh_link)
            .and_then(|()| fs::rename(&fresh_link, &link));
    if let Err(error) = linked {
        let _ = fs::remove_file(fresh_link);
        crate::host::console::say(format_args!("warning: cannot link {}: {error}", link.display()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn faults_that_are_added_to_a_schedule_read_back_after_the_others() {
        let fixture =
            RunFolder::at(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/6ea2dea/written"));
        let (faults, scratch) = (fixture.schedule().unwrap(), tempfile::tempdir().unwrap());
        let folder = RunFolder::at(scratch.path());
        folder.write_plan(&fixture.manifest().unwrap(), &faults[..1]).unwrap();
        faults[1..].chunks(2).for_each(|round| folder.extend_schedule(round).unwrap());
        assert_eq!(folder.schedule().unwrap(), faults);
    }
}
