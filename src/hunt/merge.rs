//! Joins the folders of a hunt's shards.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use qcjepsen_checker::Validity;
use qcjepsen_reports::{HuntCoverage, HuntSummary};

use super::record::{HuntFolder, Identity, Quarry, Record};
use crate::Error;
use crate::error::Result;
use crate::settings::Settings;
use crate::settings::shard::Shard;
use crate::store::batch;

/// Adds up what the shards covered, and takes the smallest of their findings. `folders` is not empty.
pub(crate) fn merge(folders: &[PathBuf], out: &Path) -> Result<HuntSummary> {
    let shards = read_shards(folders)?;
    let (_, first) = shards.values().next().expect("there is a shard");
    let count = shard_of(first).count;
    let mut summary = first.summary.clone();
    summary.coverage = HuntCoverage::default();
    summary.seconds = 0.0;
    summary.warnings.clear();
    summary.finding = None;
    summary.command = summary.command.replace(&format!(" --shard {}", shard_of(first)), "");
    // No binary has this fingerprint, so no hunt resumes here.
    let identity = Identity { shard: None, fingerprint: 0, ..first.identity.clone() };
    let mut merged = HuntFolder::create(out.into(), Record::new(identity, first.seed, summary))?;

    let is_open = |number: &usize| {
        shards.get(number).is_none_or(|(_, it)| it.summary.valid == Validity::Unknown)
    };
    let open: Vec<_> = (1..=count).filter(is_open).map(|number| number.to_string()).collect();
    for (number, (folder, record)) in shards {
        let renamed = |run: &str| format!("shard-{number}-{run}");
        for run in record.folders() {
            batch::copy_run(&folder.join(run), &out.join(renamed(run)))?;
            merged.record.kept.push(renamed(run));
        }
        let summary = &mut merged.record.summary;
        summary.seconds += record.summary.seconds;
        summary.coverage.add(record.summary.coverage);
        summary
            .warnings
            .extend(record.summary.warnings.iter().map(|it| format!("shard {number}: {it}")));
        let (Some(mut quarry), Some(mut finding)) = (record.quarry, record.summary.finding) else {
            continue;
        };
        if merged.record.quarry.as_ref().is_none_or(|other| size(&quarry) < size(other)) {
            quarry.smallest.folder = renamed(&quarry.smallest.folder);
            finding.folder.clone_from(&quarry.smallest.folder);
            let schedule = merged.run(&finding.folder).written_schedule();
            finding.command = quarry.smallest.trial.stage(&schedule)?.command();
            merged.record.quarry = Some(quarry);
            merged.record.summary.finding = Some(finding);
        }
    }
    merged.record.has_ended = true;
    let gap = format!("of {count} shards, these are missing or unfinished: {}", open.join(", "));
    merged.record.judge((!open.is_empty()).then_some(gap));
    merged.save()?;
    Ok(merged.record.summary)
}

/// By their numbers.
fn read_shards(folders: &[PathBuf]) -> Result<BTreeMap<usize, (&PathBuf, Record)>> {
    let mut shards = BTreeMap::<_, (&PathBuf, Record)>::new();
    for folder in folders {
        let record = Record::read(folder)?;
        let refuse = |other: &Path, problem: &str| {
            Err(Error::Usage(format!("{} and {} {problem}", other.display(), folder.display())))
        };
        if let Some((other, _)) = shards.values().find(|(_, it)| flags(it) != flags(&record)) {
            return refuse(other, "are not of hunts with the same flags and number of shards");
        }
        if let Some((other, _)) = shards.insert(shard_of(&record).number, (folder, record)) {
            return refuse(other, "hold the same shard; give each once");
        }
    }
    Ok(shards)
}

fn shard_of(record: &Record) -> Shard {
    record.identity.shard.unwrap_or(Shard::WHOLE)
}

/// What all shards of a hunt have in common.
fn flags(record: &Record) -> (Settings, usize) {
    (Settings { seed: None, ..record.identity.given.settings.clone() }, shard_of(record).count)
}

fn size(quarry: &Quarry) -> impl Ord + use<> {
    let trial = &quarry.smallest.trial;
    (trial.fault_count(), trial.schedule.length())
}
