//! The user's client program: one copy per worker.

use std::io;
use std::os::fd::AsRawFd;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use async_trait::async_trait;
use futures_util::FutureExt;
use nix::libc;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader};
use tokio::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command};
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout};

use super::command::{KillGroup, spawn_piped};
use super::json_lines::{reply_from, request_line, unasked};
use super::search_path::lacks_something;
use crate::adapters::external::{Target, Targets, read_line, write_line};
use crate::host::log::{Log, MOST_LINE_BYTES};
use crate::{Client, Reply, Request};

const PROGRAM: &str = "the client program";
const STDERR_TAIL_BYTES: usize = 1500;
/// How long a program that has closed its output gets to end.
const EXIT_LIMIT: Duration = Duration::from_millis(100);
/// No event tells a pipe's writer that it is empty.
const LOOK_PAUSE: Duration = Duration::from_millis(5);

/// What the copies of a run know about their start.
pub(super) struct StartUp {
    limit: Duration,
    /// From reading its first operation to answering it, for the first copy that did.
    first_answer: OnceLock<Duration>,
    /// How to get what a program that ends at once may lack.
    remedy: Option<String>,
}

impl StartUp {
    pub fn new(limit: Duration, remedy: Option<String>) -> Self {
        Self { limit, first_answer: OnceLock::new(), remedy }
    }

    /// A program may load its library or connect only when its first operation comes.
    fn allowance_for_first_answer(&self) -> Duration {
        self.first_answer.get().map_or(self.limit, |usual| self.limit.min(2 * *usual))
    }
}

/// Starts its copy at its first operation.
pub(super) struct ProgramClient {
    pub worker: usize,
    pub targets: Targets,
    pub command: Command,
    pub start_up: Arc<StartUp>,
    pub log: Arc<Log>,
    pub running: Option<Program>,
}

impl ProgramClient {
    async fn start(&mut self, request: &Request) -> Result<Program, String> {
        let mut program = Program::start(&mut self.command, self.worker, self.log.clone())
            .map_err(|error| format!("cannot start {PROGRAM}: {error}"))?;
        let (target, limit) = (self.targets.pick(self.worker, request), self.start_up.limit);
        let handing_over = async {
            program.send(request, target).await;
            while program.has_unread_input() && !program.speaks_within(LOOK_PAUSE).await {}
        };
        if timeout(limit, handing_over).await.is_err() {
            let what = format!(
                "{PROGRAM} did not read its first operation within {limit:?} (its start-limit)"
            );
            return Err(program.with_last_words(what).await);
        }
        let read = Instant::now();
        while read.elapsed() < self.start_up.allowance_for_first_answer() {
            if program.speaks_within(LOOK_PAUSE).await {
                self.start_up.first_answer.get_or_init(|| read.elapsed());
                break;
            }
        }
        Ok(program)
    }
}

#[async_trait]
impl Client for ProgramClient {
    async fn warm_up(&mut self, request: &Request) -> Result<(), Reply> {
        if self.running.is_none() {
            self.running = Some(self.start(request).await.map_err(Reply::Abort)?);
        }
        Ok(())
    }

    async fn invoke(&mut self, request: &Request) -> Reply {
        if let Err(reply) = self.warm_up(request).await {
            return reply;
        }
        let mut program = self.running.take().expect("it has warmed up");
        match program.call(request, self.targets.pick(self.worker, request)).await {
            Some(reply) => {
                self.running = Some(program);
                reply
            }
            None => {
                let obituary = program.obituary(request).await;
                let remedy = self.start_up.remedy.as_ref().filter(|_| lacks_something(&obituary));
                Reply::Abort(
                    remedy.iter().fold(obituary, |text, remedy| format!("{text}\n{remedy}")),
                )
            }
        }
    }

    /// The program may pass the request on to another node, so it is not sure who answers.
    fn route(&mut self, request: &Request) -> Option<String> {
        Some(self.targets.pick(self.worker, request).name.clone())
    }
}

pub(super) struct Program {
    kill: KillGroup,
    child: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
    stderr_tail: JoinHandle<Vec<u8>>,
    owes_an_answer: bool,
}

impl Program {
    fn start(command: &mut Command, worker: usize, log: Arc<Log>) -> io::Result<Self> {
        let (kill, mut child) = spawn_piped(command)?;
        let stderr = child.stderr.take().expect("standard error is piped");
        Ok(Self {
            kill,
            input: child.stdin.take().expect("standard input is piped"),
            output: BufReader::new(child.stdout.take().expect("standard output is piped")),
            stderr_tail: tokio::spawn(follow(stderr, worker, log)),
            child,
            owes_an_answer: false,
        })
    }

    async fn send(&mut self, request: &Request, target: &Target) {
        // If it has closed its input, what it printed before says more than the broken pipe.
        let _ = write_line(&mut self.input, &request_line(request, target)).await;
        self.owes_an_answer = true;
    }

    fn has_unread_input(&self) -> bool {
        let mut bytes: libc::c_int = 0;
        // SAFETY: the descriptor is open, and FIONREAD writes one `int` to the address that it is given.
        unsafe { libc::ioctl(self.input.as_raw_fd(), libc::FIONREAD, &raw mut bytes) };
        bytes > 0
    }

    /// Whether it prints something or closes its output. Nothing is taken from the output.
    async fn speaks_within(&mut self, limit: Duration) -> bool {
        timeout(limit, self.output.fill_buf()).await.is_ok()
    }

    /// `None` if the program has gone.
    async fn call(&mut self, request: &Request, target: &Target) -> Option<Reply> {
        if !self.owes_an_answer {
            if let Some(Ok(spare)) = self.output.fill_buf().now_or_never()
                && !spare.trim_ascii().is_empty()
            {
                return Some(unasked(PROGRAM, spare));
            }
            self.send(request, target).await;
        }
        self.owes_an_answer = false;
        match read_line(&mut self.output).await {
            Ok(line) => Some(reply_from(PROGRAM, request, &line?)),
            Err(error) => Some(Reply::Abort(format!("{PROGRAM} printed {error}"))),
        }
    }

    async fn obituary(mut self, request: &Request) -> String {
        let how = match timeout(EXIT_LIMIT, self.child.wait()).await {
            Ok(Ok(status)) => format!("ended ({status})"),
            _ => "closed its output".into(),
        };
        self.with_last_words(format!("{PROGRAM} {how} and left a {} unanswered", request.f)).await
    }

    async fn with_last_words(self, mut message: String) -> String {
        drop(self.kill);
        if let Ok(Ok(tail)) = timeout(EXIT_LIMIT, self.stderr_tail).await
            && !tail.is_empty()
        {
            message += ". The end of its standard error:\n";
            message += &String::from_utf8_lossy(tail.trim_ascii());
        }
        message
    }
}

/// Copies the stream into the log, and gives its end.
async fn follow(stderr: ChildStderr, worker: usize, log: Arc<Log>) -> Vec<u8> {
    let (mut stderr, mut line, mut tail) = (BufReader::new(stderr), Vec::new(), Vec::new());
    while let Ok(1..) = (&mut stderr).take(MOST_LINE_BYTES).read_until(b'\n', &mut line).await {
        let text = String::from_utf8_lossy(line.trim_ascii_end());
        // A full disk ends the run through the history, and the program must not block meanwhile.
        let _ = log.append(&format!("worker {worker}: {text}"));
        tail.append(&mut line);
        tail.drain(..tail.len().saturating_sub(STDERR_TAIL_BYTES));
    }
    tail
}
