//! The orchestrator: starts the cluster, runs clients and faults, and leaves a history and a journal.
//!
//! It is a process of its own (see `launch`), and judges nothing.

mod addresses;
mod capture;
mod clients;
mod deployment;
mod ending;
mod events;
mod executor;
mod gate;
mod leaders;
mod limit;
mod machines;
mod nodes;
mod processors;
mod progress;
mod records;
mod sightings;
mod stop;
mod testbed;

use std::future::pending;
use std::io::Read;
use std::sync::Arc;

use futures_util::FutureExt;
use qcjepsen_nemeses::Watchdog;
use qcjepsen_nemeses::schedule::Schedule;
use tokio::runtime::Runtime;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::Instant;

use crate::Error;
use crate::error::{Context, EXIT_FAILED, Result};
use crate::host::{console, open_files};
use crate::plan::Plan;
use crate::store::{HELD, Journal, Note, RunFolder};
use capture::Capture;
use clients::{Load, Pacer, Workers};
use deployment::Deployment;
use executor::Executor;
use nodes::{Nodes, Survivors};
use processors::Totals;
use progress::Progress;
pub(crate) use progress::Verbosity;
use records::Records;
use stop::Stop;
use testbed::LiveTestbed;

const LEAST_THREADS: usize = 2;
const MOST_THREADS: usize = 4;

/// Carries out the run that was planned in `folder`, then ends the process.
pub(crate) fn orchestrate(
    folder: &RunFolder,
    plan: impl FnOnce() -> Result<Plan>,
    verbosity: Verbosity,
) -> ! {
    let print_panic = std::panic::take_hook();
    // A run that lost a client or a nemesis to a panic must not go on as if it were whole.
    std::panic::set_hook(Box::new(move |panic| {
        print_panic(panic);
        std::process::exit(EXIT_FAILED.into());
    }));
    let recorded = Journal::create(&folder.journal()).and_then(|journal| {
        let journal = Arc::new(journal);
        let (ending, hold) = plan()
            .and_then(|plan| execute(folder, plan, journal.clone(), verbosity))
            .unwrap_or_else(|error| (Note::Error(error), None));
        journal.append(&ending).map_err(|error| match ending {
            Note::Error(cause) => cause,
            _ => Error::Failed(format!("cannot write {}: {error}", folder.journal().display())),
        })?;
        hold.map_or(Ok(()), |hold| hold.wait(folder))
    });
    if let Err(error) = &recorded {
        console::say(format_args!("error: {error}"));
    }
    std::process::exit(if recorded.is_ok() { 0 } else { EXIT_FAILED.into() })
}

/// The nodes of a run under `--hold`, after its end.
struct HeldRun {
    runtime: Runtime,
    survivors: Survivors,
    stop: Stop,
}

impl HeldRun {
    /// The journal must be whole, since the launcher judges it meanwhile.
    fn wait(self, folder: &RunFolder) -> Result<()> {
        let told = self.runtime.block_on(async {
            let told = folder.write_json(HELD, &self.survivors.release().await);
            if told.is_ok() {
                self.stop.unless_asked(pending::<()>()).await;
            }
            self.survivors.kill().await;
            told
        });
        self.runtime.shutdown_background();
        told
    }
}

/// Gives the journal's last note.
fn execute(
    folder: &RunFolder,
    mut plan: Plan,
    journal: Arc<Journal>,
    verbosity: Verbosity,
) -> Result<(Note, Option<HeldRun>)> {
    open_files::make_room(plan.clients.count, plan.nodes.len())?;
    let watchdog = Watchdog::start().or_failed("cannot start the watchdog")?;
    let manifest = folder.manifest()?;
    // So a run and its replay do the same. Only a long one goes on drawing, from the same seed.
    if !manifest.draws_later_rounds {
        plan.follow(folder.schedule()?).or_usage("the stored schedule")?;
    }
    let records =
        Arc::new(Records::create(folder, journal, Progress::new(plan.length(), verbosity))?);
    let deployment = Arc::new(Deployment::new(&plan, &records)?);
    let capture = if plan.settings.pcap { Capture::start(&deployment)? } else { None };
    let load = Arc::new(Load::new(&deployment, plan.rules(), plan.workload));
    let cores = std::thread::available_parallelism().map_or(1, |cores| cores.get());
    let threads = cores.clamp(LEAST_THREADS, MOST_THREADS);
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(threads).enable_all().build();
    let runtime = runtime.or_failed("cannot start the async runtime")?;
    let ended = runtime.block_on(async {
        stop_when_told(&records.stop)?;
        let nodes = Arc::new(Nodes::new(load.clone(), watchdog)?);
        let result = conduct(&load, &nodes, plan.schedule).await;
        // A node that could not be started or probed may have lacked one of our descriptors.
        let result = result.map_err(|error| open_files::check_headroom().err().unwrap_or(error));
        let survivors = Survivors::of(nodes).await;
        if result.is_ok() {
            records.stop.unless_asked(survivors.dump()).await;
        }
        if result.is_ok() && manifest.holds && !records.stop.is_asked() {
            return Ok(Some(survivors));
        }
        survivors.kill().await;
        result.map(|()| None)
    });
    let (result, hold) = match ended {
        Ok(Some(survivors)) => {
            (Ok(()), Some(HeldRun { runtime, survivors, stop: records.stop.clone() }))
        }
        ended => {
            runtime.shutdown_background();
            (ended.map(drop), None)
        }
    };
    records.progress.finish();
    deployment.system.close_logs();
    capture.into_iter().for_each(|capture| capture.finish(&deployment));
    machines::note_caveats(&deployment);
    sightings::note(&deployment);
    if let Some(network) = &deployment.addresses.network {
        let drops = network.unintended_drops().or_failed("the network broke")?;
        records.note(Note::UnintendedDrops(drops));
    }
    match records.stop.failure() {
        Some(error) => Err(error),
        None if records.stop.is_asked() => Ok((Note::Interrupted, hold)),
        None => result.map(|()| (Note::Finished, hold)),
    }
}

/// The launcher asks for a stop by closing our standard input.
fn stop_when_told(stop: &Stop) -> Result<()> {
    let told = stop.clone();
    std::thread::spawn(move || {
        let _ = std::io::stdin().read_to_end(&mut Vec::new());
        told.ask();
    });
    for kind in [SignalKind::interrupt(), SignalKind::terminate()] {
        let (mut signals, stop) = (signal(kind).or_failed("cannot handle signals")?, stop.clone());
        tokio::spawn(async move {
            signals.recv().await;
            stop.ask();
        });
    }
    Ok(())
}

async fn conduct(load: &Arc<Load>, nodes: &Arc<Nodes>, schedule: Schedule) -> Result<()> {
    let Load { deployment, rules, gate, processors, records, events, stop, .. } = &**load;
    let preparation = async {
        nodes.start_all().await?;
        deployment.find_leaders().await?;
        clients::set_up(load, &Pacer::new(rules.clients.overall_gap())).await
    };
    let Some(anomalies) = stop.unless_asked(preparation).await.transpose()? else { return Ok(()) };
    anomalies.into_iter().for_each(|anomaly| records.note(Note::Anomaly(anomaly)));
    let testbed = LiveTestbed { nodes, load, stored_faults: schedule.faults().count().into() };
    let executor = Executor::new(&testbed, events, gate, stop, rules);
    load.note_members();
    deployment.supervisors.values().for_each(|supervisor| supervisor.note_load_start());
    records.note(Note::LoadStart(records.now()));

    let load_and_ending = async {
        // Polled in this order, a fault that lasts the whole run stands before the first request.
        let faults = async {
            let had_faults = executor.run(schedule).await;
            stop.unless_asked(nodes.settle_the_members()).await;
            had_faults
        };
        let faults_and_clients = async { tokio::join!(faults, async { Workers::start(load) }) };
        let administration = deployment.system.administer(&deployment.cluster).then(|()| pending());
        let (had_faults, workers) = tokio::select! {
            ended = faults_and_clients => ended,
            never = administration => never,
        };
        records.note(Note::LoadEnd(records.now()));
        records.note(Note::ProcessorsUnderLoad(processors.use_since(&Totals::default())));
        if !events.seen().has_tried_an_update() && !stop.is_asked() {
            records.note(Note::Doubt("the run made no update, so no read could be wrong".into()));
        }
        stop.unless_asked(ending::conclude(load, nodes, workers, had_faults)).await;
        if rules.promises.progress_limit(rules.recovery_limit).is_some() {
            records.note(Note::LostTime(processors.lost_time(records.epoch.into())));
        }
    };
    let measured = nodes.clone();
    tokio::select! {
        () = load_and_ending => Ok(()),
        never = deployment.follow_the_leaders() => never,
        never = processors.measure(move || measured.proc_folders()) => never,
        never = records.progress.show_from(Instant::now()) => never,
    }
}
