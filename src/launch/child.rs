//! One run of many, as a `qcjepsen test` of its own: whatever breaks there stays there.

use std::fs::{self, File};
use std::io;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use qcjepsen_checker::Validity;
use qcjepsen_nemeses::die_with_parent;
use qcjepsen_reports::Report;

use crate::Error;
use crate::error::exit_code;
use crate::settings::Settings;

pub(crate) const POLL_INTERVAL: Duration = Duration::from_millis(20);
/// How long a run that was told to stop may take to check its history so far.
const GRACE: Duration = Duration::from_secs(10);
const MOST_LINES_OF_A_CAUSE: usize = 20;

pub(crate) struct Child {
    process: io::Result<std::process::Child>,
    folder: PathBuf,
    started: Instant,
    timeout: Duration,
    told_to_stop: Option<Instant>,
}

pub(crate) struct Ending {
    /// The report with the run's verdict, or what broke the run.
    pub result: Result<Report, Error>,
    /// The run's report as a line of JSON, if it gave one.
    pub line: Option<String>,
    pub seconds: f64,
}

impl Child {
    /// The child dies with the calling thread. One that cannot start ends at once, as broken.
    pub fn start(program: &Path, settings: &Settings, folder: PathBuf, timeout: Duration) -> Self {
        let process = spawn(program, &settings.arguments(), &folder);
        Self { process, folder, started: Instant::now(), timeout, told_to_stop: None }
    }

    /// Stops a run that hangs or is not wanted any more, and gives the ending once there is one.
    pub fn poll(&mut self, is_wanted: bool) -> Option<Ending> {
        let process = match &mut self.process {
            Ok(process) => process,
            Err(error) => {
                let problem = format!("cannot start the run: {error}");
                return Some(self.ending(Err(problem)));
            }
        };
        if let Some(status) = process.try_wait().transpose() {
            return Some(self.ending(status.map_err(|error| error.to_string())));
        }
        let signal = match self.told_to_stop {
            None if is_wanted && self.started.elapsed() < self.timeout => return None,
            None => Signal::SIGTERM,
            Some(told) if told.elapsed() < GRACE => return None,
            Some(_) => Signal::SIGKILL,
        };
        self.told_to_stop.get_or_insert_with(Instant::now);
        // The child is not yet reaped, so the id is still its own.
        let _ = kill(Pid::from_raw(process.id() as i32), signal);
        None
    }

    fn ending(&self, status: Result<ExitStatus, String>) -> Ending {
        let (output, console) = capture_files(&self.folder);
        let text = |path| String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned();
        let (line, complaints) = (text(&output), text(&console));
        // The run's own files hold its results; these two only help to explain a broken run.
        let _ = fs::create_dir_all(&self.folder);
        let _ = fs::rename(&console, self.folder.join("console.log"));
        let _ = fs::remove_file(&output);

        let report = serde_json::from_str::<Report>(&line).ok();
        let line = report.is_some().then_some(line);
        let code = status.as_ref().ok().and_then(ExitStatus::code);
        // A violation counts whatever else went wrong; any other verdict only with its exit code.
        let counts = |report: &Report| {
            report.valid == Validity::Invalid || code == Some(exit_code(report.valid).into())
        };
        let result = match (report.filter(counts), status) {
            (Some(report), _) => Ok(report),
            (None, Err(problem)) => Err(Error::Failed(problem)),
            (None, Ok(_)) if self.told_to_stop.is_some() => {
                let timeout = humantime::format_duration(self.timeout);
                Err(Error::Failed(format!("the run was stopped at its run-timeout of {timeout}")))
            }
            (None, Ok(status)) => Err(Error::with_exit_code(code, cause(&complaints, status))),
        };
        Ending { result, line, seconds: self.started.elapsed().as_secs_f64() }
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        if let Ok(process) = &mut self.process {
            let _ = process.kill();
            let _ = process.wait();
        }
    }
}

/// For standard output and error. They lie beside the folder, which the run must find empty.
fn capture_files(folder: &Path) -> (PathBuf, PathBuf) {
    (folder.with_extension("out"), folder.with_extension("log"))
}

fn spawn(program: &Path, arguments: &[String], folder: &Path) -> io::Result<std::process::Child> {
    let (output, console) = capture_files(folder);
    let mut command = Command::new(program);
    command
        .arg("test")
        .args(arguments)
        .arg("--json")
        .arg("--out")
        .arg(std::path::absolute(folder)?);
    command.stdin(Stdio::null()).stdout(File::create(output)?).stderr(File::create(console)?);
    // Ctrl-C reaches the parent alone, which so never takes an interrupted run for a broken one.
    command.process_group(0);
    die_with_parent(&mut command);
    command.spawn()
}

/// The run's own error message, or else how it ended.
fn cause(console: &str, status: ExitStatus) -> String {
    let mut lines =
        console.lines().skip_while(|line| !line.starts_with("error: ")).take(MOST_LINES_OF_A_CAUSE);
    match lines.next().and_then(|line| line.strip_prefix("error: ")) {
        Some(first) => lines.fold(first.to_owned(), |text, line| text + "\n" + line),
        None => format!("the run ended without a verdict, with {status}"),
    }
}
