//! Tests a [`System`] written in Rust, from the user's own `cargo test`.

use std::cell::RefCell;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use qcjepsen_checker::{Checker, Validity};
use qcjepsen_nemeses::{Entry, FaultFamily, ScriptedFault};
use qcjepsen_reports::{Report, terminal_summary};
use qcjepsen_support::shell_line;

use crate::adapters::{self, Subject};
use crate::error::{Context, Error, Result};
use crate::launch::{Occasion, launch, prepare};
use crate::plan::flags::TestFlags;
use crate::plan::{Additions, Plan};
use crate::run::{Verbosity, orchestrate};
use crate::settings::Settings;
use crate::store::RunFolder;
use crate::system::System;
use crate::workloads::{OwnWorkload, Workload, WorkloadOptions};

/// Tells the second copy of the test which folder holds its plan.
const FOLDER_VARIABLE: &str = "QCJEPSEN_RUN_FOLDER";
const EARLIER_RESULTS: &str = "earlier-results.json";

thread_local! {
    /// What this test's earlier calls of `run` gave, for the second copy to give again.
    static RESULTS: RefCell<Vec<Result<Report>>> = const { RefCell::new(Vec::new()) };
}

/// One run of a system under clients and faults.
///
/// Namespaces need a new process, so [`Test::run`] starts the calling test, or program, a second time.
/// That copy goes as far as the same call, orchestrates the run there, and exits. The code before the call
/// therefore runs twice, and the call must be made on the test's own thread or the main thread.
pub struct Test {
    system: Source,
    flags: Vec<OsString>,
    out: Option<PathBuf>,
    workload: Option<OwnWorkload>,
    additions: Additions,
}

enum Source {
    Rust(Box<dyn System>),
    File(PathBuf),
}

impl Test {
    /// A test of a system that is described in Rust.
    pub fn new(system: impl System + 'static) -> Self {
        Self::of(Source::Rust(Box::new(system)))
    }

    /// A test of the system that a system file describes.
    pub fn of_file(path: impl AsRef<Path>) -> Self {
        // With a slash in it, no path is taken for the name of a built-in system.
        Self::of(Source::File(Path::new(".").join(path)))
    }

    fn of(system: Source) -> Self {
        let additions = Additions::default();
        Self { system, flags: Vec::new(), out: None, workload: None, additions }
    }

    /// Runs a workload of your own, unless the flags name another.
    pub fn workload<W: Workload + 'static>(
        mut self,
        name: impl Into<String>,
        build: impl Fn(&WorkloadOptions) -> W + Send + Sync + 'static,
    ) -> Self {
        let build = Box::new(move |options: &WorkloadOptions| -> Box<dyn Workload> {
            Box::new(build(options))
        });
        self.workload = Some(OwnWorkload { name: name.into(), build });
        self
    }

    /// Has one more checker judge the history, beside those of the workload.
    pub fn checker(mut self, checker: impl Checker + 'static) -> Self {
        self.additions.checkers.push(Arc::new(checker));
        self
    }

    /// Adds a nemesis that `--nemesis` and a script can name.
    pub fn nemesis(mut self, name: &'static str, family: impl FaultFamily + 'static) -> Self {
        // Entries last as long as the built-in ones, and a test makes few.
        let entry = Entry::new(name, Box::leak(Box::new(family)), "");
        self.additions.nemeses.push(Box::leak(Box::new(entry)));
        self
    }

    /// Injects exactly these faults, in place of a schedule drawn for `--nemesis`.
    pub fn script(mut self, faults: impl IntoIterator<Item = ScriptedFault>) -> Self {
        self.additions.script = Some(faults.into_iter().collect());
        self
    }

    /// Adds flags of `qcjepsen test`, such as `["--nemesis", "kill-one", "--time-limit", "5"]`.
    /// Those that choose or shape a system are refused: the system is the one given.
    pub fn flags(mut self, flags: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        self.flags.extend(flags.into_iter().map(Into::into));
        self
    }

    /// The run's folder, which must be empty or absent. By default a new one under `store/`.
    pub fn out(mut self, folder: impl Into<PathBuf>) -> Self {
        self.out = Some(folder.into());
        self
    }

    /// Runs the test. A violation is a report with [`Validity::Invalid`], not an error.
    pub fn run(self) -> Result<Report, Error> {
        let result = match std::env::var_os(FOLDER_VARIABLE) {
            Some(folder) => self.run_as_second_copy(&RunFolder::at(folder)),
            None => self.launch_second_copy(),
        };
        RESULTS.with_borrow_mut(|results| results.push(result.clone()));
        result
    }

    /// Runs the test, and panics with the summary unless the verdict is `valid`.
    #[track_caller]
    pub fn assert_valid(self) -> Report {
        match self.run() {
            Ok(report) if report.valid == Validity::Valid => report,
            Ok(report) => panic!("{}", terminal_summary(&report)),
            Err(error) => panic!("{error}"),
        }
    }

    /// `seed` is the one that the first copy drew.
    fn plan(self, seed: Option<u64>) -> Result<Plan> {
        let (mut settings, usual) =
            (TestFlags::parse(self.flags).or_usage("Test::flags")?, Settings::default());
        let refuse = |problem: &str| Err(Error::Usage(problem.into()));
        if self.additions.script.is_some() && settings.nemesis != usual.nemesis {
            return refuse("a script takes the place of --nemesis; drop one of them");
        }
        let names_a_system = settings.system != usual.system;
        let shapes_the_system = settings.design.is_some() || settings.nodes.is_some();
        let mut subject = match self.system {
            Source::Rust(_) if names_a_system || shapes_the_system => {
                return refuse(
                    "--system, --design and --nodes do not apply to a System written in Rust; drop them",
                );
            }
            Source::File(_) if names_a_system => {
                return refuse("the test has its system; drop --system");
            }
            Source::Rust(system) => {
                settings.system = system.profile().name;
                Subject { system, flags: &[], workloads: Vec::new(), runs_user_programs: false }
            }
            Source::File(path) => {
                settings.system = path.to_string_lossy().into_owned();
                adapters::build(&settings)?
            }
        };
        if let Some(own) = self.workload {
            settings.workload.get_or_insert_with(|| own.name.clone());
            subject.workloads.insert(0, own);
        }
        settings.seed = seed.or(settings.seed);
        Plan::for_subject(settings, subject, self.additions)
    }

    fn launch_second_copy(mut self) -> Result<Report> {
        let out = self.out.take();
        let plan = self.plan(None)?;
        let (arguments, command) = way_back_here()?;
        let library_command = Some(format!("{command}  # with --seed {}", plan.seed));
        let occasion = Occasion { out: out.as_deref(), library_command, ..Occasion::default() };
        let (folder, manifest) = prepare(&plan, occasion)?;
        RESULTS.with_borrow(|results| folder.write_json(EARLIER_RESULTS, results))?;
        let path = std::path::absolute(folder.path()).or_failed("cannot find the run's folder")?;
        let judgement =
            launch(&plan, &folder, &manifest, &arguments, &[(FOLDER_VARIABLE, path.as_os_str())]);
        let _ = std::fs::remove_file(path.join(EARLIER_RESULTS));
        let judgement = judgement?;
        match judgement.error {
            Some(error) if judgement.report.valid != Validity::Invalid => Err(error),
            _ => Ok(judgement.report),
        }
    }

    fn run_as_second_copy(self, folder: &RunFolder) -> Result<Report> {
        let earlier: Vec<Result<Report>> = folder.read_json(EARLIER_RESULTS)?;
        if let Some(result) = earlier.into_iter().nth(RESULTS.with_borrow(Vec::len)) {
            return result;
        }
        let plan = || self.plan(folder.manifest()?.settings.seed);
        // The caller may be inside an async runtime, where no other can start.
        std::thread::scope(|scope| {
            scope.spawn(|| orchestrate(folder, plan, Verbosity::Silent)).join()
        })
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

/// The arguments that make this program reach the same call again, and a command for people that does.
fn way_back_here() -> Result<(Vec<OsString>, String)> {
    match std::thread::current().name() {
        Some("main") => {
            let words = std::env::args_os().map(|word| word.to_string_lossy().into_owned());
            Ok((std::env::args_os().skip(1).collect(), shell_line(words)))
        }
        // The test harness names each thread after its test.
        Some(test) => {
            let arguments =
                [test, "--exact", "--include-ignored", "--nocapture"].map(OsString::from);
            Ok((arguments.into(), shell_line(["cargo", "test", test])))
        }
        None => Err(Error::Usage(
            "call Test::run on the test's own thread or on the main thread".into(),
        )),
    }
}
