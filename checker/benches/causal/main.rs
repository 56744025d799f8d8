//! Times the causal checkers as a whole process: reading a file of JSON Lines, then checking it.
//!
//! ```text
//! cargo bench -p qcjepsen-checker --bench causal               every history
//! cargo bench -p qcjepsen-checker --bench causal -- log        those whose name holds "log"
//! cargo bench -p qcjepsen-checker --bench causal -- my.jsonl   a file of your own
//! ```

mod stores;

use std::error::Error;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use qcjepsen_checker::{CheckOptions, ModelName, ReadOptions, check, read_history};
use stores::{Call, Shape, Store};

/// In `/proc/self/stat`, so many fields after the name come before the user and the system time.
const FIELDS_BEFORE_TIMES: usize = 11;
const TICKS_PER_SECOND: f64 = 100.0;
const BYTES_PER_KIB: u64 = 1024;
const BYTES_PER_MB: u64 = 1_000_000;

const MODELS: [&str; 3] = ["causal", "causal-convergence", "causal-memory"];

/// Name, store, clients at a time, and the share of writes that time out.
const HISTORIES: &[(&str, Store, usize, f64)] = &[
    ("log-10", Store::Log, 10, 0.0),
    ("log-100", Store::Log, 100, 0.0),
    ("log-100-timeouts", Store::Log, 100, 0.1),
    ("timestamps-10", Store::Timestamps, 10, 0.0),
    ("timestamps-100", Store::Timestamps, 100, 0.0),
    ("timestamps-100-timeouts", Store::Timestamps, 100, 0.1),
    ("timestamps-500", Store::Timestamps, 500, 0.0),
    ("arrival-10", Store::Arrival, 10, 0.0),
    ("arrival-100", Store::Arrival, 100, 0.0),
    ("arrival-100-timeouts", Store::Arrival, 100, 0.1),
    ("careless-100-timeouts", Store::Careless, 100, 0.1),
];

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let filter = match arguments.as_slice() {
        [flag, model, path] if flag == "--child" => return check_file(model, path),
        // `cargo test --all-targets` runs this too, without the flag.
        _ if !arguments.iter().any(|argument| argument == "--bench") => return Ok(()),
        _ => {
            arguments.iter().find(|argument| !argument.starts_with("--")).map_or("", String::as_str)
        }
    };
    println!("| history | processes | model | verdict | peak MB | CPU s | wall s |");
    println!("|---|---|---|---|---|---|---|");
    if Path::new(filter).is_file() {
        return measure(filter, Path::new(filter));
    }
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("causal-benchmark.jsonl");
    for &(name, store, clients, timeouts) in HISTORIES.iter().filter(|row| row.0.contains(filter)) {
        let shape = Shape { store, operations: 1_000_000, clients, keys: 100, timeouts };
        write_history(&shape.run(&mut fastrand::Rng::with_seed(1)), &path)?;
        measure(name, &path)?;
        std::fs::remove_file(&path)?;
    }
    Ok(())
}

fn write_history(calls: &[Call], path: &Path) -> io::Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    for &Call { process, key, is_write, value, timed_out } in calls {
        let value = if value == 0 { "null".into() } else { value.to_string() };
        let (f, input) = if is_write { ("write", value.as_str()) } else { ("read", "null") };
        for (kind, value) in [("invoke", input), (if timed_out { "info" } else { "ok" }, &value)] {
            writeln!(
                file,
                r#"{{"process":{process},"type":"{kind}","f":"{f}","key":{key},"value":{value}}}"#
            )?;
        }
    }
    file.flush()
}

fn measure(name: &str, path: &Path) -> Result<(), Box<dyn Error>> {
    for model in MODELS {
        let start = Instant::now();
        let child =
            Command::new(std::env::current_exe()?).args(["--child", model]).arg(path).output()?;
        let seconds = start.elapsed().as_secs_f64();
        if !child.status.success() {
            return Err(format!("{name}: {}", String::from_utf8_lossy(&child.stderr)).into());
        }
        println!("| {name} | {} | {seconds:.2} |", String::from_utf8_lossy(&child.stdout));
    }
    Ok(())
}

fn check_file(model: &str, path: &str) -> Result<(), Box<dyn Error>> {
    let history = read_history(File::open(path)?, &ReadOptions::default())?;
    let name = ModelName::from_name(model).ok_or("no such model")?;
    let validity = check(&history, name, &CheckOptions::default())?.validity();
    let stat = std::fs::read_to_string("/proc/self/stat")?;
    let after_name = stat.rsplit(')').next().unwrap_or_default();
    let times = after_name.split_whitespace().skip(FIELDS_BEFORE_TIMES).take(2);
    let seconds = times.map(str::parse::<f64>).sum::<Result<f64, _>>()? / TICKS_PER_SECOND;
    let status = std::fs::read_to_string("/proc/self/status")?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    let megabytes = peak.ok_or("no peak memory in /proc")?.trim().parse::<u64>()? * BYTES_PER_KIB
        / BYTES_PER_MB;
    let processes = history.processes().len();
    print!("{processes} | {model} | {validity:?} | {megabytes} | {seconds:.2}");
    Ok(())
}
