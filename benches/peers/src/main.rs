//! Measures the checkers beside porcupine-rs and adya, and prints Markdown tables.

mod database;
mod generate;
mod measure;
#[cfg(feature = "peer")]
mod peer;
mod transactions;

use std::path::{Path, PathBuf};

use clap::{Parser, Subcommand};
use generate::Family;
use measure::{Bounds, Job, Measurement, measure};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const STANDARD: &str = "
calm-100k --ops 100000 --clients 5
keys-1m --ops 1000000 --clients 50 --keys 1000 --crashes 0.001
wide-10k --ops 10000 --clients 50
crashy-10k --ops 10000 --clients 10 --crashes 0.02
crashy-10k-stale --ops 10000 --clients 10 --crashes 0.02 --plant stale
storm-1m --ops 1000000 --clients 100 --crashes 0.05
storm-1m-stale --ops 1000000 --clients 100 --crashes 0.05 --plant stale
cas-unique-100k --ops 100000 --clients 30 --cas --crashes 0.02
cas5-calm-100k --ops 100000 --clients 10 --cas --values 5
cas5-calm-100k-stale --ops 100000 --clients 10 --cas --values 5 --plant stale
cas5-crashy-5k --ops 5000 --clients 10 --cas --values 5 --crashes 0.05
cas5-crashy-5k-stale --ops 5000 --clients 10 --cas --values 5 --crashes 0.05 --plant stale
cas5-wide-5k --ops 5000 --clients 30 --cas --values 5";

/// Values repeat, and no violation is given away by a value that was written once.
const HARD: &str = "
cas5-storm-1m --ops 1000000 --clients 100 --cas --values 5 --crashes 0.05
cas5-wider-100k --ops 100000 --clients 100 --cas --values 5
cas5-rare-crashes-100k --ops 100000 --clients 20 --cas --values 5 --crashes 0.001
cas20-crashy-20k --ops 20000 --clients 30 --cas --values 20 --crashes 0.02
cas100-wide-20k --ops 20000 --clients 50 --cas --values 100 --crashes 0.01
values1000-wide-20k --ops 20000 --clients 50 --values 1000 --crashes 0.02
cas5-calm-100k-flip --ops 100000 --clients 10 --cas --values 5 --plant flip-flop
cas5-wide-20k-flip --ops 20000 --clients 50 --cas --values 5 --plant flip-flop
cas5-crashy-5k-flip --ops 5000 --clients 10 --cas --values 5 --crashes 0.05 --plant flip-flop
cas5-wide-crashy-20k-flip --ops 20000 --clients 30 --cas --values 5 --crashes 0.02 --plant flip-flop
cas5-wide-crashy-20k-fork --ops 20000 --clients 50 --cas --values 5 --crashes 0.05 --plant fork
cas5-wide-crashy-20k-reuse --ops 20000 --clients 50 --cas --values 5 --crashes 0.05 --plant reuse";

const SCALING: &str = "
calm --ops 100000 --clients 5
storm --ops 100000 --clients 100 --crashes 0.05
storm-stale --ops 100000 --clients 100 --crashes 0.05 --plant stale
cas-unique --ops 100000 --clients 30 --cas --crashes 0.02";

#[derive(Parser)]
struct Arguments {
    #[command(subcommand)]
    task: Task,
    #[command(flatten)]
    bounds: Bounds,
    /// Leave the peers out
    #[arg(long, global = true)]
    alone: bool,
}

#[derive(clap::Args)]
struct Selection {
    /// Only the histories whose names hold this
    #[arg(default_value = "")]
    filter: String,
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

#[derive(Subcommand)]
enum Task {
    /// The 13 standard histories
    Standard(Selection),
    /// Repeated values with time-outs, many clients and subtler violations
    Hard(Selection),
    /// What ten times the history costs
    Scaling(Selection),
    /// Isolation levels, beside adya
    Transactions {
        #[arg(long, default_value_t = 1)]
        seed: u64,
    },
    /// Every file of a folder, in total
    Folder {
        folder: PathBuf,
        #[arg(long, default_value = "cas-register")]
        model: String,
    },
    /// Write one history to standard output
    Generate(Family),
    #[command(hide = true)]
    Once(Job),
}

fn main() -> Result<()> {
    let Arguments { task, bounds, alone } = Arguments::parse();
    let with_peer = cfg!(feature = "peer") && !alone;
    match task {
        Task::Standard(selection) => compare(STANDARD, &selection, with_peer, bounds),
        Task::Hard(selection) => compare(HARD, &selection, with_peer, bounds),
        Task::Scaling(selection) => scale(&selection, bounds),
        Task::Transactions { seed } => transactions::run(seed, with_peer, bounds),
        Task::Folder { folder, model } => total(&folder, &model, with_peer, bounds),
        Task::Generate(family) => Ok(family.write(std::io::stdout().lock())?),
        Task::Once(job) => measure::once(&job, bounds),
    }
}

fn families<'a>(set: &'a str, selection: &Selection) -> impl Iterator<Item = (&'a str, Family)> {
    set.lines().filter_map(|line| {
        let (name, _) =
            line.split_once(' ').filter(|(name, _)| name.contains(&selection.filter))?;
        let mut family = Family::parse_from(line.split(' '));
        family.seed = selection.seed;
        Some((name, family))
    })
}

/// Ours, then the peer's. A wrong verdict is an error.
fn measure_family(family: &Family, with_peer: bool, bounds: Bounds) -> Result<Vec<Measurement>> {
    let file = tempfile::NamedTempFile::new()?;
    family.write(file.as_file())?;
    let checkers = [false].into_iter().chain(with_peer.then_some(true));
    checkers
        .map(|peer| match measure(file.path(), family.model(), None, peer, bounds)? {
            wrong if wrong.is_valid == Some(family.plant.is_some()) => Err(format!(
                "wrong verdict from {}",
                if peer { "porcupine-rs" } else { "qcjepsen" }
            )
            .into()),
            measurement => Ok(measurement),
        })
        .collect()
}

fn duration(seconds: f64) -> String {
    if seconds < 1.0 { format!("{:.1} ms", seconds * 1e3) } else { format!("{seconds:.2} s") }
}

fn geometric_mean(ratios: &[f64]) -> f64 {
    (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp()
}

fn outcome(measurement: &Measurement) -> String {
    measurement.is_valid.map_or("undecided".into(), |_| duration(measurement.check_seconds))
}

fn header(columns: &[&str]) {
    println!("| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}

fn compare(set: &str, selection: &Selection, with_peer: bool, bounds: Bounds) -> Result<()> {
    let mut columns = vec!["history", "check", "whole process", "peak MB", "counterexample"];
    columns.extend(["porcupine-rs", "its peak MB", "ratio"].iter().filter(|_| with_peer));
    header(&columns);
    let mut ratios = Vec::new();
    for (name, family) in families(set, selection) {
        let measurements = measure_family(&family, with_peer, bounds)?;
        let ours = &measurements[0];
        let size =
            if ours.counterexample > 0 { ours.counterexample.to_string() } else { "".into() };
        let whole = duration(ours.whole_seconds);
        print!("| {name} | {} | {whole} | {:.0} | {size} |", outcome(ours), ours.peak_megabytes);
        if let Some(peer) = measurements.get(1) {
            let ratio =
                peer.is_valid.and(ours.is_valid).map(|_| peer.check_seconds / ours.check_seconds);
            ratios.extend(ratio);
            let ratio = ratio.map(|ratio| format!("{ratio:.1}×")).unwrap_or_default();
            print!(" {} | {:.0} | {ratio} |", outcome(peer), peer.peak_megabytes);
        }
        println!();
    }
    if !ratios.is_empty() {
        let mean = geometric_mean(&ratios);
        println!("\nGeometric mean over the {} that both decide: {mean:.1}×.", ratios.len());
    }
    Ok(())
}

fn scale(selection: &Selection, bounds: Bounds) -> Result<()> {
    header(&["history", "check", "whole process", "peak memory"]);
    for (name, mut family) in families(SCALING, selection) {
        let small = measure_family(&family, false, bounds)?[0];
        family.ops *= 10;
        let large = measure_family(&family, false, bounds)?[0];
        println!(
            "| {name} | {:.1}× | {:.1}× | {:.1}× |",
            large.check_seconds / small.check_seconds,
            large.whole_seconds / small.whole_seconds,
            large.peak_megabytes / small.peak_megabytes,
        );
    }
    Ok(())
}

fn total(folder: &Path, model: &str, with_peer: bool, bounds: Bounds) -> Result<()> {
    let files = std::fs::read_dir(folder)?.map(|entry| Ok(entry?.path()));
    let files: Vec<_> = files.collect::<Result<_>>()?;
    header(&["checker", "decided", "check, in total", "slowest file", "peak MB"]);
    let mut first_verdicts = Vec::new();
    for (name, peer) in
        [("qcjepsen", false)].into_iter().chain(with_peer.then_some(("porcupine-rs", true)))
    {
        let all = files.iter().map(|file| measure(file, model, None, peer, bounds));
        let all: Vec<_> = all.collect::<Result<_>>()?;
        let seconds = all.iter().map(|each| each.check_seconds);
        println!(
            "| {name} | {} of {} | {} | {} | {:.0} |",
            all.iter().filter(|each| each.is_valid.is_some()).count(),
            all.len(),
            duration(seconds.clone().sum()),
            duration(seconds.fold(0.0, f64::max)),
            all.iter().map(|each| each.peak_megabytes).fold(0.0, f64::max),
        );
        let verdicts: Vec<_> = all.iter().map(|each| each.is_valid).collect();
        for ((file, first), second) in files.iter().zip(&first_verdicts).zip(&verdicts) {
            if matches!((first, second), (Some(first), Some(second)) if first != second) {
                return Err(format!("the checkers disagree on {}", file.display()).into());
            }
        }
        first_verdicts = verdicts;
    }
    Ok(())
}
