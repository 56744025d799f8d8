//! `hunt.json`: all that a later start or a merge needs.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use qcjepsen_checker::Validity;
use qcjepsen_reports::{HuntSummary, Report, write_hunt_files};
use serde::{Deserialize, Serialize};

use super::choices::Given;
use super::findings::SetAside;
use super::gaps;
use super::guide::Guide;
use super::overload::Suspect;
use super::runner::Outcome;
use super::trial::{Case, is_a_stop, kinds_to_keep};
use crate::error::{Context, Error, Result};
use crate::settings::shard::Shard;
use crate::store::{RunFolder, SMALLEST, batch, require_empty};

const FORMAT: u32 = 1;
const RECORD: &str = "hunt.json";

/// Two starts go on with one hunt if all of this is the same.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Identity {
    pub given: Given,
    pub shard: Option<Shard>,
    /// Stands for the programs that ran; see `launch::fingerprint`.
    pub fingerprint: u64,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub files: Vec<u64>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Record {
    format: u32,
    pub identity: Identity,
    pub seed: u64,
    pub runs_started: u64,
    pub guide: Guide,
    /// The failing and the broken runs that keep their folders, beside the smallest.
    pub kept: Vec<String>,
    /// How many broken runs each family of faults was in.
    #[serde(default)]
    pub broken: BTreeMap<String, u64>,
    pub suspect: Option<Suspect>,
    #[serde(rename = "quarry")]
    pub violation: Option<Violation>,
    /// The earlier findings, under `--keep-going`. The summary has only that of the violation.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub set_aside: Vec<SetAside>,
    /// It came to its end, without an interrupt.
    pub has_ended: bool,
    pub summary: HuntSummary,
}

/// The violation that is being shrunk.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Violation {
    pub kinds: Vec<String>,
    pub is_a_stop: bool,
    pub smallest: Case,
    pub seconds_to_finding: Option<f64>,
}

impl Violation {
    /// `report` is that of the case.
    pub fn new(smallest: Case, report: &Report, seconds_to_finding: Option<f64>) -> Self {
        let (kinds, is_a_stop) = (kinds_to_keep(report), is_a_stop(report));
        Self { kinds, is_a_stop, smallest, seconds_to_finding }
    }
}

pub(crate) struct Results {
    pub folder: PathBuf,
    pub summary: HuntSummary,
    /// Of the smallest failing run, if it is at hand.
    pub report: Option<Rc<Report>>,
}

pub(crate) fn holds_a_hunt(folder: &Path) -> bool {
    folder.join(RECORD).exists()
}

pub(crate) fn shard_in(folder: &Path) -> Option<Shard> {
    Record::read(folder).ok()?.identity.shard
}

impl Record {
    pub fn new(identity: Identity, seed: u64, summary: HuntSummary) -> Self {
        Self {
            format: FORMAT,
            identity,
            seed,
            runs_started: 0,
            guide: Guide::default(),
            kept: Vec::new(),
            broken: BTreeMap::new(),
            suspect: None,
            violation: None,
            set_aside: Vec::new(),
            has_ended: false,
            summary,
        }
    }

    pub fn read(folder: &Path) -> Result<Self> {
        let record: Self = RunFolder::at(folder).read_up_to_format(RECORD, FORMAT)?;
        batch::refuse_paths(folder, RECORD, record.folders())?;
        Ok(record)
    }

    /// The record that an earlier start of the same hunt left in the folder, or else this one if the
    /// folder is empty.
    pub fn or_earlier(self, folder: &Path) -> Result<Self> {
        if !holds_a_hunt(folder) {
            return require_empty(folder).map(|_| self);
        }
        let record = Self::read(folder)?;
        let (earlier, wanted) = (&record.identity, &self.identity);
        let difference = if earlier.given != wanted.given || earlier.shard != wanted.shard {
            format!("with other flags ({})", record.summary.command)
        } else if earlier.fingerprint != wanted.fingerprint {
            "of another qcjepsen, system file, program or run".into()
        } else {
            return Ok(record);
        };
        let shown = folder.display();
        Err(Error::Usage(format!("{shown} holds a hunt {difference}; choose another --out")))
    }

    /// The newest folder of this hunt below `hunts` if it has not ended there, or else a new one.
    pub fn folder_among(&self, hunts: &Path) -> PathBuf {
        let parent = hunts.join(&self.summary.system);
        let mut all =
            batch::newest_first(&parent).filter_map(|it| Some((Self::read(&it).ok()?, it)));
        match all.find(|(record, _)| record.identity == self.identity) {
            Some((record, folder)) if !record.has_ended => folder,
            _ => parent.join(batch::time_stamp()),
        }
    }

    /// With the reports, and the link to the smallest run.
    pub fn write(&self, folder: &Path) -> Result<()> {
        RunFolder::at(folder).write_json(RECORD, self)?;
        if let Some(violation) = self.violations().next() {
            let link = folder.join(SMALLEST);
            let _ = fs::remove_file(&link);
            // Some file systems have no links, and the summary names the folder too.
            let _ = std::os::unix::fs::symlink(&violation.smallest.folder, link);
        }
        write_hunt_files(folder, &self.whole_summary()).or_failed("cannot write the hunt's reports")
    }

    /// In the order in which they were found.
    pub fn violations(&self) -> impl Iterator<Item = &Violation> {
        self.set_aside.iter().map(|it| &it.violation).chain(&self.violation)
    }

    /// With the findings that were set aside, the first of which is the hunt's.
    pub fn whole_summary(&self) -> HuntSummary {
        let mut summary = self.summary.clone();
        summary.runs_started = self.runs_started;
        let earlier = self.set_aside.iter().map(|it| it.finding.clone());
        let mut findings = earlier.chain(summary.finding.take());
        (summary.finding, summary.further_findings) = (findings.next(), findings.collect());
        summary
    }

    /// The kinds of the run's violation that no earlier finding accounts for.
    pub fn new_kinds(&self, outcome: &Outcome) -> Vec<String> {
        let mut kinds = outcome.violation().map(kinds_to_keep).unwrap_or_default();
        kinds.retain(|kind| !self.set_aside.iter().any(|it| it.accounts_for(kind, &outcome.trial)));
        kinds
    }

    /// Makes room for the next violation. Of two findings with one cause, the smaller stays.
    pub fn set_the_violation_aside(&mut self) {
        let Some((violation, finding)) = self.violation.take().zip(self.summary.finding.take())
        else {
            return;
        };
        match self.set_aside.iter_mut().find(|earlier| earlier.violation.explains(&violation)) {
            Some(earlier) => earlier.violation.kinds.extend(violation.kinds),
            None => {
                self.set_aside.retain(|larger| !violation.explains(&larger.violation));
                self.set_aside.push(SetAside { violation, finding });
            }
        }
    }

    /// What keeps it from passing, whatever other shards add.
    pub fn doubt(&self) -> Option<String> {
        match &self.suspect {
            _ if !self.has_ended => Some("the hunt has not come to its end".into()),
            Some(Suspect { claim, .. }) => {
                Some(format!("{claim}, and the time ran out before a light load had settled that"))
            }
            None => gaps::of_runs(&self.summary.coverage),
        }
    }

    /// Sets the verdict of a summary that adds up so many `shards`. `gap` is what else keeps the hunt
    /// from passing.
    pub fn judge(&mut self, shards: usize, gap: Option<String>) {
        let of_faults = || gaps::of_faults(&self.summary, &self.broken, shards);
        let doubt = gap.or_else(|| self.doubt()).or_else(of_faults);
        let has_found = self.summary.finding.is_some() || !self.set_aside.is_empty();
        (self.summary.valid, self.summary.reason) = match doubt {
            _ if has_found => (Validity::Invalid, None),
            None => (Validity::Valid, None),
            doubt => (Validity::Unknown, doubt),
        };
    }

    /// Of all the runs that it keeps.
    pub fn folders(&self) -> impl Iterator<Item = &String> {
        let smallest = self.violations().map(|violation| &violation.smallest.folder);
        self.kept.iter().chain(smallest.filter(|name| !self.kept.contains(name)))
    }
}
